"""Integrate the material law at points whose trial strain history is already known. Rank-local.

Such points do not enter equilibrium, so sixteen of them go through the law at once, in single
precision. Their history is given by generalized coordinates, with a row for each node of a
`FilteredHistory`: the factors of the channels, and then the amplitudes of any modes. A point's
trial strain is linear in that row.

The laws here depend on neither time nor temperature, which `select` sees to.
"""

from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas._core.dispatch import FunctionTable, call
from fenicsplas._core.jit import inline, kernel
from fenicsplas._core.lanes import WIDTH, Lanes, as_lanes
from fenicsplas.materials.law import ENERGY, FAILED, FLOWED, INCREMENT_ROWS, P
from fenicsplas.materials.parameters import Parameters, commit, update

WORK_ROWS = INCREMENT_ROWS + 15
"""The size of a step's work array, which starts with the law's `increment`."""

_CARRY_EVERY = 256  # increments, after which the sums move into double precision


class PointStates(NamedTuple):
    """The states of some points.

    Attributes:
        values: A row for each point: its state as the law lays it out, and then any rows of the
            step's own. `P` and `ENERGY` are zero here.
        sums: Those two, in double precision.
    """

    values: Singles
    sums: Floats

    @classmethod
    def virgin(cls, points: int, rows: int) -> "PointStates":
        """Return the states of points that have never been loaded."""
        return cls(np.zeros((points, rows), np.float32), np.zeros((points, 2)))

    def at(self, points: Ints) -> "PointStates":
        """Return a copy of some of the states."""
        return PointStates(self.values[points], self.sums[points])

    def copy(self) -> "PointStates":
        """Return a copy of all."""
        return PointStates(self.values.copy(), self.sums.copy())


class Batches(NamedTuple):
    """Some points of one material, laid out by `lanes.batched`.

    Attributes:
        material: The index of that material.
        strain: The law's `strain` for a unit of each coordinate: (batches, coordinates, 5, lanes).
        constants: What the step reads of each point: (batches, constants, lanes).
    """

    material: int
    strain: Singles
    constants: Singles


@inline
def law_step(
    parameters: Parameters,
    material: int,
    states: Singles,
    strain: Lanes,
    stiffness: Lanes,
    work: Singles,
) -> bool:
    """Take one batch to a strain, and tell whether the law found a solution.

    This is the plain step, whose constants are the law's `stiffness`. A notch rule has its own,
    with the same arguments. `states` and `work` have a last axis of lanes.
    """
    state, increment, cold = as_lanes(states), as_lanes(work), 0 * strain[0]
    outcome = update(parameters, material, state, strain, stiffness, cold, 0.0, increment)
    if outcome == FLOWED:
        commit(parameters, material, state, cold, 0.0, increment)
    return outcome != FAILED


@inline
def combine(unit_strains: Lanes, coordinates: Singles, strain: Lanes) -> None:
    """Fill in the trial strain of one batch."""
    a = b = c = d = e = 0 * unit_strains[0, 0]
    for k in range(len(unit_strains)):
        a += coordinates[k] * unit_strains[k, 0]
        b += coordinates[k] * unit_strains[k, 1]
        c += coordinates[k] * unit_strains[k, 2]
        d += coordinates[k] * unit_strains[k, 3]
        e += coordinates[k] * unit_strains[k, 4]
    strain[0], strain[1], strain[2], strain[3], strain[4] = a, b, c, d, e


@kernel
def follow(
    step: FunctionTable,
    parameters: Parameters,
    batches: Batches,
    coordinates: Singles,
    nodes: Floats,
    states: PointStates,
    slots: Ints,
    recorded_rows: Ints,
    out: Singles,
) -> bool:
    """Take some points through some nodes, and tell whether the law found every solution.

    Args:
        step: Holds one function like `law_step`.
        parameters: The laws, in single precision.
        batches: The points.
        coordinates: A row for every node of the history. Further columns are ignored.
        nodes: The nodes to visit, in rising order. They may have a fraction.
        states: The states of these points, which are advanced in place.
        slots: For each node, the place in `out` that it fills, or -1.
        recorded_rows: The rows of the state to record there.
        out: Shape (points, slots, recorded rows).
    """
    values, sums = states
    current = np.zeros((values.shape[1], WIDTH), np.float32)
    work = np.zeros((WORK_ROWS, WIDTH), np.float32)
    strain = as_lanes(np.zeros((5, WIDTH), np.float32))
    unit_strains, constants = as_lanes(batches.strain), as_lanes(batches.constants)
    at_node = np.empty(batches.strain.shape[1], np.float32)
    for batch in range(len(unit_strains)):
        first = batch * WIDTH
        used = min(WIDTH, len(values) - first)
        own_strains, own_constants = unit_strains[batch], constants[batch]
        for lane in range(WIDTH):
            for row in range(len(current)):
                current[row, lane] = values[first + lane, row] if lane < used else 0
        for n, node in enumerate(nodes):
            _interpolate(coordinates, node, at_node)
            combine(own_strains, at_node, strain)
            arguments = parameters, batches.material, current, strain, own_constants, work
            if not call(step, 0, arguments):
                return False
            if n % _CARRY_EVERY == 0 or n == len(nodes) - 1:
                for lane in range(used):
                    sums[first + lane, 0] += current[P, lane]
                    sums[first + lane, 1] += current[ENERGY, lane]
                    current[P, lane] = current[ENERGY, lane] = 0
            if slots[n] >= 0:
                for lane in range(used):
                    for column, row in enumerate(recorded_rows):
                        carried = sums[first + lane, 0] if row == P else 0.0
                        out[first + lane, slots[n], column] = current[row, lane] + carried
        for lane in range(used):
            for row in range(len(current)):
                values[first + lane, row] = current[row, lane]
    return True


@inline
def _interpolate(coordinates: Singles, node: float, out: Singles) -> None:
    before = int(node)
    share = np.float32(node - before)
    after = before + 1 if share > 0 else before
    for k in range(len(out)):
        out[k] = coordinates[before, k] + share * (coordinates[after, k] - coordinates[before, k])


@kernel
def superpose(coordinates: Singles, states: Singles, terms: Singles) -> Singles:
    """Return each point's stress and strain at each time, with shape (points, times, 12).

    `terms` has, for each point, those of a unit of each coordinate, and then of each recorded row.
    """
    times, channels = coordinates.shape
    out = np.empty((len(states), times, 12), np.float32)
    padded, total = np.zeros((terms.shape[1], WIDTH), np.float32), np.empty((1, WIDTH), np.float32)
    rows, result = as_lanes(padded), as_lanes(total)  # the lanes hold the twelve components here
    for point in range(len(states)):
        for row in range(len(padded)):
            for c in range(12):
                padded[row, c] = terms[point, row, c]
        for time in range(times):
            value = coordinates[time, 0] * rows[0]
            for k in range(1, channels):
                value += coordinates[time, k] * rows[k]
            for k in range(states.shape[2]):
                value += states[point, time, k] * rows[channels + k]
            result[0] = value
            for c in range(12):
                out[point, time, c] = total[0, c]
    return out
