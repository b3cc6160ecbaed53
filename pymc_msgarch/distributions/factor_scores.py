"""Normal scores under a market factor and a factor for each group."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous

from pymc_msgarch.distributions.base import NamedVariable, as_floats, as_whole_numbers
from pymc_msgarch.kernels.comovement.factor_model import CORRELATIONS, OUTSIDERS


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
        observed, sd = 1.0 * ~pt.isnan(value), pt.sqrt(variance)[:, None]
        scaled, slopes = pt.switch(observed, value, 0.0) / sd, observed * loading[:, None] / sd
        membership = 1.0 * pt.eq(pt.arange(level.shape[0])[:, None], group)
        rho, counts = pt.constant(CORRELATIONS)[level][:, None], membership @ observed
        spread = 1 + (counts - 1) * rho

        def form(p: Any, q: Any) -> Any:
            """`p' inverse(D) q` in each period, for D the residuals' correlations."""
            shared = rho / spread * (membership @ p) * (membership @ q)
            return ((membership @ (p * q) - shared) / (1 - rho)).sum(axis=0)

        precision = 1 + form(slopes, slopes)
        squares = form(scaled, scaled) - form(slopes, scaled) ** 2 / precision
        log_det = ((counts - 1) * pt.log1p(-rho) + pt.log(spread)).sum() + pt.log(precision).sum()
        log_det += (observed * pt.log(2 * np.pi * sd**2)).sum()
        largest = (membership.sum(axis=1) * (level > 0)).max()
        possible = (largest <= pt.maximum(group.shape[0] - OUTSIDERS, 1)) & (loading.sum() >= 0)
        possible &= ((group >= 0) & (group < level.shape[0] - 1)).all()
        return pt.switch(possible, -0.5 * (log_det + squares.sum()), -np.inf)
