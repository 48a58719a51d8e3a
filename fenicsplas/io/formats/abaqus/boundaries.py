"""Turn a deck's supports and load patterns into `Boundary`s, and the groups that they act on."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas.errors import InputError
from fenicsplas.io.formats.abaqus.deck import Deck
from fenicsplas.io.formats.abaqus.mesh import make_face_group, plane_model
from fenicsplas.io.formats.abaqus.steps import Channel, LoadKey
from fenicsplas.io.imported.content import Content
from fenicsplas.io.imported.interpolation import MeshField
from fenicsplas.loading.boundary import COMPONENTS, Boundary, NodalForces, Rotation
from fenicsplas.mesh.arrays import Block
from fenicsplas.mesh.cells import FACETS, KINDS

_MAX_VALUES = 200  # distinct pressures or prescribed values; each needs a mesh group


class Conditions:
    """The supports and loads of a deck.

    Args:
        path: The file.
        deck: The parsed deck.
        channels: Its load patterns. If there is only one, its loads get no channel name.
        densities: The densities of its materials, with None for a material that has none.

    Attributes:
        boundaries: The supports, and then each channel's loads.
        groups: The node sets and faces that they act on, to be added to the mesh.
    """

    def __init__(
        self, path: Path, deck: Deck, channels: Sequence[Channel], densities: set[float | None]
    ) -> None:
        self._path = path
        self._deck = deck
        self._densities = densities
        self._name_counts: Counter[str] = Counter()
        self.groups: list[Block] = []
        moved = {key[1:] for channel in channels for key in channel.pattern if key[0] == "boundary"}
        fixed = {key: 0.0 for key in deck.held if key not in moved}
        self.boundaries = list(self._make_supports(fixed, channel=None))
        for channel in channels:
            name = channel.name if len(channels) > 1 else None
            self.boundaries += self._make_loads(channel.pattern, name)

    def _make_group_name(self, stem: str) -> str:
        self._name_counts[stem] += 1
        count = self._name_counts[stem]
        if count > _MAX_VALUES:
            raise InputError(
                f"{stem} has more than {_MAX_VALUES} different values, which is not supported."
            )
        return stem if count == 1 else f"{stem} ({count})"

    def _add_node_group(self, stem: str, nodes: Sequence[Any]) -> str:
        name = self._make_group_name(stem)
        self.groups.append(Block.from_group("vertex", np.array(nodes)[:, None], name))
        return name

    def _make_supports(self, values: dict[Any, float], channel: str | None) -> Iterator[Boundary]:
        """Yield the `Boundary`s for displacements that are given by node and axis.

        All nodes with the same value in a component share one group, so that it spans whole faces.
        """
        self._check_faces(values)
        nodes_by_value: dict[tuple[int, float], list[int]] = {}
        for (node, axis), value in sorted(values.items()):
            nodes_by_value.setdefault((axis, value), []).append(node)
        components_by_nodes: dict[tuple[int, ...], dict[str, float]] = {}
        for (axis, value), nodes in nodes_by_value.items():
            components_by_nodes.setdefault(tuple(nodes), {})[COMPONENTS[axis]] = value
        for members, components in components_by_nodes.items():
            name = self._add_node_group(f"*BOUNDARY of {', '.join(components)}", members)
            yield Boundary.model_validate({"on": name, "channel": channel, **components})

    def _check_faces(self, values: dict[Any, float]) -> None:
        """Refuse a prescribed value that varies over a quadratic quadrilateral face.

        We add a node in the middle of such a face, and it would be left free.
        """
        prescribed = np.full((len(self._deck.points), 3), np.nan)
        for key in self._deck.held:
            prescribed[key] = values.get(key, 0.0)
        for name, cells in self._deck.cells:
            kind = KINDS[name]
            faces = [face for face in FACETS.get(kind.linear, ()) if len(face) == 4]
            if (
                kind.order == 2
                and faces
                and (np.ptp(prescribed[cells[:, faces]], axis=2) > 0).any()
            ):
                raise InputError(
                    f"has a *BOUNDARY whose value varies over a face of a {name} cell, which is "
                    "not supported. Mesh with tetrahedra."
                )

    def _make_loads(self, pattern: dict[LoadKey, float], channel: str | None) -> Iterator[Boundary]:
        by_kind: dict[Any, dict[Any, float]] = {}
        for key, value in pattern.items():
            if key[0] in ("dload", "dsload"):  # these name their kind, such as "pressure", next
                key = key[1:]
            kind, place = key[0], key[1:]
            values = by_kind.setdefault(kind, {})
            values[place] = values.get(place, 0.0) + value
        yield from self._make_supports(by_kind.get("boundary", {}), channel)
        if "cload" in by_kind:
            yield self._make_nodal_forces(by_kind["cload"], channel)
        yield from self._make_pressures(by_kind.get("pressure", {}), channel)
        for kind in ("body_force", "gravity"):
            for (name, axis), value in by_kind.get(kind, {}).items():
                force = [0.0, 0.0, 0.0]
                force[axis] = float(value * self._density() if kind == "gravity" else value)
                yield Boundary(on=name, body_force=force, channel=channel)
        for (name, point, axis), speed_squared in by_kind.get("rotation", {}).items():
            if speed_squared < 0:
                raise InputError(
                    "has a CENTRIF load that is negative in a channel. Give it in a step of its "
                    "own."
                )
            rotation = Rotation(axis=list(axis), point=list(point), speed=math.sqrt(speed_squared))
            yield Boundary(on=name, rotation=rotation, channel=channel)
        if "temperature" in by_kind:
            temperature = self._make_temperature(by_kind["temperature"])
            yield Boundary(temperature=temperature, channel=channel)

    def _make_pressures(self, values: dict[Any, float], channel: str | None) -> Iterator[Boundary]:
        """Yield a `Boundary` for each distinct pressure, on a group of all faces that have it."""
        faces_by_pressure: dict[float, list[tuple[int, ...]]] = {}
        for (face,), pressure in values.items():
            faces_by_pressure.setdefault(pressure, []).append(face)
        for pressure, faces in faces_by_pressure.items():
            name = self._make_group_name("the pressure")
            for corners in set(map(len, faces)):
                alike = np.array([face for face in faces if len(face) == corners])
                self.groups.append(make_face_group(alike, name))
            yield Boundary(on=name, pressure=pressure, channel=channel)

    def _density(self) -> float:
        if len(self._densities) != 1 or None in self._densities:
            raise InputError("has a GRAV load, which needs one *DENSITY for all its materials.")
        return next(iter(self._densities)) or 0.0

    def _make_nodal_forces(self, values: dict[Any, float], channel: str | None) -> NodalForces:
        deck = self._deck
        forces = np.zeros((len(deck.points), 3))
        for (node, axis), force in values.items():
            forces[node, axis] = force
        if deck.sections and plane_model(deck.model) in ("plane_stress", "plane_strain"):
            forces /= deck.sections[0].thickness  # a plane model has a thickness of 1
        nodes = np.flatnonzero(forces.any(axis=1))
        return NodalForces(
            on=self._add_node_group("*CLOAD", nodes.tolist()),
            force=forces.sum(axis=0).tolist(),
            channel=channel,
            positions=deck.points[nodes],
            forces=forces[nodes],
        )

    def _make_temperature(self, values: dict[Any, float]) -> float | MeshField:
        """Return the rise in temperature: a number if it is uniform, and else a field."""
        deck = self._deck
        rise = np.zeros(len(deck.points))
        for (node,), value in values.items():
            rise[node] = value
        in_cells: Floats = np.concatenate([rise[nodes].ravel() for _, nodes in deck.cells])
        if not np.ptp(in_cells):
            return float(in_cells[0])
        mesh = Content(steps=[], points=deck.points, blocks=deck.cells)
        return MeshField(self._path, mesh, center="Node", values=rise[:, None], dim=deck.dim)
