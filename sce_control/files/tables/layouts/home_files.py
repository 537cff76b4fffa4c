"""Meter readings with a file, or a sheet, for each home."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sce_control.files.tables.cells.agents import name_of
from sce_control.files.tables.cells.table import Table, warn
from sce_control.files.tables.layouts import meter_columns as find
from sce_control.files.tables.layouts.home_columns import PATTERN_OPTION
from sce_control.files.tables.layouts.layout import METERS, Layout, Match
from sce_control.files.tables.layouts.meter_rows import read_timed_rows
from sce_control.files.tables.options import Options
from sce_control.files.tables.readings.series import Readings
from sce_control.files.tables.titles.header import Header, quoted
from sce_control.files.tables.titles.quantities import SIDES, quantity_of


def _match(header: Header) -> Match | None:
    keys = find.key_columns(header)
    if keys["agent"] or "agent" in header.named:
        return None
    readings = find.reading_columns(header, keys) or find.value_columns(header, keys)
    return find.with_rivals_questioned(find.meter_match(header, keys, readings))


def _read(table: Table, match: Match, options: Options) -> Readings:
    said = {title: quantity_of(title) for title in table.other_titles}
    others = [title for title, one in said.items() if one.role in SIDES and one.home]
    if others and not options.named.keys() & SIDES.keys():
        warn(
            f"{table.label} is read as one home's, without {quoted(others)}. If it has a column "
            f"for each home, give {PATTERN_OPTION}."
        )
    return read_timed_rows(table, match, options)


def with_homes_named(parts: Sequence[Readings], paths: Sequence[Path | None]) -> list[Readings]:
    """The `parts`, of which those that have their `paths` hold one home, named after its file.

    ``north_load`` and ``north_pv`` are one home. Where files have one name, or are named only
    after what they hold, the folders name the homes.
    """
    own = {i: path for i, path in enumerate(paths) if path is not None}
    said = {i: quantity_of(parts[i].names[0]) for i in own}
    sides = {(one.home, SIDES[one.role]) for one in said.values() if one.role in SIDES}
    halves = Counter(home for home, _ in sides)
    starts = Counter((parts[i].names[0], parts[i].times.distinct[0].date()) for i in own)
    named = list(parts)
    for i, path in own.items():
        name = parts[i].names[0]
        folder = path.absolute().parent.name
        if said[i].role in SIDES and halves[said[i].home] > 1:
            name = said[i].home or folder
        elif len({one for one, _ in starts}) == 1 and max(starts.values()) > 1:
            name = folder
        named[i] = replace(parts[i], names=[name_of(name) or "home"])
    return named


LAYOUT = Layout(METERS, "a file for each home", _match, _read)
