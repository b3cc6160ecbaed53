"""Numbers and dates as text. The numbers of one column share their decimals."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

_MOST_DECIMALS, _LARGEST = 8, 1e15
_LONG_SPAN = 1500  # days, beyond which spells are dated by the month


def period(label: object) -> str:
    """A date without a time of day that says nothing."""
    return str(label).removesuffix(" 00:00:00")


def dates(spell: pd.Index, whole: pd.Index) -> str:
    ends = spell[[0, -1]]
    if isinstance(whole, pd.DatetimeIndex) and (whole[-1] - whole[0]).days > _LONG_SPAN:
        ends = ends.strftime("%B %Y")
    start = "" if isinstance(whole, pd.DatetimeIndex) else "period "
    return start + " to ".join(dict.fromkeys(map(period, ends)))


def signed_percent(value: float) -> str:
    return f"{value:+z.2f}%".replace("-", "\N{MINUS SIGN}")


def column_format(values: Any) -> Callable[[float], str]:
    """Three significant digits for a typical value of the column."""
    sizes = np.abs(np.asarray(values, dtype=float).ravel())
    sizes = sizes[np.isfinite(sizes) & (sizes > 1e-300)]
    decimals = (
        max(2 - math.floor(math.log10(float(f"{np.median(sizes):.3g}"))), 0) if len(sizes) else 0
    )
    pattern = (
        f",.{decimals}f"
        if decimals <= _MOST_DECIMALS and sizes.max(initial=0) < _LARGEST
        else ".2e"
    )

    def as_text(value: float) -> str:
        text = "\N{EN DASH}" if math.isnan(value) else format(value, "z" + pattern)
        return text.replace("-", "\N{MINUS SIGN}", 1) if text.startswith("-") else text

    return as_text


def as_text(table: pd.DataFrame, *kept: str) -> pd.DataFrame:
    """Each column of floats but those `kept`. A standard error is written like its figure."""
    names = [name for name in table.select_dtypes("float") if name not in kept]
    formats = {name: column_format(table[name.removesuffix("_se")]) for name in names}
    return table.assign(**{name: table[name].map(own) for name, own in formats.items()})
