"""Joining files: which of them hold parts of one series, and which only share a name."""

import re
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd

from pymc_msgarch.inputs.dates import month_number
from pymc_msgarch.readers.context import Context, listed
from pymc_msgarch.readers.observations import Observations

_PART = re.compile(r"[-_ .]+(?:part|chunk|page)[-_ ]?\d+$| ?\(\d+\)$", re.IGNORECASE)
_WORDS = re.compile(r"[^\W_]+")


def join(files: list[Observations], panel: Context) -> tuple[pd.DataFrame, str, pd.Index]:
    """The values by date and series, their kind, and the days that are known to be no holidays."""
    files = _name_parts_alike(_name_namesakes_apart(files, panel), panel)
    available = list(dict.fromkeys(name for found in files for name in found.names))
    wanted = panel.options.series
    if unknown := [name for name in wanted or () if name not in available]:
        raise panel.error(f"series {listed(unknown)} not found among {listed(available, 15)}")
    files = [found for found in files if set(found.names) & set(wanted or found.names)]
    of_kind = {found.kind: found for found in files if found.kind}
    if len(of_kind) > 1:
        labels = {kind: found.context.label for kind, found in of_kind.items()}
        if len(set(labels.values())) == 1:
            labels = {kind: listed(found.names) for kind, found in of_kind.items()}
        raise panel.error(
            f"{labels['prices']} holds prices but {labels['returns']} returns; "
            "read them separately, or give kind="
        )
    columns: dict[str, pd.Series] = {}
    for found in files:
        for name, column in found.values.items():
            columns[name] = (
                _splice(columns[name], column, found.context) if name in columns else column
            )
    ordered = {name: columns[name] for name in wanted or columns}
    open_days = pd.DatetimeIndex(np.concatenate([found.open_days for found in files]))
    return pd.concat(ordered, axis=1, sort=True), next(iter(of_kind)), open_days


def _splice(earlier: pd.Series, later: pd.Series, context: Context) -> pd.Series:
    """Join two files' parts of one series, such as a download and its update."""
    keep = context.options.duplicates
    differs = (earlier - later).abs() > 0
    if differs.any() and keep is None:
        remedy = "rename one, or for one series give duplicates='first' or duplicates='last'"
        if _are_unrelated(earlier, later):
            remedy = "the two move differently, so rename one or read them separately"
        raise context.error(
            f"{later.name!r} has another value on {differs.idxmax():%Y-%m-%d} in an earlier "
            f"file; {remedy}"
        )
    context.note("continues series of an earlier file, assumed to be adjusted alike")
    return later.combine_first(earlier) if keep == "last" else earlier.combine_first(later)


def _shared(first: pd.Series, second: pd.Series) -> np.ndarray:
    return pd.concat([first, second], axis=1, join="inner").dropna().to_numpy()


def _are_unrelated(first: pd.Series, second: pd.Series) -> bool:
    """Two downloads of one series move alike, even if a dividend has since rescaled one."""
    both = _shared(first, second)
    if len(both) < 5:
        return False
    moves = np.diff(np.log(both), axis=0) if (both > 0).all() else both
    return bool(np.median(np.abs(moves[:, 0] - moves[:, 1])) > 0.1 * np.median(np.abs(moves)))


def _is_lone(found: Observations) -> bool:
    return len(found.names) == 1 and found.kind is not None


def _neighbours(group: list[Observations]) -> list[tuple[pd.Series, pd.Series]]:
    columns = sorted((found.values.iloc[:, 0] for found in group), key=lambda own: own.index[0])
    return list(pairwise(columns))


def _renamed(found: Observations, name: str) -> Observations:
    return found._replace(
        names=[name], values=found.values.set_axis([name], axis=1), named_by="file"
    )


def _name_namesakes_apart(files: list[Observations], panel: Context) -> list[Observations]:
    """A heading that different series share, such as 'Mid', names none of them."""
    groups = defaultdict(list)
    for index, found in enumerate(files):
        if _is_lone(found) and found.named_by != "file":
            groups[found.names[0]].append(index)
    files, wanted = list(files), panel.options.series
    for name, indices in groups.items():
        group = [files[index] for index in indices]
        if len({found.stem for found in group}) < len(group) or panel.options.duplicates:
            continue
        asked_by_file = (
            wanted
            and name not in wanted
            and (group[0].named_by == "heading" or any(found.stem in wanted for found in group))
        )
        if asked_by_file or any(_are_unrelated(*pair) for pair in _neighbours(group)):
            panel.note(f"{name!r} does not tell the files' series apart: named after the files")
            for index in indices:
                files[index] = _renamed(files[index], files[index].stem)
    return files


