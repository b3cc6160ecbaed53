"""Lining up a user's values with the series by name, and naming the series at fault."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

Table = TypeVar("Table", pd.Series, pd.DataFrame)

_MOST_LISTED = 3


def listed(labels: Any) -> str:
    """The first few labels, quoted."""
    others = f" (and {len(labels) - _MOST_LISTED} more)" if len(labels) > _MOST_LISTED else ""
    return ", ".join(f"'{label}'" for label in labels[:_MOST_LISTED]) + others


def in_prose(items: Iterable[Any], most: int, others: str = "more") -> str:
    """As in "A, B and C". Beyond `most`, the last place counts the `others`."""
    words = [str(item) for item in items]
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1} {others}"]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def refuse(series: pd.Index, faulty: Any, cause: str) -> None:
    """Raise if any series is faulty, naming the first few."""
    if np.any(faulty):
        raise ValueError(f"Series {listed(series[np.asarray(faulty)])} {cause}.")


def match_series(table: Table, series: pd.Index, what: str) -> Table:
    """The rows of `table` for `series`, in that order; `what` names the table in errors."""
    if not isinstance(table, pd.Series | pd.DataFrame):
        raise TypeError(f"{what} must be a pandas object labelled by series name.")
    if len(absent := series[~series.isin(table.index)]):
        raise ValueError(f"{what} has nothing for series {listed(absent)}.")
    table = table[table.index.isin(series)]
    if len(repeated := table.index[table.index.duplicated()].unique()):
        raise ValueError(f"{what} has several entries for series {listed(repeated)}.")
    return table.reindex(series)


def positive_by_series(name: str, value: Any, series: pd.Index) -> np.ndarray:
    """One positive number a series. A pandas Series or a dict is matched by name."""
    if isinstance(value, Mapping | pd.Series):
        value = match_series(pd.Series(value), series, name)
    if np.shape(value) not in ((), series.shape) or np.asarray(value).dtype.kind not in "fiu":
        raise ValueError(f"{name} must be one number, or one for each of {len(series)} series.")
    values = np.full(len(series), value, dtype=np.float64)
    refuse(series, ~(np.isfinite(values) & (values > 0)), f"needs a positive, finite {name}")
    return values


def cluster_codes(clusters: Any, series: pd.Index, n_regimes: int | None = None) -> np.ndarray:
    """(N, K) labels from zero, for a partition given by name. Without regimes, K is one."""
    width = n_regimes or 1
    if isinstance(clusters, str) and clusters in ("one", "each"):
        return np.tile(np.arange(len(series))[:, None] * (clusters == "each"), width)
    if not isinstance(clusters, Mapping | pd.Series | pd.DataFrame):
        raise ValueError(
            'clusters must be "one", "each", or a label for each series by name, in a dict or a '
            f"pandas object; got {clusters!r:.60}."
        )
    table = pd.DataFrame(pd.Series(clusters) if isinstance(clusters, Mapping) else clusters)
    if table.shape[1] not in (1, width):
        either = f", or one for each of {width} regimes" * (width > 1)
        raise ValueError(f"clusters must have one column{either}; it has {table.shape[1]}.")
    if set(table.columns) == set(range(width)):
        table = table[list(range(width))]
    table = match_series(table, series, "clusters")
    refuse(series, ~table.map(pd.api.types.is_scalar).all(axis=1), "has several labels in one cell")
    refuse(series, table.isna().any(axis=1), "has no label in clusters")
    codes = np.column_stack([pd.factorize(labels)[0] for _, labels in table.items()])
    return np.tile(codes, width // codes.shape[1]).astype(np.int64)


def check_multiplier(values: np.ndarray, observed: Any, series: pd.Index) -> None:
    """Over (series, time), after broadcasting. It may be NaN where no return is `observed`."""
    usable = np.isfinite(values) & (values > 0) | np.isnan(values) & ~np.asarray(observed)
    refuse(series, ~usable.all(axis=1), "needs a positive, finite multiplier throughout")


def as_float_frame(returns: Any) -> pd.DataFrame:
    """A table of returns as float64, unless a name repeats or a value is no finite number."""
    frame = pd.DataFrame(returns).infer_objects()
    refuse(frame.columns, frame.columns.duplicated(), "has a duplicate name")
    textual = [len(frame) > 0 and dtype.kind not in "fiu" for dtype in frame.dtypes]
    refuse(frame.columns, textual, "is not numeric (dates belong in the index)")
    values = frame.to_numpy(dtype=np.float64, na_value=np.nan)
    refuse(frame.columns, np.isinf(values).any(axis=0), "has infinite values (a price of zero?)")
    return pd.DataFrame(values, index=frame.index, columns=frame.columns)
