"""Checks of scalar arguments, with errors that name them."""

import math
from numbers import Integral, Real


def check_counts(**counts: object) -> None:
    """Refuse anything but positive whole numbers."""
    for name, count in counts.items():
        if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 1:
            raise ValueError(f"{name} must be a positive whole number, got {count!r}.")


def check_number(
    name: str,
    value: object,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    below: float = math.inf,
) -> None:
    """Refuse anything but one finite number within the bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be one finite number, got {value!r}.")
    if not (above < float(value) < below and float(value) >= at_least):
        bounds = {"above": above, "at least": at_least, "below": below}
        wanted = [f"{word} {bound + 0:g}" for word, bound in bounds.items() if math.isfinite(bound)]
        raise ValueError(f"{name} must be {' and '.join(wanted)}, got {value}.")
