"""Bayesian nonparametric panel Markov-switching GARCH for PyMC.

Names are imported on first use, because PyMC takes seconds to load and `msgarch --help` or
`read_returns` should not wait for it. They are listed in `__init__.pyi`.
"""

import importlib
from typing import Any

import lazy_loader

from pymc_msgarch.disk.caches import redirect_caches as _redirect_caches

_redirect_caches()
_find, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    found = _find(name)
    if getattr(found, "__module__", "").startswith(
        (f"{__name__}.distributions", f"{__name__}.model")
    ):
        # A model with our variables in it needs our steps registered with `pm.sample`.
        importlib.import_module(f"{__name__}.steps.assignment")
    return found
