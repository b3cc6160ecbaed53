"""`exp` and `log` for numbers, arrays and lanes, and the functions built on them.

On float64 lanes they are accurate to rounding. On float32 lanes, which only shape proposals, they
are accurate to about 1e-4.
"""

import math
from typing import Any

import numpy as np
from numba.extending import overload

from pymc_msgarch.kernels.numerics.jit import inlined, inner
from pymc_msgarch.kernels.numerics.lanes import DOUBLE, SINGLE, double, reinterpret, single, where

_LN2 = math.log(2.0)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_TINY, _HUGE = float(np.finfo(np.float64).tiny), float(np.finfo(np.float64).max)
_OPTIONS = {"forceinline": True, "error_model": "numpy", "fastmath": {"contract"}}


def _fitted(function: Any, degree: int, low: float, high: float) -> tuple[float, ...]:
    """Coefficients of the Chebyshev interpolant, highest power first."""
    series = np.polynomial.Chebyshev.interpolate(function, degree, domain=[low, high])
    return tuple(float(c) for c in series.convert(kind=np.polynomial.Polynomial).coef[::-1])


_SHORT_LOG = _fitted(np.log, 4, 1.0, 2.0)
_SHORT_LOG1P = _fitted(np.log1p, 4, 0.0, 1.0)
_SHORT_EXP = _fitted(np.exp2, 4, -0.5, 0.5)
_ARCSINE = _fitted(lambda x: 2.0 * np.arcsin(np.sqrt(0.5 * x)) / np.sqrt(x), 6, 0.0, 1.0)
_STIRLING = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_ATANH = tuple(2.0 / n for n in range(19, 0, -2))
_TAYLOR_EXP = tuple(1.0 / math.factorial(n) for n in range(12, -1, -1))


def log(x: Any) -> Any:
    """Natural logarithm. Float64 lanes give NaN unless `x` is a positive normal number."""
    return np.log(x)


def exp(x: Any) -> Any:
    """Exponential. Lanes saturate at the ends of their range, and at the lower one for NaN."""
    return np.exp(x)


@inlined
def _horner(coefficients: Any, x: Any) -> Any:
    value = coefficients[0] * x + coefficients[1]
    for index in range(2, len(coefficients)):
        value = value * x + coefficients[index]
    return value


@inlined
def _quartic(c: Any, x: Any) -> Any:
    # Estrin's scheme: half the latency of Horner's, and these loops wait on latency.
    square = x * x
    return (c[0] * square + (c[1] * x + c[2])) * square + (c[3] * x + c[4])


@inlined
def log_add(a: Any, b: Any) -> Any:
    """`log(exp(a) + exp(b))` on float32 lanes."""
    return max(a, b) + _quartic(_SHORT_LOG1P, exp(-abs(a - b)))


def _log_single(x: Any) -> Any:
    bits = reinterpret(x)
    mantissa = reinterpret((bits & 0x7FFFFF) | 0x3F800000)
    return _quartic(_SHORT_LOG, mantissa) + single((bits >> 23) - 127) * _LN2


def _log_double(x: Any) -> Any:
    # The offset puts the mantissa in [sqrt(1/2), sqrt(2)), where the series is shortest.
    bits = reinterpret(x)
    exponent = ((bits + 0x00095F619980C433) >> 52) - 1023
    mantissa = reinterpret(bits - (exponent << 52))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    value = ratio * _horner(_ATANH, ratio * ratio) + double(exponent) * _LN2
    return where((x >= _TINY) & (x <= _HUGE), value, np.nan)


def _exp_single(x: Any) -> Any:
    # Adding 1.5 * 2**23 rounds to a whole number, which then sits in the low bits.
    power = min(max(x, -85.0), 85.0) * (1.0 / _LN2)
    rounded = power + 12582912.0
    fraction = _quartic(_SHORT_EXP, power - (rounded - 12582912.0))
    return reinterpret(reinterpret(fraction) + (reinterpret(rounded) << 23))


def _exp_double(x: Any) -> Any:
    bounded = min(max(x, -707.0), 709.0)
    rounded = bounded * (1.0 / _LN2) + 6755399441055744.0
    whole = rounded - 6755399441055744.0
    fraction = _horner(_TAYLOR_EXP, bounded - whole * _LN2_HIGH - whole * _LN2_LOW)
    return reinterpret(reinterpret(fraction) + (reinterpret(rounded) << 52))


@overload(log, jit_options=_OPTIONS)
def _compiled_log(x: Any) -> Any:
    return {SINGLE: _log_single, DOUBLE: _log_double}.get(x, log)


@overload(exp, jit_options=_OPTIONS)
def _compiled_exp(x: Any) -> Any:
    return {SINGLE: _exp_single, DOUBLE: _exp_double}.get(x, exp)


@inner
def sigmoid(logit: float) -> float:
    """The probability with this logit."""
    return 1.0 / (1.0 + math.exp(-logit))


@inner
def softplus(x: float) -> float:
    """`log(1 + exp(x))`; so `log(sigmoid(z))` is `-softplus(-z)`."""
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@inner
def log_beta(a: float, b: float) -> float:
    """Log of the Beta function."""
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)


@inner
def logistic_pair(logit: Any) -> tuple[Any, Any]:
    """A probability and its complement, on lanes. Neither is small enough to slow the processor."""
    odds = exp(min(max(logit, -300.0), 300.0))
    rest = 1.0 / (1.0 + odds)
    return odds * rest, rest


@inner
def rough_angle(share: Any, rest: Any) -> Any:
    """`2 arcsin(sqrt(share))` to about 1e-5, given a probability and its complement."""
    gap = math.sqrt(share) - math.sqrt(rest)
    return 0.5 * math.pi + gap * _horner(_ARCSINE, gap * gap)


@inner
def _shifted_log_gamma(x: Any) -> tuple[Any, Any]:
    """Stirling's series for `lgamma(x + 8) + x` less a constant, and `gamma(x + 8) / gamma(x)`."""
    inverse, pair = 1.0 / (x + 8.0), x * (x + 7.0)
    series = (x + 7.5) * log(x + 8.0) + inverse * _horner(_STIRLING, inverse * inverse)
    return series, pair * (pair + 6.0) * (pair + 10.0) * (pair + 12.0)


@inner
def beta_function_parts(a: Any, b: Any) -> tuple[Any, Any]:
    """On lanes, a term and a factor for which `log_beta(a, b) = term - log(factor)`."""
    first, second, both = _shifted_log_gamma(a), _shifted_log_gamma(b), _shifted_log_gamma(a + b)
    term = first[0] + second[0] - both[0] + (0.5 * math.log(2.0 * math.pi) - 8.0)
    return term, first[1] * second[1] / both[1]


@inner
def digamma(x: float) -> float:
    """The derivative of `lgamma`, for positive `x`."""
    value = 0.0
    while x < 12.0:
        value -= 1.0 / x
        x += 1.0
    u = 1.0 / (x * x)
    return value + math.log(x) - 0.5 / x - u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u / 240)))
