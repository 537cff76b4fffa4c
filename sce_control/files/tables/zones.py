"""Placing clock times in a time zone."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.files.tables.dates import read_clock_times, unreadable_time
from sce_control.files.tables.table import Table, warn

TIMEZONE_OPTION = "timezone= (--timezone), such as 'Europe/Berlin'"

# Tried first for a file whose offset changes, so that its zone gets a familiar name.
_COMMON_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "Australia/Sydney",
)


def as_zone(zone: str | tzinfo) -> tzinfo:
    """The zone of a name or of an offset such as ``+01:00``."""
    if isinstance(zone, tzinfo):
        return zone
    try:
        if offset := re.fullmatch(r"(?:UTC)?([-+])(\d\d?)(?::?([0-5]\d))?", zone):
            size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(-size if offset[1] == "-" else size)
        return ZoneInfo(zone)
    except (KeyError, OSError, TypeError, ValueError):
        raise InputError(
            f"There is no time zone {zone!r}. Give a name or an offset with {TIMEZONE_OPTION}."
        ) from None


def read_times(
    table: Table, agents: Array, dayfirst: bool | None, zone: tzinfo | None
) -> tuple[pd.DatetimeIndex, Array]:
    """The distinct times in ascending order, and the index of each row among them."""
    column = table.columns["time"]
    times, codes = column.values, column.codes
    if not isinstance(times, pd.DatetimeIndex):
        clock, offsets = read_clock_times(table, dayfirst)
        times = clock if np.isnan(offsets).all() else _from_offsets(table, clock, offsets, zone)
    elif times.hasnans:
        raise unreadable_time(table, int(times.isna().argmax()))
    if zone is not None and times.tz is None:
        times, codes = _localized(table, times, agents, zone)
    elif zone is not None:
        times = times.tz_convert(zone)
    ranks, distinct = times.factorize(sort=True)
    return distinct, ranks[codes]


def _from_offsets(
    table: Table, clock: pd.DatetimeIndex, offsets: Array, zone: tzinfo | None
) -> pd.DatetimeIndex:
    without = np.isnan(offsets)
    if without.any():
        raise table.bad_cell(
            "time",
            int(without.argmax()),
            f", without a time zone, but in {table.describe('time', int(without.argmin()))}. "
            "Write all times with their offset, or all without.",
        )
    instants = (clock - offsets.astype(np.int64).astype("m8[s]")).tz_localize(UTC)
    if zone is not None:
        return instants
    for candidate in _candidate_zones(offsets):
        # A pandas index has one zone, so look for one that shows the file's own clock.
        local = instants[0].to_pydatetime().astimezone(candidate)
        if local.utcoffset() == timedelta(seconds=float(offsets[0])):
            times = instants.tz_convert(candidate)
            if (times.tz_localize(None) == clock).all():
                return times
    warn(
        f"{table.label} has UTC offsets that fit no single time zone, so its times are given in "
        f"UTC. Choose another clock with {TIMEZONE_OPTION}."
    )
    return instants


def _candidate_zones(offsets: Array) -> Iterator[tzinfo]:
    yield timezone(timedelta(seconds=float(offsets[0])))
    known = available_timezones()
    yield from (ZoneInfo(name) for name in (*_COMMON_ZONES, *sorted(known)) if name in known)


def _localized(
    table: Table, clock: pd.DatetimeIndex, agents: Array, zone: tzinfo
) -> tuple[pd.DatetimeIndex, Array]:
    """The times in `zone` and each row's index, with the repeated hour told by the rows' order."""
    codes = table.columns["time"].codes
    one, other = (
        clock.tz_localize(zone, ambiguous=np.full(len(clock), summer), nonexistent="NaT")
        for summer in (True, False)
    )
    if one.hasnans:
        raise table.bad_cell(
            "time",
            int(one.isna().argmax()),
            f", which the clocks skip in {zone}. If the meter keeps standard time all year, give "
            "its offset, such as '+01:00', with timezone= (--timezone).",
        )
    early, late = one.where(one <= other, other), one.where(one > other, other)
    repeating = np.flatnonzero((early != late)[codes])
    if not len(repeating):
        return early, codes
    ticks = clock.asi8[codes]
    visits = pd.DataFrame({"agent": agents[repeating], "clock": ticks[repeating]})
    if not _runs_forward(table, ticks, agents, repeating):
        visits = visits[::-1]
    is_late = visits.duplicated().sort_index().to_numpy()
    codes = codes.astype(np.int64)
    codes[repeating[is_late]] += len(clock)
    used, codes = np.unique(codes, return_inverse=True)
    return early.append(late)[used], codes


def _runs_forward(table: Table, ticks: Array, agents: Array, repeating: Array) -> bool:
    """Whether each agent's rows run forward in time rather than backward."""
    order = np.argsort(agents, kind="stable")
    same_agent = np.diff(agents[order]) == 0
    steps = np.diff(ticks[order])[same_agent]
    in_repeat = np.isin(order, repeating)
    # The step back from summer time says nothing about the order of the rows.
    steps = steps[~(in_repeat[1:] & in_repeat[:-1])[same_agent]]
    forward, backward = int((steps > 0).sum()), int((steps < 0).sum())
    if min(forward, backward) > 0.1 * (forward + backward):
        raise InputError(
            f"{table.place(int(repeating[0]))}: this time is in the hour that repeats when the "
            "clocks go back, and the rows are in no order that tells which one is meant. "
            "Write the times with their offset, as in 2024-10-27 02:00+01:00."
        )
    return forward >= backward
