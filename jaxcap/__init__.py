"""How many animals are there? Estimators of population size as pure JAX functions."""

import lazy_loader as _lazy_loader

from jaxcap.version import __version__ as __version__

# The names in `__init__.pyi` load on first use, so that `jaxcap --help` does not wait for JAX.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
