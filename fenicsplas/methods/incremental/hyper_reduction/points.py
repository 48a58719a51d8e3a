"""Points that are strained by the channels and the modes, laid out for `material_points`."""

import numpy as np

from fenicsplas._core import lanes
from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas._core.jit import kernel
from fenicsplas._core.lanes import WIDTH
from fenicsplas.materials.return_mapping import STIFFNESS, strain_for_law, stress_and_strain
from fenicsplas.methods.material_points import Batches
from fenicsplas.methods.response import ElasticPoints


def batches_of(points: ElasticPoints, mode_strains: Singles, rows: Ints) -> Batches:
    """Lay out some points of one material, given each mode's strain at all points. Rank-local."""
    material, frames = int(points.materials.index[rows[0]]), points.frames.at(rows)
    two_mu = 2 * points.materials.members[material].mu
    strain = _unit_strains(
        points.basis[rows], mode_strains, rows.astype(np.int64), frames.table, frames.index, two_mu
    )
    stiffness = frames.table[frames.index, STIFFNESS : STIFFNESS + 5]
    return Batches(material, strain, lanes.batched(stiffness))


@kernel
def _unit_strains(
    channels: Floats, mode_strains: Singles, rows: Ints, frames: Floats, frame: Ints, two_mu: float
) -> Singles:
    batches, count = -(-len(rows) // WIDTH), channels.shape[1]
    out = np.zeros((batches, count + len(mode_strains), 5, WIDTH), np.float32)
    none, strain = np.zeros(6), np.empty(5)
    for batch in range(batches):
        for column in range(out.shape[1]):
            for k in range(batch * WIDTH, min((batch + 1) * WIDTH, len(rows))):
                if column < count:
                    strain_for_law(frames, frame[k], two_mu, channels[k, column], none, strain)
                else:
                    mode = mode_strains[column - count, rows[k]]
                    strain_for_law(frames, frame[k], two_mu, none, mode, strain)
                for i in range(5):
                    out[batch, column, i, k - batch * WIDTH] = strain[i]
    return out


def sample_points(
    points: ElasticPoints,
    mode_strains: Singles,
    rows: Ints,
    coordinates: Singles,
    plastic_stress: Singles,
) -> Singles:
    """Return the stress and the strain of some points, with shape (rows, times, 12). Rank-local.

    Args:
        points: All points.
        mode_strains: The strain of each mode at those.
        rows: The points to sample.
        coordinates: The factors of the channels and the amplitudes of the modes, at each time.
        plastic_stress: Shape (rows, times, 5), along each point's own axes.
    """
    channels, modes = points.basis.shape[1], len(mode_strains)
    amplitudes = coordinates[:, channels : channels + modes]
    correction = amplitudes @ mode_strains[:, rows].reshape(modes, 6 * len(rows))
    materials, frames = points.materials.at(rows), points.frames.at(rows)
    return _sample(
        points.basis[rows],
        coordinates,
        correction.reshape(len(coordinates), len(rows), 6),
        plastic_stress,
        frames.table,
        frames.index,
        np.column_stack([2 * materials.constant("mu"), 3 * materials.constant("bulk_modulus")]),
    )


@kernel
def _sample(
    channels: Floats,
    coordinates: Singles,
    correction: Singles,
    plastic_stress: Singles,
    frames: Floats,
    frame: Ints,
    moduli: Floats,
) -> Singles:
    out = np.empty((len(channels), len(coordinates), 12), np.float32)
    elastic, work = np.empty(6), np.empty((3, 6))
    for point in range(len(out)):
        two_mu, three_bulk = moduli[point]
        for time in range(len(coordinates)):
            for c in range(6):
                elastic[c] = coordinates[time, 0] * channels[point, 0, c]
            for channel in range(1, channels.shape[1]):
                for c in range(6):
                    elastic[c] += coordinates[time, channel] * channels[point, channel, c]
            stress_and_strain(
                frames,
                frame[point],
                two_mu,
                three_bulk,
                elastic,
                correction[time, point],
                plastic_stress[point, time],
                work,
                out[point, time],
            )
    return out
