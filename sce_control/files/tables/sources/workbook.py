"""Tables in workbooks."""

from __future__ import annotations

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import BinaryIO
from xml.etree.ElementTree import ParseError

from python_calamine import CalamineError

from sce_control.errors import InputError, suggestion
from sce_control.files.tables.cells.table import Table
from sce_control.files.tables.sources.grid import TOP_ROWS, Grid, Selection
from sce_control.files.tables.sources.ods import CONTENT, Ods
from sce_control.files.tables.sources.rows import batch_rows, collect_table
from sce_control.files.tables.sources.sheets import Book
from sce_control.files.tables.sources.xls import Xls
from sce_control.files.tables.sources.xlsx import WORKBOOK, Xlsx

ALL_SHEETS = "*"  # which no sheet may be named
_ZIP_SIGNATURE = b"PK\x03\x04"
SIGNATURES = (_ZIP_SIGNATURE, b"\xd0\xcf\x11\xe0")
_DAMAGE = (
    *(CalamineError, ParseError, zipfile.BadZipFile, zlib.error),
    *(EOFError, KeyError, OverflowError, RuntimeError, ValueError),
)


def workbook_grids(label: str, file: BinaryIO, sheet: str | None) -> list[Grid]:
    """The named `sheet`, or else the visible ones."""
    with _damage_reported(label):
        book = _open(label, file)
        if sheet in (None, ALL_SHEETS):
            names = [name for name, visible in book.sheets.items() if visible]
        elif sheet in book.sheets:
            names = [sheet]
        else:
            raise InputError(
                f"{label} has no sheet named {sheet!r}, which sheet= (--sheet) asks for. "
                f"{suggestion(sheet, book.sheets)}"
            )
        if not names:
            raise InputError(f"{label} has no visible sheet. Name one with sheet= (--sheet).")
        grids = []
        for name, top in zip(names, book.tops(names), strict=True):
            place = f"{label}, sheet {name!r}"
            collect = partial(_collect, book, name, place)
            grids.append(Grid(place, list(islice(top, TOP_ROWS)), collect, name))
        return grids


def _open(label: str, file: BinaryIO) -> Book:
    is_zip = file.read(4) == _ZIP_SIGNATURE
    file.seek(0)
    if not is_zip:
        return Xls(label, file)
    members = zipfile.ZipFile(file).namelist()
    if WORKBOOK in members:
        return Xlsx(label, file)
    if CONTENT in members:
        return Ods(label, file)
    raise InputError(
        f"{label} is an archive, but not an xlsx workbook or an ods one. "
        "Unpack it, or save the table as xlsx or CSV."
    )


def _collect(book: Book, name: str, label: str, selection: Selection) -> Table:
    with _damage_reported(label):
        width = len(selection.titles)
        # Cells cannot shift in a sheet, so those beside the header are only notes.
        rows = (row[:width] for row in islice(book.rows(name, label), selection.first_row, None))
        batches = iter(lambda: list(islice(rows, batch_rows(selection))), [])
        return collect_table(label, selection, batches)


@contextmanager
def _damage_reported(label: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        # A panic of the library is no Exception, and its class cannot be imported.
        if not isinstance(error, _DAMAGE) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{label} is a damaged workbook ({error}). Save it again, as xlsx or CSV."
        ) from None
