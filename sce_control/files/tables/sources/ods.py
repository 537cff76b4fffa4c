"""Workbooks in ods. The library loads all sheets at once, so it is handed only those asked for."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from typing import BinaryIO
from zipfile import ZipFile

import numpy as np

from sce_control.files.tables import limits
from sce_control.files.tables.cells.table import Row
from sce_control.files.tables.sources.grid import TOP_ROWS
from sce_control.files.tables.sources.sheets import opened, sheet_rows
from sce_control.files.tables.sources.strays import stray_cells

CONTENT = "content.xml"
_OTHER_PARTS = ("mimetype", "META-INF/manifest.xml")

_TABLE = re.compile(rb"<table:table\s[^>]*(?<!/)>")
_ROW_OR_CELL = re.compile(rb"<table:(?:table-(row)|(?:covered-)?table-cell)(?=[\s/>])([^>]*)>")
_REPEATS = re.compile(rb'-repeated="(\d{1,9})"')
_HIDDEN_STYLE = re.compile(rb'style:name="([^"]*)"[^>]*>\s*<[^>]*table:display="false"')
_END = b"</office:spreadsheet></office:body></office:document-content>"


class Ods:
    """A `Book` in the OpenDocument format."""

    def __init__(self, label: str, file: BinaryIO) -> None:
        archive = ZipFile(file)
        size = sum(archive.getinfo(name).file_size for name in (CONTENT, *_OTHER_PARTS))
        limits.require_within(label, size, limits.MAX_UNPACKED_BYTES, "bytes when unpacked")
        self._parts = {name: archive.read(name) for name in _OTHER_PARTS}
        self._xml = archive.read(CONTENT)
        tables = list(_TABLE.finditer(self._xml))
        self._start = self._xml[: tables[0].start()] if tables else b""
        hidden = {style.decode() for style in _HIDDEN_STYLE.findall(self._start)}
        self._tables = {_attribute(table[0], b"name"): table for table in tables}
        self.sheets = {
            name: _attribute(table[0], b"style-name") not in hidden
            for name, table in self._tables.items()
        }

    def tops(self, names: list[str]) -> list[Iterator[Row]]:
        return [self._read(name, None) for name in names]

    def rows(self, name: str, label: str) -> Iterator[Row]:
        return self._read(name, label)

    def _read(self, name: str, label: str | None) -> Iterator[Row]:
        """A sheet without its stray cells; without a `label`, only its first rows."""
        start = self._tables[name].start()
        stop = self._xml.index(b"</table:table>", start)
        cells, row, next_row, column = [], 0, 1, 0
        for tag in _ROW_OR_CELL.finditer(self._xml, start, stop):
            repeated = b"-repeated" in tag[2] and _REPEATS.search(tag[2])
            repeats = int(repeated[1]) if repeated else 1
            if tag[1]:
                if label is None and next_row + repeats > 2 * TOP_ROWS:
                    stop = tag.start()
                    break
                row, next_row, column = next_row + repeats - 1, next_row + repeats, 0
                continue
            column += repeats
            if b"value-type" in tag[2]:
                cells.append((row, column, *tag.span(2)))
        rows, columns, starts, stops = np.array(cells, dtype=np.int64).reshape(-1, 4).T
        del cells
        pieces = [self._start]
        for stray in np.flatnonzero(stray_cells(label, rows, columns)):
            # A cell without a type and a value is empty, whatever text it holds.
            attributes = self._xml[starts[stray] : stops[stray]]
            pieces += (
                self._xml[start : starts[stray]],
                re.sub(rb'office:[\w-]+="[^"]*"', b"", attributes),
            )
            start = stops[stray]
        pieces += self._xml[start:stop], b"</table:table>", _END
        return sheet_rows(opened(self._parts | {CONTENT: b"".join(pieces)}).get_sheet_by_index(0))


def _attribute(tag: bytes, name: bytes) -> str:
    found = re.search(rb"table:%b=([\"'])(.*?)\1" % name, tag)
    return html.unescape(found[2].decode()) if found else ""
