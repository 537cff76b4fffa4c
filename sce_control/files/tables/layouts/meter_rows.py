"""What the layouts of meter readings share in turning their rows into series."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.files.tables.cells.agents import is_summary_name, read_agents
from sce_control.files.tables.cells.decimals import read_numbers
from sce_control.files.tables.cells.kinds import kind_of
from sce_control.files.tables.cells.table import READINGS, Table, as_cell, cell_text, pairs_of, warn
from sce_control.files.tables.cells.times import Times, read_times
from sce_control.files.tables.layouts.layout import Match
from sce_control.files.tables.layouts.meter_registers import Group, grouped
from sce_control.files.tables.layouts.meter_unused import warn_of_unused
from sce_control.files.tables.options import Options
from sce_control.files.tables.readings.series import Readings, Series
from sce_control.files.tables.titles.header import Header, quoted
from sce_control.files.tables.titles.quantities import (
    SIDES,
    VALUE,
    Quantity,
    quantity_of,
)
from sce_control.files.tables.titles.units import has_other_unit, is_plain_unit, split_unit

_MOST_NOTES = 20
_UNIT_FOLLOWS = re.compile(
    r"(?:\b(?:in|en|units?|uom|einheit|unité)\b\W*|[(\[])(\w+)", re.IGNORECASE
)
_ZONE_IN_LINE = re.compile(
    r"(?:time ?zone|zeitzone|tijdzone|fuseau horaire|times (?:are )?in)\W+(utc|gmt)\W*$", re.I
)
_RATING = re.compile("capacity|size|rat(ed|ing)|nominal|peak|max|install|leistung", re.IGNORECASE)


class Rows(NamedTuple):
    """The rows of a table: whose they are, and their numbers by row and column."""

    table: Table
    groups: list[Group]
    names: list[str]
    homes: Array
    series: Array  # tells apart the homes and their registers
    numbers: Array


def read_rows(table: Table, match: Match, options: Options) -> Rows:
    """The homes and the numbers of `table`. Without a column of homes, it is one home's."""
    table, groups = grouped(_without_totals(_without_notes(table)), match.header)
    warn_of_unused(table.label, match)
    numbers = read_numbers(table, (READINGS,), (), options.decimal)[READINGS]
    if "agent" in table.columns:
        names, homes = read_agents(table)
    else:
        names, homes = [match.header.source_name], np.zeros(len(table.rows), dtype=np.int32)
    series = homes
    if "register" in table.columns:
        series = pairs_of(homes, table.columns["register"].codes)[0]
    return Rows(table, groups, names, homes, series, numbers)


def read_timed_rows(table: Table, match: Match, options: Options) -> Readings:
    """The readings of a table in which each row has one time."""
    rows = read_rows(table, match, options)
    table, column = rows.table, rows.table.columns["time"]
    if said := next(filter(None, map(_ZONE_IN_LINE.search, _lines_above(match.header))), None):
        table = table.with_column("time", column._replace(title=f"{column.title} ({said[1]})"))
    times = read_times(table, rows.series, options.dayfirst, options.zone)
    return readings_of(match, rows, times)


def readings_of(match: Match, rows: Rows, times: Times, present: Array | None = None) -> Readings:
    """A series for each column and register, of the cells that are `present`."""
    table, series = rows.table, []
    titles = table.columns[READINGS].titles
    fallback = _unsaid_quantity(table, match)
    for chosen, register, of_rows in rows.groups:
        homes, row_numbers = rows.homes[chosen], table.rows[chosen]
        for j, of_column in enumerate(match.readings.values()):
            quantity = of_rows if of_rows.role else of_column
            if quantity.role == VALUE:
                quantity = fallback._replace(part=of_column.part)
            # A title that says what it holds says its unit too, whatever a column of units has.
            in_title = of_column.unit if of_column.role != VALUE else None
            unit = in_title or of_rows.unit or of_column.unit or fallback.unit
            codes = times.codes[chosen] if times.codes.ndim == 1 else times.codes[chosen, j]
            one = Series(
                table.label, titles[j], register, quantity._replace(unit=unit),
                homes, codes, rows.numbers[chosen, j], row_numbers,
            )  # fmt: skip
            series.append(one if present is None else one.only(present[chosen, j]))
    named = (match.header.title(i) for i in match.readings if i in match.header.taken)
    for title in filter(has_other_unit, named):
        warn(f"{table.label}: {title!r} has a unit that is not converted. It is used as it stands.")
    return Readings(table.label, rows.names, times, series, table.other_titles)


def role_in_context(header: Header) -> str | None:
    """Load or generation, if the name of the file or a title above the table says which."""
    texts = [cell_text(cell) for row in header.above for cell in row if cell != ""]
    for said in ([header.source_name], texts):
        roles = {quantity_of(text[:200]).role for text in said} & SIDES.keys()
        # Many a file of a home's load has "solar" in its title.
        if len(roles) == 1 and (said is not texts or roles != {"generation"}):
            return roles.pop()
    return None


def _lines_above(header: Header) -> list[str]:
    return [" ".join(map(cell_text, row)) for row in header.above]


def _without_notes(table: Table) -> Table:
    """`table` without lines of text that stand below its last empty row."""
    last = table.rows[-_MOST_NOTES:]
    # A DataFrame's rows go by their labels.
    if last.dtype != np.int32 or not (gaps := last[1:][np.diff(last) > 1]).size:
        return table
    is_note = table.rows >= gaps[-1]
    cells = (cell for column in table.only(is_note).columns.values() for cell in column.values)
    if any(kind_of(cell_text(as_cell(cell))) not in ("text", "empty") for cell in cells):
        return table
    warn(f"{table.label}, {table.row_list(is_note)}: the text below the table is not read.")
    return table.only(~is_note)


def _without_totals(table: Table) -> Table:
    """`table` without a last row that has a word such as ``Total`` in place of its time."""
    keys = [column for name, column in table.columns.items() if name != READINGS]
    texts = [cell_text(as_cell(column.values[column.codes[-1]])) for column in keys]
    filled = list(filter(None, texts))
    if len(table.rows) < 2 or not filled or not all(map(is_summary_name, filled)):
        return table
    return table.only(np.arange(len(table.rows) - 1))


def _unsaid_quantity(table: Table, match: Match) -> Quantity:
    """The role and the unit of readings whose titles leave them out."""
    header = match.header
    words = []
    for row, line in zip(header.above, _lines_above(header), strict=True):
        if not _RATING.search(line):
            words += [*_UNIT_FOLLOWS.findall(line), *filter(is_plain_unit, map(cell_text, row))]
    units = {split_unit(word)[0] for word in words} - {None}
    is_said = any(one.unit for one in match.readings.values())
    named = [side for side in SIDES if header.named.get(side) == "*"]
    role = named[0] if named else role_in_context(header)
    unsaid = [header.titles[i] for i, one in match.readings.items() if one.role == VALUE]
    if unsaid and role is None and "register" not in table.columns:
        warn(
            f"{table.label} does not say what it has under {quoted(unsaid, 3)}: it is read as load."
        )
    return Quantity(role or "load", units.pop() if len(units) == 1 and not is_said else None)
