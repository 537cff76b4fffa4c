"""The steps between readings: gaps, and changes of the interval."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.files.tables.cells.table import warn
from sce_control.files.tables.cells.zones import TIMEZONE_OPTION
from sce_control.files.tables.readings.series import Readings
from sce_control.market.meters import time_text

_UNEQUAL = 1.4  # above the jitter of a meter's clock and the unequal lengths of months
_GAP_STEPS = 1.5
_SHORTEST_RUN = 3  # fewer long steps in a row are gaps, not an interval


def gaps(times: pd.DatetimeIndex) -> Array:
    """Which steps between `times` skip readings."""
    steps, intervals = _steps_and_intervals(times)
    return np.asarray(steps > _GAP_STEPS * intervals)


def first_change(times: pd.DatetimeIndex) -> tuple[int, float, float] | None:
    """The first step that has a new interval, with the old and the new one in seconds."""
    steps, intervals = _steps_and_intervals(times)
    # A short step cannot be a gap.
    intervals = np.where(steps * _UNEQUAL < intervals, steps, intervals)
    changes = np.flatnonzero(_differ(intervals)) + 1
    if not len(changes):
        return None
    step = int(changes[0])
    return step, intervals[step - 1], intervals[step]


def warn_of_steps(readings: Readings) -> None:
    """Name the first change of the interval and the first gap."""
    times = readings.times.distinct
    if change := first_change(times):
        step, old, new = change
        warn(
            f"{readings.place_of(step)}: the interval changes from {duration(old)} to "
            f"{duration(new)} at {time_text(times[step])}; the next reading is in "
            f"{readings.rows_of(readings.cells(time=step + 1))}. Each is used as it stands, though "
            "readings of unequal length do not compare. Keep a period that has one interval."
        )
    skipping = np.flatnonzero(gaps(times))
    if len(skipping):
        before, after = times[skipping[0]], times[skipping[0] + 1]
        message = (
            f"{readings.place_of(skipping[0] + 1)}: readings are missing for all agents between "
            f"{time_text(before)} and {time_text(after)} (gaps in all: {len(skipping):,}). "
            "Nothing was filled in."
        )
        if may_be_clock_change(after):
            message += f" If the clocks went forward then, give {TIMEZONE_OPTION}."
        warn(message)


def may_be_clock_change(time: pd.Timestamp) -> bool:
    """Whether a time without a zone is in the months and hours in which clocks are changed."""
    return time.tz is None and time.month in (3, 4, 9, 10, 11) and not 4 < time.hour < 23


def duration(seconds: float) -> str:
    """A length of time, for a message."""
    for size, name in ((86_400, "d"), (60, "min")):
        if seconds >= size:
            return f"{seconds / size:.4g} {name}"
    return f"{seconds:.3g} s"


def _differ(steps: Array) -> Array:
    return np.asarray(abs(np.diff(np.log(steps))) > np.log(_UNEQUAL))


def _steps_and_intervals(times: pd.DatetimeIndex) -> tuple[Array, Array]:
    """Each step in seconds, and the interval that the readings have around it."""
    steps = np.asarray((times[1:] - times[:-1]).total_seconds())
    if not len(steps):
        return steps, steps
    runs = np.concatenate([[0], np.cumsum(_differ(steps))])
    lengths = np.bincount(runs)
    is_steady = (lengths >= _SHORTEST_RUN)[runs]
    if not is_steady.any():
        return steps, np.full(len(steps), np.quantile(steps, 0.5, method="lower"))
    steady = pd.Series(steps).where(is_steady)
    before, after = steady.ffill().bfill().to_numpy(), steady.bfill().ffill().to_numpy()
    return steps, np.where(steps * _UNEQUAL < before, np.minimum(before, after), before)
