"""Small files that go by the series' names: portfolio weights, and clusters' labels."""

import re
import warnings
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_msgarch.readers import vocabulary
from pymc_msgarch.readers.context import Context, Options, ReadError, listed
from pymc_msgarch.readers.numbers import decide_decimal, is_missing, is_number, parse_numbers
from pymc_msgarch.readers.rows import Row, Rows
from pymc_msgarch.readers.sources import find_sources, read_sheets

Grid = list[list[str]]

# A comma comes last because it also occurs inside numbers.
_SEPARATORS = "\t;|,"


def read_weights(path: Path, series: pd.Index) -> pd.DataFrame:
    """A row for each series that the file names, and a column for each portfolio."""
    context = _context(path)
    known = {vocabulary.clean_name(str(name)): str(name) for name in series}
    grid = _read_grid(path, context)
    if _names_run_across(grid, known):
        grid = [list(column) for column in zip(*grid, strict=True)]
    headings = [""] * (len(grid[0]) - 1)
    if _is_header(grid[0], known, context):
        headings = grid.pop(0)[1:]
        if len(headings) > 1 and headings[0] and not headings[-1]:
            raise context.error("some weights have no heading; does a decimal comma split them?")
    if not grid or not headings:
        raise context.error("it must hold the names of series, each with a weight")
    _check_cells(grid, known, context)

    unnamed = ["portfolio"] if len(headings) == 1 else []
    unnamed += [f"portfolio {number}" for number in range(1, len(headings) + 1)]
    portfolios = [heading or unnamed[place] for place, heading in enumerate(headings)]
    weights = pd.DataFrame(_numbers(grid, context), [known[row[0]] for row in grid], portfolios)
    _check_portfolios(weights, context)
    return weights


def read_labels(path: Path, series: pd.Index) -> pd.Series:
    """Each series' label, from a file with names in one column and labels in the next."""
    context = _context(path)
    grid = _read_grid(path, context)
    if len(grid[0]) != 2:
        raise context.error(f"it must have two columns, of names and of labels, not {len(grid[0])}")
    known = {vocabulary.clean_name(str(name)): name for name in series}
    rows = [(known[name], label or None) for name, label in grid if name in known]
    return pd.Series([label for _, label in rows], [name for name, _ in rows], dtype=object)


def _context(path: Path) -> Context:
    options: dict[str, Any] = {option.name: None for option in fields(Options)}
    options.update(kind="auto", missing=())
    return Context(path.name, Options(**options))


def _read_grid(path: Path, context: Context) -> Grid:
    """The first sheet's cells, without empty rows and columns."""
    sources = list(find_sources(path, context))
    if len(sources) != 1:
        raise context.error("it must be one file")
    lines = sources[0].content.splitlines()
    counts = {mark: sum(mark.encode() in line for line in lines) for mark in _SEPARATORS}
    separator = max(counts, key=counts.__getitem__) if any(counts.values()) else " "
    context.options = replace(context.options, separator=separator)
    try:
        sheets = read_sheets(sources[0], context)
    except ReadError as error:  # --encoding is for the files of returns
        raise ReadError(re.sub(" or name its code page.*", "", str(error))) from error
    rows = next((list(sheet.rows) for sheet in sheets if len(sheet.rows)), None)
    if rows is None:
        raise context.error("the file is empty")
    width = max(len(row.cells) for row in rows)
    used = [place for place in range(width) if any(row.cell(place) for row in rows)]
    return [[vocabulary.clean_name(row.cell(place)) for place in used] for row in rows]


def _names_run_across(grid: Grid, known: dict[str, str]) -> bool:
    across, down = sum(cell in known for cell in grid[0]), sum(row[0] in known for row in grid)
    if across != down:
        return across > down
    return len(grid) > 1 and not any(map(is_number, grid[0])) and is_number(grid[1][0])


def _is_header(row: list[str], known: dict[str, str], context: Context) -> bool:
    """A misspelt name with its weights must not pass for a header, and be lost."""
    if row[0] in known:
        return False
    if not row[0] or vocabulary.key(row[0]) in (*vocabulary.NAME, "portfolio"):
        return True
    return any(not is_number(cell) and not is_missing(cell, context) for cell in row[1:])


def _check_cells(grid: Grid, known: dict[str, str], context: Context) -> None:
    names = pd.Index([row[0] for row in grid])
    if "" in names:
        raise context.error("a weight has no series name")
    if unknown := [name for name in names if name not in known]:
        raise context.error(f"no series is named {listed(unknown)}; there are {listed([*known])}")
    if names.has_duplicates:
        raise context.error(f"{names[names.duplicated()][0]!r} is named more than once")
    for name, *cells in grid:
        for cell in (cell for cell in cells if not is_number(cell)):
            found = f"{cell[:60]!r}, not a number" if cell else "blank"
            raise context.error(f"a weight of {name!r} is {found}; write 0 for no holding")


def _numbers(grid: Grid, context: Context) -> np.ndarray:
    rows = Rows.pack(Row(number, cells) for number, cells in enumerate(grid, 1))
    places = range(1, len(grid[0]))
    try:
        decimal = decide_decimal(rows, places, context.options.separator, context)
        columns = [parse_numbers(rows, place, "", decimal, context) for place in places]
    except ReadError as error:
        raise context.error(
            "the weights are unclear; write them with one decimal mark and no thousands separator"
        ) from error
    in_percent = [np.array(column.unit_names)[column.units] == "%" for column in columns]
    return np.transpose([column.values for column in columns] / np.where(in_percent, 100, 1))


def _check_portfolios(weights: pd.DataFrame, context: Context) -> None:
    if weights.columns.has_duplicates:
        raise context.error("several portfolios have the same name")
    for name, held in weights.items():
        if held.isna().any():
            raise context.error(f"a weight of {held.isna().idxmax()!r} is a code for no value")
        if not held.any():
            raise context.error(f"{name!r} holds nothing")
        if abs(held.sum() - 100) < 1:
            warnings.warn(
                f"The weights of {name!r} add up to {held.sum():g}, and are not rescaled. If they "
                "are percentages, write 25 as 25% or 0.25.",
                stacklevel=1,
            )
