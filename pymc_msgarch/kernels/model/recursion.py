"""The variance recursion and its derivatives, for numbers, arrays and lanes alike.

    h[t] = gamma + alpha * square + leverage * down_square + beta * h[t-1]

`square` is the last residual squared, and `down_square` the same where that residual was negative.
With no last residual (at a series' start, or after a gap) both take their expectations.
"""

from typing import Any

from pymc_msgarch.kernels.numerics.jit import inlined
from pymc_msgarch.kernels.numerics.lanes import where


@inlined
def next_variance(
    gamma: Any, alpha: Any, beta: Any, leverage: Any, square: Any, down_square: Any, variance: Any
) -> Any:
    """This period's variance from this period's regime and the last period's news and variance."""
    return gamma + alpha * square + leverage * down_square + beta * variance


@inlined
def news(residual: Any) -> tuple[Any, Any]:
    """`square` and `down_square` after an observed residual."""
    return residual * residual, 0.5 * residual * (residual - abs(residual))


@inlined
def expected_news(variance: Any) -> tuple[Any, Any]:
    """`square` and `down_square` when the residual is unobserved. As in `arch`, half is down."""
    return variance, 0.5 * variance


@inlined
def last_news(residual: Any, variance: Any) -> tuple[Any, Any]:
    """`square` and `down_square` on lanes, where a NaN residual is an unobserved one."""
    observed = residual == residual
    seen, expected = news(residual), expected_news(variance)
    return where(observed, seen[0], expected[0]), where(observed, seen[1], expected[1])


@inlined
def term_slopes(
    square: Any, down_square: Any, variance: Any, one: Any
) -> tuple[Any, Any, Any, Any]:
    """The derivatives of `next_variance` in gamma, alpha, beta and leverage."""
    return one, square, variance, down_square


@inlined
def residual_slope(alpha: Any, leverage: Any, residual: Any) -> Any:
    """Its derivative in an observed residual. That in the variance is then beta."""
    return 2.0 * (alpha * residual + leverage * min(residual, 0.0))


@inlined
def persistence(alpha: Any, beta: Any, leverage: Any, down_share: Any = 0.5) -> Any:
    """Its derivative in the variance when the residual is unobserved."""
    return alpha + beta + down_share * leverage
