"""The numbers in a table, and the decimal mark that they share."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.files.tables.cells.table import (
    DELETE_IF_NOT_DATA,
    READINGS,
    Cell,
    Table,
    cell_text,
    is_empty,
    warn,
)

_OPTION = "decimal='.' or decimal=',' (--decimal)"
_BLOCK_CELLS = 1 << 14
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:e[-+]?\d+)?",
        re.IGNORECASE,
    )
    for mark, other in _OTHER_MARK.items()
}
_PLAIN_CHARACTERS = {mark: re.compile(rf"[-+0-9eE {mark}]*") for mark in _OTHER_MARK}
_INFINITY = re.compile(r"([-+]?)(?:inf|infinity|∞)", re.IGNORECASE)
_MISSING = re.compile(
    r"#[\w/]+[!?]|#?n/?[av]|nan|null|none|missing|n\.a\.|[-\u2013\u2014?]+", re.IGNORECASE
)
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "}
    | {chr(code): unicodedata.normalize("NFKC", chr(code)) for code in range(0xFF0B, 0xFF1A)}
)


def read_numbers(
    table: Table, finite: Sequence[str], limits: Sequence[str], decimal: str | None
) -> dict[str, Array]:
    """The columns as floats.

    Only `limits` may be infinite, or empty, which gives NaN. So does a reading that is missing.
    """
    names = [*finite, *limits]
    mark = decimal or _decimal_mark(table, names)
    numbers = {}
    for name in names:
        column = table.columns[name]
        values = _floats(column.values, mark)
        for value in np.flatnonzero(np.isnan(values) if name in limits else ~np.isfinite(values)):
            cell = column.values[value]
            if not (_is_missing(cell) if name == READINGS else name in limits and is_empty(cell)):
                raise _bad_number(table, names, (name, int(value)), mark, decimal is not None)
        numbers[name] = values[column.codes]
    return numbers


def _is_missing(cell: Cell) -> bool:
    return is_empty(cell) or bool(_MISSING.fullmatch(cell_text(cell)))


def _floats(cells: Sequence[Cell] | Array, mark: str) -> Array:
    """The value of each cell, correctly rounded, or NaN where it has none."""
    if isinstance(cells, np.ndarray):
        return cells
    blocks = (cells[start : start + _BLOCK_CELLS] for start in range(0, len(cells), _BLOCK_CELLS))
    return np.concatenate([_block_floats(block, mark) for block in blocks])


def _block_floats(cells: Sequence[Cell], mark: str) -> Array:
    # The usual block is plain text, and needs no look at each cell.
    with suppress(TypeError, ValueError):
        text = " ".join(cells)  # type: ignore[arg-type]
        if _PLAIN_CHARACTERS[mark].fullmatch(text):
            plain = cells if mark == "." else [str(cell).replace(",", ".") for cell in cells]
            return np.fromiter(map(float, (cell or "nan" for cell in plain)), float)
    return np.array([_float(cell, mark) for cell in cells])


def _float(cell: Cell, mark: str) -> float:
    if not isinstance(cell, str):
        return cell
    text = _signed_text(cell)
    if match := _NUMBER[mark].fullmatch(text):
        ungrouped = text.replace(match[1], "") if match[1] else text
        return float(ungrouped.replace(",", "."))
    infinity = _INFINITY.fullmatch(text)
    return float(f"{infinity[1]}inf") if infinity else np.nan


def _signed_text(cell: str) -> str:
    """The text in ASCII, with the minus of accountants' ``(5)`` and ``5-`` in front."""
    text = cell_text(cell).translate(_TYPOGRAPHY)
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1]}"
    return f"-{text[:-1]}" if text.endswith("-") else text


def _marked_cells(cells: Sequence[Cell] | Array) -> Iterator[tuple[int, list[str]]]:
    """Each number written with a point or a comma, and the decimal marks that it allows."""
    if isinstance(cells, np.ndarray):
        return
    for index, cell in enumerate(cells):
        if isinstance(cell, str) and not cell.isdigit():
            text = _signed_text(cell)
            marks = [mark for mark, number in _NUMBER.items() if number.fullmatch(text)]
            if marks and ("." in text or "," in text):
                yield index, marks


def _settling_cell(table: Table, names: Sequence[str]) -> tuple[str, int, str] | None:
    """The column, value and mark of the first number that can be read in one way only."""
    for name in names:
        for value, marks in _marked_cells(table.columns[name].values):
            if len(marks) == 1:
                return name, value, marks[0]
    return None


def _decimal_mark(table: Table, names: Sequence[str]) -> str:
    if settling := _settling_cell(table, names):
        return settling[2]
    doubtful = [
        (name, value, cell_text(table.columns[name].values[value]))
        for name in names
        for value, _ in _marked_cells(table.columns[name].values)
    ]
    if table.separator == ",":
        # Where commas separate the cells, 1.234 is what it seems.
        if doubtful and READINGS in names and not any("," in cell[2] for cell in doubtful):
            _warn_of_thousands(table, doubtful[0][1])
        doubtful = [cell for cell in doubtful if "," in cell[2]]
    if not doubtful:
        return "."
    elsewhere = {marks[0] for _, marks in _marked_cells(table.other_cells) if len(marks) == 1}
    name, value, text = doubtful[0]
    # Other columns may hold versions or dates, so they are trusted to confirm a mark, no more.
    if len(elsewhere) == 1 and all(min(elsewhere) in cell[2] for cell in doubtful):
        return elsewhere.pop()
    small, large = sorted((_float(text, mark) for mark in _NUMBER), key=abs)
    raise table.bad_cell(
        name,
        value,
        f", which can mean {small:g} or {large:g}, and no other number settles it. "
        f"Give the decimal mark with {_OPTION}.",
    )


def _warn_of_thousands(table: Table, value: int) -> None:
    """Readings such as 792 beside 1.428, and none like 0.792, suggest points between thousands."""
    cells = table.columns[READINGS].values
    if any(isinstance(cell, str) and re.fullmatch(r"[1-9]\d\d", cell) for cell in cells):
        warn(
            f"{table.label}, {table.describe(READINGS, value)}, which is read as a decimal. If its "
            "point divides thousands, give decimal=',' (--decimal ,)."
        )


def _bad_number(
    table: Table, names: Sequence[str], where: tuple[str, int], mark: str, mark_given: bool
) -> InputError:
    name, value = where
    cell = table.columns[name].values[value]
    if is_empty(cell):
        reason = f". Fill in the number. {DELETE_IF_NOT_DATA}"
    elif np.isinf(_float(cell, mark)):
        reason = ", which is not finite. Replace it with a finite number."
    elif np.isnan(_float(cell, _OTHER_MARK[mark])):
        reason = f", which is not a number. Write the number alone. {DELETE_IF_NOT_DATA}"
    elif not mark_given and (settling := _settling_cell(table, names)):
        reason = (
            f", but in {table.describe(*settling[:2])}. "
            "Write all numbers with the same decimal mark."
        )
    else:
        reason = f", which does not have the decimal mark {mark!r}. Check {_OPTION}."
    return table.bad_cell(name, value, reason)
