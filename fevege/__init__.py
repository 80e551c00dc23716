"""Dryland vegetation on real terrain, by finite elements.

The names in __init__.pyi are the public API; all modules are private. Each is imported on first use,
so that reading a case or results loads neither MPI nor DOLFINx.
"""

from importlib import metadata as _metadata

import lazy_loader as _lazy

from fevege.support.launch import prepare_libraries as _prepare_libraries

_prepare_libraries()
__version__ = _metadata.version("fevege")
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
