"""Placing clock times in a time zone."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.files.tables.cells.dates import utc_offset
from sce_control.files.tables.cells.table import Table, cell_text, pairs_of, warn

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


def is_zone(text: str) -> bool:
    """Whether a cell names a time zone."""
    return _zone_of_cell(text) is not None


def in_zone(
    table: Table, clock: pd.DatetimeIndex, offsets: Array, series: Array, zone: tzinfo | None
) -> tuple[pd.DatetimeIndex, Array]:
    """The times of the values of the time column, and each row's index among them.

    `series` tells apart the rows that each run through the times once.
    """
    times, codes = clock, table.columns["time"].codes
    if not np.isnan(offsets).all():
        times = _from_offsets(table, clock, offsets, zone)
    elif times.tz is None and "timezone" in table.columns:
        times, codes = _in_own_zones(table, clock, series, zone)
    if zone is not None and times.tz is None:
        return _localized(table, times, series, zone)
    return times if zone is None else times.tz_convert(zone), codes


def _zone_of_cell(text: str) -> tzinfo | None:
    with suppress(KeyError, ValueError):
        if re.fullmatch(r"[-+]?\d{1,5}([.,]\d+)?", text) and not re.fullmatch(r"[-+]\d{4}", text):
            number = float(text.replace(",", "."))
            seconds = number * (3600 if abs(number) <= 14 else 60 if abs(number) <= 840 else 1)
        else:
            seconds = utc_offset(re.sub(r"^(?=\d\d?:)|(?<=:\d\d):00$| ", _sign, text.upper()))
        if seconds % 900 == 0:
            return timezone(timedelta(seconds=seconds))
    with suppress(InputError):
        return as_zone(text) if "/" in text else None
    return None


def _sign(found: re.Match[str]) -> str:
    return "" if found[0] else "+"


def _in_own_zones(
    table: Table, clock: pd.DatetimeIndex, series: Array, zone: tzinfo | None
) -> tuple[pd.DatetimeIndex, Array]:
    """The times of a table whose zone has a column of its own."""
    times, cells = table.columns["time"], table.columns["timezone"]
    zones = [_zone_of_cell(cell_text(cell)) for cell in cells.values]
    remedy = "Write a name such as 'Europe/Berlin' or an offset such as +01:00 in every row"
    for value, one in enumerate(zones):
        if one is None:
            reason = f", which is no time zone that we know. {remedy}, or delete the column."
            raise table.bad_cell("timezone", value, reason)
        if one != zones[0] and not (isinstance(one, timezone) and isinstance(zones[0], timezone)):
            reason = f", but in {table.describe('timezone', 0)}. Give one zone, or offsets."
            raise table.bad_cell("timezone", value, reason)
    if isinstance(zones[0], ZoneInfo):
        return _localized(table, clock, series, zones[0])
    seconds = np.array([pd.Timedelta(one.utcoffset(None)).total_seconds() for one in zones if one])
    by_row = cells.codes.reshape(-1, *[1] * (times.codes.ndim - 1))
    codes, clocks, offsets = pairs_of(times.codes, by_row)
    return _from_offsets(table, clock[clocks], seconds[offsets], zone), codes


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
    shape = table.columns["time"].codes.shape
    codes = table.columns["time"].codes.ravel()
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
        return early, codes.reshape(shape)
    agents = agents.repeat(len(codes) // len(agents))
    ticks = clock.asi8[codes]
    visits = pd.DataFrame({"agent": agents[repeating], "clock": ticks[repeating]})
    if not _runs_forward(table, ticks, agents, repeating):
        visits = visits[::-1]
    is_late = visits.duplicated().sort_index().to_numpy()
    codes = codes.astype(np.int64)
    codes[repeating[is_late]] += len(clock)
    used, codes = np.unique(codes, return_inverse=True)
    return early.append(late)[used], codes.reshape(shape)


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
        position = int(repeating[0]) * len(table.rows) // len(ticks)
        raise InputError(
            f"{table.place(position)}: this time is in the hour that repeats when the "
            "clocks go back, and the rows are in no order that tells which one is meant. "
            "Write the times with their offset, as in 2024-10-27 02:00+01:00."
        )
    return forward >= backward
