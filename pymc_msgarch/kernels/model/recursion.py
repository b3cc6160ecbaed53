"""The variance recursion, for numbers, arrays and lanes alike.

    h[t] = gamma + alpha * square + leverage * down_square + beta * h[t-1]

`square` is the last residual squared, and `down_square` the same where that residual was negative.
With no last residual (at a series' start, or after a gap) both take their expectations.
"""

from typing import Any

from pymc_msgarch.kernels.numerics.jit import inlined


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
    """`square` and `down_square` when the residual is unobserved; shocks are symmetric."""
    return variance, 0.5 * variance


@inlined
def persistence(alpha: Any, beta: Any, leverage: Any) -> Any:
    """The factor by which the expected variance carries over one period."""
    return alpha + beta + 0.5 * leverage
