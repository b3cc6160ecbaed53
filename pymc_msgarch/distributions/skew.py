"""The default prior of the skewed t's skew."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous

from pymc_msgarch.compat.pymc import default_transform
from pymc_msgarch.distributions.base import ClaimedVariable, as_floats, filled
from pymc_msgarch.distributions.transforms import Artanh


class SkewRV(ClaimedVariable):
    name = "Skew"
    signature = "()->()"
    parameter_names = ("start",)
    _print_name = ("Skew", "\\operatorname{Skew}")

    @classmethod
    def rng_fn(cls, rng: Any, start: Any, size: Any) -> Any:
        return rng.uniform(-1.0, 1.0, size)


class Skew(Continuous):
    """Uniform between -1 and 1."""

    rv_op = SkewRV()

    @classmethod
    def dist(cls, **kwargs: Any) -> Any:
        return super().dist([as_floats(0.0)], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, start: Any) -> Any:
        return filled(start, size)

    @staticmethod
    def logp(value: Any, start: Any) -> Any:
        return pt.switch(abs(value) < 1, np.log(0.5), -np.inf)


default_transform.register(SkewRV, lambda op, rv: Artanh())
