"""Evacuation environments in JAX, with exact optima and bounds to hold agents against."""

from pathlib import Path

import lazy_loader

from evacgym import names
from evacgym.core.version import __version__ as __version__

names.register()

# In a checkout, agents/, envs/ and configs/ stand beside this package instead of inside it.
if not (Path(__file__).parent / "envs").is_dir():
    __path__.append(str(Path(__file__).parent.parent))

# The public names are listed in __init__.pyi, where editors and type checkers see them. Each loads on first use, so
# that importing the package is quick and starts no JAX backend.
__getattr__, __dir__, _listed = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _listed if name not in ("envs", "__version__")]
