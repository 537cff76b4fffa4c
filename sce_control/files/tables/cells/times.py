"""The times of a table's rows, from however many columns they stand in."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.files.tables.cells import clocks
from sce_control.files.tables.cells.dates import read_clock_times
from sce_control.files.tables.cells.kinds import kind_of
from sce_control.files.tables.cells.table import (
    Cell,
    Column,
    Table,
    as_cell,
    cell_text,
    pairs_of,
    warn,
)
from sce_control.files.tables.cells.zones import in_zone

_ONE_DAY = pd.Timedelta(days=1)
_UTC_IN_TITLE = re.compile(r"(?<![a-z])(?:utc|gmt)(?: ?[-+]\d\d?(?::?\d\d)?)?(?![a-z])", re.I)


@dataclass(frozen=True)
class Times:
    """The times of a table's readings."""

    distinct: pd.DatetimeIndex  # ascending
    codes: Array  # by row; or by row and column
    are_starts: bool = False  # of intervals that the table names; else they are as written
    note: str = ""  # on how they were read
    edge: str = ""  # of its interval at which each is written, if the table shows it
    are_utc: bool = False  # by their title alone, so that they have no zone


def read_times(table: Table, series: Array, dayfirst: bool | None, zone: tzinfo | None) -> Times:
    """The time of each row. `series` tells apart the rows that each run through the times once."""
    table = _with_clock_if_needed(with_calendar_joined(table), series)
    column, note, are_starts = table.columns["time"], "", False
    if not isinstance(column.values, pd.DatetimeIndex) and (
        starts := clocks.interval_starts(column.values)
    ):
        table = table.with_column("time", column._replace(values=starts))
        note, are_starts = "a reading's time is its interval's start", True
    if "date" in table.columns:
        if (numbers := clocks.whole_numbers(_cells(table.columns["time"]))) is not None:
            return _numbered(table, numbers, series, dayfirst, zone)
        table = _with_dates_joined(table, series, dayfirst)
    clock, offsets = read_clock_times(table, dayfirst)
    codes = table.columns["time"].codes
    ending = _midnights_that_end_days(clock.tz_localize(None), codes, series)
    edge = "" if are_starts else clocks.edge_in_title(column.title)
    if len(ending) and not are_starts:
        codes = codes.copy()
        codes[ending] += len(clock)
        used, codes = np.unique(codes, return_inverse=True)
        offsets = np.tile(offsets, 2)[used]
        clock = clock.append(clock + pd.DateOffset(days=1))[used]
        table = table.with_column("time", Column(column.title, clock, codes))
        note, edge = "00:00 ends its day", "end"
    times = placed(table, clock, offsets, series, zone)
    return replace(times, are_starts=are_starts, edge=edge, note=note)


def placed(
    table: Table, clock: pd.DatetimeIndex, offsets: Array, series: Array, zone: tzinfo | None
) -> Times:
    """The times that the values of the time column show, in their zone and in order."""
    in_title = _UTC_IN_TITLE.search(table.columns["time"].title)
    if in_title and zone is not None:
        own = Column(table.columns["time"].title, [in_title[0]], np.zeros(len(table.rows), int))
        table = table.with_column("timezone", own)
    times, codes = in_zone(table, clock, offsets, series, zone)
    ranks, distinct = times.factorize(sort=True)
    return Times(distinct, ranks.astype(np.int32)[codes], are_utc=bool(in_title))


def with_calendar_joined(table: Table) -> Table:
    """`table` with one column for a date whose year, month and day stand apart."""
    columns = dict(table.columns)
    if "year" not in columns:
        return table
    year, month, day = (_two_digits(columns[name]) for name in ("year", "month", "day"))
    date = _joined(_joined(year, month, "-"), day, "-")
    if "minute" in columns and "time" in columns:
        columns["time"] = _joined(_two_digits(columns["time"]), _two_digits(columns["minute"]), ":")
    return replace(table, columns=columns | {"date" if "time" in columns else "time": date})


def _two_digits(column: Column) -> Column:
    texts = (re.sub(r"[.,]0$", "", cell_text(cell)) for cell in column.values)
    return column._replace(values=[text and text.zfill(2) for text in texts])


def _cells(column: Column) -> list[Cell]:
    return [as_cell(value) for value in column.values]


def _joined(first: Column, second: Column, mark: str) -> Column:
    codes, *halves = pairs_of(first.codes, second.codes)
    left, right = ([cell_text(cell) for cell in one.values] for one in (first, second))
    values = [f"{left[i]}{mark}{right[j]}" for i, j in zip(*halves, strict=True)]
    return Column(f"{first.title} + {second.title}", values, codes)


def _repeats(codes: Array, series: Array) -> bool:
    return len(pairs_of(series, codes)[1]) < len(codes)


def _with_clock_if_needed(table: Table, series: Array) -> Table:
    """A column that may hold the clock does so only if the dates alone do not tell the times."""
    times = table.columns["time"]
    if "clock" in table.columns and _repeats(times.codes, series) and not _has_clocks(times):
        dates = times._replace(values=_cells(times))
        return table.with_column("date", dates).with_column("time", table.columns["clock"])
    # A column of full times looks like one of dates while its first rows are all at midnight.
    dates = table.columns.get("date", times)
    if (
        dates is times
        or not _is_clock(times)
        or _repeats(dates.codes, series)
        or not _has_clocks(dates)
    ):
        return table
    others = {name: column for name, column in table.columns.items() if name != "date"}
    return replace(table, columns=others | {"time": dates})


