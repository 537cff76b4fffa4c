"""Tables in DataFrames."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.files.tables import limits
from sce_control.files.tables.header import HeaderSearch
from sce_control.files.tables.table import Column, Table, as_cell, is_empty

_LABEL = "The DataFrame"


def read_frame(frame: pd.DataFrame, search: HeaderSearch) -> Table:
    """The table in a DataFrame. Named levels of its index count as columns."""
    limits.require_within(_LABEL, len(frame), limits.MAX_ROWS, "rows")
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    rows = np.arange(len(frame)) if levels else frame.index.to_numpy()
    if levels:
        frame = frame.reset_index(levels)
    header = search.best([[str(title) for title in frame.columns]])
    positions = search.positions(_LABEL, header)
    filled = ~_empty_rows(frame, min(positions.values()))
    if not filled.any():
        raise InputError(f"{_LABEL} has columns but no rows. Add a row for each agent.")
    columns = {
        name: _column(name, header.titles[i], frame.iloc[:, i][filled])
        for name, i in positions.items()
    }
    other_titles = [title for i, title in enumerate(header.titles) if i not in positions.values()]
    return Table(_LABEL, columns, rows[filled], other_titles)


def _empty_rows(frame: pd.DataFrame, key: int) -> Array:
    agents = _column("agent", "", frame.iloc[:, key])
    empty: Array = np.array([is_empty(cell) for cell in agents.values], dtype=bool)[agents.codes]
    empty[empty] = [
        all(is_empty(as_cell(value)) for value in row)
        for row in frame[empty].itertuples(index=False)
    ]
    return empty


def _column(name: str, title: str, series: pd.Series) -> Column:
    is_label = name in ("agent", "time", "date", "from", "to")
    if series.dtype.kind in "fiu" and not is_label:
        return Column(title, series.to_numpy(float, na_value=np.nan), np.arange(len(series)))
    if series.dtype == object and pd.api.types.infer_dtype(series) != "string":
        # Before factorizing, which takes True for 1 and cannot take a list.
        series = pd.Series([as_cell(value) for value in series], dtype=object)
    codes, values = pd.factorize(series, use_na_sentinel=False)
    if name == "time" and isinstance(values, pd.DatetimeIndex):
        return Column(title, values, codes)
    return Column(title, [as_cell(value) for value in values], codes)
