"""Decide when to march, and carry the delays, the clocks and the inputs along."""

from __future__ import annotations

import math

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.modes.elimination import Unsolvable
from sce_control.diagram.modes.laws import Law
from sce_control.hybrid.clocks.cycles import common_step
from sce_control.hybrid.clocks.pace import Pace
from sce_control.hybrid.clocks.schedule import Schedule
from sce_control.hybrid.delays.history import History
from sce_control.hybrid.delays.steps import TINY
from sce_control.hybrid.flows.polynomial import INVERSE_FACTORIALS, REACH, TERMS
from sce_control.hybrid.instants import SAME_INSTANT, slack
from sce_control.hybrid.knots import Knots
from sce_control.hybrid.marching.steps import March, MarchArc
from sce_control.hybrid.motion import Motion

LARGEST = 20_000
"""The most entries of the matrix that gives ``z`` from a step's seed."""

# A marched step costs a small part of a single one, so the lattice may be this much finer.
_FINEST = 20
_FEWEST_STEPS = 6
# Without delays, a stretch of more steps between two knots is left to longer arcs.
_LONGEST_STRETCH = 32
_MOST_NUMBERS = 2**18
_MOST_CLOCKS = 62
_CACHE_BYTES = 2**28
# As many multiplications take the time of a single step.
_SINGLE_STEP = 200_000


