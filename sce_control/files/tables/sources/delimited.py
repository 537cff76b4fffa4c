"""Tables in text files."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import BinaryIO

import numpy as np

from sce_control.errors import InputError
from sce_control.files.tables import limits
from sce_control.files.tables.cells.table import Table
from sce_control.files.tables.sources.encoding import find_encoding
from sce_control.files.tables.sources.grid import TOP_ROWS, Grid, Selection
from sce_control.files.tables.sources.rows import batch_rows, collect_table

_SEPARATORS = ",;\t|"
_BLOCK_BYTES = 1 << 20
_HEAD_CHARACTERS = 1 << 22


def delimited_grids(label: str, file: BinaryIO, encoding: str | None) -> list[Grid]:
    """A text file as each separator divides it."""
    content, lines = _content_within_limits(label, file)
    # Some exports end with the end-of-file mark of DOS.
    content = content.removesuffix(b"\x1a")
    encoding = find_encoding(label, content, encoding)
    head = io.TextIOWrapper(io.BytesIO(content), encoding).read(_HEAD_CHARACTERS)

    def collect(separator: str, selection: Selection) -> Table:
        numbers = (lines - selection.first_row) * len(selection.readings)
        limits.require_within(label, numbers, limits.MAX_NUMBERS, "cells of readings")
        text = io.TextIOWrapper(io.BytesIO(content), encoding)
        return collect_table(
            label, selection, _batches(label, text, separator, selection), separator
        )

    return [
        Grid(label, _top_rows(head, separator), partial(collect, separator))
        for separator in [one for one in _SEPARATORS if one in head] or ","
    ]


def _content_within_limits(label: str, file: BinaryIO) -> tuple[bytes, int]:
    """The bytes of a file, and its number of lines."""
    content = io.BytesIO()
    feeds = returns = 0
    while block := file.read(_BLOCK_BYTES):
        content.write(block)
        codes = np.frombuffer(block, np.uint8)
        feeds += int(np.count_nonzero(codes == ord("\n")))
        returns += int(np.count_nonzero(codes == ord("\r")))
        limits.require_within(label, max(feeds, returns), limits.MAX_ROWS, "rows")
        limits.require_within(label, content.tell(), limits.MAX_FILE_BYTES, "bytes")
    return content.getvalue(), max(feeds, returns)


def _top_rows(head: str, separator: str) -> list[list[str]]:
    rows = []
    reader = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True)
    # A wrong separator can leave a quote open; the rows before it still count.
    with suppress(csv.Error):
        for row in islice(reader, TOP_ROWS):
            rows.append(row)
    return rows


def _batches(
    label: str, text: io.TextIOBase, separator: str, selection: Selection
) -> Iterator[list[list[str]]]:
    # Unlike pandas, the csv module tells how many cells each row has, which shows shifted cells.
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    rows_before = len(list(islice(reader, selection.first_row)))
    while True:
        lines_before = reader.line_num
        batch: list[list[str]] = []
        try:
            batch.extend(islice(reader, batch_rows(selection)))
        except csv.Error:
            raise _open_quote(label, rows_before + len(batch) + 1) from None
        if not batch:
            return
        if reader.line_num - lines_before > len(batch):
            for number, row in enumerate(batch, rows_before + 1):
                if any(_holds_rows(cell, separator) for cell in row):
                    raise _open_quote(label, number)
        rows_before += len(batch)
        yield batch


def _holds_rows(cell: str, separator: str) -> bool:
    """Whether a cell of several lines is not a note, but rows that a stray quote swallowed."""
    numbers = re.findall(rf"[\n{separator}] *[-+]?\.?\d", cell)
    return "\n" in cell and cell.count(separator) > 2 and len(numbers) > 1


def _open_quote(label: str, number: int) -> InputError:
    return InputError(
        f'{label}, row {number}: a cell does not end. Close or remove the quote (") that opens it.'
    )
