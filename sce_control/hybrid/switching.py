"""The one switching logic: follow a mode until a guard fails, switch, and go on."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.dynamics import Dynamics
from sce_control.hybrid.flows.flow import (
    Arc,
    Curves,
    Enclosure,
    Forcing,
    Panel,
    doubtful_panels,
    lift,
    lowest,
)
from sce_control.hybrid.flows.polynomial import POWERS, bernstein, sign_changes, value_and_slope
from sce_control.hybrid.modes import Mode, Modes
from sce_control.hybrid.trace import Stretch, Trace

MAX_SWITCHES = 100_000

_OVERFLOW = 1e290
_FEW_ROWS = 2


class Event(NamedTuple):
    """State `state` goes from side `before` to side `after`: -1 lower, 0 free, +1 upper."""

    time: float
    state: int
    before: int
    after: int


@dataclass
class Run:
    """What a simulation found. `samples` has one row for each of `times`; `state` is at `end`."""

    times: Array
    samples: Array
    end: float
    state: Array
    events: list[Event]
    initially_held: Array
    trace: Trace
    flows: str
    failure: str | None


class _Stopped(Exception):
    """The run cannot go on."""


def simulate(
    dynamics: Dynamics,
    state: Array,
    forcings: Iterable[Forcing],
    times: Array,
    *,
    max_switches: int = MAX_SWITCHES,
    watch: bool = False,
) -> Run:
    """Run from `state` at ``times[0]`` through `forcings`, which follow on one another.

    A run that cannot be finished is cut short and has a `failure`.
    """
    simulation = _Simulation(dynamics, state, times, max_switches, watch)
    with np.errstate(all="ignore"):
        try:
            for forcing in forcings:
                simulation.follow(forcing)
        except _Stopped as reason:
            return simulation.result(str(reason))
        except OverflowError:
            return simulation.result(
                f"The state overflows after t = {simulation.time:.6g}: the system is unstable. "
                "Check its poles and the signs of its feedback, or end the run earlier."
            )
        return simulation.result(None)


class _Simulation:
    def __init__(
        self, dynamics: Dynamics, state: Array, times: Array, max_switches: int, watch: bool
    ) -> None:
        self.dynamics, self.times = dynamics, times
        self.max_switches, self.watch = max_switches, watch
        self.modes = Modes(dynamics, float(times[-1] - times[0]) or 1.0)
        self.time, self.state = float(times[0]), state.copy()
        self.held = np.zeros(dynamics.size, dtype=np.int8)
        self.initially_held = self.held.copy()
        self.first_sample = dynamics.record(state)
        self.samples = np.empty((len(times), len(self.first_sample)))
        self.sampled = 1
        self.events: list[Event] = []
        self.stretches: list[Stretch] = []
        self.flips = 0

    def follow(self, forcing: Forcing) -> None:
        """Run to the end of `forcing`.

        A state at its bound with no force on it starts held, on trial. If the first force that
        stands out of the noise pulls it away, it was free from the start, and we start over.
        """
        limited = self.dynamics.limited
        sides, undecided = self.dynamics.holding(self.state, forcing.drive)
        for index in (sides != self.held[limited]).nonzero()[0].tolist():
            self._switch(int(limited[index]), int(sides[index]))
        on_trial = set(limited[undecided].tolist())
        while True:
            start = (self.state.copy(), self.held.copy(), self.sampled)
            events, stretches = len(self.events), len(self.stretches)
            wrongly_held = self._advance(forcing, set(on_trial))
            if wrongly_held is None:
                return
            on_trial.remove(wrongly_held)
            self.time, (self.state, self.held, self.sampled) = forcing.start, start
            del self.events[events:], self.stretches[stretches:]
            self._switch(wrongly_held, 0)

    def _advance(self, forcing: Forcing, on_trial: set[int]) -> int | None:
        """Go from arc to arc; return early with a state on trial that proves to be free."""
        mode = self.modes.enter(self.held)
        while self.time < forcing.stop:
            arc = mode.arc(self.state, forcing, self.time)
            length = min(arc.span, forcing.stop - self.time)
            failed = None
            if len(mode.guards.state):
                length, failed = _first_failure(arc.guards(), length, mode, on_trial)
            if failed is not None and mode.guards.state[failed] in on_trial:
                return int(mode.guards.state[failed])
            self._move(arc, length, forcing.stop)
            if failed is not None:
                self._switch(int(mode.guards.state[failed]), int(mode.guards.target[failed]))
                mode = self.modes.enter(self.held)
        return None

    def _move(self, arc: Arc, length: float, stop: float) -> None:
        end = stop if length >= stop - self.time else min(self.time + length, stop)
        state = arc.state(length)
        if not np.maximum.reduce(np.abs(state), initial=0) < _OVERFLOW:
            raise OverflowError
        reached = int(self.times.searchsorted(end, side="right"))
        if reached > self.sampled:
            times = self.times[self.sampled : reached]
            self.samples[self.sampled : reached] = arc.recorded(times - self.time)
            self.sampled = reached
        if self.watch:
            self.stretches.append(Stretch(self.time, length, arc.watched()))
        self.time = end
        self.state = np.minimum(np.maximum(state, self.dynamics.lower), self.dynamics.upper)

    def _switch(self, state: int, side: int) -> None:
        self.flips += 1
        # Flips that cancel are not reported, but must not go on for ever either.
        spare = self.max_switches + 10 * len(self.dynamics.limited) + 2 * len(self.times)
        if self.time > self.times[0] and (
            len(self.events) >= self.max_switches or self.flips > self.max_switches + spare
        ):
            raise _Stopped(
                f"The run reached the limit of {self.max_switches:,} switches at "
                f"t = {self.time:.6g}. Raise max_switches, or end the run earlier."
            )
        before, self.held[state] = int(self.held[state]), side
        if side:
            self.state[state] = (self.dynamics.lower if side < 0 else self.dynamics.upper)[state]
        if self.time == self.times[0] and self.flips <= spare:
            self.initially_held[state] = side
        elif not self._undo(state, side):
            self.events.append(Event(self.time, state, before, side))

    def _undo(self, state: int, side: int) -> bool:
        """Drop the event of this very instant that going to `side` reverses, if there is one."""
        for index in range(len(self.events) - 1, -1, -1):
            event = self.events[index]
            if event.time != self.time:
                break
            if event.state == state and event.before == side:
                del self.events[index]
                return True
        return False

    def result(self, failure: str | None) -> Run:
        dynamics, samples = self.dynamics, self.samples[: self.sampled]
        samples[0] = self.first_sample
        if self.time == self.times[self.sampled - 1]:
            samples[-1] = dynamics.record(self.state)
        lower, upper = dynamics.lower[dynamics.recorded], dynamics.upper[dynamics.recorded]
        (limited,) = (np.isfinite(lower) | np.isfinite(upper)).nonzero()
        # The flow may pass a bound by its rounding noise; the bound itself is exact.
        samples[:, limited] = samples[:, limited].clip(lower[limited], upper[limited])
        return Run(
            self.times[: self.sampled],
            samples,
            self.time,
            self.state,
            self.events,
            self.initially_held,
            Trace(self.stretches),
            " and ".join(sorted(self.modes.flows_used)) or "taylor",
            failure,
        )


def _first_failure(
    guards: Curves, length: float, mode: Mode, on_trial: set[int]
) -> tuple[float, int | None]:
    """When the first guard fails, and which; or `length` and None.

    States whose guard rises clear of the noise before then are taken off `on_trial`.
    """
    states = mode.guards.state
    tried = np.isin(states, list(on_trial)) if on_trial else None

    def margin(enclosure: Enclosure) -> Array:
        above = lowest(enclosure)
        if on_trial:
            below = lowest(enclosure, -1.0)
            above = np.where(tried, np.minimum(above, below), above)  # type: ignore[arg-type]
        return above

    for panel in doubtful_panels(guards, 0.0, length, margin):
        lifted = lift(panel)
        point, row = _earliest(lifted, panel.rows)
        end = min(point, (length - panel.start) / panel.width)
        if tried is not None and on_trial:
            lowered = lift(panel, -1.0)
            for other in panel.rows[tried[panel.rows]].tolist():
                if _first_negative(lowered[other]) < end:
                    on_trial.discard(int(states[other]))
                    tried[other] = False
        if point <= end < np.inf:
            return panel.start + panel.width * _sharpened(panel, row, point), row
    return length, None


def _earliest(polynomials: Array, rows: Array) -> tuple[float, int]:
    """The first point at which one of `rows` is negative, and that row."""
    best = (np.inf, int(rows[0]))
    for _ in range(3):  # rows that tie are never ruled out
        if len(rows) <= _FEW_ROWS:
            break
        # The hull hints at who is first; a root then rules out all that stay clear up to it.
        negative = bernstein(polynomials[rows] * min(best[0], 1.0) ** POWERS) < 0
        doubtful = negative.any(axis=1)
        rows = rows[doubtful][negative[doubtful].argmax(axis=1).argsort(kind="stable")]
        for row in rows[:1].tolist():
            best = min(best, (_first_negative(polynomials[row]), row))
        rows = rows[1:]
    for row in rows.tolist():
        best = min(best, (_first_negative(polynomials[row]), row))
    return best


def _first_negative(polynomial: Array) -> float:
    return 0.0 if polynomial[0] < 0 else next(sign_changes(polynomial), np.inf)


def _sharpened(panel: Panel, row: int, point: float) -> float:
    """Step back from where the guard is surely negative, nearly to where it is zero.

    Nearly, so that a released state is pulled inward despite rounding.
    """
    guard, elapsed = panel.polynomials[row].tolist(), point + panel.start / panel.width
    noise = value_and_slope(panel.noise[row].tolist(), point)[0]
    slope = value_and_slope(guard, point)[1]
    step = 15 / 16 * noise / -slope if slope < 0 else 0.0
    if step < 1e-3 * elapsed:
        return point - step
    # A long step back is right only along a guard that is straight.
    straight = step < point and abs(value_and_slope(guard, point - step)[1] / slope - 1) < 1e-3
    return point - step if straight else point
