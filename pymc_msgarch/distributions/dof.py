"""The default prior of the Student-t shocks' degrees of freedom."""

from typing import Any

import pymc as pm
from pymc.distributions.distribution import Continuous

from pymc_msgarch.compat.pymc import default_transform
from pymc_msgarch.distributions.base import ClaimedVariable, as_floats, filled
from pymc_msgarch.distributions.transforms import LogExcess
from pymc_msgarch.kernels.shocks.parameters import DOF_RATE, DOF_SHAPE


class DegreesOfFreedomRV(ClaimedVariable):
    name = "DegreesOfFreedom"
    signature = "(),()->()"
    parameter_names = ("shape", "rate")
    _print_name = ("DegreesOfFreedom", "\\operatorname{DegreesOfFreedom}")

    @classmethod
    def rng_fn(cls, rng: Any, shape: Any, rate: Any, size: Any) -> Any:
        return 2.0 + rng.gamma(shape, 1 / rate, size)


class DegreesOfFreedom(Continuous):
    """Two plus a Gamma variable, so that the shocks have a variance."""

    rv_op = DegreesOfFreedomRV()

    @classmethod
    def dist(cls, **kwargs: Any) -> Any:
        return super().dist([as_floats(DOF_SHAPE), as_floats(DOF_RATE)], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, shape: Any, rate: Any) -> Any:
        return filled(2.0 + (shape - 1) / rate, size)

    @staticmethod
    def logp(value: Any, shape: Any, rate: Any) -> Any:
        return pm.Gamma.logp(value - 2.0, shape, 1 / rate)


default_transform.register(DegreesOfFreedomRV, lambda op, rv: LogExcess())
