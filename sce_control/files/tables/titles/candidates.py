"""The rows at the top of a grid that could be its header."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest

from sce_control.files.tables.cells.kinds import kind_of
from sce_control.files.tables.cells.table import Row, cell_text
from sce_control.files.tables.titles.header import Header, plain_spaces
from sce_control.files.tables.titles.units import is_plain_unit, is_unit

_GLANCE = 40  # cells of a row
STEADY_ROWS = 3
_BESIDE_UNITS = re.compile(r"[(\[].*[)\]]|[-\u2013]+|.*(yy|hh:mm).*", re.IGNORECASE)
_UNIT_TITLE = re.compile("unit|uom|einheit|unidad|eenheid|enhe[dt]", re.IGNORECASE)
_DATA = ("stamp", "date", "clock", "number")


def candidate_headers(
    top: Sequence[Row], rows: int, named: Mapping[str, str], source_name: str
) -> Iterator[Header]:
    """Each of the first `rows` that is not data, alone and together with the row above it."""
    filled = [(number, row) for number, row in enumerate(top) if _glance(row)]
    cells = [row for _, row in filled]
    columns = sorted({i for row in cells for i, cell in enumerate(row) if cell != ""})
    seen: set[tuple[str, ...]] = set()
    previous: list[str] = []
    for position, (number, row) in enumerate(filled):
        if number >= rows or (seen and _is_data(row, cells[position - 1])):
            previous = []
            continue
        titles = ["" if cell == "" else plain_spaces(cell_text(cell)) for cell in row]
        if tuple(titles) in seen:
            continue
        seen.add(tuple(titles))
        below, units = position + 1, []
        if below < len(cells) and _is_unit_row(cells[below]):
            units, below = [cell_text(cell).strip("-\u2013") for cell in cells[below]], below + 1
        units = units or _units_beside(titles, cells[below : below + 1])
        first_row = filled[below - 1][0] + 1
        yield Header(
            titles, first_row, cells[:position], cells[below:], named, columns, source_name, units
        )
        if (
            any(previous[1:])
            and filled[position - 1][0] == number - 1
            and sum(map(bool, titles)) > 2
        ):
            # pandas puts the name of the index in a third row.
            if below < len(cells) and _glance(cells[below]) == _glance(cells[below][:1]):
                below += (
                    not _is_data(cells[below], row) and kind_of(_glance(cells[below])[0]) == "text"
                )
            first_row, above = filled[below - 1][0] + 1, cells[: position - 1]
            stacked = _stacked(previous, titles)
            yield Header(
                stacked, first_row, above, cells[below:], named, columns, source_name, units, True
            )
        previous = titles
    if not seen:
        yield Header([], 1, [], [], named, columns, source_name)


def likeness(header: Header, known: int) -> tuple[bool, bool, int, int]:
    """How much a row looks like the header, when only `known` of its titles are understood."""
    widths = Counter(len(_glance(row)) for row in header.below)
    titles = _glance(header.titles)
    width = widths.most_common(1)[0][0] if widths else len(titles)
    above_data = bool(header.below) and any(
        kind_of(one) in _DATA for one in _glance(header.below[0])
    )
    words = sum(kind_of(title) == "text" for title in titles)
    is_data = bool(header.below) and _is_data(header.titles, header.below[0])
    return len(titles) >= max(2, 0.7 * width), not is_data, known + 2 * above_data, words


def is_well_divided(header: Header) -> bool:
    """Whether the first row of data is free of the separators that a wrong one would leave in."""
    return not any(
        re.search(r"\d[;\t|]|[;\t|]\d", one) for row in header.below[:1] for one in _glance(row)
    )


def time_run(header: Header, columns: Sequence[int] | None) -> int:
    """For how many rows, up to a few, a column of times goes on. A summary above a table ends."""
    for count, row in enumerate(header.below[:STEADY_ROWS] if columns else ()):
        if (
            columns
            and kind_of(cell_text(row[columns[0]]) if columns[0] < len(row) else "") not in _DATA
        ):
            return count
    return STEADY_ROWS if header.below else 0


def _glance(row: Row) -> list[str]:
    """The first filled cells of a row."""
    cells = [cell for cell in row if cell != ""][:_GLANCE]
    return list(filter(None, map(cell_text, cells)))


def _is_data(row: Row, neighbour: Row) -> bool:
    """Whether a row has a number, and a date too or the same kinds of cells as its `neighbour`."""
    kinds = [kind_of(text) for text in _glance(row)]
    if "number" not in kinds:
        return False
    return "stamp" in kinds or "date" in kinds or kinds == list(map(kind_of, _glance(neighbour)))


def _is_unit_row(row: Row) -> bool:
    return all(
        kind_of(text) == "text" and (is_unit(text) or _BESIDE_UNITS.fullmatch(text))
        for text in _glance(row)
    )


def _units_beside(titles: Sequence[str], first_rows: Sequence[Row]) -> list[str]:
    """The unit of each column, where several have a column of units on their right."""
    texts = [
        cell_text(cell) if title else ""
        for row in first_rows
        for title, cell in zip(titles, row, strict=False)
    ]
    units = [
        text if text and is_plain_unit(text) and _UNIT_TITLE.search(title) else ""
        for title, text in zip(titles[1:], texts[1:], strict=False)
    ]
    return units if sum(map(bool, units)) > 1 else []


def _stacked(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """Titles of two rows. An upper one holds until the next, as a merged cell does."""
    titles, current = [], ""
    for column, (first, second) in enumerate(zip_longest(upper, lower, fillvalue="")):
        current = first or current
        titles.append(
            f"{current if second else first} {second}".strip() if column else second or first
        )
        current = current if column else ""
    return titles
