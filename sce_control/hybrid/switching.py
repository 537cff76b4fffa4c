"""The one switching logic: follow a mode until a guard fails, switch, and go on."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.dynamics import Dynamics
from sce_control.hybrid.flows.flow import Arc, Forcing
from sce_control.hybrid.modes import Modes
from sce_control.hybrid.search import first_failure
from sce_control.hybrid.trace import Stretch, Trace

MAX_SWITCHES = 100_000

_OVERFLOW = 1e290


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
            arc = mode.flows.arc(self.state, forcing, self.time)
            length = min(arc.span, forcing.stop - self.time)
            failed = None
            if len(mode.states):
                tried = np.isin(mode.states, list(on_trial)) if on_trial else None
                length, failed = first_failure(arc.guards(), length, tried)
                if tried is not None:
                    on_trial = set(mode.states[tried].tolist())
            if failed is not None and mode.states[failed] in on_trial:
                return int(mode.states[failed])
            self._move(arc, length, forcing.stop)
            if failed is not None:
                self._switch(int(mode.states[failed]), int(mode.targets[failed]))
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
