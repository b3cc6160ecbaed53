"""The base measure: where the clusters' centres come from."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous

from pymc_msgarch.compat.pymc import default_transform
from pymc_msgarch.distributions.base import (
    GREATEST,
    LEAST,
    ClaimedVariable,
    Tensor,
    as_floats,
    batch_shape,
    beta_logp,
    draw_beta,
    filled,
)
from pymc_msgarch.distributions.transforms import Logit


class NormalAtomsRV(ClaimedVariable):
    name = "NormalAtoms"
    signature = "(),(),()->()"
    parameter_names = ("mean", "sd", "start")
    _print_name = ("Atoms", "\\operatorname{Atoms}")

    @classmethod
    def rng_fn(cls, rng: Any, mean: Any, sd: Any, start: Any, size: Any) -> Any:
        return rng.normal(mean, sd, batch_shape(size, mean.shape, sd.shape, start.shape))


class UniformAtomsRV(ClaimedVariable):
    name = "UniformAtoms"
    signature = "(),()->()"
    parameter_names = ("upper", "start")
    _print_name = ("Atoms", "\\operatorname{Atoms}")

    @classmethod
    def rng_fn(cls, rng: Any, upper: Any, start: Any, size: Any) -> Any:
        return upper * np.maximum(rng.random(batch_shape(size, upper.shape, start.shape)), LEAST)


class Atoms(Continuous):
    r"""The centres of one term in each cluster, with the shape (regime, component).

    Give `mean` and `sd` for :math:`\mu^* \sim N(m^*, s^{*2})`, or `upper` for a variance term,
    :math:`x^* \sim U(0, a)`.

    Parameters
    ----------
    mean, sd : tensor_like, optional
    upper : tensor_like, optional
    start : array_like, optional
        Where sampling starts in each regime: in standard deviations from `mean`, or as a share of
        `upper`. By default means fall and variance terms rise with the regime, and the start is
        stationary. Unlike `initval`, this does not stand in the way of `pm.do`.
    """

    @classmethod
    def dist(
        cls,
        *,
        mean: Tensor = None,
        sd: Tensor = None,
        upper: Tensor = None,
        start: Tensor = None,
        **kwargs: Any,
    ) -> Any:
        if (mean is None) != (sd is None) or (mean is None) == (upper is None):
            raise TypeError("Atoms takes either mean= and sd=, or upper=.")
        if start is not None:
            start = as_floats(start)[..., None] if np.ndim(start) else as_floats(start)
        else:
            rank = _regime_ranks(kwargs.get("shape", kwargs.get("size")))
            start = 0.2 * (0.5 - rank) if upper is None else 0.1 + 0.2 * rank
        if upper is None:
            return _NormalAtoms.dist([as_floats(mean), as_floats(sd), start], **kwargs)
        return _UniformAtoms.dist([as_floats(upper), start], **kwargs)


def _regime_ranks(shape: Any) -> Tensor:
    """A column that rises from near 0 to near 1 with the regime."""
    if not isinstance(shape, tuple | list) or len(shape) < 2:
        return as_floats(0.5)
    return as_floats((pt.arange(shape[-2]) + 0.5) / shape[-2])[:, None]


class _NormalAtoms(Continuous):
    rv_op = NormalAtomsRV()

    @staticmethod
    def support_point(rv: Any, size: Any, mean: Any, sd: Any, start: Any) -> Any:
        return filled(mean + sd * start, size)

    @staticmethod
    def logp(value: Any, mean: Any, sd: Any, start: Any) -> Any:
        return pm.Normal.logp(value, mean, sd)


class _UniformAtoms(Continuous):
    rv_op = UniformAtomsRV()

    @staticmethod
    def support_point(rv: Any, size: Any, upper: Any, start: Any) -> Any:
        return filled(upper * start, size)

    @staticmethod
    def logp(value: Any, upper: Any, start: Any) -> Any:
        density = pt.switch((value >= 0) & (value <= upper), -pt.log(upper), -np.inf)
        return check_parameters(density, upper > 0, msg="upper > 0")


class _AtomLogits(Logit):
    def upper(self, *parameters: Tensor) -> Tensor:
        return parameters[0]


default_transform.register(UniformAtomsRV, lambda op, rv: _AtomLogits())


class BetaAtomsRV(UniformAtomsRV):
    """Over its bound, an atom is `1 - beta` times a Beta(a, b) variable."""

    name = "BetaAtoms"
    signature = "(),(),(),(),()->()"
    parameter_names = ("upper", "start", "a", "b", "beta")  # type: ignore[assignment]

    @classmethod
    def rng_fn(cls, rng: Any, *given: Any) -> Any:
        (upper, _, a, b, beta), shape = given[:-1], _shape_of_draw(given)
        return upper * (1 - beta) * draw_beta(rng, a, b, shape)


class LevelAtomsRV(UniformAtomsRV):
    """`gamma`, whose odds are `1 - alpha - beta` times a log-normal level over the bound."""

    name = "LevelAtoms"
    signature = "(),(),(),(),(),()->()"
    parameter_names = ("upper", "start", "a", "b", "alpha", "beta")  # type: ignore[assignment]

    @classmethod
    def rng_fn(cls, rng: Any, *given: Any) -> Any:
        (upper, _, median, sd, alpha, beta), shape = given[:-1], _shape_of_draw(given)
        odds = np.maximum(1 - alpha - beta, LEAST) * rng.lognormal(
            np.log(median / upper), sd, shape
        )
        return upper * np.clip(odds / (1 + odds), LEAST, GREATEST)


def _shape_of_draw(given: tuple[Any, ...]) -> tuple[int, ...]:
    return batch_shape(given[-1], *(value.shape for value in given[:-1]))


class BetaAtoms(Continuous):
    """The atoms of a `base_measure`. It takes the list of its Op's parameters."""

    rv_op = BetaAtomsRV()

    @staticmethod
    def support_point(rv: Any, size: Any, upper: Any, start: Any, *rest: Any) -> Any:
        return filled(upper * start, size)

    @staticmethod
    def logp(value: Any, upper: Any, start: Any, a: Any, b: Any, beta: Any) -> Any:
        room = upper * (1 - beta)
        density = beta_logp(pt.log(value / room), pt.log1p(-value / room), a, b) - pt.log(room)
        return pt.switch((value > 0) & (value < room), density, -np.inf)


class LevelAtoms(Continuous):
    """Likewise, for `gamma` by level."""

    rv_op = LevelAtomsRV()

    @staticmethod
    def support_point(rv: Any, size: Any, upper: Any, start: Any, *rest: Any) -> Any:
        return filled(upper * start, size)

    @staticmethod
    def logp(
        value: Any, upper: Any, start: Any, median: Any, sd: Any, alpha: Any, beta: Any
    ) -> Any:
        room, rest = 1 - alpha - beta, upper - value
        density = pm.Normal.logp(pt.log(value / rest), pt.log(room * median / upper), sd)
        density += pt.log(upper / (value * rest))
        return pt.switch((value > 0) & (rest > 0) & (room > 0), density, -np.inf)
