"""Meter readings with a row for each home and register, and a column for each time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sce_control.files.tables.cells.kinds import kind_of
from sce_control.files.tables.cells.table import Column, Table
from sce_control.files.tables.cells.times import read_times
from sce_control.files.tables.layouts import meter_columns as find
from sce_control.files.tables.layouts.layout import METERS, Layout, Match
from sce_control.files.tables.layouts.meter_rows import read_rows, readings_of
from sce_control.files.tables.options import Options
from sce_control.files.tables.readings.series import Readings
from sce_control.files.tables.titles.header import Header
from sce_control.files.tables.titles.keys import agent_columns, unit_columns
from sce_control.files.tables.titles.quantities import VALUE, Quantity


def _match(header: Header) -> Match | None:
    columns = [i for i in header.free if kind_of(header.titles[i]) in ("stamp", "date")]
    if len(columns) < 3:
        return None
    keys = {"time": columns, "agent": agent_columns(header, {}), "unit": unit_columns(header)}
    keys["register"] = find.register_columns(header, keys, expected=True)
    readings = dict.fromkeys(columns, Quantity(VALUE))
    match = find.meter_match(header, keys | {"time": []}, readings, "agent")
    match.missing.remove("time")
    return match


def _read(table: Table, match: Match, options: Options) -> Readings:
    rows = read_rows(table, match, options)
    titles = [match.header.titles[i] for i in match.readings]
    column = Column("a title", titles, np.arange(len(titles)))
    header = Table(table.label, {"time": column}, np.full(len(titles), match.header.first_row))
    times = read_times(header, np.zeros(len(titles), dtype=int), options.dayfirst, options.zone)
    codes = np.broadcast_to(times.codes, rows.numbers.shape)
    return readings_of(match, rows, replace(times, codes=codes))


LAYOUT = Layout(METERS, "a column for each time", _match, _read)
