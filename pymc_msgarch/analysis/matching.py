"""Lining up a user's table with the series of a fit, by name."""

from typing import TypeVar

import pandas as pd

Table = TypeVar("Table", pd.Series, pd.DataFrame)


def match_series(table: Table, series: pd.Index, what: str) -> Table:
    """The rows of `table` for `series`, in that order; `what` names the table in errors."""
    if not isinstance(table, pd.Series | pd.DataFrame):
        raise TypeError(f"{what} must be a pandas object labelled by series name.")
    if len(absent := series[~series.isin(table.index)]):
        raise ValueError(f"{what} has nothing for series {_listed(absent)}.")
    table = table[table.index.isin(series)]
    if len(repeated := table.index[table.index.duplicated()].unique()):
        raise ValueError(f"{what} has several entries for series {_listed(repeated)}.")
    return table.reindex(series)


def _listed(names: pd.Index, limit: int = 5) -> str:
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(map(repr, names[:limit].tolist())) + more
