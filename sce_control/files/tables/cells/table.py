"""The cells of a table, whatever kind of source they came from."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.errors import InputError, TableWarning, listing

Cell: TypeAlias = str | float
Row: TypeAlias = Sequence[Cell]

READINGS = "readings"
DELETE_IF_NOT_DATA = "If the row is a note, units or a total, delete it."


class Column(NamedTuple):
    """A column whose repeated cells are stored, and so parsed, once: ``values[codes]``."""

    title: str
    values: Any  # a list of cells, a float array or a DatetimeIndex
    codes: Array  # by row; or by row and column, for several columns side by side
    titles: Sequence[str] = ()  # of those columns


@dataclass(frozen=True)
class Table:
    """The columns that we use, by our names, without the empty rows."""

    label: str
    columns: dict[str, Column]
    rows: Array  # what the user calls each row: its number in the file, or its index label
    other_titles: Sequence[str] = ()
    other_cells: Sequence[Cell] = ()  # a sample from the unused columns
    separator: str | None = None

    def place(self, position: int) -> str:
        """The source and the row at `position`, to begin a message."""
        return f"{self.label}, row {self.rows[position]}"

    def row_list(self, chosen: Array) -> str:
        """The first few rows of a mask, for a message."""
        return row_list(self.rows[chosen])

    def only(self, chosen: Array) -> Table:
        """The `chosen` rows."""
        columns = {}
        for name, column in self.columns.items():
            codes = column.codes[chosen]
            flat, used = pd.factorize(codes.ravel())
            is_list = isinstance(column.values, list)
            values = [column.values[i] for i in used] if is_list else column.values[used]
            columns[name] = column._replace(values=values, codes=flat.reshape(codes.shape))
        return replace(self, columns=columns, rows=self.rows[chosen])

    def with_column(self, name: str, column: Column) -> Table:
        """The same table, with `column` as its column `name`."""
        return replace(self, columns=self.columns | {name: column})

    def describe(self, name: str, value: int) -> str:
        """Where a value of column `name` first stands, and what it is."""
        column = self.columns[name]
        cell = column.values[value]
        shown = "empty" if is_empty(cell) else repr(str(cell).strip()[:60])
        where = np.unravel_index(np.argmax(column.codes == value), column.codes.shape)
        title = column.titles[int(where[1])] if column.titles else column.title
        return f"row {self.rows[where[0]]}: {title!r} is {shown}"

    def bad_cell(self, name: str, value: int, reason: str) -> InputError:
        """The error for a value of column `name`; `reason` continues the sentence."""
        return InputError(f"{self.label}, {self.describe(name, value)}{reason}")


def row_list(rows: Array) -> str:
    """The first few of `rows`, for a message."""
    distinct = pd.unique(rows).tolist()
    return f"row {distinct[0]}" if len(distinct) == 1 else f"rows {listing(distinct)}"


def pairs_of(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """Two arrays of codes as one: its codes, and the two halves of each distinct pair."""
    size = int(second.max()) + 1
    combined = first.astype(np.int64) * size + second
    codes, pairs = pd.factorize(combined.ravel())
    return codes.astype(np.int32).reshape(combined.shape), pairs // size, pairs % size


def as_cell(value: object) -> Cell:
    """A value of a workbook or a DataFrame as text or a number; a missing one is empty text."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float | np.floating | Decimal):
        return "" if value != value else float(value)
    return str(value)


def cell_text(cell: Cell) -> str:
    """A cell as a spreadsheet shows it, without padding."""
    if isinstance(cell, str):
        return cell.strip().strip("\0\ufeff\u200b").strip()
    return repr(float(cell)).removesuffix(".0") if cell == cell else ""


def is_empty(cell: object) -> bool:
    """Whether a cell shows nothing."""
    return not cell_text(cell) if isinstance(cell, str) else bool(pd.isna(cell))


def warn(message: str) -> None:
    """Issue a `TableWarning` from the line that called the reader."""
    frame, level = inspect.currentframe(), 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(Path(__file__).parents[1]):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, TableWarning, stacklevel=level)
