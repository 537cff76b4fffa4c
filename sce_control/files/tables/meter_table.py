"""From a table with a row for each time and agent to `Meters`."""

from __future__ import annotations

from datetime import tzinfo

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.files.tables.agents import read_agents, refuse_totals
from sce_control.files.tables.dates import with_dates_joined
from sce_control.files.tables.decimals import read_numbers
from sce_control.files.tables.table import Table, warn
from sce_control.files.tables.zones import TIMEZONE_OPTION, read_times
from sce_control.market.meters import Meters, time_text

_GAP_STEPS = 1.5  # above the jitter of a meter's clock and the unequal lengths of months
_LAST_CLOCK_CHANGE_HOUR = 4


def build_meters(
    table: Table, decimal: str | None, dayfirst: bool | None, zone: tzinfo | None
) -> Meters:
    """The readings in `table`, which has every agent exactly once at every time."""
    table = with_dates_joined(table)
    numbers = read_numbers(table, ("load", "generation"), (), decimal)
    names, agents = read_agents(table)
    times, readings = read_times(table, agents, dayfirst, zone)
    refuse_totals(table, names, agents, [numbers["load"]])
    slots = agents * len(times) + readings
    if len(slots) != len(names) * len(times) or not np.bincount(slots, minlength=len(slots)).all():
        _refuse_repeated(table, names, times, slots)
        raise _missing_reading(table, names, times, agents, readings)
    _warn_of_gaps(table, times, readings)
    grids = {}
    for name, values in numbers.items():
        if (values < 0).any():
            warn(
                f"{table.label}, {table.row_list(values < 0)}: {table.columns[name].title!r} is "
                "negative, and is used as it stands. Load and generation both count as positive."
            )
        grids[name] = np.empty((len(names), len(times)))
        grids[name].flat[slots] = values
    return Meters(times, names, grids["load"], grids["generation"])


def _refuse_repeated(table: Table, names: list[str], times: pd.DatetimeIndex, slots: Array) -> None:
    repeated = pd.Index(slots).duplicated()
    if not repeated.any():
        return
    slot = slots[repeated.argmax()]
    agent, reading = divmod(int(slot), len(times))
    remedy = "Keep one row for each time and agent."
    if times.tz is None and not _LAST_CLOCK_CHANGE_HOUR < times[reading].hour < 23:
        remedy += f" If the clocks went back in that hour, give {TIMEZONE_OPTION}."
    raise InputError(
        f"{table.label}, {table.row_list(slots == slot)}: the reading of {names[agent]!r} at "
        f"{time_text(times[reading])} is repeated. {remedy}"
    )


def _missing_reading(
    table: Table, names: list[str], times: pd.DatetimeIndex, agents: Array, readings: Array
) -> InputError:
    homes_at_time, times_of_home = np.bincount(readings), np.bincount(agents)
    # The emptiest time and home point at a mistyped cell, where that is the cause.
    reading = int(homes_at_time.argmin())
    absent = np.setdiff1d(np.arange(len(names)), agents[readings == reading])
    agent = int(absent[times_of_home[absent].argmin()])
    missing = len(names) * len(times) - len(agents)
    return InputError(
        f"{table.label}: the reading of {names[agent]!r} at {time_text(times[reading])} is missing "
        f"({missing:,} missing in all). That time is in {table.row_list(readings == reading)}; "
        f"that agent is in {table.row_list(agents == agent)}. Add the reading, or remove the time "
        "or the agent: every agent needs a row at every time."
    )


def _warn_of_gaps(table: Table, times: pd.DatetimeIndex, readings: Array) -> None:
    steps = np.diff(times.asi8)
    if len(steps) < 2:
        return
    gaps = np.flatnonzero(steps > _GAP_STEPS * np.quantile(steps, 0.5, method="lower"))
    if not len(gaps):
        return
    before, after = times[gaps[0]], times[gaps[0] + 1]
    message = (
        f"{table.place(int(np.argmax(readings == gaps[0] + 1)))}: readings are missing for all "
        f"agents between {time_text(before)} and {time_text(after)} (gaps in all: {len(gaps):,}). "
        "Nothing was filled in."
    )
    if times.tz is None and after.hour <= _LAST_CLOCK_CHANGE_HOUR:
        message += f" If the clocks went forward then, give {TIMEZONE_OPTION}."
    warn(message)
