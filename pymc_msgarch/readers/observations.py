"""One file's values by date and series, checked row by row."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_msgarch.readers.columns import check_not_candles, find_layout
from pymc_msgarch.readers.context import Context
from pymc_msgarch.readers.dates import parse_dates
from pymc_msgarch.readers.headers import read_header
from pymc_msgarch.readers.kinds import decide_kind
from pymc_msgarch.readers.numbers import decide_decimal, parse_numbers
from pymc_msgarch.readers.sources import Source, read_sheets
from pymc_msgarch.readers.tables import choose_table


class Observations(NamedTuple):
    """What one file holds."""

    names: list[str]  # every series in the file, wanted or not
    values: pd.DataFrame  # the wanted ones, dates by series
    kind: str | None  # None if nothing in the file is wanted


def read_observations(source: Source, context: Context) -> Observations:
    table = choose_table(read_sheets(source, context), context)
    header = read_header(table, context)
    layout = find_layout(table, header, source.stem, context)
    names = list(dict.fromkeys(layout.row_names or [name for name, _ in layout.columns]))
    wanted = set(context.options.series or names).intersection(names)
    if not wanted:
        return Observations(names, pd.DataFrame(), None)
    rows, row_names, columns = table.rows, layout.row_names, layout.columns
    if row_names is None:
        columns = [(name, position) for name, position in columns if name in wanted]
    else:
        rows = [row for row, name in zip(rows, row_names, strict=True) if name in wanted]
        row_names = [name for name in row_names if name in wanted]

    dates = parse_dates(rows, table.date_position, row_names, context)
    # A volume or an open often shows which decimal mark the close is written with.
    witnesses = layout.numeric if layout.field else [position for _, position in columns]
    decimal = decide_decimal(rows, witnesses, table.sheet.separator, context)
    parts = []
    for name, position in columns:
        values, units = parse_numbers(rows, position, layout.field or name, decimal, context)
        part = {"date": dates, "name": row_names or name, "value": values, "unit": units}
        parts.append(pd.DataFrame(part | {"row": [row.number for row in rows]}))
    if not layout.field:
        matrix = np.column_stack([part["value"] for part in parts])
        check_not_candles([name for name, _ in columns], matrix, context)
    records = pd.concat(parts, ignore_index=True).dropna(subset="value")
    if records.empty:
        raise context.error("every value is missing")
    _check_units(records, context)
    records = _drop_duplicates(records, context)

    frame = records.pivot(index="date", columns="name", values="value")
    frame = frame.reindex(dates.unique().sort_values())
    frame = frame.reindex(columns=[name for name in names if name in wanted])
    kind = decide_kind(frame, layout.field, bool((records["unit"] == "%").any()), context)
    if kind == "prices":
        _check_positive(records, context)
        frame = frame.where(frame > 0)
    return Observations(names, frame, kind)


def _check_units(records: pd.DataFrame, context: Context) -> None:
    """1.2% beside 0.012, or dollars beside euros, cannot be told from a change in value."""
    if not records["unit"].ne("").any():
        return
    for name, own in records[records["value"] != 0].groupby("name"):
        own = own if (own["unit"] == "%").any() else own[own["unit"] != ""]
        if own["unit"].nunique() > 1:
            first = own.iloc[0]
            other = own[own["unit"] != first["unit"]].iloc[0]
            raise context.error(
                f"{name!r} is in {other['unit'] or 'plain numbers'} here but in "
                f"{first['unit'] or 'plain numbers'} in row {first['row']}; use one unit",
                other["row"],
            )


def _drop_duplicates(records: pd.DataFrame, context: Context) -> pd.DataFrame:
    identity = ["date", "name"]
    keep = context.options.duplicates
    distinct = records.drop_duplicates([*identity, "value"])
    conflicts = distinct[distinct.duplicated(identity)]
    if len(conflicts) and keep is None:
        second = conflicts.iloc[0]
        first = distinct[(distinct[identity] == second[identity]).all(axis=1)].iloc[0]
        raise context.error(
            f"{second['name']!r} is {second['value']:.10g} on {second['date']:%Y-%m-%d}, but "
            f"{first['value']:.10g} in row {first['row']}; give duplicates='first' or "
            "duplicates='last', or name_column= if the rows are different series",
            second["row"],
        )
    kept = records.drop_duplicates(identity, keep=keep or "first")
    if len(kept) < len(records):
        context.note(f"dropped {len(records) - len(kept)} values on repeated dates")
    return kept


def _check_positive(records: pd.DataFrame, context: Context) -> None:
    faulty = records[records["value"] <= 0].sort_values("row")
    if faulty.empty:
        return
    if context.options.non_positive is None:
        first = faulty.iloc[0]
        raise context.error(
            f"the price of {first['name']!r} is {first['value']:g}, which has no logarithm; give "
            "non_positive='missing', or kind='returns' if these are not prices",
            first["row"],
        )
    context.note(f"{len(faulty)} prices of zero or less read as missing")
