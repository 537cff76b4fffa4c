"""Telling a table of counters, and turning it into readings."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sce_control.arrays import Array
from sce_control.errors import InputError, listing
from sce_control.files.tables.readings import counters
from sce_control.files.tables.readings.intervals import gaps
from sce_control.files.tables.readings.registers import Register
from sce_control.files.tables.readings.series import Readings
from sce_control.files.tables.titles.header import quoted
from sce_control.market.meters import time_text
from sce_control.market.units import is_power

_OPTION = "cumulative=True (--cumulative)"
_LONG_SERIES = 20


def counter_warnings(readings: Readings, registers: Sequence[Register]) -> list[str]:
    """A warning if some registers look like counters."""
    times, names = readings.times.distinct, []
    homes: dict[str, None] = {}
    for register in registers:
        rising, changing = counters.likely_counters(register.values, times)
        # Among many short series, one may rise by chance.
        if rising and (len(times) >= _LONG_SERIES or 2 * len(rising) >= changing):
            names.append(register.name)
            homes |= {repr(readings.names[home]): None for home in rising}
    if not names:
        return []
    return [
        f"{readings.label}: the numbers of {quoted(names)} keep rising for {listing(list(homes))}, "
        f"so they look like meter counters. They are used as they stand. Give {_OPTION} to take "
        "their differences, or cumulative=False (--no-cumulative) if they are readings."
    ]


class Differences:
    """Replaces the counters in `registers` with their rises, and remembers what it met."""

    def __init__(self, readings: Readings, registers: Sequence[Register], unit: str | None) -> None:
        times = readings.times.distinct
        if len(times) < 2 or (unit and is_power(unit)):
            fault = "has only one time" if len(times) < 2 else f"is in {unit}, which is no counter"
            raise InputError(f"{readings.label} {fault}. Leave out {_OPTION}.")
        self._readings = readings
        # A counter is read at an instant. Where that ends a named interval, the rise is its own.
        self.other_end = -1 if readings.times.are_starts else 1
        self._steps = slice(1, None) if readings.times.are_starts else slice(None, -1)
        self.wanted = np.zeros(len(times), dtype=bool)
        self.wanted[self._steps] = ~gaps(times)
        self.warnings: list[str] = []
        self._breaks: dict[tuple[int, int], str] = {}
        self._roll_overs: list[str] = []
        self._leaps: list[str] = []
        kept, any_counter = [], False
        for register in registers:
            for home in np.flatnonzero(register.homes).tolist():
                if counters.falls_freely(register.values[home]):
                    kept.append(f"{register.name!r} of {readings.names[home]!r}")
                else:
                    any_counter |= bool(np.nanmax(register.values[home]))
                    self._difference(register.name, home, register.values[home])
        fact = f"{readings.label}: {listing(kept)} falls too often to be a counter"
        if kept and not any_counter:
            raise InputError(f"{fact}. Leave out {_OPTION}.")
        if kept:
            self.warnings.append(f"{fact}, and is used as it stands.")
        if self._roll_overs:
            self.warnings.append(
                f"{readings.label}: a counter rolls over to zero, which is allowed for: "
                f"{listing(self._roll_overs)}."
            )
        if self._leaps:
            self.warnings.append(
                f"{readings.label}: a counter leaps, which is taken for a reading: "
                f"{listing(self._leaps)}. If the meter was changed then, empty that cell."
            )

    def why_unknown(self, home: int, time: int) -> str | None:
        """The break in a counter that hides a reading, if there is one."""
        if (home, time) not in self._breaks:
            return None
        later = max(time, time + self.other_end)
        return (
            f"{self._readings.place_of(later, home)}: the counter {self._breaks[home, time]}, as "
            "after a reset or with a new meter, so that reading is not known."
        )

    def _difference(self, name: str, home: int, values: Array) -> None:
        rises = counters.rises_of(values)
        times, whose = self._readings.times.distinct, f"{name!r} of {self._readings.names[home]!r}"
        for step in np.flatnonzero(rises.rolled_over).tolist():
            self._roll_overs.append(f"{whose} at {time_text(times[step + 1])}")
        for step in np.flatnonzero(rises.leaps).tolist():
            self._leaps.append(f"{whose} by {rises.values[step]:g} at {time_text(times[step + 1])}")
        for step in np.flatnonzero(rises.broken).tolist():
            change = f"goes from {values[step]:.10g} to {values[step + 1]:.10g}"
            self._breaks[home, step + (self._steps.start or 0)] = f"{whose} {change}"
        values[:] = np.nan
        values[self._steps] = rises.values
