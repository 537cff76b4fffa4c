"""From the rows of a file or a sheet to the columns of a `Table`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count
from operator import itemgetter
from typing import TypeAlias

import numpy as np

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.files.tables.header import Header
from sce_control.files.tables.table import Cell, Column, Table, is_empty

Row: TypeAlias = Sequence[Cell]

BATCH_ROWS = 512  # few enough to stay in the cache, and out of the garbage collector's way
_REMEMBERED_CELLS = 1 << 17


class _ColumnBuilder:
    """Stores a repeated cell once, in a dictionary that is kept small."""

    def __init__(self) -> None:
        self.values: list[Cell] = []
        self.codes: list[Array] = []
        self.recent: dict[Cell, int] = defaultdict(count().__next__)

    def add(self, cells: Iterable[Cell]) -> None:
        self.codes.append(np.fromiter(map(self.recent.__getitem__, cells), np.int32))
        if len(self.recent) > _REMEMBERED_CELLS:
            self.values += self.recent
            self.recent = defaultdict(count(len(self.values)).__next__)

    def column(self, title: str) -> Column:
        return Column(title, [*self.values, *self.recent], np.concatenate(self.codes))


def collect_table(
    label: str,
    header: Header,
    positions: dict[str, int],
    batches: Iterable[Sequence[Row]],
    separator: str | None = None,
) -> Table:
    """The table of the rows below `header`, which come in `batches`."""
    builders = {name: _ColumnBuilder() for name in positions}
    unused = [i for i in range(len(header.titles)) if i not in positions.values()]
    other_cells: list[Cell] = []
    numbers: list[Array] = []
    first_row_of_length: dict[int, int] = {}
    next_number = header.row + 2
    for batch in batches:
        rows, row_numbers = _without_empty_rows(batch, next_number, min(positions.values()))
        next_number += len(batch)
        if not rows:
            continue
        lengths = list(map(len, rows))
        for length in set(lengths) - first_row_of_length.keys():
            first_row_of_length[length] = int(row_numbers[lengths.index(length)])
        if max(lengths) > len(header.titles):
            _refuse_cells_past_header(label, header, rows, row_numbers)
        shortest = min(lengths)
        for name, i in positions.items():
            if i < shortest:
                builders[name].add(map(itemgetter(i), rows))
            else:
                builders[name].add(row[i] if i < len(row) else "" for row in rows)
        if not numbers:
            other_cells = [row[i] for row in rows for i in unused[:50] if i < len(row)]
        numbers.append(row_numbers)
    if not numbers:
        raise InputError(f"{label} has a header but no rows. Add a row for each agent.")
    _refuse_shifted_rows(label, header, positions, first_row_of_length)
    columns = {name: builders[name].column(header.titles[i]) for name, i in positions.items()}
    other_titles = [header.titles[i] for i in unused]
    return Table(label, columns, np.concatenate(numbers), other_titles, other_cells, separator)


def _without_empty_rows(batch: Sequence[Row], first: int, key: int) -> tuple[Sequence[Row], Array]:
    numbers = np.arange(first, first + len(batch), dtype=np.int32)
    if min(map(len, batch)) > key and all(map(str.strip, map(str, map(itemgetter(key), batch)))):
        return batch, numbers
    kept = [i for i, row in enumerate(batch) if not all(map(is_empty, row))]
    return [batch[i] for i in kept], numbers[kept]


def _refuse_cells_past_header(
    label: str, header: Header, rows: Sequence[Row], numbers: Array
) -> None:
    for number, row in zip(numbers, rows, strict=True):
        if any(map(str.strip, map(str, row[len(header.titles) :]))):
            raise _too_many_cells(label, header, number, len(row))


def _refuse_shifted_rows(
    label: str, header: Header, positions: dict[str, int], first_row_of_length: dict[int, int]
) -> None:
    """Where the last column may be empty, a split cell shows only in the length of its row."""
    width, longest = len(header.titles), max(first_row_of_length)
    last_is_required = width - 1 in [positions[name] for name in header.layout.required]
    if longest > width and len(first_row_of_length) > 1 and not last_is_required:
        raise _too_many_cells(label, header, first_row_of_length[longest], longest)


def _too_many_cells(label: str, header: Header, number: int, length: int) -> InputError:
    return InputError(
        f"{label}, row {number}: there are {length} cells, but the header has "
        f"{len(header.titles)}. Put quotes around a cell that holds the separator, such as a "
        "number with a decimal comma, or give every column a name."
    )
