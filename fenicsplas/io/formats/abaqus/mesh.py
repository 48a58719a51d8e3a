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
        model.read_card(card)
    return build_mesh(path, model)


def plane_model(model: DeckModel) -> str | None:
    """Return the 2D model, such as "plane_strain", that the element types imply, if any."""
    solids = [name for name in model.types if name.startswith("C")]
    implied = {None if name.startswith("CPEG") else _MODELS.get(name[:3]) for name in solids}
    return implied.pop() if len(implied) == 1 else None


def build_mesh(path: Path, model: DeckModel, load_groups: Sequence[Block] = ()) -> MeshArrays:
    """Join all instances into one mesh.

    `load_groups` are those that supports and loads act on, on nodes numbered through all instances.
    Their node sets are `exact` in the sense of `assemble`.
    """
    scopes = model.scopes
    points: list[Floats] = [np.empty((0, 3))]
    blocks: list[Block] = []
    for instance, scope in scopes.items():
        title = model.group_names.get(instance, instance)
        one_of_several = len(scopes) > 1 and bool(instance)
        blocks += _make_blocks(
            scope,
            offset=sum(map(len, points)),
            names=_name_groups(model, title, one_of_several),
            whole_groups=[title] if one_of_several else [],
        )
        points += scope.points
    exact = {name for block in load_groups for name in block.groups}
    arrays = assemble(np.concatenate(points), [*_rename_clashes(blocks), *load_groups], exact=exact)
    kinds = {kind for scope in scopes.values() for kind, _ in scope.elements}
    thin = [f"{kind} elements" for kind in kinds if KINDS[kind].dim < arrays.dim]
    if model.left_out or thin:
        warn(
            f"{path.name} has {', '.join(sorted([*model.left_out, *thin]))}, which carry no load "
            "here. Solids are joined by shared nodes alone."
        )
    return replace(arrays, model=plane_model(model))


def _name_groups(model: DeckModel, instance: str, one_of_several: bool) -> dict[str, list[str]]:
    """Return the groups that each set of an instance goes into: NAME, INSTANCE.NAME, or both."""
    names = {}
    for key, name in model.group_names.items():
        if OF_THE_ASSEMBLY + key in model.group_names:  # the assembly's set takes the bare name
            names[key] = [f"{instance}.{name}"]
        elif one_of_several:
            names[key] = [name, f"{instance}.{name}"]
        else:
            names[key] = [name]
    return names


def _rename_clashes(blocks: list[Block]) -> list[Block]:
    """Rename a node set and a surface that share a name but differ: nset_NAME, surface_NAME."""
    nodes: dict[tuple[str, str], list[Ints]] = {}
    corners: list[Ints] = [np.empty(0, dtype=np.int64)]
    for block in blocks:
        if block.numbers is not None:  # elements, and not a set
            corners.append(block.nodes[:, : KINDS[block.kind].corners].ravel())
            continue
        for name, rows in block.groups.items():
            nodes.setdefault((name, _group_prefix(block)), []).append(block.nodes[rows].ravel())
    clashing = set()
    for name, prefix in nodes:
        if prefix == "nset" and (name, "surface") in nodes:
            set_corners = np.intersect1d(
                np.concatenate(nodes[name, "nset"]), np.concatenate(corners)
            )
            surface_corners = np.unique(np.concatenate(nodes[name, "surface"]))
            if not np.array_equal(set_corners, surface_corners):
                clashing.add(name)
    renamed = []
    for block in blocks:
        if block.numbers is None:
            groups = {
                f"{_group_prefix(block)}_{name}" if name in clashing else name: rows
                for name, rows in block.groups.items()
            }
            block = replace(block, groups=groups)
        renamed.append(block)
    return renamed


def _group_prefix(block: Block) -> str:
    return "nset" if block.kind == "vertex" else "surface"


def _make_blocks(
    scope: Scope, offset: int, names: dict[str, list[str]], whole_groups: list[str]
) -> Iterator[Block]:
    """Yield a scope's elements, surfaces and node sets, with nodes counted from `offset`.

    `names` gives the group names of each set, and `whole_groups` hold all elements.
    """
    numbers = np.concatenate([np.empty(0, dtype=np.int64), *scope.numbers])
    row_of = row_finder(numbers, "node")
    sets = [
        (kind, name, np.concatenate(parts))
        for (kind, key), parts in scope.sets.items()
        for name in names.get(key, [])
    ]
    # A surface that names no side stands for the free faces of its elements.
    free_surfaces: dict[str, list[tuple[str, Ints]]] = {}
    for cell_kind, rows in scope.elements:
        nodes = offset + row_of(rows[:, 1:])
        if cell_kind == "line3":
            nodes = nodes[:, [0, 2, 1]]
        groups: dict[str, Ints] = dict.fromkeys(whole_groups, np.arange(len(rows)))
        for set_kind, name, members in sets:
            if set_kind == "nset":
                continue
            inside = np.flatnonzero(np.isin(rows[:, 0], members))
            if not inside.size:
                continue
            side = set_kind.removeprefix("side ")
            if side in ("elset", "SPOS", "SNEG"):
                groups[name] = inside
            elif KINDS[cell_kind].dim < 2:
                continue
            elif side:
                yield make_face_group(side_corners(nodes[inside], cell_kind, side, name), name)
            else:
                free_surfaces.setdefault(name, []).append((cell_kind, nodes[inside]))
        yield Block(cell_kind, nodes, groups, numbers=rows[:, 0])
    for name, cells in free_surfaces.items():
        for facets, _ in outer_facets(cells):
            yield make_face_group(facets, name)
    for set_kind, name, members in sets:
        if set_kind == "nset":
            nodes = offset + row_of(np.intersect1d(members, numbers))
            yield Block.from_group("vertex", nodes[:, None], name)


def side_corners(nodes: Ints, cell_kind: str, side: str, name: str) -> Ints:
    """Return the corners of one side of some elements, such as S2."""
    kind = KINDS[cell_kind]
    table = FACETS[kind.linear]
    if not re.fullmatch(f"[SEP][1-{len(table)}]", side):
        raise InputError(f"the surface {name!r} names the side {side}, which a {kind.shape} lacks.")
    return nodes[:, table[int(side[1]) - 1]]


def make_face_group(corners: Ints, name: str) -> Block:
    """Return a group of faces, or in 2D of edges."""
    kind = LINEAR_KIND[min(corners.shape[1] - 1, 2), corners.shape[1]]
    return Block.from_group(kind, corners, name)
