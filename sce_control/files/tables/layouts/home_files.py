"""Meter readings with a file, or a sheet, for each home."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from operator import itemgetter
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

_DATE_IN_YEAR = (
    r"[ _-]*(?<!\d)(?:%s(?:[-_.]?(?:\d\d|Q\d)){0,2}|(?:\d\d[-.]){1,2}%s(?![-.]\d))(?!\d)"
)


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
    names = _without_periods({i: parts[i] for i in own})
    said = {i: quantity_of(names[i]) for i in own}
    sides = {(one.home, SIDES[one.role]) for one in said.values() if one.role in SIDES}
    halves = Counter(home for home, _ in sides)
    starts = Counter((names[i], parts[i].times.distinct[0].date()) for i in own)
    named = list(parts)
    for i, path in own.items():
        name = names[i]
        folder = path.absolute().parent.name
        if said[i].role in SIDES and halves[said[i].home] > 1:
            name = said[i].home or folder
        elif len({one for one, _ in starts}) == 1 and max(starts.values()) > 1:
            name = folder
        named[i] = replace(parts[i], names=[name_of(name) or "home"])
    return named


def _without_periods(parts: dict[int, Readings]) -> dict[int, str]:
    """The name of each part. Those that differ only in a date, and follow in time, get one."""
    names = {i: part.names[0] for i, part in parts.items()}
    alike = defaultdict(list)
    for i, name in names.items():
        year = "(?:{}|{})".format(*parts[i].times.distinct[[0, -1]].year)
        alike[re.sub(_DATE_IN_YEAR % (year, year), "", name).strip(" _-.")].append(i)
    for name, members in alike.items():
        times = sorted(
            (parts[i].times.distinct.tz_localize(None) for i in members), key=itemgetter(0)
        )
        if len(members) > 1 and all(one[-1] < later[0] for one, later in pairwise(times)):
            names |= dict.fromkeys(members, name)
    return names


LAYOUT = Layout(METERS, "a file for each home", _match, _read)
