"""Find the modes of a long history from a short training history.

The short history visits the extreme loads, going from each to the most distant one that is left.
"""

from typing import NamedTuple

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas._core.parallel import global_sum
from fenicsplas._core.progress import Progress
from fenicsplas.errors import CollapseError
from fenicsplas.loading.channels import Channels, extremes
from fenicsplas.loading.history import LoadPath
from fenicsplas.loading.increments import LoadIncrements
from fenicsplas.loading.load import Load
from fenicsplas.materials.state import PlasticState
from fenicsplas.methods.incremental.error_control import ErrorControl
from fenicsplas.methods.incremental.full_order import FullSpace
from fenicsplas.methods.incremental.reduced_basis import ReducedSpace
from fenicsplas.methods.incremental.response import Stepping
from fenicsplas.methods.incremental.stepping import ConvergenceError, IncrementalSolver
from fenicsplas.methods.response import ElasticPoints

_CORNERS_PER_CHANNEL, _MOST_CORNERS = 6, 24
_SUBSTEPS = 5


class Trained(NamedTuple):
    """The result of the march through the training history.

    Attributes:
        space: The modes.
        drive: The load factors and mode amplitudes at each increment, from the virgin state on.
        yielded: The quadrature points that flowed.
        moved: An estimate of the largest stress that the modes add at each point.
        scale: What an imbalance is measured against: half the flow of the largest reversal.
    """

    space: ReducedSpace
    drive: Singles
    yielded: Ints
    moved: Floats
    scale: float


def train(
    full: FullSpace, points: ElasticPoints, load: LoadPath, stepping: Stepping, progress: Progress
) -> Trained:
    """March through the extremes of a load under error control. Collective."""
    short, space = _short_history(full, points, load), ReducedSpace(full, points)
    route = LoadIncrements(short, _SUBSTEPS, finer_until=1)
    control = ErrorControl(space, route, stepping.max_imbalance)
    state = PlasticState(points.basis, points.materials, points.directions)
    march = IncrementalSolver(space, 0, state, route, stepping.tolerance, control.start())
    rows, flows, yielded = [0 * short.factors[0]], np.zeros(len(short) + 1), state.variables.p > 0
    try:
        for position, iterate in march.advance_to(len(short) - 1):
            rows.append(np.append(short.factors_at(position), iterate.x))
            flows[int(np.ceil(position))] += iterate.flow_norm
            yielded[iterate.flow.points] = True
            progress.show(0.3 * max(position, 0) / len(short))
    except ConvergenceError as error:
        progress.close()
        raise _collapse(load, short, march.start, error.position) from None
    drive = np.array([np.pad(row, (0, len(rows[-1]) - len(row))) for row in rows], np.float32)
    moved = space.bound(np.abs(drive[:, short.factors.shape[1] :]).max(axis=0)) / 2
    scale = min(flows.max() / 2, max(map(full.elastic_norm, short.factors))) or 1.0
    return Trained(space, drive, np.flatnonzero(yielded), moved, scale)


def _short_history(full: FullSpace, points: ElasticPoints, load: LoadPath) -> LoadPath:
    if isinstance(load, Load):
        first, second = load.values[np.sort([load.values.argmax(), load.values.argmin()])]
        return Load([first, second, first])
    # The distance between two loads is that of their stresses, weighted to highly stressed points.
    parts = tensors.deviator(points.basis[full.inside])
    overload = (points.von_mises / points.materials.constant("elastic_limit"))[full.inside]
    weighted = parts * (full.weights[full.inside] * overload**4)[:, None, None]
    metric = global_sum(full.comm, np.tensordot(weighted, parts, ([0, 2], [0, 2])))
    corners = extremes(load)
    gram = corners @ metric @ corners.T
    apart = np.diag(gram)[:, None] + np.diag(gram) - 2 * gram
    chosen, channels = [int(np.argmax(np.diag(gram)))], corners.shape[1]
    while len(chosen) < min(_CORNERS_PER_CHANNEL * channels, _MOST_CORNERS, len(corners)):
        chosen.append(int(np.argmax(apart[chosen].min(axis=0))))
    order = [chosen.pop(0)]
    while chosen:
        order.append(chosen.pop(int(np.argmax(apart[order[-1], chosen]))))
    steps = np.arange(len(order) + 1)
    return Channels(
        load.names, corners[[*order, order[0]]], steps.astype(float), steps[-1:], load.preload
    )


def _collapse(load: LoadPath, short: LoadPath, converged: float, failed: float) -> CollapseError:
    target = short.factors[max(int(np.ceil(failed)), 0)]
    step = int(np.argmin(np.abs(load.factors - target).sum(axis=1)))
    return CollapseError(
        f"no equilibrium was found at {short.worded(failed)}, on the way to the load of step "
        f"{step}: it is beyond collapse. The last converged load is {short.worded(converged)}. "
        "Lower the load, or prescribe displacements in place of forces.",
        short.named(short.factors_at(converged)),
    )
