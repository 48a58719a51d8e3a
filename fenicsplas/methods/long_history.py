"""A `Response` to a long history, in which each point skips ripples that leave it elastic."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas._core.lanes import WIDTH
from fenicsplas.loading.history import LoadPath
from fenicsplas.loading.racetrack import FilteredHistory
from fenicsplas.materials.state import PlasticPoints
from fenicsplas.methods.marching import MarchingResponse, Reached
from fenicsplas.methods.material_points import OUTPUTS, MaterialPoints, State
from fenicsplas.methods.response import ElasticPoints, Sampler

_GATE = 0.5  # ripples whose amplitude is below this share of the elastic limit are skipped
_LEVELS = -12, 40  # the finest and the widest gate, as levels of `FilteredHistory.kept`
_ROUGH_NODES = 400  # the most nodes that pass the gate of a rough sampler
_AT_ONCE = 4096  # points


class LongResponse(MarchingResponse):
    """A response whose points all follow one drive, which a subclass supplies.

    The drive holds the load factors, and the amplitudes of any modes, at each node of `track`. A
    gate is the radius of the racetrack filter through which a point sees it.

    Attributes:
        track: The increments.
        strains: The strain of each mode, with shape (modes, points, 6).
    """

    shortcuts = True
    passive: MaterialPoints
    drive: Singles

    def __init__(self, points: ElasticPoints, load: LoadPath, substeps: int, keep: Ints) -> None:
        super().__init__(points, load, keep)
        self.track, self.strains = FilteredHistory(load, substeps), np.zeros((0, 0, 6), np.float32)
        self._state: State | None = None
        self._done = 0  # the node that the state has reached

    def _moved(self) -> Floats | float:
        """Estimate the largest stress that the modes add at each point."""
        return 0.0

    @cached_property
    def _levels(self) -> Ints:
        """Each point's gate level. A point that never yields gets one that no node passes."""
        track, moved, constant = self.track, self._moved(), self.materials.constant
        squares = (tensors.von_mises(row @ self.points.basis) ** 2 for row in track.spread)
        gain = np.sqrt(sum(squares)) + moved / np.linalg.norm(track.white, axis=1).max()
        levels = np.floor(2 * np.log2(_GATE * constant("elastic_limit") / np.maximum(gain, 1e-300)))
        yields = self.load.peak * self.elastic_von_mises + 3 * moved > constant("sigma_y")
        return np.where(yields, np.clip(levels, *_LEVELS), _LEVELS[1]).astype(np.int8)

    def _groups(self, rows: Ints, finest: int) -> Iterator[tuple[int, Ints]]:
        """Split `rows` into groups of one material; yield each one's gate level and indices.

        A group is filled up to whole batches of lanes, and takes the finest gate among its points.
        """
        for _, own in self.passive.by_material(rows):
            levels = np.maximum(self._levels[rows[own]], finest)
            order = np.argsort(levels, kind="stable")
            levels, first = levels[order], 0
            while first < len(order):
                alike = min(np.searchsorted(levels, levels[first], "right") - first, _AT_ONCE)
                last = first + WIDTH * -(-alike // WIDTH)
                yield int(levels[first]), own[order[first:last]]
                first = last

    @cached_property
    def _all_groups(self) -> list[tuple[int, Ints]]:
        return list(self._groups(np.arange(len(self.materials)), _LEVELS[0]))

    def _rewind_for(self, step: int) -> bool:
        if self._state is not None and self.track.nodes_at(np.array(step)) >= self._done:
            return False
        self._state, self._done = self.passive.virgin(len(self.materials)), 0
        return True

    def _commit(self, state: State, start: int, end: int) -> None:
        """Take the state of all points from one node to another."""
        for level, rows in self._all_groups:
            kept = self.track.kept(level)
            first, last = np.searchsorted(kept, [start, end], side="right")
            self._move(rows, kept[first:last], state, state)

    def _move(
        self,
        rows: Ints,
        nodes: Floats | Ints,
        old: State,
        new: State,
    ) -> None:
        if len(nodes):
            own = old[0][rows], old[1][rows]
            self.passive.follow(rows, self.strains, self.drive, nodes.astype(float), own)
            flowed = own[1][:, 0] > 0  # elastic points are not written, so take no memory
            new[0][rows[flowed]], new[1][rows[flowed]] = own[0][flowed], own[1][flowed]

    def _beside(self, node: float, state: State) -> PlasticPoints:
        """Return the state of the yielded points at a node, without changing `state`."""
        new = self.passive.virgin(len(self.materials))
        for level, rows in self._all_groups:
            self._move(rows, np.full(min(len(self.track.kept(level)), 1), node), state, new)
        return self.passive.yielded(*new)

    def _advance(self, step: int) -> Reached:
        state, self._state = self._state, None  # a march that is interrupted is not resumed
        assert state is not None
        node = float(self.track.nodes_at(np.array(step)))
        self._commit(state, self._done, int(node))
        reached = self._freeze(step, node, self._beside(node, state))
        self._state, self._done = state, int(node)
        return reached

    @abstractmethod
    def _freeze(self, step: int, node: float, yielded: PlasticPoints) -> Reached:
        """Make the snapshot of a step."""

    def sampler(self, positions: Floats | Ints, coarse: bool = False, width: int = 12) -> Sampler:
        """Return the function that gives stress and strain at some positions. Rank-local."""
        wanted, back = np.unique(
            self.track.nodes_at(np.asarray(positions, dtype=float)), return_inverse=True
        )
        levels = range(_LEVELS[0], _LEVELS[1] + 1)
        finest = next(n for n in levels if not coarse or len(self.track.kept(n)) <= _ROUGH_NODES)

        @cache
        def merged(level: int) -> tuple[Floats, Ints]:
            kept = self.track.kept(level)
            nodes = np.union1d(kept[kept < wanted[-1]], wanted)
            slots = np.full(len(nodes), -1, np.int32)
            slots[np.searchsorted(nodes, wanted)] = np.arange(len(wanted))
            return nodes, slots

        def sample(rows: Ints) -> Singles:
            shape = len(rows), len(wanted), width
            out = np.empty(shape, np.float32)
            for level, own in self._groups(rows, finest):
                (nodes, slots), state = merged(level), self.passive.virgin(len(own))
                problem = rows[own], self.strains, self.drive, nodes, state, slots, width
                out[own] = self.passive.follow(*problem)
            return out if np.array_equal(back, np.arange(len(wanted))) else out[:, back]

        return sample

    def history(self, points: Ints, positions: Floats) -> dict[str, Floats]:
        """Return each of `STATE` for a few points, with a first axis of positions."""
        rows = self.sampler(positions, width=25)(points).swapaxes(0, 1).astype(np.float64)
        found = {name: rows[..., first : first + 6] for name, first in OUTPUTS.items()}
        found |= {"p": rows[..., -1], "von_mises": tensors.von_mises(found["stress"])}
        return found | {f"fatigue_{name}": found[name] for name in ("stress", "strain")}
