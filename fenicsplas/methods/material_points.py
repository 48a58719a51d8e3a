"""Points that follow a drive without acting back on it, sixteen at a time. Rank-local.

The drive has a row for each node of a `FilteredHistory`: the factors of the channels, and then
the amplitudes of any modes. A point's trial stress is linear in that row.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fenicsplas._core import lanes, tensors
from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas._core.jit import inline, kernel
from fenicsplas._core.lanes import WIDTH, Lanes, as_lanes
from fenicsplas.errors import SolveError
from fenicsplas.materials import lane_map, plane_stress
from fenicsplas.materials.lane_map import ENERGY, PATH, TERMS, LaneLaws
from fenicsplas.materials.return_map import ROOT_3_2
from fenicsplas.materials.state import PlasticPoints
from fenicsplas.methods.response import ElasticPoints

type State = tuple[Singles, Floats]
"""A row for each point: its state as `lane_map` has it, and its sums of q and of energy."""

OUTPUTS = {"stress": 0, "strain": 6, "plastic_strain": 12, "back_stress": 18, "p": 24}
"""Where each field starts in a row of output."""
KAPPA, _COUPLING, _BULK = 36, 41, 46  # in a row of `_frames`, after the six axes
_AXES = np.eye(6)
_AXES[:3, :3] = np.array([[1, -1, 0], [1, 1, -2], [1, 1, 1]]) / np.sqrt([[2], [6], [3]])
_AXES = _AXES[[0, 1, 3, 4, 5, 2]]  # five deviators, and the pressure
_CARRY_EVERY = 256  # increments, after which sums move into double precision


class Batches(NamedTuple):
    """Some points of one material, in lanes.

    Attributes:
        basis: The trial stress of each column of the drive, along each point's own axes.
        frames: Those axes, and the stiffness along them over 2 mu.
    """

    basis: Singles
    frames: Singles


class MaterialPoints:
    """Integrates the material law at points whose trial stress is given by a drive.

    Args:
        points: Their elastic basis.
        softness: Each point's beta, the factor on its moduli under a local rule; by default 1.
    """

    def __init__(self, points: ElasticPoints, softness: Floats | None = None) -> None:
        self.points, self._softness = points, softness
        self.laws = lane_map.lane_laws(points.materials.members)
        count, members = len(points.stress), points.materials.members
        own = np.arange(count - len(points.directions), count)
        self._frame_of = np.array(points.materials.index, np.int32)
        self._frame_of[own] = len(members) + np.arange(len(own))
        plain = type(points.materials)(
            members, np.append(np.arange(len(members)), points.materials.index[own])
        )
        columns = [
            plane_stress.released(
                plain.stress(np.tile(axis, (len(plain), 1))), plain, points.directions
            )
            for axis in _AXES
        ]
        self._frames = _frames(
            np.stack(columns, 1) @ _AXES.T / (2 * plain.constant("mu"))[:, None, None]
        )

    def virgin(self, count: int) -> State:
        """Return the virgin state of `count` points."""
        return np.zeros((count, self.laws.state_rows), np.float32), np.zeros((count, 2))

    def copy(self, state: State) -> State:
        """Return a copy, whose virgin points take no memory."""
        new, yielded = self.virgin(len(state[0])), np.flatnonzero(state[1][:, 0])
        new[0][yielded], new[1][yielded] = state[0][yielded], state[1][yielded]
        return new

    def batches(self, rows: Ints, strains: Singles) -> Batches:
        """Lay out points of one material, given the strains of the modes at all points."""
        frames = self._frames[self._frame_of[rows]]
        if self._softness is not None:
            frames[:, KAPPA:] *= self._softness[rows, None]
        frames, channels = lanes.batched(frames), lanes.batched(self.points.basis[rows])
        two_mu = self.laws.two_mu[self.points.materials.index[rows[0]]]
        return Batches(_turned(channels, strains, rows.astype(np.int64), frames, two_mu), frames)

    def follow(
        self,
        rows: Ints,
        strains: Singles,
        drive: Singles,
        nodes: Floats,
        state: State,
        slots: Ints | None = None,
        width: int = 0,
        weights: Singles | None = None,
    ) -> Singles:
        """Take points of one material through some nodes, and change their state.

        Args:
            rows: The points.
            strains: The strain of each mode, with shape (modes, all points, 6).
            drive: Shape (all nodes, channels + modes or more).
            nodes: The nodes to visit, in rising order. They may have a fraction.
            state: The state of these points alone.
            slots: For each node, the row of the output that it fills, or -1.
            width: The number of columns to record, laid out as in `OUTPUTS`.
            weights: If given, weighted sums of the stress and strain components are recorded
                instead. Shape (points, sums, 12).

        Returns:
            Shape (points, recorded nodes, width or sums).
        """
        slots = np.full(len(nodes), -1, np.int32) if slots is None else slots
        summed = lanes.batched(np.zeros((len(rows), 0, 12)) if weights is None else weights)
        out = np.empty((len(rows), slots.max(initial=-1) + 1, summed.shape[1] or width), np.float32)
        m, batches = self.points.materials.index[rows[0]], self.batches(rows, strains)
        if not _follow(self.laws, int(m), batches, drive, nodes, *state, slots, summed, out):
            raise SolveError("a point cannot carry its load, so its plastic strain has no bound.")
        return out

    def yielded(self, state: Singles, sums: Floats) -> PlasticPoints:
        """Return those of all points that have yielded, in the axes of the part."""
        points = np.flatnonzero(sums[:, 0])
        back, energies = np.empty((len(points), 5), np.float32), np.empty((2, len(points)))
        for m, own in self.by_material(points):
            mine, (terms, _, fractions) = state[points[own]], self.laws.counts[m]
            parts = mine[:, TERMS : TERMS + 5 * (terms or min(fractions, 1))]
            back[own] = parts.reshape(len(own), -1, 5).sum(axis=1) - (fractions > 0) * mine[:, :5]
            energies[:, own] = lane_map.energies(self.laws, m, mine, *sums[points[own]].T)
        turned = (self.unturned(points, one) for one in (state[points, :5], back))
        return PlasticPoints(points, sums[points, 0] / ROOT_3_2, *turned, *energies)

    def unturned(self, rows: Ints, deviators: Singles) -> Floats:
        """Return the Mandel vectors of deviators that are given along the points' own axes."""
        found, own = deviators @ _AXES[:5], self._frame_of[rows] >= len(self.laws.two_mu)
        axes = self._frames[self._frame_of[rows[own]], :30].reshape(-1, 5, 6)
        found[own] = np.einsum("pi,pic->pc", deviators[own], axes)
        return np.asarray(found)

    def by_material(self, rows: Ints) -> Iterator[tuple[int, Ints]]:
        """Yield the number of each material among `rows`, and its indices into `rows`."""
        index = self.points.materials.index[rows]
        for m in np.flatnonzero(np.bincount(index)).tolist():
            yield m, np.flatnonzero(index == m)


