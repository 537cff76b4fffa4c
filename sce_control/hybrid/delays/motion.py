"""How a diagram with delays moves: step by step, or in long arcs where that is as exact."""

from __future__ import annotations

import numpy as np

from sce_control.arrays import EPS, Array
from sce_control.diagram.form import joined
from sce_control.diagram.modes.laws import DELAYED_ORDERS, Law, Laws
from sce_control.diagram.modes.settling import TOLERANCE
from sce_control.hybrid.delays.history import History
from sce_control.hybrid.delays.short import Special, special_solutions
from sce_control.hybrid.delays.steps import StepArc, StepFlow
from sce_control.hybrid.flows.flow import Arc
from sce_control.hybrid.instants import slack
from sce_control.hybrid.motion import Motion, Readout
from sce_control.hybrid.switching import Stopped

MOST_STEPS = 20_000_000
"""The most steps that may lie ahead of a run with delays."""

# A run gets this many steps to come to rest or find longer arcs, before it is held to the limit.
_STEPS_ON_TRUST = 20_000
# Long arcs are looked for only with this many steps ahead, and in a mode that has had as many.
_WORTH_LONG_ARCS = 32


class DelayedMotion(Motion):
    """The delays hold `history`, and the run ends at `end`."""

    def __init__(
        self, laws: Laws, readout: Readout, history: History, end: float, used: set[str]
    ) -> None:
        super().__init__(laws, readout, end - history.start, used)
        self.history, self.end, self.steps = history, end, 0
        self.ports = joined([place.ports for _, place in laws.form.delays()])
        self._special: Special | None = None
        self._resting = False
        # A step reads the history itself; only switches and ticks look at the state between steps.
        self._steps_only = not (laws.form.switching or len(laws.space.held_channels))

    def arc(self, law: Law, state: Array, time: float, stop: float) -> Arc:
        history = self.history
        if "steps" not in law.kept:
            ports, longest = law.ports[self.ports], min(history.shortest, self.span)
            law.kept["steps"] = StepFlow(law, self.field(law), self.laws.space, ports, longest)
            law.kept["steps taken"] = 0
        flow: StepFlow = law.kept["steps"]
        far = stop - time > _WORTH_LONG_ARCS * flow.unit and history.is_smooth()
        self._special, self._resting = (
            self._special_through(flow, state, time) if far else None,
            False,
        )
        if self._special is not None:
            return self._arc_of(law, "flows", self._special.field, state[: flow.own], time, stop)
        self._count(law, flow, time)
        until = history.known_until(time)
        near = slack(until, history.start)
        length = (stop if stop <= until + near else until) - time
        if length > flow.unit + near:
            length = (time + flow.unit) - time
        arc = flow.arc(state, history, time, length)
        if far and not self.steps % 4 and arc.is_at_rest():
            self._resting, still = True, np.zeros_like(arc.derivatives)
            still[0] = arc.derivatives[0]
            return StepArc(flow, still, stop - time, time)
        return arc

    def passed(self, arc: Arc, length: float, time: float, state: Array) -> tuple[Array, Array]:
        history = self.history
        if self._special is not None:
            state, self.steps = self._special.leave(state, history, time), 0
        elif self._resting:
            history.hold(time, state[self.laws.space.delayed][: history.width])
            self.steps = 0
        elif length and isinstance(arc, StepArc):
            arc.write(history, length)
        return self.read(state, time)

    def read(self, state: Array, time: float) -> tuple[Array, Array]:
        """`state` with what leaves the delays at `time`, and the sizes of its entries."""
        history, own = self.history, self.laws.space.own
        history.arrive(time)
        if self._steps_only and history.start < time < self.end:
            return state, state
        derivatives = history.values(time, DELAYED_ORDERS + 1)
        state[own:] = derivatives[:-1].ravel()
        sizes = np.abs(state)
        # A delayed value is known only as well as its time is.
        sizes[own:] += np.abs(derivatives[1:]).ravel() * (4 * EPS / TOLERANCE * abs(time))
        return state, sizes

    def _special_through(self, flow: StepFlow, state: Array, time: float) -> Special | None:
        kept = flow.law.kept
        if "special" not in kept:
            if kept["steps taken"] < _WORTH_LONG_ARCS + flow.own:
                return None
            kept["special"] = special_solutions(flow, self.history)
        special: Special | None = kept["special"]
        return special if special and special.holds(state, self.history, time) else None

    def _count(self, law: Law, flow: StepFlow, time: float) -> None:
        self.used.add("steps")
        self.steps += 1
        law.kept["steps taken"] += 1
        ahead = (self.end - time) / flow.unit
        if (self.steps > _STEPS_ON_TRUST and ahead > MOST_STEPS) or time + flow.unit == time:
            raise Stopped(
                f"From t = {time:.6g} the run needs {ahead:.2g} more steps of {flow.unit:.3g}, and "
                f"the limit is {MOST_STEPS:,}. With delays, a step is no longer than the shortest "
                "delay and follows the fastest pole. End the run earlier, or drop what is fastest."
            )
