"""Meter readings of homes, and the market that they make at one time."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sce_control.arrays import (
    Array,
    Immutable,
    positive_number,
    read_only,
    real_array,
    real_number,
)
from sce_control.errors import InputError, listing, require_choice, require_type
from sce_control.market.feeders.feeder import Feeder, per_reading
from sce_control.market.market import Buses, Market
from sce_control.market.participants import combine, typical_q
from sce_control.market.units import SIZES

TimeLike: TypeAlias = str | date | np.datetime64

# Only year-first text is taken: pandas would guess the order of 01/02/2024.
_YEAR_FIRST_DATE = re.compile(r"\d{4}([-/.])\d\d?\1\d\d?|\d{8}")


class Meters(Immutable):
    """The load and generation of several homes at common times.

    Parameters
    ----------
    times : sequence of str or datetime
        Ascending, and either all with a time zone or all without. Text has the year first.
    names : sequence of str
        One distinct name for each home.
    load, generation : array_like
        Energy in each reading, of shape ``(len(names), len(times))``.
    unit : str, optional
        Their unit, from ``'Wh'`` to ``'GWh'``, or from ``'W'`` to ``'GW'`` for mean power.

    Attributes
    ----------
    times : pandas.DatetimeIndex
    names : tuple of str
    load, generation : ndarray
        Read-only, with time on the last axis.
    unit : str or None
        None if it is not known. The markets of these readings, and `supply`, are in it too.

    Examples
    --------
    >>> times = ["2024-06-01 12:00", "2024-06-01 13:00"]
    >>> sce.Meters(times, ["north"], load=[[1.0, 3.0]], generation=[[2.0, 2.5]])
    <Meters: 1 home, 2 readings from 2024-06-01 12:00 to 2024-06-01 13:00>
    """

    times: pd.DatetimeIndex
    names: tuple[str, ...]
    load: Array
    generation: Array
    unit: str | None

    def __init__(
        self,
        times: Iterable[TimeLike],
        names: Iterable[str],
        load: ArrayLike,
        generation: ArrayLike,
        *,
        unit: str | None = None,
    ) -> None:
        if unit is not None:
            require_choice("unit", unit, list(SIZES))
        self._set(times=_ascending_times(times), names=_home_names(names), unit=unit)
        shape = (len(self.names), len(self.times))
        for argument, values in (("load", load), ("generation", generation)):
            array = real_array(argument, values)
            if array.shape != shape:
                raise InputError(
                    f"{argument} has shape {array.shape}, but {shape} is needed. "
                    "Give one row for each name and one column for each time."
                )
            self._set(**{argument: array})

    def market(
        self,
        time: TimeLike,
        tariff: float = 0.22,
        elasticity: float = 0.1,
        x_min: ArrayLike | None = None,
        supply: float = 0,
        *,
        price_floor: float | None = None,
        feeder: Feeder | None = None,
        bus: Buses | None = None,
    ) -> Market:
        """The market of one reading, in which each home wants its metered load at the tariff.

        ``q = tariff / (elasticity * mean load)``, with the mean over all readings, so `q` is
        the same at every time; ``c = -(tariff + q * load)``; `a` is the generation.

        Parameters
        ----------
        time : str, datetime or pandas.Timestamp
            The time of a reading. Without a zone it is on the readings' own clock.
        tariff : float
            The price at which the load was metered.
        elasticity : float
            The size of the price elasticity of demand. The default is an assumption.
        x_min : float or array_like, optional
            The least that a home consumes; 0 rules out negative consumption.
        supply : float
            Firm supply in each reading, in the readings' `unit`, shared equally among
            the homes' `a`. On a feeder it is one more agent, ``'supply'``, at the head.
        price_floor, feeder, bus
            As in `Market`. Limits in a unit of power are converted to the energy of one reading.

        Returns
        -------
        Market

        Examples
        --------
        >>> len(sce.cases.homes().market("2017-06-15 17:00", x_min=0, supply=10))
        17
        """
        index = self._reading_at(time)
        tariff = positive_number("tariff", tariff)
        if real_number("elasticity", elasticity) <= 0:
            raise InputError(
                f"elasticity must be above zero; got {elasticity}. "
                "Give its size: 0.1 for an elasticity of -0.1."
            )
        supply = real_number("supply", supply)
        if supply < 0:
            raise InputError(f"supply must be zero or more; got {supply:g}.")
        if (self._mean_load <= 0).any():
            idle = [repr(self.names[i]) for i in np.flatnonzero(self._mean_load <= 0)]
            raise InputError(
                f"There is no load at all for {listing(idle)} (the mean is not above zero), so "
                "no demand curve follows. Remove these rows, or add their generation to a home's."
            )
        q = tariff / (float(elasticity) * self._mean_load)
        c = -(tariff + q * self.load[:, index])
        a = self.generation[:, index] + (supply / len(self.names) if feeder is None else 0.0)
        feeder = (
            None if feeder is None else per_reading(feeder, self.unit, reading_hours(self.times))
        )
        homes = Market(
            q,
            c,
            a,
            self.names,
            x_min,
            price_floor=price_floor,
            feeder=feeder,
            bus=bus,
            unit=self.unit,
        )
        if feeder is None or not supply:
            return homes
        if "supply" in self.names:
            raise InputError("A home is named 'supply', as the firm supply is. Rename the home.")
        source = Market([typical_q(q)], [-tariff], [supply], ["supply"], x_min=0, x_max=0)
        return combine(homes, source, bus={"supply": feeder.head})

    def to_pandas(self) -> pd.DataFrame:
        """One row for each time and home, as `read_meters` reads it."""
        return pd.DataFrame(
            {
                "time": self.times.repeat(len(self.names)),
                "agent": np.tile(np.array(self.names, dtype=object), len(self)),
                "load": self.load.T.ravel(),
                "generation": self.generation.T.ravel(),
            }
        )

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        homes = "1 home" if len(self.names) == 1 else f"{len(self.names):,} homes"
        if len(self) == 1:
            return f"<Meters: {homes}, 1 reading at {time_text(self.times[0])}>"
        return f"<Meters: {homes}, {len(self):,} readings {_span_text(self)}>"

    @cached_property
    def _mean_load(self) -> Array:
        return read_only(self.load.mean(axis=1))

    @cached_property
    def _local_clock(self) -> pd.DatetimeIndex:
        return self.times.tz_localize(None)

    def _clock_of(self, argument: str, moment: pd.Timestamp) -> pd.DatetimeIndex:
        """The times, in the form that compares with `moment`."""
        if moment.tz is None:
            return self._local_clock
        if self.times.tz is None:
            raise InputError(
                f"{argument} {time_text(moment)} has a time zone, but the readings have none. "
                "Leave it out, or read the file with timezone= (--timezone)."
            )
        return self.times

    def _reading_at(self, time: TimeLike) -> int:
        moment = _timestamp("time", time)
        clock = self._clock_of("time", moment)
        matches = np.flatnonzero(clock == moment)
        if len(matches) > 1:
            raise _repeated_hour("time", moment, self.times[matches])
        if not len(matches):
            nearest = self.times[abs(clock - moment).argmin()]
            raise InputError(
                f"There is no reading at {time_text(moment)}. The readings run {_span_text(self)}; "
                f"choose one of them, such as the nearest, {time_text(nearest)}."
            )
        return int(matches[0])


def readings_between(
    meters: Meters, start: TimeLike | None = None, end: TimeLike | None = None
) -> range:
    """The indices of the readings from `start` to `end`, both included.

    Parameters
    ----------
    meters : Meters
    start, end : str, date or datetime, optional
        The first and the last reading by default. A date alone as `end` takes in that whole day.

    Returns
    -------
    range
        Never empty: a span without readings raises `InputError`.

    Examples
    --------
    >>> readings_between(sce.cases.homes(), "2017-06-16", "2017-06-16")
    range(24, 48)
    """
    require_type("meters", meters, Meters, "Use read_meters or cases.homes.")
    inside = np.ones(len(meters), dtype=bool)
    if start is not None:
        clock, moment = _bound(meters, "start", start)
        inside &= clock >= moment
    if end is not None:
        clock, moment = _bound(meters, "end", end)
        inside &= clock <= moment
    indices = np.flatnonzero(inside)
    if not len(indices):
        raise InputError(
            f"There is no reading from {start or 'the first'} to {end or 'the last'}. The readings "
            f"run {_span_text(meters)}; give a start and an end that take in at least one."
        )
    return range(int(indices[0]), int(indices[-1]) + 1)


def reading_hours(times: pd.DatetimeIndex) -> float | None:
    """How long a reading lasts: the usual step between `times`, or None for a single time."""
    if len(times) < 2:
        return None
    seconds = (times[1:] - times[:-1]).total_seconds()
    return float(np.quantile(seconds, 0.5, method="lower")) / 3600


def time_text(moment: pd.Timestamp) -> str:
    """A time as short as it can be written without loss."""
    precision = "auto" if moment.second or moment.microsecond else "minutes"
    return str(moment.isoformat(sep=" ", timespec=precision))


def _span_text(meters: Meters) -> str:
    return f"from {time_text(meters.times[0])} to {time_text(meters.times[-1])}"


def _bound(meters: Meters, argument: str, time: TimeLike) -> tuple[pd.DatetimeIndex, pd.Timestamp]:
    moment = _timestamp(argument, time)
    clock = meters._clock_of(argument, moment)
    if not isinstance(time, datetime) and _YEAR_FIRST_DATE.fullmatch(str(time).strip()):
        return clock.normalize(), moment
    if moment.tz is None and meters.times.tz is not None:
        early, late = (
            moment.tz_localize(meters.times.tz, ambiguous=summer, nonexistent="shift_forward")
            for summer in (True, False)
        )
        if early != late:
            raise _repeated_hour(argument, moment, (early, late))
    return clock, moment


def _repeated_hour(argument: str, moment: pd.Timestamp, both: Iterable[pd.Timestamp]) -> InputError:
    return InputError(
        f"{argument} {time_text(moment)} is in the hour that repeats when the clocks go back. "
        f"Add the offset: {' or '.join(repr(time_text(one)) for one in both)}."
    )


def _timestamp(argument: str, time: object) -> pd.Timestamp:
    moment = pd.NaT
    if isinstance(time, date | np.datetime64) or (
        isinstance(time, str) and _YEAR_FIRST_DATE.match(time.strip())
    ):
        with suppress(ValueError, OverflowError):
            moment = pd.Timestamp(str(time) if isinstance(time, str) else time)
    if moment is pd.NaT:
        raise InputError(
            f"{argument} must be a date and time; got {time!r:.80}. "
            "Write it with the year first, as in '2017-06-15 17:00'."
        )
    return moment


def _ascending_times(times: Iterable[TimeLike]) -> pd.DatetimeIndex:
    if isinstance(times, str) or not isinstance(times, Iterable):
        raise InputError(f"times must be a list with one time for each reading; got {times!r}.")
    if not pd.api.types.is_datetime64_any_dtype(times):
        times = [_timestamp("Each of times", time) for time in times]
    try:
        index = pd.DatetimeIndex(times, freq=None, copy=True).as_unit("us").rename("time")
    except (TypeError, ValueError):
        raise InputError("times mixes time zones. Give all in one zone, or all in none.") from None
    if not len(index) or index.hasnans:
        raise InputError("times is empty or has a missing value. Give the time of each reading.")
    backward = np.flatnonzero(index[1:] <= index[:-1])
    if len(backward):
        earlier, later = (time_text(index[backward[0] + step]) for step in (0, 1))
        raise InputError(
            f"times must ascend, but {later} follows {earlier}. Sort them, and give each once."
        )
    return index


def _home_names(names: Iterable[str]) -> tuple[str, ...]:
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise InputError(f"names must be a list with one name for each home; got {names!r}.")
    given = tuple(str(name) for name in names)
    if not given:
        raise InputError("There are no homes. Give a name and readings for at least one.")
    repeated = [repr(name) for name, count in Counter(given).items() if count > 1]
    if repeated:
        raise InputError(f"Repeated home name: {listing(repeated)}. Give each home its own name.")
    return given
