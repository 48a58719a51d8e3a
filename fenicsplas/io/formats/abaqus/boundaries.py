"""Turn a deck's supports and load patterns into `Boundary`s, and the groups that they act on."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas.errors import InputError
from fenicsplas.io.formats.abaqus.deck import Deck
from fenicsplas.io.formats.abaqus.mesh import faces_block, plane_model
from fenicsplas.io.formats.abaqus.steps import Channel, Item
from fenicsplas.io.imported.content import Content
from fenicsplas.io.imported.interpolation import MeshField
from fenicsplas.loading.boundary import COMPONENTS, Boundary, NodalForces, Rotation
from fenicsplas.mesh.arrays import Block
from fenicsplas.mesh.cells import FACETS, KINDS

_MOST_VALUES = 200  # distinct pressures or prescribed values; each needs a mesh group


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
        self._path, self._deck, self._densities = path, deck, densities
        self.groups: list[Block] = []
        self._names: dict[str, int] = {}
        moved = {
            item[1:] for channel in channels for item in channel.pattern if item[0] == "boundary"
        }
        still = {key: 0.0 for key in deck.held if key not in moved}
        self.boundaries = list(self._supports(still, None))
        for channel in channels:
            self.boundaries += self._loads(channel.pattern, channel.name if channels[1:] else None)

    def _name(self, stem: str) -> str:
        self._names[stem] = count = self._names.get(stem, 0) + 1
        if count > _MOST_VALUES:
            raise InputError(
                f"{stem} has more than {_MOST_VALUES} different values, which is not supported."
            )
        return stem + f" ({count})" * (count > 1)

    def _node_group(self, stem: str, nodes: Sequence[Any]) -> str:
        name = self._name(stem)
        self.groups.append(Block("vertex", np.array(nodes)[:, None], {name: np.arange(len(nodes))}))
        return name

    def _supports(self, values: dict[Any, float], channel: str | None) -> Iterator[Boundary]:
        """Yield the `Boundary`s for displacements that are given by node and axis.

        All nodes with the same value in a component share one group, so that it spans whole faces.
        """
        self._check_faces(values)
        alike: dict[tuple[int, float], list[int]] = {}
        for (node, axis), value in sorted(values.items()):
            alike.setdefault((axis, value), []).append(node)
        by_nodes: dict[tuple[int, ...], dict[str, float]] = {}
        for (axis, value), nodes in alike.items():
            by_nodes.setdefault(tuple(nodes), {})[COMPONENTS[axis]] = value
        for same, components in by_nodes.items():
            name = self._node_group(f"*BOUNDARY of {', '.join(components)}", same)
            yield Boundary.model_validate({"on": name, "channel": channel, **components})

    def _check_faces(self, values: dict[Any, float]) -> None:
        """Refuse a prescribed value that varies over a quadratic quadrilateral face.

        We add a node in the middle of such a face, and it would be left free.
        """
        given = np.full((len(self._deck.points), 3), np.nan)
        for key in self._deck.held:
            given[key] = values.get(key, 0.0)
        for name, cells in self._deck.cells:
            kind = KINDS[name]
            faces = [face for face in FACETS.get(kind.linear, ()) if len(face) == 4]
            if kind.order == 2 and faces and (np.ptp(given[cells[:, faces]], axis=2) > 0).any():
                raise InputError(
                    f"has a *BOUNDARY whose value varies over a face of a {name} cell, which is "
                    "not supported. Mesh with tetrahedra."
                )

    def _loads(self, pattern: dict[Item, float], channel: str | None) -> Iterator[Boundary]:
        by_kind: dict[Any, dict[Any, float]] = {}
        for item, value in pattern.items():
            kind, key = (
                (item[1], item[2:]) if item[0] in ("dload", "dsload") else (item[0], item[1:])
            )
            own = by_kind.setdefault(kind, {})
            own[key] = own.get(key, 0.0) + value
        yield from self._supports(by_kind.get("boundary", {}), channel)
        if "cload" in by_kind:
            yield self._forces(by_kind["cload"], channel)
        faces: dict[float, list[tuple[int, ...]]] = {}
        for (face,), value in by_kind.get("pressure", {}).items():
            faces.setdefault(value, []).append(face)
        for value, same in faces.items():
            name = self._name("the pressure")
            self.groups += [
                faces_block(np.array([f for f in same if len(f) == n]), name)
                for n in set(map(len, same))
            ]
            yield Boundary(on=name, pressure=value, channel=channel)
        for kind in ("body_force", "gravity"):
            for (name, axis), value in by_kind.get(kind, {}).items():
                size = value * (self._density() if kind == "gravity" else 1)
                yield Boundary(
                    on=name, body_force=(size * np.eye(3)[axis]).tolist(), channel=channel
                )
        for (name, point, axis), value in by_kind.get("rotation", {}).items():
            if value < 0:
                raise InputError(
                    "has a CENTRIF load that is negative in a channel. Give it in a step of its "
                    "own."
                )
            rotation = Rotation(axis=list(axis), point=list(point), speed=math.sqrt(value))
            yield Boundary(on=name, rotation=rotation, channel=channel)
        if "temperature" in by_kind:
            yield Boundary(temperature=self._temperature(by_kind["temperature"]), channel=channel)

    def _density(self) -> float:
        if len(self._densities) != 1 or None in self._densities:
            raise InputError("has a GRAV load, which needs one *DENSITY for all its materials.")
        return next(iter(self._densities)) or 0.0

    def _forces(self, values: dict[Any, float], channel: str | None) -> NodalForces:
        deck, forces = self._deck, np.zeros((len(self._deck.points), 3))
        forces[tuple(np.transpose(list(values)))] = list(values.values())
        if plane_model(deck.model) in ("plane_stress", "plane_strain"):
            forces /= deck.sections[0][2] if deck.sections else 1
        nodes = np.flatnonzero(forces.any(axis=1))
        name, total = self._node_group("*CLOAD", nodes.tolist()), forces.sum(axis=0).tolist()
        return NodalForces(
            on=name,
            force=total,
            channel=channel,
            positions=deck.points[nodes],
            forces=forces[nodes],
        )

    def _temperature(self, values: dict[Any, float]) -> float | MeshField:
        deck, rise = self._deck, np.zeros(len(self._deck.points))
        rise[[node for (node,) in values]] = list(values.values())
        used: Floats = np.concatenate([rise[nodes].ravel() for _, nodes in deck.cells])
        if not np.ptp(used):
            return float(used[0])
        return MeshField(
            self._path, Content([], deck.points, deck.cells), "Node", rise[:, None], deck.dim
        )
