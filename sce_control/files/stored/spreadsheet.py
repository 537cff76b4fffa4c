"""Results as CSV, in which no name can turn into a formula."""

from __future__ import annotations

from typing import Any

import pandas as pd

from sce_control.errors import InputError
from sce_control.files.stored.atomic import PathLike, write_whole

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(result: Any, path: PathLike) -> None:
    """Write a DataFrame, or any result with ``to_pandas``, as CSV in UTF-8.

    Numbers keep every digit. Text that a spreadsheet would take for a formula gets a leading
    apostrophe. A file that is not plain ASCII starts with a byte order mark, which Excel needs.
    """
    write_whole(path, csv_bytes(result))


def csv_bytes(result: Any) -> bytes:
    """The content that `write_csv` writes."""
    table = result.to_pandas() if hasattr(result, "to_pandas") else result
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"write_csv takes a DataFrame or a result with to_pandas; got {type(result).__name__}."
        )
    if any(table.index.names) or not pd.api.types.is_integer_dtype(table.index):
        index, table = table.index, table.reset_index()
        for level in range(index.nlevels):
            # Resetting infers types anew.
            labels = index.get_level_values(level)
            table.isetitem(level, pd.Series(labels, dtype=labels.dtype))
    table = table.rename(columns=_as_text)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biufM":
            # Left to infer a type, pandas makes floats of integers with a gap, and rounds them.
            cells = [_as_text(cell) for cell in table.iloc[:, position]]
            table.isetitem(position, pd.Series(cells, table.index, dtype=object))
    text = str(table.to_csv(index=False, lineterminator="\r\n"))
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _as_text(cell: object) -> object:
    risky = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if risky else cell
