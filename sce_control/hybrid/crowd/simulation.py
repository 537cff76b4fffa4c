"""The run of a crowd with its core, in which a switch costs nothing that grows with the crowd."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sce_control.arrays import EPS, Array
from sce_control.diagram.form import Form
from sce_control.hybrid.crowd.agents import Crowd, Population
from sce_control.hybrid.crowd.core import CoreFlow, CoupledLaws
from sce_control.hybrid.crowd.series import Watched
from sce_control.hybrid.crowd.window import Near, Window
from sce_control.hybrid.delays.motion import MOST_STEPS
from sce_control.hybrid.delays.steps import StepArc
from sce_control.hybrid.flows.flow import Polynomials
from sce_control.hybrid.flows.polynomial import INVERSE_FACTORIALS, POWERS
from sce_control.hybrid.instants import slack
from sce_control.hybrid.piecewise import Piecewise
from sce_control.hybrid.search import first_failure
from sce_control.hybrid.switching import Event, Run, Stopped

_AT_REST = 64 * EPS
_WINDOWS_ON_TRUST = 20_000
# Where a guard that starts at zero is tried, to see which way it first leaves its noise.
_TRIALS = (4.0 ** np.arange(-24, 1)) ** POWERS[:, None]


class Followed(NamedTuple):
    """The `agents` to record, and whether the trace ends with their limited states."""

    agents: Array
    watched: bool


class CrowdRun(NamedTuple):
    """The core's `run`, in whose events the agents come after the core's channels."""

    run: Run
    samples: Array
    """The recorded agents, by state, agent and time."""
    states: Array


class CrowdSimulation(Piecewise):
    """`form` is the core, and the agents start from `states`. The rest is as for `run_diagram`."""

    laws: CoupledLaws
    laws_type = CoupledLaws
    window: Window | None = None

    def __init__(
        self,
        crowd: Crowd,
        states: Array,
        followed: Followed,
        form: Form,
        labels: Sequence[str],
        times: Array,
        inputs: Array,
        interpolation: str,
        state: Array,
        max_switches: int,
        watched: Sequence[int],
    ) -> None:
        super().__init__(
            form, labels, times, inputs, interpolation, state, max_switches, watched,
            np.arange(form.nstates), None,
        )  # fmt: skip
        self.crowd, self.population, self.followed = crowd, Population(crowd, states), followed
        self.laws.attach(crowd)
        self.kinds += [kind for kind in ("upper", "lower") if kind not in self.kinds]
        self.side_codes = np.array([0, self.kinds.index("upper"), self.kinds.index("lower")])
        self.first_sides, self.knot = self.population.sides.copy(), 1
        self.agent_samples = np.empty((len(times), len(followed.agents), crowd.order))
        self.agent_samples[0] = states.T[followed.agents]
        self.flips_left = 2 * (max_switches + len(times)) + 10 * len(crowd.lower)
        # A window costs as much as the agents are many, and a switch as much as those followed.
        self.wanted = max(math.isqrt(len(crowd.lower)) // 2, 8)
        self.share, self.windows, self.switches = 1.0, 0, 0
        self.opened = self.closes = self.time
        self.logged: set[int] = set()
        self.flows_used.add("shared dynamics")

    def run_crowd(self) -> CrowdRun:
        run, crowd, agents = self.run(), self.crowd, self.followed.agents
        self._close()
        held = np.append(run.initially_held, self.side_codes[self.first_sides])
        samples, states = self.agent_samples[: len(run.times)].T, self.population.states
        if not run.failure:
            samples[:, :, -1] = states[:, agents]
        # A flow may pass a bound by its rounding noise; the bound itself is exact.
        samples[0] = samples[0].clip(crowd.lower[agents, None], crowd.upper[agents, None])
        states[0] = states[0].clip(crowd.lower, crowd.upper)
        return CrowdRun(replace(run, initially_held=held, memory=None), samples, states)

    def proceed(self) -> None:
        self._sum()
        self._begin()
        self._hold_at_start()
        while self.time < self.end:
            self._one_arc()
        self._close()
        self.samples[self.sampled :] = self._recorded()
        self.agent_samples[self.sampled :] = self.population.states.T[self.followed.agents]
        self.sampled = len(self.times)

    def _hold_at_start(self) -> None:
        """An agent at a bound starts held unless pulled away; `_leaving` has the last word."""
        population, crowd = self.population, self.crowd
        states = population.states[0]
        forces = population.forces(self.laws.signals(self.law).dot(self.state))[0]
        low = (states <= crowd.lower) & (forces <= 0) | (population.sides < 0)
        sides = np.where(low, -1, (states >= crowd.upper) & (forces >= 0))
        (agents,) = sides.nonzero()
        population.hold(agents, sides[agents])
        self.first_sides[:] = sides
        self._sum()
        self._settle()

    def _one_arc(self) -> None:
        started, history, flow = self.time, self.history, self._flow()
        knot = min(self.knots.next, self.times.item(self.crowd.knots[self.knot]))
        stop = min(knot, self.schedule.next)
        near = slack(stop, self.start)
        stop = knot if knot <= stop + near else stop
        arc = flow.step(self.state, history, started)
        basis = flow.series.basis(flow.inputs(arc))
        if self.window is None and self._rests(arc, flow, basis, stop):
            return self._arrive()
        if self.window is None and self._leap(flow, stop):
            return None
        window = self.window or self._open(arc, flow, basis)
        until = min(self.closes, started + arc.span)
        if history:
            until = min(until, history.known_until(started))
        until = stop if stop <= until + near else until

        doubts = window.near(basis[:, -1], (until - started) / flow.unit)
        length, row = doubts.share * flow.unit, None
        if len(doubts.rows):
            noise = np.abs(window.rows[doubts.rows]).dot(flow.series.noise(flow.inputs(arc, True)))
            noise *= doubts.share**POWERS
            if len(leaving := self._leaving(window, doubts, noise, length)):
                self._switch_agents(window, doubts.rows[leaving], doubts.ends[leaving])
                return self._settle()
            guards = Polynomials(length, doubts.polynomials[None], noise[None])
            length, row = first_failure(guards, length)
        length, failed = self._core_failure(arc, length)
        end = until if started + length >= until - slack(until, self.start) else started + length
        self._move(arc, flow, basis, length, end)
        self.state, sizes = self.motion.passed(arc, length, end, self.state)
        if end > started:
            self.refused = []
        if failed is None and row is not None:
            self._switch_agents(window, doubts.rows[row : row + 1], doubts.ends[row : row + 1])
        if self.laws.form.switching and (row is None or failed is not None or history):
            self._after_arc(sizes, length, failed)
        if end >= self.closes:
            self._close()
        if end == stop:
            self._arrive()
        elif history and failed is None:
            self._settle()
        return None

    def _leap(self, flow: CoreFlow, stop: float) -> bool:
        """Go towards `stop` by a faster way than windows, if there is one."""
        return False

    def _flow(self) -> CoreFlow:
        law = self.law = self.laws.of(self.modes)
        if "core" not in law.kept:
            longest = min(self.history.shortest, self.span) if self.history else self.span
            inputs = self.population.inputs
            law.kept["core"] = CoreFlow(self.laws, law, self.motion, inputs, longest)
        flow: CoreFlow = law.kept["core"]
        return flow

    def _core_failure(self, arc: StepArc, length: float) -> tuple[float, int | None]:
        """As `first_failure`, for the core's own guards, which are seldom near."""
        values = self.law.guards.dot(arc.derivatives.T)
        weights = (length / arc.span) ** POWERS * INVERSE_FACTORIALS
        if (values[:, 0] >= np.abs(values[:, 1:]).dot(weights[1:])).all():
            return length, None
        return first_failure(self._guards(arc) or arc.guards(), length)

    def _leaving(self, window: Window, doubts: Near, noise: Array, length: float) -> Array:
        """Which guards start at zero or below and go down, so that a tie costs one switch."""
        polynomials = doubts.polynomials
        floors = noise[:, 0] + np.abs(polynomials[:, 1]) * (slack(self.time, self.start) / length)
        (touching,) = (polynomials[:, 0] <= floors).nonzero()
        if len(touching):
            touching = touching[window.switched[doubts.rows[touching]] != self.time]
            values = polynomials[touching].dot(_TRIALS)
            clear = np.abs(values) > noise[touching].dot(_TRIALS) + floors[touching, None]
            first = np.arange(len(touching)), clear.argmax(axis=1)
            touching = touching[clear[first] & (values[first] < 0)]
        return touching

    def _move(self, arc: StepArc, flow: CoreFlow, basis: Array, length: float, end: float) -> None:
        """As `move`, with the agents."""
        first, started, (agents, watched) = self.sampled, self.time, self.followed
        self.move(arc, length, end)
        if len(agents) and (watched or self.sampled > first):
            rows = self.window.rows_of(agents, self.first_rows) if self.window else self.first_rows
            states = basis[:, :-1:2] + basis[:, 1::2]
            shares = np.maximum(self.times[first : self.sampled] - started, 0) / flow.unit
            powers = np.minimum(shares, 1)[:, None] ** POWERS
            self.agent_samples[first : self.sampled] = rows @ (states @ powers.T).transpose(2, 0, 1)
            if watched:
                own = states[:, 0] * min(arc.span / flow.unit, 1) ** POWERS
                curves = Watched(arc.span, arc.watched().coefficients[0], rows, own)
                self.stretches[-1] = self.stretches[-1]._replace(curves=curves)
        if self.window:
            self.window.advance(basis, length / flow.unit)
        if end > started:
            self.logged.clear()

    def _rests(self, arc: StepArc, flow: CoreFlow, basis: Array, stop: float) -> bool:
        """Go straight to `stop` if nothing moves."""
        history, signals = self.history, flow.signals.dot(arc.derivatives[0])
        if self.windows % 8 or stop - self.time < 8 * flow.unit:
            return False
        if not (arc.is_at_rest(history) and self.population.is_at_rest(signals, _AT_REST)):
            return False
        still, frozen = np.zeros_like(arc.derivatives), np.zeros_like(basis)
        still[0], frozen[..., 0] = arc.derivatives[0], basis[..., 0]
        self.first_rows, length = self.population.rows(self.followed.agents), stop - self.time
        self._move(StepArc(flow, still, length, self.time), flow, frozen, length, stop)
        if history:
            history.hold(stop, self.state[self.laws.space.delayed][: history.width])
        return True

    def _arrive(self) -> None:
        """Take the agents' next inputs if these are due, and then the core's."""
        knots = self.crowd.knots
        if self.end > self.time >= self.times[knots[self.knot]]:
            self._close()
            self.population.inputs[:] = self.crowd.inputs(
                *knots[self.knot : self.knot + 2].tolist()
            )
            self.knot += 1
            if self.crowd.clock is not None:
                self.state[self.crowd.clock] = 0
            self._sum()
        self._instant()

    def _open(self, arc: StepArc, flow: CoreFlow, basis: Array) -> Window:
        self.windows += 1
        if not self.windows % _WINDOWS_ON_TRUST and self.end - self.time > MOST_STEPS * flow.unit:
            raise Stopped(
                f"From t = {self.time:.6g} the run needs more steps than the limit of "
                f"{MOST_STEPS:,}, at {flow.unit:.3g} each. End the run earlier."
            )
        length = max(min(self.share * flow.unit, arc.span), 8 * slack(self.time, self.start))
        powers = (length / flow.unit) ** POWERS
        noise = flow.series.noise(flow.inputs(arc, True)) * powers
        signals = flow.signals.dot(arc.derivatives[0])
        self.window = Window(self.population, signals, basis[:, -1] * powers, noise)
        self.first_rows = self.population.rows(self.followed.agents)
        self.opened, self.closes, self.share = self.time, self.time + length, length / flow.unit
        return self.window

    def _close(self) -> None:
        """End the window, and size the next by the pace of the switches in this one."""
        if self.window is None:
            return
        self.window.close()
        passed = max((self.time - self.opened) / (self.closes - self.opened), 1 / 16)
        growth = passed * self.wanted / self.switches if self.switches else 4
        self.window, self.share = None, min(self.share * min(growth, 4), 1)
        if self.switches:
            self._sum()
        self.switches = 0

    def _sum(self) -> None:
        """Add the agents up afresh, so that the rounding errors of switches do not gather."""
        states, inputs = np.split(self.population.sums(), [2 * self.crowd.order], axis=1)
        self.state[self.laws.places] = states.ravel()
        self.laws.couple(inputs)

    def _switch_agents(self, window: Window, rows: Array, ends: Array) -> None:
        """The guards at these `ends` of `rows` have failed. A probe's ends the window."""
        self.flips_left -= len(rows)
        if rows.min() < window.probes:
            self.flips_left += len(rows)
            return self._close()
        if self.flips_left < 0:
            raise self.too_many_switches()
        agents, order = window.agents[rows - window.probes], self.crowd.order
        before = self.population.sides[agents]
        after = np.where(before, 0, 2 * ends - 1)
        self._log_agents(agents, before, after)
        change, window.switched[rows] = window.switch(rows, after), self.time
        self.state[self.laws.places] += change[:, : 2 * order].ravel()
        self.laws.couple(self.laws.weights + change[:, 2 * order :])
        self.switches += 1
        crowded = self.switches * len(window.rows) > 8 * len(self.first_sides)
        if self.switches >= 2 * self.wanted or (crowded and self.switches >= 4):
            self._close()
        return None

    def _log_agents(self, agents: Array, before: Array, after: Array) -> None:
        if self.time == self.start:
            self.first_sides[agents] = after
            return
        subjects, codes = agents + self.laws.form.nchannels, self.side_codes
        for event in zip(
            subjects.tolist(), codes[before].tolist(), codes[after].tolist(), strict=True
        ):
            # `log` looks through all the switches of this instant, and a tie may have thousands.
            if event[0] in self.logged or len(self.events) >= self.max_switches:
                self.log(*event)
            else:
                self.events.append(Event(self.time, *event))
            self.logged.add(event[0])
