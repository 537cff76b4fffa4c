"""Meter readings with a row for each time and home."""

from __future__ import annotations

from sce_control.files.tables.layouts import meter_columns as find
from sce_control.files.tables.layouts.layout import METERS, Layout, Match
from sce_control.files.tables.layouts.meter_rows import read_timed_rows
from sce_control.files.tables.titles.header import Header
from sce_control.files.tables.titles.keys import settled_time


def _match(header: Header) -> Match:
    keys = find.key_columns(header)
    time = settled_time(header)
    own = [
        time,
        header.settled("agent"),
        *(find.own_columns(header, side) for side in METERS.required[2:]),
    ]
    readings = find.reading_columns(header, keys) or find.value_columns(header, keys)
    if all(own) and keys["time"] != time:
        # These titles are enough, so another column holds the clock only if it is needed.
        keys = {name: keys[name] for name in ("agent", "timezone", "unit")} | {
            "time": time,
            "clock": keys["time"],
        }
    match = find.with_rivals_questioned(find.meter_match(header, keys, readings, "agent"))
    match.has_own_titles = all(own)
    return match


LAYOUT = Layout(METERS, "a row for each time and home", _match, read_timed_rows)
