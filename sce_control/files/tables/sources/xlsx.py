"""Workbooks in xlsx. The library reads a sheet after it is rid of what the library cannot stand."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterator
from functools import cache
from itertools import islice
from typing import Any, BinaryIO
from xml.etree import ElementTree
from zipfile import ZipFile

import numpy as np
from python_calamine import CalamineWorkbook

from sce_control.files.tables import limits
from sce_control.files.tables.cells.table import Row
from sce_control.files.tables.sources.grid import TOP_ROWS
from sce_control.files.tables.sources.sheets import opened, sheet_rows
from sce_control.files.tables.sources.strays import is_compact, stray_cells

WORKBOOK = "xl/workbook.xml"
_RELATIONS = "xl/_rels/workbook.xml.rels"
_SHARED_PART = re.compile(
    r"_rels/\.rels|xl/(workbook|styles|sharedStrings)\.xml|xl/_rels/workbook\.xml\.rels", re.I
)
_BLOCK_BYTES = 1 << 16

_ROW = re.compile(rb"<(\w+:)?row\b([^>]*)>")
_ROW_NUMBER = re.compile(rb' r="(\d{1,18})"')
_FILLED_PAST_Z = re.compile(rb' r="([A-Z]{2,9})\d+"[^>/]*>')
_FILLED_CELL = re.compile(
    rb'<((?:\w+:)?c) [^>]*?\br="([A-Z]{1,9})(\d{1,18})"[^>/]*>(?!</).*?</\1>', re.DOTALL
)
# As a date, the library takes a negative number or 0.9999999999999996 for 00:00, and it panics
# at a huge one. Without its style such a cell is a plain number, which is what we need.
_NO_DATE = rb"v>\s*(?:-|\d{7}|0\.99999999|9\.9999999\d*[eE]-0*1<|[\d.]+[eE]\+?\d)"
_STYLE_OF_NO_DATE = re.compile(
    rb' s="\d+"(?=[^>]*>\s*(?:<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</[^>]*>)\s*)?<(?:\w+:)?%b)'
    % _NO_DATE
)


class Xlsx:
    """A `Book` in the format of Excel since 2007."""

    def __init__(self, label: str, file: BinaryIO) -> None:
        self._file, self._archive = file, ZipFile(file)
        self._shared = [name for name in self._archive.namelist() if _SHARED_PART.fullmatch(name)]
        self._require_within_limit(label)
        relations = {one.get("Id"): one for one in self._elements(_RELATIONS, "Relationship")}
        self.sheets: dict[str, bool] = {}
        self._members: dict[str, str] = {}
        members = {name.lower(): name for name in self._archive.namelist()}
        for sheet in self._elements(WORKBOOK, "sheet"):
            attributes = {key.rpartition("}")[2]: value for key, value in sheet.items()}
            name, relation = attributes["name"], relations[attributes["id"]]
            if relation.attrib["Type"].endswith("/worksheet"):
                target = relation.attrib["Target"].lower()
                target = posixpath.normpath(posixpath.join("/xl", target.removeprefix("xl/")))
                self._members[name] = members.get(target[1:], target)
                self.sheets[name] = attributes.get("state", "visible") == "visible"

    def tops(self, names: list[str]) -> list[Iterator[Row]]:
        heads = {self._members[name]: _cleaned(None, self._head(name)) for name in names}
        book = self._with_sheets(heads)
        return [sheet_rows(book.get_sheet_by_name(name)) for name in names]

    def rows(self, name: str, label: str) -> Iterator[Row]:
        member = self._members[name]
        self._require_within_limit(label, member)
        xml = _cleaned(label, self._archive.read(member))
        if len(xml) < self._archive.getinfo(member).file_size:
            book = self._with_sheets({member: xml})
        else:
            self._file.seek(0)
            book = CalamineWorkbook.from_filelike(self._file)
        del xml
        return sheet_rows(book.get_sheet_by_name(name))

    def _with_sheets(self, sheets: dict[str, bytes]) -> CalamineWorkbook:
        return opened({name: self._archive.read(name) for name in self._shared} | sheets)

    def _elements(self, member: str, tag: str) -> list[ElementTree.Element]:
        return ElementTree.fromstring(self._archive.read(member)).findall(f".//{{*}}{tag}")

    def _require_within_limit(self, label: str, *members: str) -> None:
        size = sum(self._archive.getinfo(name).file_size for name in (*self._shared, *members))
        limits.require_within(label, size, limits.MAX_UNPACKED_BYTES, "bytes when unpacked")

    def _head(self, name: str) -> bytes:
        """A sheet that ends after its first rows."""
        xml = b""
        with self._archive.open(self._members[name]) as part:
            while block := part.read(max(len(xml), _BLOCK_BYTES)):
                xml += block
                limits.require_within(
                    f"The sheet {name!r}",
                    len(xml),
                    limits.MAX_UNPACKED_BYTES,
                    "bytes when unpacked",
                )
                for count, row in enumerate(islice(_ROW.finditer(xml), TOP_ROWS + 1), 1):
                    number = _ROW_NUMBER.search(row[2])
                    if max(count, int(number[1]) if number else 0) > TOP_ROWS:
                        prefix = row[1] or b""
                        return xml[: row.start()] + b"</%bsheetData></%bworksheet>" % (
                            prefix,
                            prefix,
                        )
        return xml


def _cleaned(label: str | None, xml: bytes) -> bytes:
    height = max(map(int, _ROW_NUMBER.findall(xml)), default=0)
    # Up to column Z even a full sheet is within the limit, which spares a slower search.
    width = max(map(_column_number, set(_FILLED_PAST_Z.findall(xml))), default=26)
    if not is_compact(height, width, (xml.count(b"v>") + xml.count(b"is>")) // 2):
        xml = _without_strays(label, xml)
    return _STYLE_OF_NO_DATE.sub(b"", xml) if re.search(_NO_DATE, xml) else xml


def _without_strays(label: str | None, xml: bytes) -> bytes:
    number = cache(_column_number)
    found = ((int(cell[3]), number(cell[2]), *cell.span()) for cell in _FILLED_CELL.finditer(xml))
    cells = np.fromiter(found, np.dtype((np.int64, 4)))
    spans = cells[stray_cells(label, cells[:, 0], cells[:, 1]), 2:]
    bounds: list[Any] = [0, *spans.ravel().tolist(), len(xml)]
    view = memoryview(xml)
    return b"".join(view[start:stop] for start, stop in zip(bounds[::2], bounds[1::2], strict=True))


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))
