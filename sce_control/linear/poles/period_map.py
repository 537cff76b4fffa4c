"""The exact map of a sampled loop over the period that its clocks share."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from fractions import Fraction
from math import ceil, lcm
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from sce_control.algebra.eigen import balancing_scale
from sce_control.arrays import Array
from sce_control.diagram.element import Sampler
from sce_control.diagram.timed import Clock, Timed
from sce_control.errors import listing
from sce_control.linear.poles.found import UndecidedError
from sce_control.linear.poles.unrolling import LARGEST_MAP, SAME_TIME, Unrolled, unroll

MOST_TICKS = 20_000
"""The most ticks of the fastest clock in the shared period."""

# What happens at one instant, in order: late values arrive, clocks tick, values set out.
_ARRIVE, _TICK, _LEAVE = range(3)


class PeriodMap(NamedTuple):
    """``z`` becomes ``z + change @ z``. Without the identity, a short period keeps its digits."""

    change: Array
    terms: Array
    """The sizes of what each entry was made from, which rounding acts on."""
    period: float
    places: Array
    """The place in ``z`` of each state, then of each held value."""
    memory: float
    """How long a value can be on its way."""


def shared_period(clocks: Sequence[Clock | Sampler]) -> float | None:
    """The least common multiple of the periods, if it has at most `MOST_TICKS` ticks."""
    shortest, ticks = min(clock.period for clock in clocks), 1
    for clock in clocks:
        ratio = Fraction(clock.period / shortest).limit_denominator(MOST_TICKS)
        if abs(ratio * shortest - clock.period) > 1e-2 * SAME_TIME * clock.period:
            return None
        ticks = lcm(ticks, ratio.numerator)
    longest = max(clock.period for clock in clocks)
    return float(longest * round(ticks * shortest / longest)) if ticks <= MOST_TICKS else None


def period_map(timed: Timed) -> PeriodMap:
    """The map of `timed`, which has no inputs or outputs, from just before time zero."""
    period = shared_period(timed.clocks)
    if period is None:
        periods = listing([f"{each:.15g}" for each in sorted({c.period for c in timed.clocks})])
        raise UndecidedError(
            f"the clocks of one loop, with periods {periods}, share no period of at most "
            f"{MOST_TICKS:,} ticks. Round the periods to a simple ratio, or simulate"
        )
    system = unroll(timed, period)
    longest = max(period, system.memory, *(abs(clock.offset) for clock in timed.clocks))
    events, in_transit = _schedule(timed.clocks, system, period, SAME_TIME * longest)
    run = _Run(timed, system, in_transit)
    now = 0.0
    with np.errstate(all="ignore"):
        for time, happenings in events:
            run.advance(time - now, period)
            run.instant(happenings)
            now = time
        run.advance(period - now, period)
    change = run.finish()
    if not np.isfinite(change).all():
        raise UndecidedError("a state grows past the range of floating point within one period")
    terms = np.abs(change)
    terms[: len(system.flow), : system.flow.shape[1]] += period * np.abs(system.flow)
    return PeriodMap(change, terms * np.sqrt(len(events)), period, system.places, system.memory)


def _schedule(
    clocks: Sequence[Clock], system: Unrolled, period: float, slack: float
) -> tuple[list[tuple[float, list[tuple[int, int]]]], list[int]]:
    """The instants of one period with what happens at each; and each queue's length at zero."""

    def first(phase: float, step: float) -> int:
        return ceil((-slack - phase) / step)

    def times(phase: float, step: float) -> list[float]:
        start = first(phase, step)
        return [phase + k * step for k in range(start, start + round(period / step))]

    events = [(t, _TICK, k) for k, c in enumerate(clocks) for t in times(c.offset, c.period)]
    in_transit = []
    for k, (_, _, phase, step, lag) in enumerate(system.queues):
        events += [(t, _LEAVE, k) for t in times(phase, step)]
        events += [(t, _ARRIVE, k) for t in times(phase + lag, step)]
        in_transit.append(first(phase, step) - first(phase + lag, step))
    instants: list[tuple[float, list[tuple[int, int]]]] = []
    for time, kind, index in sorted(events):
        if not instants or time - instants[-1][0] > slack:
            instants.append((time if time > slack else 0.0, []))
        instants[-1][1].append((kind, index))
    return instants, in_transit


class _Run:
    """One period, run for every initial state at once."""

    def __init__(self, timed: Timed, system: Unrolled, in_transit: list[int]) -> None:
        self.timed, self.system = timed, system
        live = system.flow.shape[1]
        widths = [len(queue.targets) for queue in system.queues]
        size = live + sum(width * count for width, count in zip(widths, in_transit, strict=True))
        if size > LARGEST_MAP:
            raise UndecidedError(
                f"the map over a period has {size:,} states, with the samples that are in transit, "
                f"and the limit is {LARGEST_MAP:,}. Use a longer period, or fewer channels"
            )
        self.start, self.change = np.eye(live, size), np.zeros((live, size))
        self.queues: list[deque[Array]] = []
        for width, count in zip(widths, in_transit, strict=True):
            self.queues.append(deque(np.eye(width, size, live + k * width) for k in range(count)))
            live += width * count
        self._steps: dict[int, Array] = {}

    def advance(self, time: float, period: float) -> None:
        flow = self.system.flow
        if time <= 0 or not len(flow):
            return
        key, count = round(time / period * 2**48), len(flow)
        if key not in self._steps:
            scale = balancing_scale(flow[:, :count])
            block = np.eye(2 * count, k=count)
            block[:count, :count] = time * flow[:, :count] * scale / scale[:, None]
            self._steps[key] = (expm(block)[:count, count:] * scale[:, None] / scale) @ flow
        self.change[:count] += time * self._steps[key] @ (self.start + self.change)

    def instant(self, happenings: list[tuple[int, int]]) -> None:
        queues = self.system.queues
        for index in (index for kind, index in happenings if kind == _ARRIVE):
            self._set(queues[index].targets, self.queues[index].popleft())
        self._tick([self.timed.clocks[index] for kind, index in happenings if kind == _TICK])
        for index in (index for kind, index in happenings if kind == _LEAVE):
            reads = queues[index].reads
            self.queues[index].append(reads @ self._get(slice(reads.shape[1])))

    def finish(self) -> Array:
        change = np.vstack([self.change, *(rows for queue in self.queues for rows in queue)])
        waiting = np.arange(len(self.change), len(change))
        change[waiting, waiting] -= 1
        return change

    def _tick(self, clocks: list[Clock]) -> None:
        if not clocks:
            return
        places, held = np.split(self.system.places, [len(self.timed.A)])
        for clock in clocks:
            states = places[clock.states]
            self._set(
                states, clock.A @ self._get(states) + clock.B @ self._get(held[clock.channels])
            )
        channels = np.concatenate([clock.channels for clock in clocks])
        samples = self.system.samples[channels]
        mutual = samples[:, held[channels]].copy()
        samples[:, held[channels]] = 0
        values = samples @ (self.start + self.change)
        try:
            self._set(held[channels], np.linalg.solve(np.eye(len(mutual)) - mutual, values))
        except np.linalg.LinAlgError:
            raise UndecidedError("samples of one instant form a loop with no solution") from None

    def _get(self, rows: Array | slice) -> Array:
        values: Array = self.start[rows] + self.change[rows]
        return values

    def _set(self, rows: Array, values: Array) -> None:
        self.change[rows] = values - self.start[rows]
