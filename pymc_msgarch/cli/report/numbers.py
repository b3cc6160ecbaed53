"""Numbers as text. Those of one column share their decimals."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

_MOST_DECIMALS, _LARGEST = 8, 1e15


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
