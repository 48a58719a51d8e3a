"""The report's pictures, from Python. They need the `plot` extra.

Each function writes one file, from rank 0. Those that take a corrector are collective.
"""

import lazy_loader

# The process that draws imports this package, and must start without the solver's libraries.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
