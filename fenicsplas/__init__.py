"""Full-field elasto-plastic stresses for about the price of one elastic solve.

Names are imported on first use, so `import fenicsplas` needs neither dolfinx nor torch, and
starts no MPI.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_MODULE_OF = {
    "FenicsplasError": "errors",
    "FenicsplasWarning": "errors",
    "InputError": "errors",
    "SolveError": "errors",
    "Material": "local.material",
    "Load": "local.load",
    "State": "local.correct",
    "correct": "local.correct",
    "NotchedSpecimen": "meshing.specimens",
    "PorousSpecimen": "meshing.specimens",
}
__all__ = sorted(_MODULE_OF)

if TYPE_CHECKING:
    from fenicsplas.errors import FenicsplasError as FenicsplasError


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'fenicsplas' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fenicsplas.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