def _has_clocks(column: Column) -> bool:
    return any(re.search(r"\d[T ]\s*(?!0?0:00)\d\d?:\d\d", str(one)) for one in column.values)


def _is_clock(column: Column) -> bool:
    first = cell_text(as_cell(column.values[0]))
    return kind_of(first) == "clock" or bool(re.fullmatch(r"\d{1,4}([.,]\d+)?(e-\d+)?", first))


def _with_dates_joined(table: Table, series: Array, dayfirst: bool | None) -> Table:
    """`table`, with the date column put before a time column that holds only the clock."""
    times, dates = table.columns["time"], table.columns["date"]
    if _is_clock(times):
        texts = clocks.clock_texts(_cells(times))
    elif (of_one_day := _clocks_on_a_false_date(table, series, dayfirst)) is not None:
        texts = of_one_day
    else:
        return table
    days = [re.sub(r"[T ]00:00(:00)?$", "", cell_text(cell)) for cell in dates.values]
    if any(kind_of(day) == "stamp" or re.fullmatch(r"\d{5}", day) for day in days):
        days = list(_days(table, dayfirst).strftime("%Y-%m-%d"))
    # An empty clock must not pass for midnight.
    times = times._replace(values=[text or "(no time)" for text in texts])
    return table.with_column("time", _joined(dates._replace(values=days), times, " "))


def _days(table: Table, dayfirst: bool | None) -> pd.DatetimeIndex:
    dated = table.with_column("time", table.columns["date"])
    return read_clock_times(dated, dayfirst)[0].normalize()


def _clocks_on_a_false_date(table: Table, series: Array, dayfirst: bool | None) -> list[str] | None:
    """The clocks of a time column whose one date, such as today's, the date column belies."""
    times, dates = table.columns["time"], table.columns["date"]
    with suppress(InputError):
        days = _days(table, dayfirst)
        clock = read_clock_times(table, dayfirst)[0].tz_localize(None)
        _, of_time, of_date = pairs_of(times.codes, dates.codes)
        if clock.normalize().nunique() == 1 < days.nunique() and _repeats(times.codes, series):
            return list(clock.strftime("%H:%M:%S"))
        apart = abs(clock.normalize()[of_time] - days[of_date]) > _ONE_DAY
        if apart.any():
            warn(
                f"{table.label}, {table.describe('time', of_time[apart.argmax()])}, but "
                f"{dates.title!r} is {days[of_date[apart.argmax()]]:%Y-%m-%d}, which is not used. "
                f"If that is the date of the reading, keep only the clock in {times.title!r}."
            )
    return None


def _numbered(
    table: Table, numbers: Array, series: Array, dayfirst: bool | None, zone: tzinfo | None
) -> Times:
    """The times of a column that numbers the hours or other intervals of each day."""
    first, size = clocks.counting_of(table, numbers)
    times = table.columns["time"]
    codes, of_date, of_time = pairs_of(table.columns["date"].codes, times.codes)
    days = _days(table, dayfirst)[of_date]
    table = table.with_column("time", Column(times.title, numbers[of_time], codes))
    clock = clocks.numbered_clocks(table, days, numbers[of_time] - first, size, zone)
    table = table.with_column("time", Column(times.title, clock, codes))
    result = placed(table, clock, np.full(len(clock), np.nan), series, zone)
    note = f"{times.title!r} {first} starts at 00:00"
    return replace(result, are_starts=bool(first), note=note)


def _midnights_that_end_days(clock: pd.DatetimeIndex, codes: Array, series: Array) -> Array:
    """The rows whose 00:00 comes after the last reading of its own date."""
    nothing = np.array([], dtype=int)
    day = clocks.DAY
    seconds = clock.as_unit("s").asi8
    if (seconds % day).all():
        return nothing
    order = np.argsort(series, kind="stable")
    ticks = seconds[codes[order]]
    is_midnight = (seconds % day == 0)[codes[order]]
    steps, same = np.diff(ticks), np.diff(series[order]) == 0
    usual = steps[same & ~is_midnight[1:] & ~is_midnight[:-1]]
    forward, backward = int((usual > 0).sum()), int((usual < 0).sum())
    if min(forward, backward) > 0.1 * (forward + backward):
        return nothing
    # How far back in time the step to each midnight goes, from the reading before it.
    if forward >= backward:
        rows = np.flatnonzero(same & is_midnight[1:])
        back, rows = -steps[rows], rows + 1
    else:
        rows = np.flatnonzero(same & is_midnight[:-1])
        back = steps[rows]
    same_date = (back > 0) & (back < day)
    if not same_date.any():
        return nothing
    interval = np.median(abs(usual)) if len(usual) else 3600
    rows = rows[same_date]
    ticks[rows] += day
    # A few shuffled rows may look the same, but moving their midnights does not put them in order.
    against = np.diff(ticks)[same] * (1 if forward >= backward else -1) <= 0
    is_last = day - back[same_date].max() <= 1.5 * interval
    return order[rows] if is_last and against.mean() < 0.05 else nothing
