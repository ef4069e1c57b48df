"""Bayesian nonstationary Brown-Resnick models for spatial extremes.

Names load on first use, so that importing the package does not import PyMC or numba.
`__init__.pyi` lists them.
"""

import lazy_loader as _lazy

from bayes_nsbr import _cache_folders
from bayes_nsbr._version import __version__ as __version__

_cache_folders.redirect_unwritable_caches()

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
