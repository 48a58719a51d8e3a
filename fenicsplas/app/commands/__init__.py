"""What each command does and prints, in a module of its name. `cli` holds their options.

A module is imported when its command runs, so that --help loads none of them.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
