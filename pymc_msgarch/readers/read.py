"""`read_returns`: several files joined into one panel."""

import os
import sys
import warnings
from collections.abc import Iterable, Sequence

import pandas as pd

from pymc_msgarch.inputs.units import with_unit
from pymc_msgarch.readers.context import Context, Options, listed
from pymc_msgarch.readers.joining import join
from pymc_msgarch.readers.kinds import warn_of_jumps
from pymc_msgarch.readers.observations import Observations, read_observations
from pymc_msgarch.readers.periods import from_prices, from_returns, period_rule
from pymc_msgarch.readers.sources import PathLike, find_sources

# By the kind of the values, or else by `compounding`. Other returns' unit is not known.
_UNITS: dict[str | None, str] = {
    "prices": "percent",
    "percent": "simple percent",
    "fraction": "simple decimal",
}


def read_returns(
    path: PathLike | Sequence[PathLike],
    *,
    kind: str = "auto",
    frequency: str | None = None,
    series: str | Sequence[str] | None = None,
    column: str | None = None,
    date_column: str | None = None,
    name_column: str | None = None,
    table: int | str | None = None,
    date_order: str | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    missing: str | Sequence[str] = (),
    duplicates: str | None = None,
    non_positive: str | None = None,
    gaps: str | None = None,
    compounding: str | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    r"""Read prices or returns from files as they were downloaded or saved.

    Prices become percent log returns, :math:`100 \log(p_t / p_{t-1})`; returns pass through.
    An option left at None is decided from the file, or is an error if the file leaves it open.

    Parameters
    ----------
    path : path or sequence of paths
        Files or folders: delimited text (also zipped or gzipped), Excel or Parquet. A table may
        be wide (a column per series), long (date, name, value), or one series' quotes, and
        series may stand side by side, each with its own dates.
    kind : {"auto", "prices", "returns"}
        What the values are.
    frequency : {"daily", "weekly", "monthly", "quarterly"}, optional
        Take the last price of each period. Weeks end on Friday, or as in ``"W-WED"``.
    series : str or sequence of str, optional
        The series to keep, in this order.
    column : str, optional
        The field to read where a series has several; by default the adjusted close, else the close.
    date_column, name_column : str, optional
        The headings of the dates and, in a long table, of the series' names.
    table : int or str, optional
        Which of several tables or sheets: its number from 1 (the default), or part of its title.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read dates such as 01/02/2024.
    date_format : str, optional
        A `datetime.datetime.strptime` format, for other spellings.
    timezone : str, optional
        The zone in which time stamps become dates, such as ``"Asia/Tokyo"``.
    decimal : {".", ","}, optional
        The decimal mark.
    separator, encoding : str, optional
        The character between cells, and the encoding, of text files.
    missing : str or sequence of str
        Further cell contents that mean "no value". A number matches however it is spelled.
    duplicates : {"first", "last"}, optional
        Which row to keep where a series has different values on one date.
    non_positive : {"missing"}, optional
        Treat prices of zero or less as missing.
    gaps : {"missing", "bridge"}, optional
        Whether the return after a missing price is missing too, or spans the gap. By default it
        is missing, and a series that loses over a tenth of its returns so is an error.
    compounding : {"log", "percent", "fraction"}, optional
        Needed to change the frequency of returns: log returns, or simple ones in either unit.
    quiet : bool
        Do not print the decisions to standard error.

    Returns
    -------
    pandas.DataFrame
        Dates by series, oldest first, NaN where missing. ``attrs["notes"]`` lists the decisions.
        The attributes also hold the unit, if it is known, for risk in money.

    Raises
    ------
    ValueError
        If a file is faulty or ambiguous. The message names the row and the option to give.

    Warns
    -----
    UserWarning
        If a price jumps as at a split or a change of unit, or a return may be a code. A true
        crash can look like a split.

    Notes
    -----
    **Layouts.** Titles, rows of units, footers, totals, empty rows and repeated headers are
    skipped. So is a column that only counts the rows, unless `series` names it. Rows may come in
    any order. A long table may name its series by numeric codes, and a wide one may have headings
    such as ``AAPL.Close``. Without a header, four columns that behave like an open, high, low and
    close are taken as one series' quotes; under unknown headings they need `column`. Where no
    heading says what the values are, prices are recognised as positive and moving in small steps,
    and returns as changing sign.

    **Names.** One series' quotes are named by a ticker or code in the table, or else by the file.
    A series that appears in several files is joined by date, and so are files that differ only in
    their dates, such as ``BTC-2024-01.csv`` and ``BTC-2024-02.csv``. Different series that share a
    name are named after their files.

    **Spellings.** Stray text among numbers is an error, unless `missing` lists it. These are read:

    - Encodings: UTF-8, UTF-16, UTF-32, and the Western, Central European, Cyrillic, Chinese,
      Japanese and Korean code pages of Windows, as chardet judges them. A few accented letters in
      a code page can be taken for another language's.
    - Separators: comma, semicolon, tab, bar and spaces.
    - Numbers: ``1,234.5``, ``1.234,5``, ``1 234,5``, ``1'234.5``, ``1.2e3``, ``$12``, ``12 €``,
      ``1.5%``, ``(1.5)`` and ``1.5-``.
    - Missing values: an empty cell, ``.``, ``-``, ``NA``, ``N/A``, ``NaN``, ``null``, spreadsheet
      errors such as ``#N/A``, and codes such as -99.99, -999 and -9999. Among returns, CRSP's
      letters and its codes -44 to -99 are missing too. In percent, -66 may be a true loss, so it
      is kept with a warning.
    - Days: ``2024-01-31``, ``20240131``, ``31/01/2024``, ``1/31/24``, ``31-Jan-24``,
      ``January 31, 2024``, spreadsheet serial numbers, and Unix times from seconds to nanoseconds.
      Months may be named in English, German, French or Spanish. A two-digit year is at most five
      years ahead of today. Years of other calendars, such as Taiwan's ``113/03/01`` or Japan's
      ``R6.3.1``, are refused, and the message says how to convert them.
    - Longer periods: ``202401``, ``2024-01``, ``Jan 2024``, ``2024Q1`` and ``2024``. Each is
      labelled by its last day.
    - Times, beside the date or in their own column. They are dropped unless a series has several
      a day. A stamp that is midnight in another zone gets that zone's date, and other dates are
      taken as written.

    **Gaps.** A series may start late or end early. In daily data, rows with no value at all are
    holidays and are dropped, up to two weeks in a row. Rows of codes such as -999, or of
    non-positive prices, count as gaps instead. One return is also left missing where the dates
    skip more than two weeks and more than 4.5 times their usual spacing. A series must lose at
    least ten returns to gaps before that is an error.

    **Frequency.** Each period is labelled by its last day. An incomplete last period is kept and
    noted. Some sites end weekly or monthly bars with a row for the latest day. If that row lies
    within the last bar's period, or repeats its close before another period has passed, it closes
    that bar and gives no return of its own.

    **Memory.** A plain text file of 20 MB, wide or long, takes about 6 times its size in memory.
    """
    given = {name: value for name, value in locals().items() if name not in ("path", "quiet")}
    given.update(series=None if series is None else _strings(series), missing=_strings(missing))
    options = Options(**given)
    rule = period_rule(frequency)
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not paths or options.series == []:
        raise ValueError("path and series must each name at least one item")
    label = os.path.basename(os.path.abspath(paths[0])) if len(paths) == 1 else "the files"
    panel = Context(label, options)
    contexts: list[Context] = []
    files: list[Observations] = []
    for source in find_sources(paths, panel):
        contexts.append(Context(source.label, options))
        files.extend(read_observations(source, contexts[-1]))

    values, kind, open_days = join(files, panel)
    del files, source  # to free their memory
    if kind == "prices":
        panel.note("kind='prices': converted to percent log returns")
        returns = from_prices(values, rule, open_days, panel)
        warn_of_jumps(values, returns, panel)
    else:
        panel.note("kind='returns': kept in the file's own unit")
        returns = from_returns(values, rule, open_days, panel)
    returns = _drop_empty(returns, panel)
    returns.index = pd.DatetimeIndex(returns.index, name="date", freq=None).as_unit("us")
    returns.columns = pd.Index(list(returns.columns))
    panel.note(
        f"{returns.shape[1]} series, {len(returns)} periods, "
        f"{returns.index[0]:%Y-%m-%d} to {returns.index[-1]:%Y-%m-%d}"
    )
    returns.attrs["notes"] = _gather_notes(contexts) + panel.notes
    if unit := _UNITS.get("prices" if kind == "prices" else compounding):
        returns = with_unit(returns, unit)
    if not quiet:
        print(f"Read {label}:", *returns.attrs["notes"], sep="\n  ", file=sys.stderr)
    for context in (*contexts, panel):
        for doubt in context.warnings:
            warnings.warn(doubt, stacklevel=2)
    return returns


def _strings(value: object) -> list[str]:
    if isinstance(value, str) or not isinstance(value, Iterable):
        return [str(value)]
    return [str(item) for item in value]


def _drop_empty(returns: pd.DataFrame, panel: Context) -> pd.DataFrame:
    empty = list(returns.columns[returns.count() == 0])
    if len(empty) == returns.shape[1] or (empty and panel.options.series):
        raise panel.error(f"too few values to give a return in {listed(empty)}")
    if empty:
        panel.note(f"ignored {listed(empty)}: too few values to give a return")
    return returns.drop(columns=empty) if empty else returns


def _gather_notes(contexts: list[Context]) -> list[str]:
    """Say each decision once, naming the files only if it does not hold for all."""
    labels: dict[str, list[str]] = {}
    for context in contexts:
        for note in context.notes:
            labels.setdefault(note, []).append(context.label)
    return [
        note if len(files) == len(contexts) else f"{listed(files, 3)}: {note}"
        for note, files in labels.items()
    ]
