"""The time points of a run, and the forcing between them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from sce_control.arrays import EPS, Array, real_array
from sce_control.errors import InputError, require_choice
from sce_control.hybrid.flows.flow import Forcing

MOST_SAMPLES = 250_000_000
"""The most numbers that a response may hold."""

_FEWEST_EVEN = 200


def time_points(timepts: object) -> Array:
    """Increasing times; one number is a final time."""
    times = real_array("timepts", timepts)
    if times.ndim == 0 and times > 0:
        return np.linspace(0, times, 1001)
    if times.ndim != 1 or len(times) < 2:
        raise InputError(
            f"timepts must be two or more times, or a final time above zero; got {timepts!r:.80}."
        )
    (backward,) = (times[1:] <= times[:-1]).nonzero()
    if len(backward):
        k = int(backward[0])
        raise InputError(
            f"timepts must increase, but timepts[{k + 1}] = {times[k + 1]:g} follows {times[k]:g}. "
            "Sort them and drop repeats; for a jump in an input use interpolation='hold'."
        )
    return times


def even_spacing(times: Array) -> float:
    """The spacing of many `times` that are even to their last bit, and start near zero; or 0."""
    start, span = times.item(0), times.item(-1) - times.item(0)
    if len(times) < _FEWEST_EVEN or abs(start) > span:
        return 0.0
    spacing = span / (len(times) - 1)
    misses = np.abs(start + spacing * np.arange(len(times)) - times)
    return float(spacing) if (misses <= 2 * EPS * np.abs(times)).all() else 0.0


def refuse_large_record(signals: int, times: int, remedy: str) -> None:
    """Refuse a response that would not fit in memory."""
    if signals * times > MOST_SAMPLES:
        raise InputError(
            f"{signals:,} signals at {times:,} times are more than the limit of "
            f"{MOST_SAMPLES:,} numbers. {remedy}"
        )


def breakpoints(times: Array, tables: Iterable[Array], interpolation: str) -> Array:
    """The indices of the times at which some row of `tables` jumps or bends, and both ends."""
    require_choice("interpolation", interpolation, ("linear", "hold"))
    changes = np.zeros(len(times), dtype=bool)
    changes[[0, -1]] = True
    for table in tables:
        if table.shape[1] > 1:
            steps = table[:, :-1] if interpolation == "hold" else np.diff(table) / np.diff(times)
            changes[1:-1] |= (steps[:, 1:] != steps[:, :-1]).any(axis=0)
    return np.flatnonzero(changes)


def forcings(
    times: Array, knots: Array, drive_at: Callable[[int], Array], interpolation: str
) -> Iterator[Forcing]:
    """The forcing between the `knots`; `drive_at` gives its value at the time with an index."""
    drive = drive_at(0)
    for first, last in zip(knots[:-1].tolist(), knots[1:].tolist(), strict=True):
        start, stop, following = float(times[first]), float(times[last]), drive_at(last)
        ramp = None
        if interpolation == "linear" and (following != drive).any():
            ramp = (following - drive) / (stop - start)
        yield Forcing(start, stop, drive, ramp)
        drive = following
