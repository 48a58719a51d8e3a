"""The plastic laws, by the names that `Material` takes as `hardening`."""

from fenicsplas.materials.hardening.chaboche import Chaboche
from fenicsplas.materials.hardening.masing import Masing
from fenicsplas.materials.law import Law

LAWS: dict[str, type[Law]] = {"chaboche": Chaboche, "masing": Masing}
