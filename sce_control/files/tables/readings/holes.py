"""Readings that some home lacks: refused, or dropped aloud. None is ever filled in."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sce_control.arrays import Array
from sce_control.errors import InputError, counted, listing
from sce_control.files.tables.cells.table import DELETE_IF_NOT_DATA, warn
from sce_control.files.tables.cells.zones import TIMEZONE_OPTION
from sce_control.files.tables.readings.intervals import duration, may_be_clock_change
from sce_control.files.tables.readings.series import Readings
from sce_control.files.tables.titles.quantities import SIDES
from sce_control.market.meters import time_text

_STEADY_STEPS = 12


def complete_part(
    readings: Readings,
    whole: Array,
    wanted: Array,
    drop: str | None,
    explain: Callable[[int, int], str],
) -> tuple[Array, Array]:
    """The homes and the `wanted` times to keep, so that every reading is `whole`.

    `explain` says why the reading of a home at a time is not.
    """
    holes = ~whole & wanted
    if not holes.any():
        return np.ones(len(whole), dtype=bool), wanted
    # No choice of homes saves a time that all of them lack.
    anyone = wanted & whole.any(axis=0)
    choices: dict[str, tuple[Any, Array]] = {
        "readings": (np.ones(len(whole), dtype=bool), wanted & whole.all(axis=0)),
        "homes": (~holes[:, anyone].any(axis=1), anyone),
    }
    coarser = _coarser_home(readings, whole[:, anyone], anyone)
    offers = {
        name: f"{counted(homes.sum(), 'home', 'homes')} at {counted(times.sum(), 'time', 'times')}"
        for name, (homes, times) in choices.items()
        if homes.any() and times.any() and not (coarser and name == "readings")
    }
    if drop is None or drop not in offers:
        # The emptiest time and home point at a mistyped cell, where that is the cause.
        time = int(holes.sum(axis=0).argmax())
        home = int((holes.sum(axis=1) * holes[:, time]).argmax())
        message = f"{explain(home, time)} {_remedy(holes, drop, offers, coarser)}"
        if not anyone[time] and may_be_clock_change(readings.times.distinct[time]):
            message += f" If the clocks went forward on that day, give {TIMEZONE_OPTION}."
        raise InputError(message)
    homes, times = choices[drop]
    dropped = {
        "home": [repr(readings.names[i]) for i in np.flatnonzero(~homes)],
        "reading": readings.times.distinct[wanted & ~times],
    }
    for noun, items in dropped.items():
        if len(items):
            shown = [one if noun == "home" else time_text(one) for one in items[:6]]
            lacking = [repr(readings.names[i]) for i in np.flatnonzero(holes.any(axis=1))]
            warn(
                f"{readings.label}: dropped {len(items):,} of "
                f"{counted(len(homes) if noun == 'home' else int(wanted.sum()), noun, noun + 's')} "
                f"as incomplete: {listing(shown + [''] * (len(items) - len(shown)))}."
                + (f" The holes are those of {listing(lacking)}." if drop == "readings" else "")
            )
    return homes, times


def why_missing(readings: Readings, home: int, times: list[int]) -> str | None:
    """Which cell or row a home lacks at one of `times`, if any."""
    name, own = readings.names[home], readings.cells(home)
    filled = [one for one in own if not np.isnan(one.values).all()]
    if not any(SIDES[one.quantity.role] == "load" for one in filled):
        return f"{readings.place_of(times[0], home)}: {name!r} has no load at all."
    kinds = {one.kind for one in filled}
    for time in times:
        moment = time_text(readings.times.distinct[time])
        cells = [one for one in readings.cells(home, time) if one.kind in kinds]
        for one in cells:
            if np.isnan(one.values[0]):
                return (
                    f"{one.label}, row {one.rows[0]}: {one.title!r} is empty or no number, so the "
                    f"reading of {name!r} at {moment} is missing. {DELETE_IF_NOT_DATA}"
                )
        absent = kinds - {one.kind for one in cells}
        if absent:
            register = next(one.name for one in filled if one.kind in absent)
            return (
                f"{readings.label}: the reading of {name!r} at {moment} is missing"
                f"{f' for {register!r}' if cells else ''}. That time is in "
                f"{readings.rows_of(readings.cells(time=time))}; that agent is in "
                f"{readings.rows_of(own)}."
            )
    return None


def _remedy(holes: Array, drop: str | None, offers: dict[str, str], coarser: str) -> str:
    text = f"Incomplete readings in all: {int(holes.sum()):,}. {coarser}"
    if drop is not None and not (coarser and drop == "readings"):
        text += f"Nothing is left with drop={drop!r}. "
    if len(set(offers.values())) < len(offers):  # Both drop the same times.
        offers = {"readings": offers["readings"]}
    choices = [f"drop={name!r} (--drop {name}) keeps {kept}" for name, kept in offers.items()]
    if not choices:
        return text + "Fill them in: neither drop='readings' nor drop='homes' (--drop) can help."
    return text + f"Fill them in, or drop what is incomplete: {'; '.join(choices)}."


def _coarser_home(readings: Readings, whole: Array, among: Array) -> str:
    """A sentence on a home with a longer interval, whose readings hold more than the others'."""
    times = readings.times.distinct[among]
    for home in np.flatnonzero(~whole.all(axis=1)):
        present = np.flatnonzero(whole[home])
        skips = np.diff(present)
        if len(skips) < 2:
            continue
        runs = np.concatenate([[0], np.cumsum(np.diff(skips) != 0)])
        steady = (skips > 1) & (
            np.bincount(runs)[runs] >= min(_STEADY_STEPS, max(len(skips) / 5, 3))
        )
        if steady.any():
            start, stop = times[present[steady.argmax()]], times[present[steady.argmax() + 1]]
            return (
                f"From {time_text(start)} on, {readings.names[home]!r} has an interval of "
                f"{duration((stop - start).total_seconds())}, which the others do not share, so "
                "its readings do not compare with theirs. "
            )
    return ""
