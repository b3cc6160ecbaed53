"""The unit of a table of returns, which money needs. It is recorded by whoever made the table."""

import json

import numpy as np
import pandas as pd

# Each with the number that stands for a whole, and whether the returns are logs.
UNITS = {
    "percent": (100.0, True),
    "decimal": (1.0, True),
    "simple percent": (100.0, False),
    "simple decimal": (1.0, False),
}
_LARGEST_RATIO = 8.0  # that a choice of rows or series makes to the returns' typical size


def with_unit(returns: pd.DataFrame, unit: str) -> pd.DataFrame:
    """The same table, with its unit noted."""
    sizes = {str(name): float(np.abs(column).mean()) for name, column in returns.items()}
    # As text, since pandas copies attributes at every step.
    returns.attrs |= {"unit": unit, "typical_size": json.dumps(sizes)}
    return returns


def recorded_unit(returns: object) -> str | None:
    """None if none was noted, or if the returns have been rescaled since: pandas keeps the note."""
    if not isinstance(returns, pd.Series | pd.DataFrame) or returns.attrs.get("unit") not in UNITS:
        return None
    then, now = json.loads(returns.attrs["typical_size"]), pd.DataFrame(returns).abs().mean()
    ratios = [size / (then.get(str(name)) or np.nan) for name, size in now.items()]
    return (
        returns.attrs["unit"] if 1 / _LARGEST_RATIO < np.median(ratios) < _LARGEST_RATIO else None
    )


def log_growth(returns: np.ndarray, unit: str) -> np.ndarray:
    """The log of what one becomes. A simple return cannot lose more than all."""
    whole, in_logs = UNITS[unit]
    return returns / whole if in_logs else np.log(np.maximum(1.0 + returns / whole, 1e-300))
