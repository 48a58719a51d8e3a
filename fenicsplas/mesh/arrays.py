"""A whole mesh as arrays: what every reader and generator hands to dolfinx."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import InputError, warn
from fenicsplas.mesh.cells import KINDS


@dataclass(frozen=True, eq=False)
class Block:
    """Cells of one kind as a file gives them.

    Attributes:
        kind: meshio's name of the cells.
        nodes: Shape (cells, nodes per cell): rows of the points, in VTK's order.
        groups: For each group's name, the rows of `nodes` that are in it.
        numbers: The file's own number of each cell, if it has them.
    """

    kind: str
    nodes: Ints
    groups: dict[str, Ints] = field(default_factory=dict)
    numbers: Ints | None = None

    @classmethod
    def from_group(cls, kind: str, nodes: Ints, name: str) -> "Block":
        """Return a block whose cells all belong to the group `name`."""
        return cls(kind, nodes, {name: np.arange(len(nodes))})


@dataclass(frozen=True, eq=False)
class MeshArrays:
    """A mesh of one kind of cell, with no unused node.

    Attributes:
        points: Shape (nodes, dimension).
        kind: meshio's name of the cells.
        cells: Shape (cells, nodes per cell), in VTK's order.
        groups: For each name and dimension, the members: cell numbers in the mesh's own
            dimension, and below it one row of corner nodes per face, edge or node.
        notes: What a user should know about how the mesh was made.
        model: For a 2D mesh, the model that its element type implies, such as "plane_strain".
    """

    points: Floats
    kind: str
    cells: Ints
    groups: dict[str, dict[int, Ints]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    model: str | None = None

    @property
    def dim(self) -> int:
        """2 or 3."""
        return KINDS[self.kind].dim

    @property
    def order(self) -> int:
        """1 for straight cells and 2 for curved ones."""
        return KINDS[self.kind].order

    def linear(self) -> "MeshArrays":
        """Return the mesh with its corner nodes alone."""
        kind = KINDS[self.kind]
        for name in self.middle_nodes():
            warn(f"the group {name!r} holds nodes in the middle of edges, which degree 1 lacks.")
        return replace(self, kind=kind.linear, cells=self.cells[:, : kind.corners]).compact()

    def middle_nodes(self) -> dict[str, Floats]:
        """Return the positions of each group's mid-side nodes, for groups that have any."""
        is_corner = np.zeros(len(self.points), dtype=bool)
        is_corner[self.cells[:, : KINDS[self.kind].corners]] = True
        node_sets = {name: by_dim[0].ravel() for name, by_dim in self.groups.items() if 0 in by_dim}
        return {
            name: self.points[members[~is_corner[members]]]
            for name, members in node_sets.items()
            if not is_corner[members].all()
        }

    def compact(self) -> "MeshArrays":
        """Drop the nodes that no cell uses, and the members of groups that lie on them."""
        used = np.zeros(len(self.points), dtype=bool)
        used[self.cells] = True
        new_numbers = np.cumsum(used) - 1
        groups = {
            name: {
                dim: members if dim == self.dim else new_numbers[members[used[members].all(axis=1)]]
                for dim, members in by_dim.items()
            }
            for name, by_dim in self.groups.items()
        }
        return replace(self, points=self.points[used], cells=new_numbers[self.cells], groups=groups)

    def to_named_arrays(self) -> dict[str, np.ndarray]:
        """Return the mesh as named arrays, for the cache."""
        members = [(name, dim) for name, by_dim in self.groups.items() for dim in by_dim]
        arrays = {f"group{i}": self.groups[name][dim] for i, (name, dim) in enumerate(members)}
        text = np.array(json.dumps([self.kind, self.notes, members]))
        return {"points": self.points, "cells": self.cells, "text": text} | arrays

    @classmethod
    def from_named_arrays(cls, arrays: dict[str, np.ndarray]) -> "MeshArrays":
        """Invert `to_named_arrays`."""
        kind, notes, members = json.loads(str(arrays["text"]))
        groups: dict[str, dict[int, Ints]] = {}
        for i, (name, dim) in enumerate(members):
            groups.setdefault(name, {})[dim] = arrays[f"group{i}"]
        return cls(arrays["points"], kind, arrays["cells"], groups, tuple(notes))


def row_finder(numbers: Ints, what: str) -> Callable[[Ints], Ints]:
    """Return the map from a file's numbers, which may have gaps, to rows.

    `what` is the word for the numbered things in messages, such as "node".
    """
    order = np.argsort(numbers, kind="stable")
    ordered = np.append(numbers[order], np.iinfo(np.int64).max)
    twice = ordered[:-1][np.diff(ordered) == 0]
    if twice.size:
        raise InputError(f"{what} {twice[0]} is defined twice.")
    consecutive = len(numbers) > 0 and ordered[-2] - ordered[0] == len(numbers) - 1

    def rows_of(wanted: Ints) -> Ints:
        if consecutive:
            positions = np.clip(wanted - ordered[0], 0, len(numbers) - 1)
        else:
            positions = np.searchsorted(ordered, wanted)
        absent = wanted[(ordered[positions] != wanted) | (positions == len(numbers))]
        if absent.size:
            raise InputError(f"{what} {absent[0]} is used, but never defined.")
        return order[positions]

    return rows_of
