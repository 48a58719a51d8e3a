"""The report's pictures, from Python. They need the `plot` extra.

Each function writes one file, from rank 0. Those that take a corrector are collective.
"""

from typing import TYPE_CHECKING, Any

__all__ = ["comparison", "field", "load", "loop"]

if TYPE_CHECKING:
    from fenicsplas.plot.saving import comparison, field, load, loop


def __getattr__(name: str) -> Any:
    """Import on first use: the process that draws must start without the solver's libraries."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from fenicsplas.plot import saving

    return getattr(saving, name)
