"""Tables in text files."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import BinaryIO

import numpy as np

from sce_control.errors import InputError
from sce_control.files.tables import limits
from sce_control.files.tables.encoding import find_encoding
from sce_control.files.tables.header import HeaderSearch
from sce_control.files.tables.rows import BATCH_ROWS, collect_table
from sce_control.files.tables.table import Table

_SEPARATORS = ",;\t|"
_BLOCK_BYTES = 1 << 20
_HEAD_CHARACTERS = 1 << 18


def read_delimited(label: str, file: BinaryIO, search: HeaderSearch, encoding: str | None) -> Table:
    """The table in a text file. Its separator is the one that shows our header."""
    content = _content_within_limits(label, file)
    # Some exports end with the end-of-file mark of DOS.
    content = content.removesuffix(b"\x1a")
    text = io.TextIOWrapper(io.BytesIO(content), find_encoding(label, content, encoding))
    head = text.read(_HEAD_CHARACTERS)
    text.seek(0)
    headers = {separator: search.best(_top_rows(head, separator)) for separator in _SEPARATORS}
    separator = max(headers, key=lambda candidate: headers[candidate].merit)
    header = headers[separator]
    positions = search.positions(label, header)
    batches = _batches(label, text, separator, skipped=header.row + 1)
    return collect_table(label, header, positions, batches, separator)


def _content_within_limits(label: str, file: BinaryIO) -> bytes:
    content = io.BytesIO()
    feeds = returns = 0
    while block := file.read(_BLOCK_BYTES):
        content.write(block)
        codes = np.frombuffer(block, np.uint8)
        feeds += int(np.count_nonzero(codes == ord("\n")))
        returns += int(np.count_nonzero(codes == ord("\r")))
        limits.require_within(label, max(feeds, returns), limits.MAX_ROWS, "rows")
        limits.require_within(label, content.tell(), limits.MAX_FILE_BYTES, "bytes")
    return content.getvalue()


def _top_rows(head: str, separator: str) -> list[list[str]]:
    rows = []
    reader = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True)
    # A wrong separator can leave a quote open; the rows before it still count.
    with suppress(csv.Error):
        for row in islice(reader, limits.MAX_HEADER_ROW):
            rows.append(row)
    return rows


def _batches(
    label: str, text: io.TextIOBase, separator: str, skipped: int
) -> Iterator[list[list[str]]]:
    # Unlike pandas, the csv module tells how many cells each row has, which shows shifted cells.
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    rows_before = len(list(islice(reader, skipped)))
    while True:
        lines_before = reader.line_num
        batch: list[list[str]] = []
        try:
            batch.extend(islice(reader, BATCH_ROWS))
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
