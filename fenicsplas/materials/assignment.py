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
        return self._isotropic(strain, 1)

    def strain(self, stress: Floats) -> Floats:
        """Invert Hooke's law."""
        return self._isotropic(stress, -1)

    def _isotropic(self, tensor: Floats, power: int) -> Floats:
        shear, bulk = (
            (factor * np.array([getattr(one, name) for one in self.members])) ** power
            for factor, name in ((2, "mu"), (3, "bulk_modulus"))
        )
        if len(self.members) == 1:
            return tensors.times(tensor, shear * np.eye(6) + (bulk - shear) * tensors.PRESSURE)
        pressure = (bulk - shear)[self.index] * tensors.mean(tensor)
        return tensors.add_to_diagonal(shear[self.index, None] * tensor, pressure)
