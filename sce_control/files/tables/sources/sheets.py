"""What the three formats of workbooks have in common."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Iterator, Mapping
from datetime import datetime, time, timedelta
from typing import Protocol

from python_calamine import CalamineSheet, CalamineWorkbook

from sce_control.files.tables.cells.table import Cell, Row, as_cell

_HALF_SECOND = timedelta(milliseconds=500)


class Book(Protocol):
    """A workbook, of which only the sheets that are asked for cost time or memory."""

    sheets: dict[str, bool]  # whether each is visible

    def tops(self, names: list[str]) -> list[Iterator[Row]]:
        """At least the first rows of these sheets."""

    def rows(self, name: str, label: str) -> Iterator[Row]:
        """All rows of one sheet, from A1."""


def opened(parts: Mapping[str, bytes]) -> CalamineWorkbook:
    """The workbook whose archive has these `parts`."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    file.seek(0)
    return CalamineWorkbook.from_filelike(file)


def sheet_rows(sheet: CalamineSheet) -> Iterator[Row]:
    """The rows of a sheet, from A1."""
    if sheet.start is not None:
        margin: list[Cell] = [""] * sheet.start[1]
        for row in sheet.iter_rows():
            yield margin + [one if isinstance(one, str | float) else sheet_cell(one) for one in row]


def sheet_cell(value: object) -> Cell:
    """A value of a sheet as a cell."""
    # Sheets keep times as fractions of a day, so a filled-down 17:00 may be 16:59:59.997.
    if isinstance(value, datetime) and value.year < datetime.max.year:
        return as_cell((value + _HALF_SECOND).replace(microsecond=0))
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    return as_cell(value)
