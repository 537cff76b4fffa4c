"""When the samplers of a diagram tick, and what a tick does to their states."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sce_control.arrays import EPS, Array
from sce_control.diagram.modes.laws import Laws
from sce_control.errors import InputError
from sce_control.hybrid.instants import slack

MOST_TICKS = 100_000_000
"""The most ticks of one clock in a run."""

# The rounding errors of a discrete block are estimated up to this order.
_HIGHEST_ORDER = 40
# Near rest, ticks round alike, and their errors add up faster than random ones.
_TICK_ROUNDING = 10 * EPS


class Clock(NamedTuple):
    """One sampler. `states` and `held` are its places in ``z``, and `wires` marks its channels."""

    period: float
    offset: float
    states: Array
    held: Array
    wires: Array
    A: Array
    B: Array


class Schedule:
    """Tick ``k`` of a clock is at ``offset + k period``: a product, so that nothing drifts."""

    def __init__(self, laws: Laws, start: float, end: float) -> None:
        self.start, self.clocks, self.counts = start, [], []
        for sampler, (part, _, channels) in laws.form.samplers():
            period, offset, wires = sampler.period, sampler.offset, np.isin(laws.timed, channels)
            if (end - start) / period > MOST_TICKS or period < 16 * slack(end, start):
                raise InputError(
                    f"The period {period:g} of {part.name or 'the block'!r} is too short for a run "
                    f"from {start:g} to {end:g}: the limit is {MOST_TICKS:,} ticks, at times that "
                    "floating point tells apart. Shorten the run, or start it nearer to zero."
                )
            held = laws.memory[wires]
            self.clocks.append(
                Clock(period, offset, part.states, held, wires, sampler.A, sampler.B)
            )
            first = math.ceil((start - slack(start, start) - offset) / period)
            # A clock also ticks before the time zero, unless a whole period's offset holds it back.
            self.counts.append(max(first, 0) if offset >= period else first)
        self.running = [False] * len(self.clocks)
        """Whether each clock holds samples that its states have yet to take in."""
        self.last = [-math.inf] * len(self.clocks)
        self._plan()

    def error(self, end: float) -> float:
        """The share of a discrete block's states that rounding may have taken by the time `end`."""
        ticks = [(clock.A, max((end - self.start) / clock.period, 1)) for clock in self.clocks]
        return max(
            (_error(*each) for each in ticks if 1 < len(each[0]) <= _HIGHEST_ORDER), default=0.0
        )

    def tick(self, time: float, state: Array) -> Array | None:
        """Update `state`, in place, for the clocks due at `time`; mark the channels that sample."""
        due = time + slack(time, self.start)
        if self.next > due:
            return None
        wires = None
        for index, clock in enumerate(self.clocks):
            if self.times[index] <= due:
                if self.running[index]:
                    update(clock, state)
                self.counts[index] += 1
                self.running[index], self.last[index] = True, time
                wires = clock.wires if wires is None else wires | clock.wires
        self._plan()
        return wires

    def due(self, time: float, step: float, count: int) -> Array:
        """For `count` times from `time` on, a `step` apart, one bit for each clock that ticks."""
        codes = np.zeros(count, dtype=np.int64)
        for index, (clock, tick) in enumerate(zip(self.clocks, self.times, strict=True)):
            codes[round((tick - time) / step) :: round(clock.period / step)] += 1 << index
        return codes

    def skip_before(self, time: float) -> None:
        """Count the ticks before `time`, at which none is due, as done."""
        for index, clock in enumerate(self.clocks):
            if self.times[index] < time:
                self.counts[index] = math.ceil((time - clock.offset) / clock.period)
                self.last[index] = clock.offset + (self.counts[index] - 1) * clock.period
        self._plan()

    def _plan(self) -> None:
        pairs = zip(self.clocks, self.counts, strict=True)
        self.times = [clock.offset + count * clock.period for clock, count in pairs]
        self.next = min(self.times, default=math.inf)


def update(clock: Clock, state: Array) -> None:
    """One step of the discrete system behind `clock`, in place. `state` may have columns."""
    if len(clock.states):
        state[clock.states] = clock.A.dot(state[clock.states]) + clock.B.dot(state[clock.held])


def _error(A: Array, ticks: float) -> float:
    """Each tick rounds the states. Slow poles that crowd magnify that, for as long as they last."""
    poles = np.linalg.eigvals(A)
    rates = np.abs(1 - np.abs(poles))
    # Feedback checks the drift of two integrators; more poles that slow are a crowd.
    rate = min(rates[rates * ticks > 1], default=1 / ticks if len(A) > 2 else 1.0)
    radius = max(np.abs(poles).max(), 1) * (1 + rate)
    points = radius * np.exp(1j * np.unique(np.abs(np.angle(poles))))
    gains = np.linalg.inv(points[:, None, None] * np.eye(len(A)) - A)
    return float(_TICK_ROUNDING * np.abs(gains * A.T).sum(axis=2).max() * math.sqrt(rate))
