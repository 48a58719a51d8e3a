"""Which material each point of an array is made of."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.materials.material import Material


@dataclass(frozen=True, eq=False)
class Materials:
    """Some materials, and for each point the index of its own."""

    members: tuple[Material, ...]
    index: Ints

    @classmethod
    def uniform(cls, material: Material, points: int) -> "Materials":
        """Give all points one material."""
        return cls((material,), np.zeros(points, dtype=np.int32))

    def __len__(self) -> int:
        return len(self.index)

    def at(self, points: Ints) -> "Materials":
        """Return the materials of some of the points."""
        return Materials(self.members, self.index[points])

    def groups(self) -> Iterator[tuple[Material, Ints | slice]]:
        """Yield each material with its points."""
        for number, material in enumerate(self.members):
            only = len(self.members) == 1
            yield material, slice(None) if only else np.flatnonzero(self.index == number)

    def constant(self, name: str) -> Floats:
        """Return an attribute of `Material`, such as "mu", at each point. Read-only."""
        values = np.array([getattr(material, name) for material in self.members])
        return np.broadcast_to(values if len(values) == 1 else values[self.index], len(self))

    def stress(self, strain: Floats) -> Floats:
        """Apply Hooke's law to elastic strains of shape (points, 6)."""
        mu, bulk = self.constant("mu"), self.constant("bulk_modulus")
        pressure = (3 * bulk - 2 * mu) * tensors.mean(strain)
        return tensors.add_to_diagonal(2 * mu[:, None] * strain, pressure)

    def strain(self, stress: Floats) -> Floats:
        """Invert Hooke's law."""
        mu, bulk = self.constant("mu"), self.constant("bulk_modulus")
        dilation = (1 / (3 * bulk) - 1 / (2 * mu)) * tensors.mean(stress)
        return tensors.add_to_diagonal(stress / (2 * mu[:, None]), dilation)
