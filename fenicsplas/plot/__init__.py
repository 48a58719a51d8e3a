"""The report's pictures, from Python. They need the `plot` extra.

Each function writes one file, from rank 0. Those that take a corrector are collective.
"""

from fenicsplas.plot.files import comparison, field, load, loop

__all__ = ["comparison", "field", "load", "loop"]
