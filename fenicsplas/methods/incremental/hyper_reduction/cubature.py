"""A few hundred weighted points whose work on the modes is that of all points.

This is hyper-reduction. The points are drawn at random, more often where there is much plastic
flow. Their weights are then calibrated to give the work of each increment of a training history on
each mode.
"""

from typing import NamedTuple

import numpy as np
from mpi4py.MPI import Comm

from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas._core.parallel import global_sum
from fenicsplas.mesh.cells import row_hashes
from fenicsplas.methods.material_points import OUTPUTS, MaterialPoints

_PER_MODE, _FEWEST, _MOST = 20, 400, 900
_MOST_CALIBRATED = 2000  # points; a larger sample is accurate without calibration
_RIDGE = 1e-3
_AT_ONCE = 2048


class Training(NamedTuple):
    """The quadrature points that may flow, and the short history that the weights are fitted to.

    Attributes:
        rows: The points. `volumes` and `keys` have an entry for each.
        drive: The load factors and mode amplitudes at each increment, the virgin state first.
    """

    rows: Ints
    volumes: Floats
    keys: Ints
    drive: Singles


def weighted_points(
    comm: Comm, passive: MaterialPoints, strains: Singles, training: Training, more: int = 1
) -> tuple[Ints, Floats]:
    """Return this rank's rows and their weights, `more` times as many as usual. Collective."""
    rows, volumes = training.rows, training.volumes
    work, flow = np.zeros((len(training.drive) - 1, len(strains))), np.zeros(len(rows))
    leverage = np.zeros(len(rows))
    for first in range(0, len(rows), _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        changes, own = _flows(passive, strains, training.drive, rows[some]), strains[:, rows[some]]
        flow[some] = np.sqrt(np.einsum("psc,psc->ps", changes, changes)).sum(axis=1)
        leverage[some] = np.sqrt(np.einsum("jpc,jpc->p", own, own))
        work += np.tensordot(changes, own * np.float32(volumes[some, None]), ([0, 2], [1, 2]))
    work = global_sum(comm, work)
    wanted = more * int(np.clip(_PER_MODE * len(strains), _FEWEST, _MOST))
    chance = _chances(comm, volumes * flow * leverage, wanted)
    chosen = np.flatnonzero(row_hashes(training.keys[:, None]) < chance * 2.0**64)
    weights = volumes[chosen] / chance[chosen]
    if wanted > _MOST_CALIBRATED:
        return rows[chosen], weights
    changes = _flows(passive, strains, training.drive, rows[chosen])
    columns = np.einsum("p,psc,jpc->psj", weights, changes, strains[:, rows[chosen]])
    parts = comm.allgather(columns)
    factors = comm.bcast(_calibrated(np.concatenate(parts), work) if comm.rank == 0 else None)
    first = sum(map(len, parts[: comm.rank]))
    return rows[chosen], weights * factors[first : first + len(chosen)]


def _flows(passive: MaterialPoints, strains: Singles, drive: Singles, rows: Ints) -> Singles:
    """Return the change of plastic strain times 2 mu, with shape (rows, increments, 6)."""
    found, nodes = np.empty((len(rows), len(drive) - 1, 6), np.float32), np.arange(len(drive))
    padded = np.pad(drive, ((0, 0), (0, len(strains))))
    for m, own in passive.by_material(rows):
        course = padded, nodes.astype(float), passive.virgin(len(own)), nodes.astype(np.int32)
        plastic = passive.follow(rows[own], strains, *course, 18)[..., OUTPUTS["plastic_strain"] :]
        found[own] = passive.laws.two_mu[m] * np.diff(plastic, axis=1)
    return found


def _chances(comm: Comm, importance: Floats, wanted: int) -> Floats:
    """Return probabilities proportional to `importance`, capped at 1, that add up to `wanted`."""
    certain = np.zeros(len(importance), dtype=bool)
    for _ in range(12):
        taken, left = global_sum(comm, [certain.sum(), importance[~certain].sum()])
        chance = np.where(certain, 1, importance * max(wanted - taken, 0) / (left or 1))
        certain = chance >= 1
    return np.minimum(chance, 1)


def _calibrated(columns: Floats, work: Floats) -> Floats:
    """Return factors near 1 on the sample's weights, so that its work is that of all points."""
    sizes = np.linalg.norm(work, axis=1, keepdims=True)
    scale = np.maximum(sizes, 0.1 * sizes.max(initial=0) or 1)
    matrix = (columns / scale).reshape(len(columns), work.size)
    gram, target = matrix @ matrix.T, matrix @ (work / scale).ravel()
    ridge, logs = _RIDGE * np.trace(gram) / max(len(gram), 1) or 1, np.zeros(len(gram))
    for _ in range(6):  # Gauss-Newton steps on their logarithms, which keeps them positive
        factors = np.exp(logs)
        hessian = factors[:, None] * gram * factors + ridge * np.eye(len(gram))
        step = np.linalg.solve(hessian, factors * (target - gram @ factors) - ridge * logs)
        logs += step / max(np.abs(step).max(initial=0), 1)
    return np.exp(logs)
