"""Cells far from a sheet's table, which would make the sheet a huge and empty rectangle."""

from __future__ import annotations

import numpy as np

from sce_control.arrays import Array
from sce_control.errors import InputError, listing
from sce_control.files.tables import limits
from sce_control.files.tables.cells.table import warn

_FAR_ROWS, _FAR_COLUMNS = 1000, 26
_FEW_CELLS = 20


def is_compact(height: int, width: int, filled: int) -> bool:
    """Whether a sheet costs no more to read than its `filled` cells do."""
    return height * width <= min(15 * filled + 100_000, limits.MAX_SHEET_CELLS)


def stray_cells(label: str | None, rows: Array, columns: Array) -> Array:
    """Which filled cells, given by their row and column from one, to leave out.

    With a `label` they are named in a warning, and a sheet that stays too large is refused.
    """
    stray = np.zeros(len(rows), dtype=bool)
    if not len(rows) or is_compact(int(rows.max()), int(columns.max()), len(rows)):
        return stray
    below = rows > _end_of_table(rows, _FAR_ROWS)
    # Three cells side by side may be a row of the table, however far down they are.
    _, row_of_cell, cells_in_row = np.unique(rows, return_inverse=True, return_counts=True)
    far = (below & (cells_in_row[row_of_cell] < 3)) | (
        columns > _end_of_table(columns, _FAR_COLUMNS)
    )
    if far.sum() <= max(_FEW_CELLS, len(rows) // 100):
        stray = far
    if label is None:
        return stray
    _require_within_limit(label, rows[~stray], columns[~stray])
    if stray.any():
        names = [cell_name(*cell) for cell in zip(rows[stray], columns[stray], strict=True)]
        warn(f"{label}: what stands in {listing(names)} is far from the table, and is not read.")
    return stray


def cell_name(row: int, column: int) -> str:
    """A cell as a spreadsheet names it."""
    letters = ""
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row}"


def _end_of_table(positions: Array, gap: int) -> int:
    """The last of `positions` before the first wide gap that has most cells behind it."""
    distinct, counts = np.unique(positions, return_counts=True)
    ends = (np.diff(distinct) > gap) & (2 * np.cumsum(counts)[:-1] > len(positions))
    return int(distinct[ends.argmax()] if ends.any() else distinct[-1])


def _require_within_limit(label: str, rows: Array, columns: Array) -> None:
    if len(rows) and int(rows.max()) * int(columns.max()) > limits.MAX_SHEET_CELLS:
        corners = {cell_name(rows[i], columns[i]): None for i in (rows.argmax(), columns.argmax())}
        raise InputError(
            f"{label} spans {rows.max():,} rows and {columns.max():,} columns, out to "
            f"{' and '.join(corners)}; the limit is {limits.MAX_SHEET_CELLS:,} cells. Delete "
            "cells far from the table, or save it as CSV."
        )
