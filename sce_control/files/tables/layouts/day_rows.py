"""Meter readings with a row for each day, home and register, and a column for each interval."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.files.tables.cells import clocks
from sce_control.files.tables.cells.clocks import DAY
from sce_control.files.tables.cells.dates import read_clock_times
from sce_control.files.tables.cells.kinds import NO_DAY, kind_of
from sce_control.files.tables.cells.table import Column, Table, pairs_of, warn
from sce_control.files.tables.cells.times import placed, with_calendar_joined
from sce_control.files.tables.layouts import meter_columns as find
from sce_control.files.tables.layouts.layout import METERS, Layout, Match
from sce_control.files.tables.layouts.meter_rows import read_rows, readings_of
from sce_control.files.tables.options import Options
from sce_control.files.tables.readings.series import Readings
from sce_control.files.tables.titles.header import Header, quoted
from sce_control.files.tables.titles.quantities import OTHER, SIDES, VALUE, Quantity, quantity_of
from sce_control.files.tables.titles.units import split_unit
from sce_control.files.tables.words import words_of

_CLOCK = r"\d\d?(?:[:.h_]\d\d(?::\d\d)?(?: ?[ap]m)?| ?[ap]m)"
_CLOCK_IN_TITLE = re.compile(
    rf"(?<![\d.:])({_CLOCK})(?:(?: ?[-\u2013] ?| to | bis )({_CLOCK}))?(?![\d.:])", re.IGNORECASE
)
_HOURS_IN_TITLE = re.compile(r"(?<!\d)(\d\d?) ?[-\u2013] ?\d\d?(?!\d)")
_FRACTION = re.compile(r"0(\.\d+)?|1(\.0{8}\d*)?")
_FEWEST_COLUMNS = 2


class _Slots(NamedTuple):
    """Columns that divide a day."""

    columns: list[int]
    words: str  # what their titles share
    seconds: list[int] | None  # at which each reading starts; None for numbered intervals
    are_starts: bool  # of intervals that the titles name


def _match(header: Header) -> Match | None:
    groups = _slots_of(header)
    if not groups:
        return None
    columns = {i for group in groups for i in group.columns}
    # The titles of the intervals are made of the words of time too.
    keys = find.key_columns(replace(header, titles=[
        "?" if i in columns else title for i, title in enumerate(header.titles)
    ]))  # fmt: skip
    keys["time"] = keys.pop("date", []) or ([] if "year" in keys else keys["time"])
    if keys["time"] and header.kind(keys["time"][0]) == "stamp":
        return None
    quantities = [quantity_of(group.words) for group in groups]
    has_roles = all(one.role in SIDES for one in quantities)
    found = find.register_columns(header, keys | {"": list(columns)}, expected=not has_roles)
    readings = {
        i: Quantity(one.role if has_roles else VALUE, one.unit or split_unit(header.title(i))[0])
        for group, one in zip(groups, quantities, strict=True)
        for i in group.columns
    }
    keys["register"] = found if len(groups) == 1 else []
    match = find.meter_match(header, keys, readings)
    if "year" in keys:
        match.missing.remove("time")
    if len(groups) > 1 and not has_roles:
        first, second = (header.titles[group.columns[0]] for group in groups[:2])
        match.question = f"has both {first!r} and {second!r}. Keep one column for each interval."
    return match


def _slots_of(header: Header) -> list[_Slots]:
    """The largest groups of titles that differ only in a clock, or else in a number."""
    timed, numbered = defaultdict(list), defaultdict(list)
    titles = {i: header.titles[i] for i in header.free}
    bare = [i for i, title in titles.items() if _FRACTION.fullmatch(title) or NO_DAY.match(title)]
    bare += [i for i, title in titles.items() if title.startswith("PT")]
    if any(titles[i] not in ("0", "1") for i in bare):
        cells = [float(titles[i]) if _FRACTION.fullmatch(titles[i]) else titles[i] for i in bare]
        if not any(re.fullmatch(r"[1-9]\d?\.\d\d", title) for title in titles.values()):
            titles |= dict(zip(bare, clocks.clock_texts(cells), strict=True))
    for i, title in titles.items():
        if found := _CLOCK_IN_TITLE.search(title) or _HOURS_IN_TITLE.search(title):
            seconds = clocks.seconds_of(found[1].replace("_", ":"))
            if seconds is not None and kind_of(title) not in ("stamp", "date"):
                is_interval = found.re is _HOURS_IN_TITLE or bool(found[2])
                timed[title.replace(found[0], " "), is_interval].append((i, seconds))
        elif found := re.fullmatch(r"(\D*)(\d{1,4})(?:\.0)?(\D*)", title):
            numbered[f"{found[1]} {found[3]}"].append((i, int(found[2])))
    groups = [_timed_slots(words, found, starts) for (words, starts), found in timed.items()]
    for words, numbers in numbered.items():
        groups += _numbered_slots(words, numbers)
    groups = [one for one in groups if quantity_of(one.words).role != OTHER]
    size = max([_FEWEST_COLUMNS, *(len(group.columns) for group in groups)])
    groups = [group for group in groups if len(group.columns) == size]
    return [group for group in groups if not group.words.strip()] or groups


def _forward(found: list[tuple[int, int]]) -> tuple[list[int], list[int]]:
    """The columns and their clocks or numbers, turned round if most of them run backward."""
    columns, values = (list(one) for one in zip(*found, strict=True))
    falls = int((np.diff(values) < 0).sum())
    return (columns[::-1], values[::-1]) if falls > max(1, len(found) / 2) else (columns, values)


def _timed_slots(words: str, found: list[tuple[int, int]], are_starts: bool) -> _Slots:
    columns, seconds = _forward(found)
    if not are_starts and seconds[0] and seconds[-1] in (DAY - 60, DAY - 1):
        seconds[-1] = DAY if len(set(np.diff([*seconds[:-1], DAY]))) == 1 else seconds[-1]
    # A day may run on past midnight, as from 04:00 to 03:30, or from 00:30 to 00:00.
    steps = np.diff(seconds)
    if (steps < -DAY / 2).sum() == 1 and (seconds[-1] < seconds[0] or not seconds[-1]):
        turn = int(steps.argmin()) + 1
        seconds[turn:] = [one + DAY for one in seconds[turn:]]
    if not are_starts and len(set(seconds)) > 1 and max(seconds) == DAY and min(seconds):
        ends = sorted(set(seconds))
        starts = dict(zip(ends, [max(2 * ends[0] - ends[1], 0), *ends], strict=False))
        return _Slots(columns, words, [starts[end] for end in seconds], True)
    return _Slots(columns, words, seconds, are_starts)


def _numbered_slots(words: str, found: list[tuple[int, int]]) -> list[_Slots]:
    columns, numbers = _forward(found)
    said = words_of(split_unit(words)[1], "time")
    if not (all(word.meanings or len(word.text) < 3 for word in said) or _is_plain(words)):
        return []
    if numbers == list(range(numbers[0], numbers[0] + len(numbers))):
        is_day = numbers[0] < 2 and clocks.intervals_in_a_day(len(numbers))
        return [_Slots(columns, words, None, numbers[0] == 1)] if is_day else []
    if len(numbers) >= 24 and all(one % 100 % 5 == 0 and one % 100 < 60 for one in numbers):
        seconds = [one // 100 * 3600 + one % 100 * 60 for one in numbers]
        if DAY - 3600 <= max(seconds) <= DAY:
            return [_timed_slots(words, list(zip(columns, seconds, strict=True)), False)]
    return []


def _is_plain(words: str) -> bool:
    quantity = quantity_of(words)
    return bool(quantity.role) and not quantity.home


def _read(table: Table, match: Match, options: Options) -> Readings:
    groups = _slots_of(match.header)
    rows = read_rows(table, match, options)
    table = with_calendar_joined(rows.table)
    titles = filter(_CLOCK_IN_TITLE.search, table.other_titles)
    if left := [one for one in titles if quantity_of(one).role != OTHER][:2]:
        warn(
            f"{table.label}: {quoted(left)} is titled unlike the other intervals, and is not read."
        )
    dates = table.columns["time"]
    days = read_clock_times(table, options.dayfirst, whole_days=True)[0]
    own_zone, days = days.tz, days.tz_localize(None)
    zone = options.zone or own_zone
    is_numbered = groups[0].seconds is None
    slots = np.concatenate([one.seconds or np.arange(len(one.columns)) for one in groups])
    # The columns of an hour that a day does not have are empty.
    present = np.ones(rows.numbers.shape, dtype=bool)
    size = clocks.intervals_in_a_day(len(groups[0].columns)) or 1
    if is_numbered or zone is not None:
        present = (
            ~np.isnan(rows.numbers) | _exists(days, slots, size * is_numbered, options)[dates.codes]
        )
    codes, of_day, of_slot = pairs_of(
        dates.codes[:, None], np.where(present, slots, slots[0]) if not present.all() else slots
    )
    if is_numbered:
        table = table.with_column("time", Column("interval", of_slot + 1, codes))
        clock = clocks.numbered_clocks(table, days[of_day], of_slot, size, zone)
    else:
        clock = days[of_day] + pd.to_timedelta(of_slot, unit="s")
    table = table.with_column("time", Column(dates.title, clock, codes))
    times = placed(table, clock, np.full(len(clock), np.nan), rows.series, zone)
    first = match.header.titles[groups[0].columns[0]]
    note = f"the column {first!r} of the first day starts at {clock[0]:%Y-%m-%d %H:%M}"
    times = replace(times, are_starts=groups[0].are_starts, note=note)
    return readings_of(match, rows, times, None if present.all() else present)


def _exists(days: pd.DatetimeIndex, slots: Array, size: int, options: Options) -> Array:
    """By day and column, whether the day has that interval. `size` is zero for clocks."""
    if options.zone is None:
        return np.broadcast_to(slots < (size or np.inf), (len(days), len(slots)))
    if size:
        return np.asarray(slots < clocks.day_lengths(days, options.zone)[:, None] * size / DAY)
    clock = days.repeat(len(slots)) + pd.to_timedelta(np.tile(slots, len(days)), unit="s")
    local = clock.tz_localize(options.zone, ambiguous=np.ones(len(clock), bool), nonexistent="NaT")
    # A clock that stands twice is for the day on which the clocks go back.
    is_long = clocks.day_lengths(days, options.zone)[:, None] > DAY
    return np.asarray(
        local.notna().reshape(len(days), -1) & (is_long | ~pd.Index(slots).duplicated())
    )


LAYOUT = Layout(METERS, "a row for each day", _match, _read)
