"""The cells of a sheet, packed: a Python string for each would take ten times the file's size."""

from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

_CHUNK = 2**13


class Row(NamedTuple):
    """One row of a file, numbered from 1 as an editor or a spreadsheet shows it."""

    number: int
    cells: list[str]

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows that are not empty. Selections share the text of the whole."""

    text: bytes  # every cell in UTF-8, each followed by a zero byte
    bounds: np.ndarray  # where each cell starts in the text, and where the text ends
    firsts: np.ndarray  # the first cell of each row
    widths: np.ndarray
    numbers: np.ndarray

    @classmethod
    def pack(cls, rows: Iterable[Row]) -> "Rows":
        buffer, widths, numbers = bytearray(), array("i"), array("i")
        for number, cells in rows:
            if any(cells):
                buffer += "\0".join(cells).encode(errors="replace") + b"\0"
                widths.append(len(cells))
                numbers.append(number)
        text = bytes(buffer)
        del buffer
        bounds, found = np.zeros(sum(widths) + 1, np.uint32), 1
        for start in range(0, len(text), 16 * _CHUNK):
            ends = np.flatnonzero(np.frombuffer(text[start : start + 16 * _CHUNK], np.uint8) == 0)
            bounds[found : found + len(ends)] = start + ends + 1
            found += len(ends)
        counts = np.asarray(widths, np.int32)
        firsts = np.cumsum(counts, dtype=np.int32) - counts
        return cls(text, bounds, firsts, counts, np.asarray(numbers, np.int32))

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, index: int) -> Row:
        first = self.firsts[index]
        start, stop = self.bounds[first], self.bounds[first + self.widths[index]]
        return Row(int(self.numbers[index]), self.text[start : stop - 1].decode().split("\0"))

    def __iter__(self) -> Iterator[Row]:
        return (self[index] for index in range(len(self)))

    def take(self, chosen: slice | np.ndarray) -> "Rows":
        """Some of the rows."""
        firsts, widths, numbers = self.firsts[chosen], self.widths[chosen], self.numbers[chosen]
        return replace(self, firsts=firsts, widths=widths, numbers=numbers)

    def between(self, start: int, stop: int) -> "Rows":
        """Some of the columns."""
        firsts = self.firsts + np.minimum(self.widths, start)
        widths = np.clip(self.widths - start, 0, stop - start)
        filled = self.bounds[firsts + widths] - self.bounds[firsts] > widths
        return replace(self, firsts=firsts, widths=widths).take(filled)

    def column(self, position: int) -> Iterator[str]:
        """The cells of one column; empty where a row is too short."""
        for chunk in self._chunks(position):
            yield from chunk

    def map(self, position: int, convert: Callable[[str], object], dtype: DTypeLike) -> np.ndarray:
        """Convert each cell of a column. Dates and names repeat, so results are reused."""
        results = np.empty(len(self), dtype)
        for count, chunk in enumerate(self._chunks(position)):
            known = {cell: convert(cell) for cell in dict.fromkeys(chunk)}
            results[count * _CHUNK : (count + 1) * _CHUNK] = [known[cell] for cell in chunk]
        return results

    def number_of(self, position: int, cell: str) -> int:
        """The number of the first row that has this cell."""
        index = next(i for i, found in enumerate(self.column(position)) if found == cell)
        return int(self.numbers[index])

    def _chunks(self, position: int) -> Iterator[list[str]]:
        text = self.text
        for start in range(0, len(self), _CHUNK):
            present = self.widths[start : start + _CHUNK] > position
            cells = np.where(present, self.firsts[start : start + _CHUNK] + position, 0)
            starts = self.bounds[cells]
            stops = np.where(present, self.bounds[cells + 1] - 1, starts)
            yield [text[a:b].decode() for a, b in zip(starts.tolist(), stops.tolist(), strict=True)]


def count_distinct(values: np.ndarray) -> int:
    """As ``len(np.unique(values))``, whose hash table takes several times the memory."""
    ordered = np.sort(values)
    return int(np.count_nonzero(ordered[1:] != ordered[:-1])) + bool(len(ordered))
