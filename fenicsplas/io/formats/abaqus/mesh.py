"""The mesh of an Abaqus or CalculiX input file, with its sets and surfaces as groups."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import InputError, warn
from fenicsplas.io.formats.abaqus.keywords import read_cards
from fenicsplas.io.formats.abaqus.model import OF_THE_ASSEMBLY, DeckModel, Scope
from fenicsplas.mesh.arrays import Block, MeshArrays, row_finder
from fenicsplas.mesh.assembly import assemble
from fenicsplas.mesh.cells import FACETS, KINDS, LINEAR_KIND, outer_facets

_MODELS = {"CPS": "plane_stress", "CPE": "plane_strain", "CAX": "axisymmetric"}


def read_mesh(path: Path) -> MeshArrays:
    """Read nodes, solid elements, sets and surfaces. Materials, steps and ties are not read."""
    model = DeckModel()
    for card in read_cards(path):
        model.follow(card)
    return mesh_of_model(path, model)


def plane_model(model: DeckModel) -> str | None:
    """Return the 2D model, such as "plane_strain", that the element types imply, if any."""
    solids = [name for name in model.types if name.startswith("C")]
    found = {None if name.startswith("CPEG") else _MODELS.get(name[:3]) for name in solids}
    return found.pop() if len(found) == 1 else None


def mesh_of_model(path: Path, model: DeckModel, more: Sequence[Block] = ()) -> MeshArrays:
    """Join all instances into one mesh.

    `more` holds further groups, on nodes numbered through all instances. Their node sets are
    `exact` in the sense of `assemble`.
    """
    scopes = model.scopes
    points: list[Floats] = [np.empty((0, 3))]
    blocks: list[Block] = []
    for instance, scope in scopes.items():
        title = model.shown.get(instance, instance)
        several = len(scopes) > 1 and bool(instance)
        names = {}
        for key, name in model.shown.items():
            shadowed = OF_THE_ASSEMBLY + key in model.shown
            names[key] = [name] * (not shadowed) + [f"{title}.{name}"] * (several or shadowed)
        blocks += _blocks(scope, sum(map(len, points)), names, [title] * several)
        points += scope.points
    exact = {name for block in more for name in block.groups}
    arrays = assemble(np.concatenate(points), [*_rename_clashes(blocks), *more], exact=exact)
    kinds = {kind for scope in scopes.values() for kind, _ in scope.elements}
    thin = [f"{kind} elements" for kind in kinds if KINDS[kind].dim < arrays.dim]
    if model.left_out or thin:
        warn(
            f"{path.name} has {', '.join(sorted([*model.left_out, *thin]))}, which carry no load "
            "here. Solids are joined by shared nodes alone."
        )
    return replace(arrays, model=plane_model(model))


def _rename_clashes(blocks: list[Block]) -> list[Block]:
    """Rename a node set and a surface that share a name but differ: nset_NAME, surface_NAME."""
    nodes: dict[tuple[str, str], list[Ints]] = {}
    corners: list[Ints] = [np.empty(0, dtype=np.int64)]
    for block in blocks:
        if block.numbers is not None:
            corners.append(block.nodes[:, : KINDS[block.kind].corners].ravel())
            continue
        for name, rows in block.groups.items():
            nodes.setdefault((name, _group_prefix(block)), []).append(block.nodes[rows].ravel())
    clashing = set()
    for name in [name for name, word in nodes if word == "nset" and (name, "surface") in nodes]:
        own, spanned = (
            np.unique(np.concatenate(nodes[name, word])) for word in ("nset", "surface")
        )
        if not np.array_equal(np.intersect1d(own, np.concatenate(corners)), spanned):
            clashing.add(name)
    return [
        replace(
            b,
            groups={
                f"{_group_prefix(b)}_{n}" if n in clashing else n: rows
                for n, rows in b.groups.items()
            },
        )
        if b.numbers is None
        else b
        for b in blocks
    ]


def _group_prefix(block: Block) -> str:
    return "nset" if block.kind == "vertex" else "surface"


def _blocks(
    scope: Scope, offset: int, names: dict[str, list[str]], whole: list[str]
) -> Iterator[Block]:
    """Yield a scope's elements, surfaces and node sets, with nodes counted from `offset`.

    `names` gives the group names of each set, and `whole` those of groups that hold all elements.
    """
    numbers = np.concatenate([np.empty(0, dtype=np.int64), *scope.numbers])
    row_of = row_finder(numbers, "node")
    sets = [
        (kind, name, np.concatenate(parts))
        for (kind, key), parts in scope.sets.items()
        for name in names.get(key, [])
    ]
    free: dict[str, list[tuple[str, Ints]]] = {}
    for cell_kind, rows in scope.elements:
        nodes, kind = offset + row_of(rows[:, 1:]), KINDS[cell_kind]
        if cell_kind == "line3":
            nodes = nodes[:, [0, 2, 1]]
        groups: dict[str, Ints] = dict.fromkeys(whole, np.arange(len(rows)))
        for set_kind, name, members in sets:
            inside = np.flatnonzero(np.isin(rows[:, 0], members) & (set_kind != "nset"))
            side = set_kind.removeprefix("side ")
            if inside.size and side in ("elset", "SPOS", "SNEG"):
                groups[name] = inside
            elif inside.size and kind.dim > 1 and not side:
                free.setdefault(name, []).append((cell_kind, nodes[inside]))
            elif inside.size and kind.dim > 1:
                yield faces_block(side_of(nodes[inside], cell_kind, side, name), name)
        yield Block(cell_kind, nodes, groups, rows[:, 0])
    for name, cells in free.items():
        yield from (faces_block(facets, name) for facets, _ in outer_facets(cells))
    for set_kind, name, members in sets:
        if set_kind == "nset":
            found = offset + row_of(np.intersect1d(members, numbers))
            yield Block("vertex", found[:, None], {name: np.arange(len(found))})


def side_of(nodes: Ints, cell_kind: str, side: str, name: str) -> Ints:
    """Return the corners of one side of some elements, such as S2."""
    kind = KINDS[cell_kind]
    table = FACETS[kind.linear]
    if not re.fullmatch(f"[SEP][1-{len(table)}]", side):
        raise InputError(f"the surface {name!r} names the side {side}, which a {kind.shape} lacks.")
    return nodes[:, table[int(side[1]) - 1]]


def faces_block(corners: Ints, name: str) -> Block:
    """Return a group of faces, or in 2D of edges."""
    kind = LINEAR_KIND[min(corners.shape[1] - 1, 2), corners.shape[1]]
    return Block(kind, corners, {name: np.arange(len(corners))})
