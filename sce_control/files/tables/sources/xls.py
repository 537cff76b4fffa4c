"""Workbooks in xls, through xlrd, which holds each row only as far as it is filled."""

from __future__ import annotations

import io
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from typing import Any, BinaryIO

import numpy as np

from sce_control.errors import InputError
from sce_control.files.tables.cells.table import Cell, Row
from sce_control.files.tables.sources.grid import TOP_ROWS
from sce_control.files.tables.sources.sheets import sheet_cell
from sce_control.files.tables.sources.strays import is_compact, stray_cells

_TEXT, _NUMBER, _DATE, _TRUTH = 1, 2, 3, 4  # xlrd's types of cells
_LAST_DAY = 2_900_000  # in the year 9839


class Xls:
    """A `Book` in the format of Excel up to 2003."""

    def __init__(self, label: str, file: BinaryIO) -> None:
        import xlrd

        self._as_datetime = xlrd.xldate_as_datetime
        try:
            self._book = xlrd.open_workbook(
                file_contents=file.read(), logfile=io.StringIO(), ragged_rows=True
            )
            self._sheets = {sheet.name: sheet for sheet in self._book.sheets()}
        except Exception as error:  # xlrd fails in many ways on a damaged file
            raise InputError(
                f"{label} is a damaged xls workbook, or has a password ({error}). "
                "Save it again as xlsx or CSV, without a password."
            ) from None
        self.sheets = {name: not sheet.visibility for name, sheet in self._sheets.items()}

    def tops(self, names: list[str]) -> list[Iterator[Row]]:
        return [islice(self._rows(self._sheets[name], {}), TOP_ROWS) for name in names]

    def rows(self, name: str, label: str) -> Iterator[Row]:
        sheet = self._sheets[name]
        strays: dict[int, list[int]] = {}
        if not is_compact(sheet.nrows, sheet.ncols, sum(map(sheet.row_len, range(sheet.nrows)))):
            cells = [
                (row, column)
                for row in range(sheet.nrows)
                for column, kind in enumerate(sheet.row_types(row))
                if kind
            ]
            for stray in np.flatnonzero(stray_cells(label, *(np.array(cells).T + 1))):
                strays.setdefault(cells[stray][0], []).append(cells[stray][1])
        return self._rows(sheet, strays)

    def _rows(self, sheet: Any, strays: dict[int, list[int]]) -> Iterator[Row]:
        for number in range(sheet.nrows):
            row = list(map(self._cell, sheet.row_types(number), sheet.row_values(number)))
            for column in strays.get(number, ()):
                row[column] = ""
            yield row

    def _cell(self, kind: int, value: Any) -> Cell:
        if kind == _DATE and 1 <= value < _LAST_DAY:
            return sheet_cell(self._as_datetime(value, self._book.datemode))
        if kind == _DATE and 0 <= value < 1:
            return sheet_cell(timedelta(days=value))
        if kind == _TRUTH:
            return str(bool(value))
        return value if kind in (_TEXT, _NUMBER, _DATE) else ""
