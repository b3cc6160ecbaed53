"""What a model records in its constant data, so that the analysis never guesses from a name.

A panel records the format's version and the *roles* of its own variables. A variable that merely
has a role's name, but is not listed, is no part of the panel. A later release may add roles within
this format: a reader refuses those that it does not know.

Any other mixture marks its allocations, and the variables whose meaning depends on their labels.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

# Raise this when a release writes traces that an earlier one would misread.
FORMAT_VERSION = 2
FORMAT_VARIABLE = "msgarch_format"
ROLES_VARIABLE, ROLES_DIM = "msgarch_roles", "msgarch_role"
# Added to a variable's name. An allocation's mark holds its discount and concentration, or NaN.
ALLOCATION_MARK, LABELLED_MARK = "_msgarch_allocation", "_msgarch_labelled"
UNIT_VARIABLE = "msgarch_unit"  # the place in `inputs.units.UNITS` of the returns' unit, if known
TIED_MARK = "_msgarch_tied"  # of a path that the filter cannot stand in for
# An attribute of the observed data, if they hold rows that the draws have not seen.
EXTENDED = "msgarch_extended"
# Two more groups of a trace: the co-movement groups' own draws, and the copula fitted to them.
COMOVEMENT, COPULA = "comovement", "copula"

_TERMS = ("mu", "gamma", "alpha", "beta", "leverage")
# The market multiplier's sds and coefficients, its averages after the last period, and the size of
# the panel that those have seen.
_MARKET = ("sd", "coefficients", "level", "trend", "surprise", "market_trend")
MARKET_ROLES = tuple(f"multiplier_{name}" for name in (*_MARKET, "n_series", "n_periods"))
_LAGS, _COUPLED = (
    ("lag_coefficients", "lag_centre"),
    ("common_regime", "common_regime_transition", "coupling"),
)
HIDDEN_SHIFT = "shift_follows_path"  # marks a shift that depends on a `MarkovPath` of the user's
DEPENDENT_ROLES = ("transition_shift", "variance_shift", HIDDEN_SHIFT, *_LAGS, *_COUPLED)
LIKELIHOOD_ROLES = (
    *("returns", "init_variance", *_TERMS, "transition", "dof", "skew", "mean", "multiplier"),
    *MARKET_ROLES,
    *DEPENDENT_ROLES,
)
BASE_ROLES = ("base_shapes", "base_by_level")  # of a base measure that is not uniform
# Format 1 cannot have had these.
LATER_ROLES = ("skew", "multiplier", *MARKET_ROLES, *BASE_ROLES, *DEPENDENT_ROLES)
ROLES = (
    *LIKELIHOOD_ROLES,
    *(f"{term}_atom" for term in _TERMS),
    *("cluster", "n_clusters", "sticks", "common_transition", "states"),
    *("discount", "concentration", "mean_spread", "precision", "gamma_max", "base_mean", "base_sd"),
    *("transition_precision", "min_stay", "scale", "order_by", "stationary", *BASE_ROLES),
)


def check_format(stored: xr.DataArray) -> None:
    """Refuse a version that this release cannot read."""
    valid = stored.size == 1 and stored.dtype.kind in "iuf" and stored.item() >= 1
    if not valid:
        raise ValueError(f"The trace is damaged: its {FORMAT_VARIABLE} is not a version number.")
    if stored.item() > FORMAT_VERSION:
        raise ValueError(
            f"The trace has format {stored.item():g}, and this release reads formats up to "
            f"{FORMAT_VERSION}. Upgrade pymc_msgarch to open it."
        )


def panel_record(roles: Iterable[Any]) -> dict[str, xr.DataArray]:
    """The constant data that mark an unnamed panel with these variables."""
    labels = sorted(set(roles) & set(ROLES), key=ROLES.index)
    return {
        FORMAT_VARIABLE: xr.DataArray(FORMAT_VERSION),
        ROLES_VARIABLE: xr.DataArray(np.ones(len(labels), np.int8), {ROLES_DIM: labels}),
    }


def recorded_roles(constants: xr.Dataset, prefix: str = "") -> set[str] | None:
    """A panel's roles; None in format 1, which has no record."""
    check_format(constants[prefix + FORMAT_VARIABLE])
    if constants[prefix + FORMAT_VARIABLE] < 2:
        return None
    if prefix + ROLES_VARIABLE not in constants:
        raise ValueError(f"The trace is damaged: its constant_data lack {ROLES_VARIABLE!r}.")
    roles = set(map(str, constants[prefix + ROLES_DIM].values))
    if unknown := sorted(roles - set(ROLES)):
        raise ValueError(
            f"The fit uses {', '.join(unknown)}, which this release does not know. Upgrade "
            "pymc_msgarch to open it."
        )
    return roles


def marked(constants: xr.Dataset, mark: str) -> list[str]:
    """The names of the variables that carry a mark."""
    return [str(name).removesuffix(mark) for name in constants if str(name).endswith(mark)]


def refuse_tied(paths: list[str]) -> None:
    """Raise if there are any such paths."""
    if paths:
        raise ValueError(
            "The analysis gives each series a path of its own, known through its returns alone. "
            f"Here series share {paths[0]!r}, or something else depends on it. Sample with "
            "keep_paths=True and use its draws; the probabilities of regime 1 are "
            f'(idata.posterior[{paths[0]!r}] == 1).mean(("chain", "draw")).'
        )


def market_record(market: Any, n_periods: int) -> dict[str, xr.DataArray]:
    """The constant data that carry a `Market` on."""
    sd, coefficients, (level, trend, surprise, market_trend) = market
    terms = {"multiplier_term": ["constant", *market.averages._fields]}
    arrays = [xr.DataArray(values, dims="series") for values in (sd, level, trend)]
    arrays.insert(1, xr.DataArray(coefficients, terms))
    arrays += [xr.DataArray(values.item()) for values in (surprise, market_trend)]
    arrays += [xr.DataArray(len(sd)), xr.DataArray(n_periods)]
    return dict(zip(MARKET_ROLES, arrays, strict=True))


def group_of(kind: str, prefix: str) -> str:
    """The name of a panel's `COMOVEMENT` or `COPULA` group."""
    return f"{kind}_{prefix.removesuffix('::')}" if prefix else kind
