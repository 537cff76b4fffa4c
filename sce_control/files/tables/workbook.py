"""Tables in xlsx workbooks."""

from __future__ import annotations

import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from typing import BinaryIO

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from sce_control.errors import InputError, listing, suggestion
from sce_control.files.tables import limits
from sce_control.files.tables.header import HeaderSearch
from sce_control.files.tables.rows import BATCH_ROWS, Row, collect_table
from sce_control.files.tables.table import Cell, Table, as_cell

_BLOCK_BYTES = 1 << 22
_HALF_SECOND = timedelta(milliseconds=500)
_FILLED_CELL_PAST_Z = re.compile(rb' r="([A-Z]{2,})\d+"[^>/]*>')
_FILLED_CELL_ROW = re.compile(rb' r="[A-Z]+(\d{1,18})"[^>/]*>')


def read_workbook(label: str, file: BinaryIO, search: HeaderSearch, sheet: str | None) -> Table:
    """The table on the named `sheet`, or else on the one visible sheet that has our columns."""
    try:
        _require_within_limits(label, file)
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)
        name, cells = _choose_sheet(label, book, search, sheet)
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(
            f"{label} is a damaged workbook ({error}). Save it again, as xlsx or CSV."
        ) from None
    label = f"{label}, sheet {name!r}"
    header = search.best(list(islice(_rows(cells), limits.MAX_HEADER_ROW)))
    positions = search.positions(label, header)
    rows = islice(_rows(cells), header.row + 1, None)
    return collect_table(label, header, positions, iter(lambda: list(islice(rows, BATCH_ROWS)), []))


def _choose_sheet(
    label: str, book: CalamineWorkbook, search: HeaderSearch, sheet: str | None
) -> tuple[str, CalamineSheet]:
    if sheet is not None and sheet not in book.sheet_names:
        raise InputError(
            f"{label} has no sheet named {sheet!r}, which sheet= (--sheet) asks for. "
            f"{suggestion(sheet, book.sheet_names)}"
        )
    visible = [one.name for one in book.sheets_metadata if one.visible == SheetVisibleEnum.Visible]
    best, complete = None, []
    for name in visible if sheet is None else [sheet]:
        cells = book.get_sheet_by_name(name)
        header = search.best(list(islice(_rows(cells), limits.MAX_HEADER_ROW)))
        if not header.missing:
            complete.append(repr(name))
        if best is None or header.merit > best[0]:
            best = header.merit, name, cells
    if best is None:
        raise InputError(f"{label} has no visible sheet. Name one with sheet= (--sheet).")
    if len(complete) > 1:
        raise InputError(
            f"{label} has a table on each of the sheets {listing(complete)}. "
            "Choose one with sheet= (--sheet)."
        )
    return best[1:]


def _rows(sheet: CalamineSheet) -> Iterator[Row]:
    if sheet.start is not None:
        for row in sheet.iter_rows():
            yield [value if isinstance(value, str | float) else _cell(value) for value in row]


def _cell(value: object) -> Cell:
    # Sheets keep times as fractions of a day, so a filled-down 17:00 may be 16:59:59.997.
    if isinstance(value, datetime) and value.year < datetime.max.year:
        return as_cell((value + _HALF_SECOND).replace(microsecond=0))
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return as_cell(value)


def _require_within_limits(label: str, file: BinaryIO) -> None:
    with zipfile.ZipFile(file) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.require_within(label, unpacked, limits.MAX_UNPACKED_BYTES, "bytes when unpacked")
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{label} is an archive, but not an xlsx workbook. "
                "Unpack it, or save the table as xlsx or CSV."
            )
        for member in archive.infolist():
            # Up to column Z even a full sheet is within the limit, which spares the slower search.
            letters = _distinct_matches(archive, member, _FILLED_CELL_PAST_Z)
            if letters:
                height = max(map(int, _distinct_matches(archive, member, _FILLED_CELL_ROW)))
                width = max(map(_column_number, letters))
                if width * height > limits.MAX_SHEET_CELLS:
                    raise InputError(
                        f"{label} has a sheet that spans {height:,} rows and {width:,} columns; "
                        f"the limit is {limits.MAX_SHEET_CELLS:,} cells. Delete stray cells far "
                        "from the table, or save it as CSV."
                    )


def _distinct_matches(
    archive: zipfile.ZipFile, member: zipfile.ZipInfo, pattern: re.Pattern[bytes]
) -> set[bytes]:
    found: set[bytes] = set()
    overlap = b""
    with archive.open(member) as part:
        while block := part.read(_BLOCK_BYTES):
            found.update(pattern.findall(overlap + block))
            overlap = block[-256:]
    return found


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[:-9:-1]))
