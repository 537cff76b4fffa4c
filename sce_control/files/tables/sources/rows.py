"""From the rows of a file or a sheet to the columns of a `Table`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain, count
from operator import itemgetter

import numpy as np

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.files.tables.cells.table import READINGS, Cell, Column, Row, Table, is_empty
from sce_control.files.tables.sources.grid import Selection

_BATCH_CELLS = 4096  # few enough to stay in the cache, and out of the garbage collector's way
_SAMPLE_ROWS = 512
_REMEMBERED_CELLS = 1 << 18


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


def batch_rows(selection: Selection) -> int:
    """How many rows to hand to `collect_table` at a time."""
    return max(_BATCH_CELLS // max(len(selection.titles), 8), 1)


def collect_table(
    label: str,
    selection: Selection,
    batches: Iterable[Sequence[Row]],
    separator: str | None = None,
) -> Table:
    """The table of the rows below the header, which come in `batches`."""
    titles, used, unused = selection.titles, selection.used, selection.unused
    wanted = {name: [i] for name, i in selection.columns.items()}
    if selection.readings:
        wanted[READINGS] = list(selection.readings)
    builders = {name: _ColumnBuilder() for name in wanted}
    getters = {name: itemgetter(*positions) for name, positions in wanted.items()}
    other_cells: list[Cell] = []
    numbers: list[Array] = []
    first_row_of_length: dict[int, int] = {}
    next_number, needed = selection.first_row + 1, max(used) + 1
    ends_filled = needed == len(titles) and needed - 1 not in selection.optional
    for batch in batches:
        rows, row_numbers = _without_empty_rows(batch, next_number, used[0])
        next_number += len(batch)
        if not rows:
            continue
        lengths = list(map(len, rows))
        for length in set(lengths) - first_row_of_length.keys():
            first_row_of_length[length] = int(row_numbers[lengths.index(length)])
        if max(lengths) > len(titles):
            _refuse_cells_past_header(label, len(titles), rows, row_numbers)
        if min(lengths) < needed:
            rows = [[*row, *[""] * (needed - len(row))] for row in rows]
        ends_filled = ends_filled and "" not in map(itemgetter(needed - 1), rows)
        for name, getter in getters.items():
            cells = map(getter, rows)
            builders[name].add(cells if len(wanted[name]) == 1 else chain.from_iterable(cells))
        if row_numbers[0] <= selection.first_row + _SAMPLE_ROWS or not numbers:
            other_cells += [row[i] for row in rows for i in unused[:50] if i < len(row)]
        numbers.append(row_numbers)
    if not numbers:
        raise InputError(f"{label} has a header but no rows. Add the rows below it.")
    longest = max(first_row_of_length)
    if longest > len(titles) and len(first_row_of_length) > 1 and not ends_filled:
        # Where the last column may be empty, a split cell shows only in the length of its row.
        raise _too_many_cells(label, len(titles), first_row_of_length[longest], longest)
    columns = {name: builders[name].column(titles[found[0]]) for name, found in wanted.items()}
    if selection.readings:
        codes = columns[READINGS].codes.reshape(-1, len(selection.readings))
        names = [titles[i] for i in selection.readings]
        columns[READINGS] = columns[READINGS]._replace(codes=codes, titles=names)
    other_titles = [titles[i] for i in unused]
    return Table(label, columns, np.concatenate(numbers), other_titles, other_cells, separator)


def _without_empty_rows(batch: Sequence[Row], first: int, key: int) -> tuple[Sequence[Row], Array]:
    numbers = np.arange(first, first + len(batch), dtype=np.int32)
    if min(map(len, batch)) > key and all(map(str.strip, map(str, map(itemgetter(key), batch)))):
        return batch, numbers
    kept = [
        i for i, row in enumerate(batch) if row.count("") < len(row) and not all(map(is_empty, row))
    ]
    return [batch[i] for i in kept], numbers[kept]


def _refuse_cells_past_header(label: str, width: int, rows: Sequence[Row], numbers: Array) -> None:
    for number, row in zip(numbers, rows, strict=True):
        if any(map(str.strip, map(str, row[width:]))):
            raise _too_many_cells(label, width, number, len(row))


def _too_many_cells(label: str, width: int, number: int, length: int) -> InputError:
    return InputError(
        f"{label}, row {number}: there are {length} cells, but the header has {width}. "
        "Put quotes around a cell that holds the separator, such as a number with a decimal "
        "comma, or give every column a name."
    )