def _name_parts_alike(files: list[Observations], panel: Context) -> list[Observations]:
    """Files such as BTC-2024-01 and BTC-2024-02 are one series, unless their values disagree."""
    wanted = panel.options.series or ()
    groups = defaultdict(list)
    for index, found in enumerate(files):
        if _is_lone(found) and found.named_by == "file":
            name = _without_period(found.stem, found.values.index) or found.folder
            if found.names[0] not in wanted or found.names[0] == name:
                groups[name].append(index)
    files = list(files)
    for name, indices in groups.items():
        group = [files[index] for index in indices]
        if len({found.stem for found in group}) < 2 and name not in wanted:
            continue
        # A file's last bar may have been unfinished, which is a question of duplicates.
        overlaps = (_shared(*pair) for pair in _neighbours(group))
        if any(np.count_nonzero(both[:, 0] != both[:, 1]) > 1 for both in overlaps):
            continue
        if any(found.stem != name for found in group):
            panel.note(f"joined {listed([found.stem for found in group], 3)} as {name!r}")
        for index in indices:
            files[index] = _renamed(files[index], name)
    return files


def _without_period(stem: str, dates: pd.DatetimeIndex) -> str:
    """A file's name without the words that say which period it covers."""
    stem = _PART.sub("", stem)
    first, last = dates[0], dates[-1]
    margin = pd.Timedelta(days=7)
    years = "|".join(str(year) for year in range((first - margin).year, (last + margin).year + 1))
    # A year may be glued to the name, as in EURUSD2024 or Jan2024.
    stem = re.sub(rf"(?<=[^\W\d_])(?=(?:{years})(?:\d\d){{0,2}}(?!\d))", "_", stem)
    with_year = re.compile(
        rf"(?:{years})(?:[01]\d(?:[0-3]\d)?|[qhmw]\d\d?)?|[0-3]\d[0-3]\d(?:{years})"
    )
    words = list(_WORDS.finditer(stem))
    texts = [word[0].lower() for word in words]
    dropped = {i for i, text in enumerate(texts) if with_year.fullmatch(text)}
    if not dropped and last - first < pd.Timedelta(days=32):
        middle = dates[len(dates) // 2]
        spellings = (
            str(middle.month),
            f"{middle:%y%m}",
            f"{middle:%m%y}",
            f"{middle:%b%y}".lower(),
        )
        dropped = {
            i for i, text in enumerate(texts) if text in spellings or _month(text) == middle.month
        }
    for step in (1, -1):
        for i in range(len(texts))[::step]:
            is_part = re.fullmatch(r"[qhmw]?\d\d?|to|from", texts[i]) or _month(texts[i])
            if i - step in dropped and is_part and _may_date(texts, i, dropped, dates):
                dropped.add(i)
    if not dropped:
        return stem
    starts = [0, *(word.end() for word in words)]
    kept = (stem[starts[i] : starts[i + 1]] for i in range(len(words)) if i not in dropped)
    return "".join(kept).strip("-_ .")


def _may_date(texts: list[str], index: int, dropped: set[int], dates: pd.DatetimeIndex) -> bool:
    """Before the year, a word may belong to the name, as in MAR-2024-03 or CAC-40-2024."""
    if index > min(dropped):
        return True
    text, ends = texts[index], (dates[0], dates[-1])
    if text in ("to", "from") or re.fullmatch(r"[qh][1-4]", text):
        return True
    near = [day + pd.Timedelta(days=shift) for day in ends for shift in range(-4, 5)]
    if text.isdigit():
        return any(int(text) in (day.day, day.month) for day in near)
    return len(dropped) == 1 and any(_month(text) == day.month for day in near)


def _month(text: str) -> int | None:
    try:
        return month_number(text) if len(text) == 2 * text.isdigit() or text[2:].isalpha() else None
    except ValueError:
        return None