class Marcher:
    """The lattice starts with the run, and has the `step` that all its events share, if any."""

    def __init__(
        self, motion: Motion, schedule: Schedule, knots: Knots, history: History | None
    ) -> None:
        self.motion, self.schedule, self.knots, self.history = motion, schedule, knots, history
        self.start, self.end, space = schedule.start, float(knots.times[-1]), motion.laws.space
        seeds = space.own + TERMS * len(space.delay_channels)
        self.entries, self.pace = space.size * seeds, Pace(128 if history else 16)
        self.most = _MOST_NUMBERS // (TERMS * space.size)
        self.steps_to_build = TERMS * space.own * self.entries // _SINGLE_STEP
        # Delays cannot wait, since single steps would fill them off the lattice.
        self.steps_to_build += 0 if history else _FEWEST_STEPS
        fits = self.entries <= LARGEST and len(schedule.clocks) <= _MOST_CLOCKS
        self.step = self._shared_step() if fits else None

    def arc(self, law: Law, state: Array, time: float) -> MarchArc | None:
        """Whole steps from `state`; None if now is no time for them."""
        if self.step is None or not all(self.schedule.running) or self.pace.is_waiting():
            return None
        if not self.history and self.knots.next - time > _LONGEST_STRETCH * self.step:
            return None
        if (march := self._march(law, self.step)) is None:
            return None
        step, first = march.step, round((time - self.start) / march.step)
        if abs(self.start + first * step - time) > slack(time, self.start):
            return None
        if self.motion.has_long_arc(law, state, time, min(self.knots.next, self.schedule.next)):
            return None
        times = self._times(first, min(self.pace.count, self.most), step)
        count, derivatives = len(times) - 1, np.zeros(0)
        if count >= _FEWEST_STEPS:
            past, lags = self._past(times[:-1], step)
            given, due = self.knots.at(times[:-1]), self.schedule.due(time, step, count)
            try:
                derivatives = march.derivatives(state, given, past, lags, due)
            except Unsolvable:
                law.kept["march"] = None
        done = len(derivatives)
        self.pace.note(done, count, _FEWEST_STEPS)
        if not done:
            return None
        near = slack(max(abs(time), abs(times[done])), self.start)
        knot = float(self.knots.times[self.knots.times.searchsorted(times[done] - near)])
        end = knot if knot <= times[done] + near else float(times[done])
        return MarchArc(march, derivatives, times[:done], end, near)

    def passed(self, law: Law, arc: MarchArc, state: Array) -> tuple[Array, Array]:
        """As `Motion.passed`. The ticks and the knot at the end of `arc` are still to be taken."""
        march, times = arc.march, arc.times
        self.knots.skip_to(int(self.knots.times.searchsorted(arc.end - arc.slack)))
        self.schedule.skip_before(arc.end - march.step / 2)
        if history := self.history:
            history.carry, kept = 0.0, slice(-round(history.longest / march.step), None)
            derivatives = arc.derivatives[kept]
            sizes = (INVERSE_FACTORIALS @ np.abs(derivatives)).dot(np.abs(march.ports).T) + TINY
            for each in zip(times[kept].tolist(), derivatives @ march.ports.T, sizes, strict=True):
                history.write(each[0], march.step, *each[1:])
        state, sizes = self.motion.marched(law, state, arc.end, len(times), march.step)
        return state, np.maximum(sizes, np.abs(arc.derivatives[-1, 0]))

    def _shared_step(self) -> float | None:
        """A step that divides the delays and the clocks, and the knots too if it can."""
        clocks, knots = self.schedule.clocks, self.knots.times - self.start
        lengths = [line.time for line in self.history.lines] if self.history else []
        lengths += [clock.period for clock in clocks]
        offsets = [clock.offset - self.start for clock in clocks]
        choices = [lengths] if self.history else []
        if len(knots) > 2:
            # The whole run gives the spacing more accurately than two neighbours do.
            spacing = knots[-1] / round(knots[-1] / np.diff(knots).min())
            if not self._is_off(self.knots.times, spacing).any():
                choices.insert(0, [*lengths, spacing])
        for each in choices:
            step = common_step(each, offsets, abs(self.start))
            if step is not None and step * _FINEST >= min(each) * (1 - 1e-9):
                return float(step)
        return None

    def _march(self, law: Law, step: float) -> March | None:
        if "march" not in law.kept:
            law.kept["chances"] = law.kept.get("chances", 0) + 1
            if law.kept["chances"] <= self.steps_to_build:
                return None
            motion, law.kept["march"] = self.motion, None
            field, parts = motion.field(law), motion.rate(law) * step / REACH
            # A constraint on what moves needs its rounding errors removed at every step.
            if parts <= _FINEST / 2 and field.still[law.constraints.any(axis=0)].all():
                step /= max(math.ceil(parts), 1)
                law.kept["march"] = March(motion.laws, law, field, self.schedule, step)
                motion.laws.keep_at_most(_CACHE_BYTES // (16 * TERMS * self.entries))
        march: March | None = law.kept["march"]
        return march

    def _times(self, first: int, count: int, step: float) -> Array:
        """The lattice from point `first`, for `count` steps or up to an event that lies off it."""
        last = self.start + (first + count) * step
        knots = self.knots.times[self.knots.taken : self.knots.times.searchsorted(last)]
        events = np.append(knots, self.history.ends_before(last)) if self.history else knots
        events = np.append(events, min(self.end, last))
        places = (events - self.start) / step
        stop = int(places[self._is_off(events, step)].min(initial=places[-1].round()))
        times: Array = self.start + np.arange(first, max(stop, first) + 1) * step
        return times

    def _is_off(self, times: Array, step: float) -> Array:
        """Which of the `times` are no whole number of `step` after the start."""
        nearest = self.start + ((times - self.start) / step).round() * step
        off: Array = np.abs(nearest - times) > SAME_INSTANT * (np.abs(times) + abs(self.start))
        return off

    def _past(self, times: Array, step: float) -> tuple[Array, Array]:
        """What the delays hold for the steps from `times`, and each channel's delay in steps."""
        if self.history is None:
            return np.zeros((0, TERMS, 0)), np.zeros(0, dtype=int)
        lags = np.empty(self.history.width, dtype=int)
        past = np.empty((min(round(self.history.longest / step), len(times)), TERMS, len(lags)))
        for line in self.history.lines:
            lags[line.channels] = lag = min(round(line.time / step), len(times))
            past[:lag, :, line.channels] = line.along(times[:lag], step)
        return past, lags
