"""What every stage of reading shares: the user's options, and where notes and errors go."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from pymc_msgarch.inputs.dates import looks_like_date
from pymc_msgarch.readers import vocabulary

CHOICES = {
    "kind": ("auto", "prices", "returns"),
    "date_order": (None, "dmy", "mdy", "ymd"),
    "decimal": (None, ".", ","),
    "duplicates": (None, "first", "last"),
    "non_positive": (None, "missing"),
    "gaps": (None, "missing", "bridge"),
    "compounding": (None, "log", "percent", "fraction"),
}


class ReadError(ValueError):
    """A file cannot be read without guessing."""


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read_returns`, which documents them."""

    kind: str = "auto"
    frequency: str | None = None
    series: Sequence[str] | None = None
    column: str | None = None
    date_column: str | None = None
    name_column: str | None = None
    table: int | str | None = None
    date_order: str | None = None
    date_format: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    missing: Sequence[str] = ()
    duplicates: str | None = None
    non_positive: str | None = None
    gaps: str | None = None
    compounding: str | None = None

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            if getattr(self, name) not in allowed:
                raise ValueError(f"{name} must be one of {allowed}, not {getattr(self, name)!r}")
        if self.separator is not None and len(self.separator) != 1:
            raise ValueError(f"separator must be one character, not {self.separator!r}")
        if self.date_order and self.date_format:
            raise ValueError("give date_order or date_format, not both")
        if self.compounding and not self.frequency:
            raise ValueError("compounding applies only together with frequency")


@dataclass
class Context:
    """One file being read. The key of a row is its date or, if `names` is given, one of those."""

    label: str
    options: Options = Options()
    names: Collection[str] = ()
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def is_key(self, cell: str) -> bool:
        if self.names:
            return vocabulary.clean_name(cell) in self.names
        return looks_like_date(cell, self.options.date_format)

    def heads_keys(self, cell: str) -> bool:
        return vocabulary.field_key(cell) in (vocabulary.HOLDING if self.names else vocabulary.DATE)

    def note(self, decision: str) -> None:
        if decision not in self.notes:
            self.notes.append(decision)

    def warn(self, doubt: str) -> None:
        """A note that is also a warning, since values may be wrong."""
        self.note(doubt)
        self.warnings.append(f"{self.label}: {doubt}")

    def error(self, problem: str, row: int | None = None, option: str = "") -> ReadError:
        """`option` is a further remedy, which only files of dated rows have."""
        problem += f", or give {option}" if option and not self.names else ""
        place = self.label if row is None else f"{self.label}, row {row}"
        return ReadError(f"{place}: {problem}")


def listed(names: Sequence[object], limit: int = 6) -> str:
    """Quote the first few names, for a message."""
    shown = ", ".join(repr(str(name)[:60]) for name in names[:limit])
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit} more"
