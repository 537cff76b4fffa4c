"""How a diagram with delays moves: step by step, or in long arcs where that is as exact."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sce_control.arrays import EPS, Array
from sce_control.diagram.form import joined
from sce_control.diagram.modes.laws import DELAYED_ORDERS, Law, Laws
from sce_control.diagram.modes.settling import TOLERANCE
from sce_control.hybrid.delays.history import History
from sce_control.hybrid.delays.short import Special, special_solutions
from sce_control.hybrid.delays.steps import StepArc, StepFlow
from sce_control.hybrid.delays.stiff import SlowFlow, slow_flows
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
_WORTH_MORE_THAN_A_MARCH = 256


class DelayedMotion(Motion):
    """The delays hold `history`, and the run ends at `end`."""

    def __init__(
        self, laws: Laws, readout: Readout, history: History, end: float, used: set[str]
    ) -> None:
        super().__init__(laws, readout, end - history.start, used)
        self.history, self.end, self.steps = history, end, 0
        self.ports = joined([place.ports for _, place in laws.form.delays()])
        self._special: Special | None = None
        self._resting, self._counted_from = False, history.start
        # A step reads the history itself; only switches and ticks look at the state between steps.
        self._steps_only = not (laws.form.switching or len(laws.space.held_channels))

    def arc(self, law: Law, state: Array, time: float, stop: float) -> Arc:
        history, self._special, self._resting = self.history, None, False
        flows = self._flows(law)
        flow, tried = flows.plain, flows.tried
        far = stop - time > _WORTH_LONG_ARCS * flow.unit
        smooth = far and tried and history.is_smooth()
        if smooth and flows.special and flows.special.holds(state, history, time):
            self._special = flows.special
            return self._arc_of(law, "flows", flows.special.field, state[: flow.own], time, stop)
        flows.steps += 1
        self._count(time, flow.unit)
        until = history.known_until(time)
        near = slack(until, history.start)
        known = (stop if stop <= until + near else until) - time

        def within(unit: float) -> float:
            return known if known <= unit + near else (time + unit) - time

        arc = None
        for slow in flows.slow if tried else ():
            if arc is None and known > slow.shortest:
                arc = slow.arc(state, history, time, within(slow.unit))
        arc = arc or flow.arc(state, history, time, within(flow.unit))
        if far and not self.steps % 4 and arc.is_at_rest(history):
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

    def rate(self, law: Law) -> float:
        return self._flows(law).plain.rate

    def has_long_arc(self, law: Law, state: Array, time: float, stop: float) -> bool:
        flows, history = self._flows(law), self.history
        flow = flows.plain
        if stop - time < _WORTH_MORE_THAN_A_MARCH * flow.unit:
            return False
        smooth = flows.tried and history.is_smooth()
        if smooth and flows.special and flows.special.holds(state, history, time):
            return True
        return flow.arc(state, history, time, flow.unit).is_at_rest(history)

    def marched(
        self, law: Law, state: Array, time: float, count: int, step: float
    ) -> tuple[Array, Array]:
        self._flows(law).steps += count
        self._count(time - count * step, step, count)
        # Pieces that have left on the way must not pass for the rounding of this instant.
        self.history.arrive(time)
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

    def _flows(self, law: Law) -> _Flows:
        if "delayed" not in law.kept:
            ports, longest = law.ports[self.ports], min(self.history.shortest, self.span)
            flow = StepFlow(law, self.field(law), self.laws.space, ports, longest)
            law.kept["delayed"] = _Flows(flow, self.history, longest)
        flows: _Flows = law.kept["delayed"]
        return flows

    def _count(self, time: float, unit: float, steps: int = 1) -> None:
        """Stop a run that, at the pace of its latest steps, has too many ahead."""
        self.used.add("steps")
        if not self.steps:
            self._counted_from = time
        self.steps += steps
        if self.steps > _STEPS_ON_TRUST or time + unit == time:
            gone = time + (steps - 1) * unit - self._counted_from
            pace, self.steps = max(gone / self.steps, 1e-300), 0
            if self.end - time > MOST_STEPS * pace:
                raise Stopped(
                    f"From t = {time:.6g} the run needs more steps than the limit of "
                    f"{MOST_STEPS:,}, at {pace:.3g} each. With delays, a step follows the shortest "
                    "delay and the fastest motion. End the run earlier, or drop what is fastest."
                )


class _Flows:
    """The flows of one mode, each built when it is first wanted, and the `steps` taken in it."""

    def __init__(self, plain: StepFlow, history: History, longest: float) -> None:
        self.plain, self.history, self.longest, self.steps = plain, history, longest, 0

    @property
    def tried(self) -> bool:
        """Whether the mode has lasted long enough to repay a search for longer arcs."""
        return self.steps > _WORTH_LONG_ARCS + self.plain.own

    @cached_property
    def special(self) -> Special | None:
        return special_solutions(self.plain, self.history)

    @cached_property
    def slow(self) -> list[SlowFlow]:
        return slow_flows(self.plain, self.longest)
