"""The run of a linear system whose only switches are fixed bounds on its states.

All its modes share one matrix, so a switch costs no new one, however many states there are.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.dynamics import Dynamics
from sce_control.hybrid.flows.flow import Forcing
from sce_control.hybrid.modes import Modes
from sce_control.hybrid.switching import MAX_SWITCHES, Run, Simulation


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
    simulation = _Bounded(dynamics, state, forcings, times, max_switches, watch)
    failure = simulation.attempt()
    samples = simulation.samples[: simulation.sampled]
    samples[0] = dynamics.record(state)
    if simulation.time == times[len(samples) - 1]:
        samples[-1] = dynamics.record(simulation.state)
    lower, upper = dynamics.lower[dynamics.recorded], dynamics.upper[dynamics.recorded]
    (limited,) = (np.isfinite(lower) | np.isfinite(upper)).nonzero()
    # The flow may pass a bound by its rounding noise; the bound itself is exact.
    samples[:, limited] = samples[:, limited].clip(lower[limited], upper[limited])
    return simulation.result(samples, simulation.state, simulation.initially_held, failure)


class _Bounded(Simulation):
    def __init__(
        self,
        dynamics: Dynamics,
        state: Array,
        forcings: Iterable[Forcing],
        times: Array,
        max_switches: int,
        watch: bool,
    ) -> None:
        super().__init__(state.copy(), times, len(dynamics.field.recorded), max_switches, watch)
        self.dynamics, self.forcings = dynamics, forcings
        self.modes = Modes(dynamics, self.span, self.flows_used)
        self.held = np.zeros(dynamics.size, dtype=np.int8)
        self.initially_held = self.held.copy()
        # Flips that cancel are not reported, but must not go on for ever either.
        self.flips_left = 2 * (max_switches + len(times)) + 10 * len(dynamics.limited)

    def proceed(self) -> None:
        for forcing in self.forcings:
            self._through(forcing)

    def _through(self, forcing: Forcing) -> None:
        """Run to the end of `forcing`.

        A state at its bound with no force on it starts held, on trial. If the first force that
        stands out of the noise pulls it away, it was free from the start, and we start over.
        """
        limited = self.dynamics.limited
        sides, undecided = self.dynamics.holding(self.state, forcing.drive)
        for index in (sides != self.held[limited]).nonzero()[0].tolist():
            self._switch(int(limited[index]), int(sides[index]))
        on_trial = np.zeros(len(self.state), dtype=bool)
        on_trial[limited] = undecided
        while True:
            start = (self.state.copy(), self.held.copy(), self.sampled)
            events, stretches = len(self.events), len(self.stretches)
            wrongly_held = self._advance(forcing, on_trial.copy() if on_trial.any() else None)
            if wrongly_held is None:
                return
            on_trial[wrongly_held] = False
            # Samples of the wrong run must not be written after those of the right one.
            self.recorder.finish()
            self.time, (self.state, self.held, self.sampled) = forcing.start, start
            del self.events[events:], self.stretches[stretches:]
            self._switch(wrongly_held, 0)

    def _advance(self, forcing: Forcing, on_trial: Array | None) -> int | None:
        """Go from arc to arc; return early with a state on trial that proves to be free."""
        mode, lower, upper = self.modes.enter(self.held), self.dynamics.lower, self.dynamics.upper
        while self.time < forcing.stop:
            arc = mode.flows.arc(self.state, forcing, self.time)
            tried = None if on_trial is None else on_trial[mode.states]
            guards = arc.guards() if len(mode.states) else None
            failed = self.follow(arc, forcing.stop, guards, tried)[1]
            self.state = np.minimum(np.maximum(self.state, lower), upper)
            if on_trial is not None:
                on_trial[mode.states] = tried
                on_trial = on_trial if on_trial.any() else None
            if failed is not None:
                state = int(mode.states[failed])
                if on_trial is not None and on_trial[state]:
                    return state
                self._switch(state, mode.targets.item(failed))
                mode = self.modes.enter(self.held)
        return None

    def _switch(self, state: int, side: int) -> None:
        self.flips_left -= 1
        if self.flips_left < 0:
            raise self.too_many_switches()
        if self.time == self.times.item(0):
            self.initially_held[state] = side
        else:
            self.log(state, self.held.item(state), side)
        self.held[state] = side
        if side:
            self.state[state] = (self.dynamics.lower if side < 0 else self.dynamics.upper)[state]
