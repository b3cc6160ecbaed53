"""What every stage of reading shares: the user's options, and where notes and errors go."""

from collections.abc import Sequence
from dataclasses import dataclass, field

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

    kind: str
    frequency: str | None
    series: Sequence[str] | None
    column: str | None
    date_column: str | None
    name_column: str | None
    table: int | str | None
    date_order: str | None
    date_format: str | None
    timezone: str | None
    decimal: str | None
    separator: str | None
    encoding: str | None
    missing: Sequence[str]
    duplicates: str | None
    non_positive: str | None
    gaps: str | None
    compounding: str | None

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
    """One file being read."""

    label: str
    options: Options
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, decision: str) -> None:
        if decision not in self.notes:
            self.notes.append(decision)

    def warn(self, doubt: str) -> None:
        """A note that is also a warning, since values may be wrong."""
        self.note(doubt)
        self.warnings.append(f"{self.label}: {doubt}")

    def error(self, problem: str, row: int | None = None) -> ReadError:
        place = self.label if row is None else f"{self.label}, row {row}"
        return ReadError(f"{place}: {problem}")


def listed(names: Sequence[object], limit: int = 6) -> str:
    """Quote the first few names, for a message."""
    shown = ", ".join(repr(str(name)[:60]) for name in names[:limit])
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit} more"
