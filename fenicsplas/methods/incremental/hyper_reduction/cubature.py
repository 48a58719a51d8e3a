"""A few hundred weighted points whose work on the modes is that of all points.

The points are drawn at random, more often where there is much plastic flow. Their weights are then
calibrated to give the work of each increment of a training history on each mode.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from mpi4py.MPI import Comm

from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas._core.parallel import global_sum
from fenicsplas.mesh.cells import row_hashes

_PER_MODE, _FEWEST, _MOST = 20, 400, 900
_MOST_CALIBRATED = 2000  # points; a larger sample is accurate without calibration
_RIDGE = 1e-3
_AT_ONCE = 2048


class Candidates(NamedTuple):
    """The quadrature points that flow in the training history.

    Attributes:
        rows: The points. `volumes` and `keys` have an entry for each.
        flow: Gives the change of the plastic stress of some of them in each increment, with shape
            (points, increments, 6).
        increments: The number of those increments.
    """

    rows: Ints
    volumes: Floats
    keys: Ints
    flow: Callable[[Ints], Singles]
    increments: int


def draw_weighted_points(
    comm: Comm, candidates: Candidates, mode_strains: Singles, multiple: int
) -> tuple[Ints, Floats]:
    """Return this rank's rows and their weights, a `multiple` of the usual number. Collective."""
    rows, volumes = candidates.rows, candidates.volumes
    work = np.zeros((candidates.increments, len(mode_strains)))
    importance = np.zeros(len(rows))
    for first in range(0, len(rows), _AT_ONCE):
        chunk = slice(first, first + _AT_ONCE)
        flow, strains = candidates.flow(rows[chunk]), mode_strains[:, rows[chunk]]
        path_length = np.sqrt(np.einsum("psc,psc->ps", flow, flow)).sum(axis=1)
        leverage = np.sqrt(np.einsum("jpc,jpc->p", strains, strains))
        importance[chunk] = volumes[chunk] * path_length * leverage
        work += np.tensordot(flow, strains * np.float32(volumes[chunk, None]), ([0, 2], [1, 2]))
    work = global_sum(comm, work)

    wanted = multiple * int(np.clip(_PER_MODE * len(mode_strains), _FEWEST, _MOST))
    chance = _chances(comm, importance, wanted)
    chosen = np.flatnonzero(row_hashes(candidates.keys[:, None]) < chance * 2.0**64)
    rows, weights = rows[chosen], volumes[chosen] / chance[chosen]
    if wanted > _MOST_CALIBRATED:
        return rows, weights
    shares = np.einsum("p,psc,jpc->psj", weights, candidates.flow(rows), mode_strains[:, rows])
    by_rank = comm.allgather(shares)
    factors = comm.bcast(_calibrate(np.concatenate(by_rank), work) if comm.rank == 0 else None)
    first = sum(map(len, by_rank[: comm.rank]))
    return rows, weights * factors[first : first + len(rows)]


def _chances(comm: Comm, importance: Floats, wanted: int) -> Floats:
    """Return probabilities proportional to `importance`, capped at 1, that add up to `wanted`."""
    certain = np.zeros(len(importance), dtype=bool)
    for _ in range(12):
        taken, left = global_sum(comm, [certain.sum(), importance[~certain].sum()])
        chance = np.where(certain, 1, importance * max(wanted - taken, 0) / (left or 1))
        certain = chance >= 1
    return np.minimum(chance, 1)


def _calibrate(shares: Floats, work: Floats) -> Floats:
    """Return factors near 1 on the sample's shares of the work, so that they add up to it."""
    sizes = np.linalg.norm(work, axis=1, keepdims=True)
    scale = np.maximum(sizes, 0.1 * sizes.max(initial=0) or 1)
    matrix = (shares / scale).reshape(len(shares), work.size)
    gram, target = matrix @ matrix.T, matrix @ (work / scale).ravel()
    ridge = _RIDGE * np.trace(gram) / max(len(gram), 1) or 1
    logs = np.zeros(len(gram))
    for _ in range(6):  # Gauss-Newton steps on their logarithms, which keeps them positive
        factors = np.exp(logs)
        hessian = factors[:, None] * gram * factors + ridge * np.eye(len(gram))
        step = np.linalg.solve(hessian, factors * (target - gram @ factors) - ridge * logs)
        logs += step / max(np.abs(step).max(initial=0), 1)
    return np.exp(logs)