def _frames(stiffness: Floats) -> Singles:
    """Turn the deviatoric axes so that a stiffness along `_AXES` is diagonal among them."""
    plain = np.abs(stiffness[:, :5, :5] - np.eye(5)).max(axis=(1, 2)) < 1e-9
    kappa, turn = np.ones((len(plain), 5)), np.tile(np.eye(5), (len(plain), 1, 1))
    kappa[~plain], turn[~plain] = np.linalg.eigh(stiffness[~plain, :5, :5])
    axes = tensors.times(turn.swapaxes(1, 2), _AXES[:5]).reshape(-1, 30)
    coupling = np.einsum("pi,pij->pj", stiffness[:, 5, :5], turn)
    pressure = np.tile(_AXES[5], (len(plain), 1))
    columns = axes, pressure, np.maximum(kappa, 0), coupling, stiffness[:, 5, 5:]
    return np.hstack(columns, dtype=np.float32)


@kernel
def _turned(
    channels: Singles, strains: Singles, rows: Ints, frames: Singles, two_mu: float
) -> Singles:
    """Return `Batches.basis`: the trial stress of each channel and mode, in the points' axes."""
    count = channels.shape[1]
    out = np.zeros((len(channels), count + len(strains), 6, WIDTH), np.float32)
    basis, axes = as_lanes(out), as_lanes(frames)
    given, own = as_lanes(channels), as_lanes(np.empty((6, WIDTH), np.float32))
    for j in range(len(strains)):
        for k, point in enumerate(rows):
            for c in range(6):
                out[k // WIDTH, count + j, c, k % WIDTH] = strains[j, point, c]
    for b in range(len(out)):
        frame = axes[b]
        for k in range(out.shape[1]):
            tensor = given[b, k] if k < count else basis[b, k]
            for i in range(6):
                own[i] = _dot(frame[6 * i :], tensor, 6)
            for i in range(6):
                basis[b, k, i] = own[i]
            if k >= count:
                basis[b, k, 5] = two_mu * (_dot(frame[_COUPLING:], own, 5) + frame[_BULK] * own[5])
                for i in range(5):
                    stress = frame[KAPPA + i] * own[i] + frame[_COUPLING + i] * own[5]
                    basis[b, k, i] = two_mu * stress
    return out


@inline
def _dot(a: Lanes, b: Lanes, count: int) -> Lanes:
    total = a[0] * b[0]
    for i in range(1, count):
        total += a[i] * b[i]
    return total


@inline
def combine(basis: Lanes, factors: Singles, trial: Lanes) -> None:
    """Fill in the trial deviator of one batch."""
    a = b = c = d = e = 0 * basis[0, 0]
    for k in range(len(basis)):
        f = factors[k]
        a, b, c = a + f * basis[k, 0], b + f * basis[k, 1], c + f * basis[k, 2]
        d, e = d + f * basis[k, 3], e + f * basis[k, 4]
    trial[0], trial[1], trial[2], trial[3], trial[4] = a, b, c, d, e


@inline
def _unturn(frame: Lanes, own: Lanes, count: int, out: Lanes) -> None:
    for c in range(6):
        total = frame[c] * own[0]
        for i in range(1, count):
            total += frame[6 * i + c] * own[i]
        out[c] = total


@inline
def _outputs(
    laws: LaneLaws, m: int, frame: Lanes, state: Lanes, trial: Lanes, now: Lanes, width: int
) -> None:
    """Fill `now` with `OUTPUTS` except p. This overwrites `trial`, whose sixth row is pressure."""
    compliance = 1 / laws.two_mu[m]
    trial[5] -= _dot(frame[_COUPLING:], state, 5)
    for i in range(5):
        trial[i] -= frame[KAPPA + i] * state[i]
    _unturn(frame, trial, 6, now)
    trial[5] *= 1 / laws.three_bulk[m]
    for i in range(5):
        trial[i] = (trial[i] + state[i]) * compliance
    _unturn(frame, trial, 6, now[6:])
    if width > 12:
        for i in range(5):
            trial[i] = state[i] * compliance
        _unturn(frame, trial, 5, now[12:])
        for i in range(5):
            trial[i] = lane_map.back_stress(laws, m, state, i)
        _unturn(frame, trial, 5, now[18:])


@kernel
def _follow(
    laws: LaneLaws,
    m: int,
    batches: Batches,
    drive: Singles,
    nodes: Floats,
    states: Singles,
    sums: Floats,
    slots: Ints,
    weights: Singles,
    out: Singles,
) -> bool:
    room = np.zeros((6 + 25 + 12 + states.shape[1] + lane_map.work_rows(laws), WIDTH), np.float32)
    view, factors = as_lanes(room), np.empty(batches.basis.shape[1], np.float32)
    trial, now, summed, state = view[:6], view[6:31], view[31:43], view[43:]
    work, held = state[states.shape[1] :], room[43:]
    shown = room[31:] if weights.shape[1] else room[6:]
    bases, frames, rows = as_lanes(batches.basis), as_lanes(batches.frames), as_lanes(weights)
    for b in range(len(bases)):
        first, basis, frame = b * WIDTH, bases[b], frames[b]
        used, kappa = min(WIDTH, len(states) - first), frame[KAPPA:]
        for lane in range(WIDTH):
            for row in range(states.shape[1]):
                held[row, lane] = states[first + lane, row] if lane < used else 0
        for n, node in enumerate(nodes):
            before, share = int(node), np.float32(node - int(node))
            after = before + (share > 0)
            for k in range(len(factors)):
                factors[k] = drive[before, k] + share * (drive[after, k] - drive[before, k])
            combine(basis, factors, trial)
            if lane_map.step(laws, m, state, trial, kappa, work, True) == lane_map.FAILED:
                return False
            if n % _CARRY_EVERY == 0 or n == len(nodes) - 1 or out.shape[2] > 24:
                for lane in range(used):
                    sums[first + lane, 0] += held[PATH, lane]
                    sums[first + lane, 1] += held[ENERGY, lane]
                    room[6 + 24, lane] = sums[first + lane, 0] / ROOT_3_2
                    held[PATH, lane] = held[ENERGY, lane] = 0
            if slots[n] >= 0:
                trial[5] = 0 * trial[0]
                for k in range(len(factors)):
                    trial[5] += factors[k] * basis[k, 5]
                _outputs(laws, m, frame, state, trial, now, out.shape[2])
                for j in range(rows.shape[1]):
                    summed[j] = _dot(rows[b, j], now, 12)
                for lane in range(used):
                    for j in range(out.shape[2]):
                        out[first + lane, slots[n], j] = shown[j, lane]
        for lane in range(used):
            for row in range(states.shape[1]):
                states[first + lane, row] = held[row, lane]
    return True
