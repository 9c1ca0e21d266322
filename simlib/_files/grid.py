"""The stages between a file and a DataFrame: rows of cells, and then columns of them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

MAX_BYTES = 200 * 10**6
MAX_CELLS = 20 * 10**6
# The header is looked for in this many rows.
HEAD = 300

# Only a workbook knows that a cell is a number. Everything else arrives as text.
Cell = str | float


class TableError(ValueError):
    """A file cannot be read, or not without a guess. The message names the cause and the cure."""


@dataclass
class Grid:
    """The rows that hold anything, each with its line in the file."""

    rows: list[list[Cell]]
    lines: list[int]
    separator: str = ""
    notes: list[str] = field(default_factory=list)
    # Whether the last line begins with a quote.
    quoted: bool = False

    def leave_out(self, positions: Sequence[int], why: str) -> None:
        """Remove rows, and say so in the notes."""
        if positions:
            self.notes.append(f"left out {name_lines([self.lines[i] for i in positions])}: {why}")
            gone = set(positions)
            self.rows = [row for i, row in enumerate(self.rows) if i not in gone]
            self.lines = [line for i, line in enumerate(self.lines) if i not in gone]


@dataclass
class Column:
    """A column's distinct cells, so that each is read once, and which of them each row holds.

    Where pandas has parsed the column, `numbers` has its values, and the rest covers only its head.
    """

    cells: list[Cell]
    codes: NDArray[np.intp]
    numbers: pd.Series | None = None

    @classmethod
    def of(cls, cells: Sequence[Cell] | pd.Series) -> "Column":
        """Return the column that holds these cells."""
        codes, distinct = pd.factorize(np.asarray(cells, dtype=object))
        return cls(distinct.tolist(), codes)

    def at(self, row: int) -> Cell:
        """Return the cell in a row."""
        if self.numbers is None:
            return self.cells[self.codes[row]]
        number = float(self.numbers.iloc[row])
        return "" if np.isnan(number) else number

    def rows_of(self, cell: Cell) -> NDArray[np.intp]:
        """Return the rows that hold a cell."""
        return np.flatnonzero(self.codes == self.cells.index(cell))

    def spread(self, values: pd.Series) -> pd.Series:
        """Turn a value for each distinct cell into a value for each row."""
        return pd.Series(values.array.take(self.codes), copy=False)


@dataclass
class Body:
    """The data under a header: its columns by name, and the line of each row.

    `header` has the row of names as written, and `places` the position of each column in it.
    """

    columns: dict[str, Column]
    lines: Sequence[int]
    header: list[Cell]
    places: list[int]
    separator: str
    notes: list[str]


def _first_few(items: Sequence[object], most: int = 8) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def name_lines(lines: Sequence[int]) -> str:
    """List the first few of some line numbers."""
    return f"line{'s' * (len(lines) > 1)} {_first_few(lines)}"


def name_columns(names: Collection[str]) -> str:
    """List the first few of some columns."""
    return _first_few(list(map(repr, names)))


def check_size(size: int, most: int, unit: str) -> None:
    """Refuse a table that would take minutes and gigabytes to read."""
    if size > most:
        raise TableError(
            f"it has {size:,} {unit}, and at most {most:,} are read; split it or remove columns"
        )
