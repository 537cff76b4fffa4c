"""Tables in DataFrames."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.files.tables import limits
from sce_control.files.tables.cells.table import READINGS, Column, Table, as_cell, is_empty
from sce_control.files.tables.sources.grid import Grid, Selection

_LABEL = "The DataFrame"
_SAMPLE_ROWS = 30


def frame_grid(frame: pd.DataFrame) -> Grid:
    """A DataFrame. Levels of its index that have a name or hold times count as columns."""
    limits.require_within(_LABEL, len(frame), limits.MAX_ROWS, "rows")
    titles = [_title(name) for name in frame.columns]
    columns = [column for _, column in frame.items()]
    rows = None
    for level, name in reversed(list(enumerate(frame.index.names))):
        labels = frame.index.get_level_values(level)
        if isinstance(labels, pd.DatetimeIndex) if name is None else name not in frame.columns:
            titles.insert(0, "" if name is None else _title(name))
            columns.insert(0, pd.Series(labels, dtype=labels.dtype))
            rows = rows if name is None else np.arange(len(frame))
    sample = [[as_cell(value) for value in column.iloc[:_SAMPLE_ROWS]] for column in columns]
    collect = partial(_collect, columns, frame.index.to_numpy() if rows is None else rows)
    return Grid(_LABEL, [titles, *zip(*sample, strict=True)], collect, header_is_first=True)


def _title(name: object) -> str:
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _collect(series: Sequence[pd.Series], rows: Array, selection: Selection) -> Table:
    numbers = len(rows) * len(selection.readings)
    limits.require_within(_LABEL, numbers, limits.MAX_NUMBERS, "cells of readings")
    filled = ~_empty_rows(series, selection.used[0])
    filled[: selection.first_row - 1] = False
    if not filled.any():
        raise InputError(f"{_LABEL} has columns but no rows. Add the rows.")
    titles = selection.titles
    columns = {
        name: _column(titles[i], series[i][filled], keep_times=name == "time")
        for name, i in selection.columns.items()
    }
    if selection.readings:
        parts = [_column(titles[i], series[i][filled]) for i in selection.readings]
        columns[READINGS] = _side_by_side(parts)
    return Table(_LABEL, columns, rows[filled], [titles[i] for i in selection.unused])


def _empty_rows(series: Sequence[pd.Series], key: int) -> Array:
    empty = np.ones(len(series[key]), dtype=bool)
    for one in (series[key], *series):
        if empty.any():
            column = _column("", one[empty])
            empty[empty] = np.array([is_empty(cell) for cell in column.values])[column.codes]
    return empty


def _column(title: str, series: pd.Series, keep_times: bool = False) -> Column:
    if series.dtype == object and pd.api.types.infer_dtype(series) != "string":
        # Before factorizing, which takes True for 1 and cannot take a list.
        series = pd.Series([as_cell(value) for value in series], dtype=object)
    codes, values = pd.factorize(series, use_na_sentinel=False)
    if series.dtype.kind == "f":
        return Column(title, values.to_numpy(float, na_value=np.nan), codes)
    if keep_times and isinstance(values, pd.DatetimeIndex):
        return Column(title, values, codes)
    return Column(title, [as_cell(value) for value in values], codes)


def _side_by_side(parts: Sequence[Column]) -> Column:
    starts = np.cumsum([0, *(len(part.values) for part in parts[:-1])])
    codes = np.stack([part.codes for part in parts], axis=1, dtype=np.int32)
    codes += starts.astype(np.int32)
    values = (
        np.concatenate([part.values for part in parts])
        if all(isinstance(part.values, np.ndarray) for part in parts)
        else [cell for part in parts for cell in part.values]
    )
    return Column(parts[0].title, values, codes, [part.title for part in parts])
