"""Full-field elasto-plastic stresses for about the price of one elastic solve.

`__init__.pyi` lists the public names, which later releases keep. Each is imported on first use,
so `import fenicsplas` needs neither dolfinx nor torch, and starts no MPI.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
