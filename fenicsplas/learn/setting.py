"""The material, load and voxel size for which a data set and its networks are valid."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.checks import positive_number
from fenicsplas.errors import InputError
from fenicsplas.loading.history import VIRGIN
from fenicsplas.loading.load import Load
from fenicsplas.materials.material import Material
from fenicsplas.methods.notch.correct import closed_form_of, correct


@dataclass(frozen=True, eq=False)
class Setting:
    """A material, a load and the edge of a voxel."""

    material: Material
    load: Load
    voxel_size: float

    def to_json(self) -> dict[str, Any]:
        """Return plain data for `from_json`."""
        load = {"values": self.load.values.tolist(), "cycle_ends": self.load.cycle_ends.tolist()}
        return {"material": self.material.constants(), "load": load, "voxel_size": self.voxel_size}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Setting":
        """Read what `to_json` gave."""
        load = Load(data["load"]["values"])
        load.cycle_ends = load.select(data["load"]["cycle_ends"])
        size = positive_number("voxel_size", data["voxel_size"])
        return cls(Material(**data["material"]), load, size)

    def holds_for(self, material: Material) -> bool:
        """Tell whether a material is the same as this setting's.

        Release 0.1 fitted Chaboche terms to a handbook's K and n, and stored the terms. A stored
        material of that kind counts as the same if it follows the handbook material's cyclic curve.
        """
        stored = self.material
        if material.hardening == stored.hardening:
            return _alike(_constants(material), _constants(stored))
        if material.fit_error is None or (material.E, material.nu) != (stored.E, stored.nu):
            return False
        if stored.hardening != "chaboche":
            return False
        strain = np.geomspace(1e-5, 1e-4, 9)  # every fit covers this range
        curves = stored.cyclic_stress(strain), stored.monotonic_stress(strain)
        wanted = material.cyclic_stress(strain)
        return any(np.allclose(curve, wanted, rtol=0.015) for curve in curves)

    def check(self, material: Material, load: Load) -> None:
        """Refuse another material or load. A load may have other steps between the same peaks."""
        if not self.holds_for(material):
            raise InputError(
                f"the network was trained for another material, {self.material}. "
                "Train one for yours with fenicsplas dataset and fenicsplas train."
            )
        if not _alike(_load_signature(load), _load_signature(self.load)):
            raise InputError(
                f"the network was trained for another load, {self.load}. "
                "Train one for yours with fenicsplas dataset and fenicsplas train."
            )

    def dissipation(self, elastic: Floats) -> Floats:
        """Return Neuber's dissipation over the last period, for elastic von Mises stresses."""
        return correct(elastic, self.material, self.load, steps=[], table=True).dissipation

    @cached_property
    def _curve(self) -> tuple[Floats, Floats]:
        """Elastic stresses from the threshold upwards, and Neuber's dissipation for each."""
        stress = self.material.sigma_y / self.load.peak * np.geomspace(1, 100, 40_000)
        dissipation = self.dissipation(stress)
        start = max(int(np.argmax(dissipation > 0)) - 1, 0)
        return stress[start:], dissipation[start:]

    @property
    def threshold(self) -> float:
        """The elastic von Mises stress up to which the last period dissipates nothing."""
        stresses, _ = self._curve
        return float(stresses[0])

    def effective_stress(self, dissipation: Floats) -> Floats:
        """Return the elastic stress for which Neuber's rule gives a dissipation."""
        stresses, dissipations = self._curve
        return np.asarray(np.interp(dissipation, dissipations, stresses))


def _constants(material: Material) -> Floats:
    law = closed_form_of(material)
    return np.hstack([material.E, material.nu, law.sigma_y, law.slope, law.rate, law.back_stresses])


def _load_signature(load: Load) -> Floats:
    """Describe a load by its turning points, and by where its last period starts."""
    start, _ = load.period()
    turns_before = np.searchsorted(load.turning_points, start)
    at_start = 0 if start == VIRGIN else load.values[start]
    return np.hstack([load.values[load.select("peaks")], turns_before, at_start])


def _alike(first: Floats, second: Floats) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-9, atol=1e-12)
