"""Normal scores under a market factor and a factor for each group."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous

from pymc_msgarch.distributions.base import NamedVariable, as_floats, as_whole_numbers
from pymc_msgarch.kernels.comovement.factor_model import CORRELATIONS, OUTSIDERS
from pymc_msgarch.kernels.comovement.likelihood import log_likelihood


class FactorScoresRV(NamedVariable):
    name = "FactorScores"
    signature = "(n),(n),(n),(h),()->(n,t)"
    parameter_names = ("loading", "variance", "group", "level", "steps")
    _print_name = ("FactorScores", "\\operatorname{FactorScores}")

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> Any:
        return dist_params[0].shape[-1], dist_params[-1].squeeze()

    @classmethod
    def rng_fn(
        cls, rng: Any, loading: Any, variance: Any, group: Any, level: Any, *rest: Any
    ) -> Any:
        rho, steps = CORRELATIONS[level[group], None], rest[0].item()
        shared, own = (
            rng.standard_normal((len(level), steps)),
            rng.standard_normal((len(rho), steps)),
        )
        residuals = np.sqrt(rho) * shared[group] + np.sqrt(1 - rho) * own
        return (
            np.outer(loading, rng.standard_normal(steps)) + np.sqrt(variance)[:, None] * residuals
        )


class FactorScores(Continuous):
    """The model of `kernels.comovement.factor_model` with all its factors integrated out.

    The value is (series, time), NaN where missing. The density is zero where that module's
    constraints fail or the last component is in use; random draws take no notice of those.
    """

    rv_op = FactorScoresRV()

    @classmethod
    def dist(
        cls, loading: Any, variance: Any, group: Any, level: Any, steps: int, **kwargs: Any
    ) -> Any:
        whole = [
            as_whole_numbers(group, "group"),
            as_whole_numbers(level, "level"),
            np.int64(steps),
        ]
        return super().dist([as_floats(loading), as_floats(variance), *whole], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, loading: Any, *rest: Any) -> Any:
        return pt.zeros((loading.shape[-1], rest[-1]))

    @staticmethod
    def logp(value: Any, loading: Any, variance: Any, group: Any, level: Any, steps: Any) -> Any:
        observed = 1.0 * ~pt.isnan(value)
        membership = 1.0 * pt.eq(pt.arange(level.shape[0])[:, None], group)
        given = (loading, pt.sqrt(variance), membership, pt.constant(CORRELATIONS)[level])
        density = log_likelihood(pt.switch(observed, value, 0.0), observed, *given, log=pt.log)
        largest = (membership.sum(axis=1) * (level > 0)).max()
        possible = (largest <= pt.maximum(group.shape[0] - OUTSIDERS, 1)) & (loading.sum() >= 0)
        possible &= ((group >= 0) & (group < level.shape[0] - 1)).all()
        return pt.switch(possible, density, -np.inf)
