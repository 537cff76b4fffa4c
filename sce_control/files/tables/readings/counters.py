"""Meter counters, whose rise is the reading."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from sce_control.arrays import Array

_HIGH = 100  # a counter stands at many times what one reading adds to it
_FEWEST_RISES = 8  # that tell a counter which starts from zero
_JUMP, _LEAP = 1000, 30  # times a usual rise: no reading, and a doubtful one


class Rises(NamedTuple):
    """What a counter gained from each time to the next."""

    values: Array  # NaN where it is not known
    rolled_over: Array
    broken: Array  # by a reset or a new meter
    leaps: Array  # which may be a new meter, or a reading


def likely_counters(values: Array, times: pd.DatetimeIndex) -> tuple[list[int], int]:
    """The homes whose series rise as only counters do, and how many series change at all."""
    rises = (values[:, 1:] > values[:, :-1]).sum(axis=1)
    falls = (values[:, 1:] < values[:, :-1]).sum(axis=1)
    is_high = (values >= _HIGH).any(axis=1)
    suspects = np.flatnonzero(
        (rises >= np.where(is_high, 1, _FEWEST_RISES)) & (falls <= 1 + rises // 5)
    )
    found = [home for home in suspects.tolist() if _is_like_counter(values[home], times)]
    return found, int(np.count_nonzero(rises + falls))


def _is_like_counter(values: Array, times: pd.DatetimeIndex) -> bool:
    known = np.isfinite(values)
    values = values[known]
    steps = np.diff(values)
    rises, falls = steps[steps > 0], steps < 0
    count = int(falls.sum())
    level = values.max()
    # A counter falls only to start again.
    if (values[1:][falls] > values[:-1][falls] / 2).sum() > len(rises) // 12:
        return False
    # A flat load may creep up for a few readings.
    height = _HIGH if len(rises) > 5 else 10 * _HIGH
    if level >= height * max(np.median(rises), 1) and len(rises) > 2 * count:
        return True
    # Generation rises all morning, and a load for some hours.
    span = times[known][-1] - times[known][0]
    restarts_daily = count <= span.days + 1 and len(rises) >= max(_FEWEST_RISES, 6 * count)
    # An even ramp is made up, not metered.
    return bool(restarts_daily and span >= pd.Timedelta(hours=20) and rises.std() > 1e-9 * level)


def falls_freely(values: Array) -> bool:
    """Whether one home's series falls too often to be a counter."""
    steps = np.diff(values[np.isfinite(values)])
    return int((steps < 0).sum()) > max(2, int((steps > 0).sum()) // 3)


def rises_of(values: Array) -> Rises:
    """The rises of one home's counter. What it counted just before a reset is not known."""
    steps = np.diff(values)
    rolled_over, broken = np.zeros((2, len(steps)), dtype=bool)
    if np.isnan(steps).all():
        return Rises(steps, rolled_over, broken, broken)
    rises = steps[steps > 0]
    usual = np.quantile(rises, 0.9, method="lower") if len(rises) else 0
    broken |= steps > _JUMP * usual
    largest = rises[rises <= _JUMP * usual].max(initial=0)
    for step in np.flatnonzero(steps < 0):
        before = values[step]
        capacity = 10.0 ** (np.floor(np.log10(max(before, 1))) + 1)
        wrapped = capacity + steps[step]
        if before >= _HIGH - 1 and 0 <= wrapped <= min(
            max(3 * largest, capacity / 1e4), capacity / 20
        ):
            steps[step], rolled_over[step] = wrapped, True
        else:
            broken[step] = True
            # A false zero is followed by a leap back to where the counter stood.
            for leap in np.flatnonzero(steps[step:] > 0)[:1] + step:
                if values[leap + 1] >= before and steps[leap] > 10 * usual:
                    broken[step : leap + 1] = True
    # The difference of two large decimals carries the rounding of both.
    digits = 14 - int(np.ceil(np.log10(max(np.nanmax(abs(values)), 1))))
    steps = np.where(broken, np.nan, steps.round(digits))
    # A load that is often so large, such as a car's, is no leap.
    leaps = steps > _LEAP * max(
        usual, np.nanquantile(np.append(steps, 0), 0.99, method="lower") / 3
    )
    return Rises(steps, rolled_over, broken, leaps)
