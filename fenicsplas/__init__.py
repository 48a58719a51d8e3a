"""Full-field elasto-plastic stresses for about the price of one elastic solve.

Names are imported on first use, so `import fenicsplas` needs neither dolfinx nor torch, and
starts no MPI. The names here are the interface that later releases keep.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_NAMES = {
    "errors": ("FenicsplasError", "FenicsplasWarning", "InputError", "SolveError"),
    "materials.material": ("Material",),
    "loading.load": ("Load",),
    "local.correct": ("State", "correct"),
    "materials.fit": ("fit_material",),
    "loading.boundary": ("Boundary",),
    "meshing.specimens": ("NotchedSpecimen", "PorousSpecimen"),
    "meshing.tomography": ("TomographySpecimen",),
    "fem.meshes": ("create_part",),
    "fem.elastic": ("solve_elastic",),
    "fem.grips": ("solve_specimen",),
    "fem.corrector": ("PlasticCorrector",),
    "post.comparison": ("compare",),
    "fatigue.settings": ("Fatigue",),
    "fatigue.rainflow": ("rainflow",),
    "learn.surrogate": ("GaussianSurrogate",),
    "learn.neural": ("NeuralCorrector",),
    "app.pipeline": ("run_case",),
}
_MODULE_OF = {name: module for module, names in _NAMES.items() for name in names}
__all__ = sorted([*_MODULE_OF, "plot"])

if TYPE_CHECKING:
    from fenicsplas import plot as plot
    from fenicsplas.app.pipeline import run_case as run_case
    from fenicsplas.errors import FenicsplasError as FenicsplasError
    from fenicsplas.errors import FenicsplasWarning as FenicsplasWarning
    from fenicsplas.errors import InputError as InputError
    from fenicsplas.errors import SolveError as SolveError
    from fenicsplas.fatigue.rainflow import rainflow as rainflow
    from fenicsplas.fatigue.settings import Fatigue as Fatigue
    from fenicsplas.fem.corrector import PlasticCorrector as PlasticCorrector
    from fenicsplas.fem.elastic import solve_elastic as solve_elastic
    from fenicsplas.fem.grips import solve_specimen as solve_specimen
    from fenicsplas.fem.meshes import create_part as create_part
    from fenicsplas.learn.neural import NeuralCorrector as NeuralCorrector
    from fenicsplas.learn.surrogate import GaussianSurrogate as GaussianSurrogate
    from fenicsplas.loading.boundary import Boundary as Boundary
    from fenicsplas.loading.load import Load as Load
    from fenicsplas.local.correct import State as State
    from fenicsplas.local.correct import correct as correct
    from fenicsplas.materials.fit import fit_material as fit_material
    from fenicsplas.materials.material import Material as Material
    from fenicsplas.meshing.specimens import NotchedSpecimen as NotchedSpecimen
    from fenicsplas.meshing.specimens import PorousSpecimen as PorousSpecimen
    from fenicsplas.meshing.tomography import TomographySpecimen as TomographySpecimen
    from fenicsplas.post.comparison import compare as compare


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("fenicsplas.plot")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'fenicsplas' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fenicsplas.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
