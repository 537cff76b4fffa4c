"""The run of any diagram: switching blocks, delays and clocks together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.element import FREE, Delay, Sampler
from sce_control.diagram.form import Form
from sce_control.diagram.modes.laws import Law, Laws
from sce_control.diagram.modes.settling import TOLERANCE, Settler, Stuck
from sce_control.errors import listing
from sce_control.hybrid.clocks.schedule import Schedule
from sce_control.hybrid.clocks.skipping import Skipper
from sce_control.hybrid.delays.history import History
from sce_control.hybrid.delays.motion import DelayedMotion
from sce_control.hybrid.flows.flow import Arc, Curves, Enclosure, Opening
from sce_control.hybrid.instants import slack
from sce_control.hybrid.knots import Knots
from sce_control.hybrid.marching.marcher import Marcher
from sce_control.hybrid.motion import Motion, Readout
from sce_control.hybrid.switching import MAX_SWITCHES, Run, Simulation, Stopped

# Switches pile up when they follow one another within this share of the time that has passed.
_CROWDED = 1e-11
_MOST_CROWDED = 2000
# An arc this much shorter than the one before changes nothing about the rounding errors.
_MOMENT = 1e-6
# A guard may follow a slope of mere rounding for this share of a step.
_GRACE = 1e-3
# At a switch, a state is at least as large as this share of its slope times the arc's length.
_SWING = 1e-3


class Memory(NamedTuple):
    """What the blocks hold at the `time` when a run ends, beside the state."""

    time: float
    modes: Array
    held: Array
    running: list[bool]
    history: History | None


class _Noisier:
    """`curves`, each with more noise by its entry of `floors`."""

    def __init__(self, curves: Curves, floors: list[float]) -> None:
        self.curves, self.floors = curves, floors
        self.resolution, self.batch = curves.resolution, curves.batch

    @property
    def opening(self) -> Opening | None:
        opening: Opening | None = getattr(self.curves, "opening", None)
        if opening is None or opening.doubt is None or not self.floors[opening.doubt[0]]:
            return opening
        row, polynomial, noise, hull = opening.doubt
        floor = self.floors[row]
        return Opening(opening.clear, (row, polynomial, noise + floor, hull + floor))

    def enclose(self, start: float, width: float, count: int) -> Enclosure:
        polynomials, noise, slack = self.curves.enclose(start, width, count)
        noise = noise.copy()
        noise[..., 0] += self.floors
        return Enclosure(polynomials, noise, slack)


def run_diagram(
    form: Form,
    labels: Sequence[str],
    times: Array,
    inputs: Array,
    interpolation: str,
    state: Array,
    *,
    max_switches: int = MAX_SWITCHES,
    watched: Sequence[int] = (),
    recorded: Array | None = None,
    resume: Memory | None = None,
) -> Run:
    """Run `form`, whose channels have the `labels`, from `state` at ``times[0]``.

    `inputs` has a row for each input, and a column for each time or one for all. The samples
    hold the outputs, then the `recorded` states, by default all. The trace follows the `watched`
    outputs. With `resume`, the `memory` of a run of a diagram with the same blocks, that run
    goes on. A run that cannot be finished is cut short and has a `failure`.
    """
    return Piecewise(
        form, labels, times, inputs, interpolation, state, max_switches, watched, recorded, resume
    ).run()


class Piecewise(Simulation):
    """A run of a diagram in progress. The arguments are those of `run_diagram`."""

    law: Law
    laws_type = Laws

    def __init__(
        self,
        form: Form,
        labels: Sequence[str],
        times: Array,
        inputs: Array,
        interpolation: str,
        state: Array,
        max_switches: int,
        watched: Sequence[int],
        recorded: Array | None,
        resume: Memory | None,
    ) -> None:
        self.inputs, self.records_all = inputs, recorded is None
        states = np.arange(form.nstates) if recorded is None else recorded
        rows = form.C[: 0 if recorded is None else form.noutputs]
        readout = Readout(states, rows, np.array(watched, dtype=int))
        self.knots = knots = Knots(times, inputs, interpolation)
        self.laws = laws = self.laws_type(form, inputs[:, 0], knots.varying, knots.ramps)
        signals = len(readout.states) + readout.rows.shape[0] + form.nchannels
        start = laws.space.vector(state, inputs[:, 0])
        super().__init__(start, times, signals, max_switches, len(readout.watched) > 0)
        self.samples[0] = np.nan
        self.labels, self.resume, self.settler = labels, resume, Settler(laws)
        self.start, self.end = self.time, float(times[-1])
        self.schedule = Schedule(laws, self.start, self.end)
        self.motion = Motion(laws, readout, self.span, self.flows_used)
        self.history: History | None = None
        names = dict.fromkeys([FREE, *(name for own in set(laws.table.names) for name in own)])
        self.codes = {name: code for code, name in enumerate(names)}
        self.kinds = ["release", *list(names)[1:]]
        self.modes = laws.table.start if resume is None else resume.modes
        self.initially_held = np.zeros(form.nchannels, dtype=int)
        self.sizes = self.peaks = np.abs(start)
        """The magnitudes behind the rounding errors of the state: now, and at their largest."""
        self.last_switch, self.last_length, self.crowded = -np.inf, 0.0, 0
        self.refused: list[bytes] = []
        self.bounded = np.flatnonzero(np.isfinite(form.bounds).any(axis=0))
        self.bounds = [bound[self.bounded] for bound in form.bounds]

    def run(self) -> Run:
        """Go as far as possible, and give the outputs."""
        form, states = self.laws.form, self.motion.readout.states
        C, D = form.C[: form.noutputs], form.D[: form.noutputs]
        failure = self.attempt()
        self.error = max(self.error, self.schedule.error(self.time))
        samples = self.samples[: self.sampled]
        ends = [len(states), samples.shape[1] - form.nchannels]
        kept, linear, elements = np.split(samples, ends, axis=1)
        # A flow may pass a bound by its rounding noise; the bound itself is exact.
        for part, _, channels in form.switching:
            elements[:, channels] = elements[:, channels].clip(*part.element.output_range)
        kept = kept.clip(*(bound[states] for bound in form.bounds))
        given = self.inputs[:, : len(samples)]
        with np.errstate(over="ignore", invalid="ignore"):
            outputs = D[:, : form.ninputs] @ given + D[:, form.ninputs :] @ elements.T
            outputs = outputs + (C @ kept.T if self.records_all else linear.T)
        samples = np.hstack([outputs.T, kept])
        final = self.state[: form.nstates].clip(*form.bounds)
        run = self.result(samples, final, self.initially_held, failure)
        return replace(run, kinds=tuple(self.kinds), memory=self.memory())

    def proceed(self) -> None:
        self._begin()
        motion, schedule, knots = self.motion, self.schedule, self.knots
        skipper = Skipper(motion, schedule) if schedule.clocks and not self.history else None
        marcher = Marcher(motion, schedule, knots, self.history)
        while self.time < self.end:
            law, state, time = self.law, self.state, self.time
            if march := marcher.arc(law, state, time):
                self.move(march, march.span, march.end)
                self.state, self.sizes = marcher.passed(law, march, self.state)
                self._instant()
            elif skipper and (cycles := skipper.arc(law, state, time, knots.next)):
                self.move(cycles, cycles.span, skipper.passed(cycles, time))
                self.sizes = np.abs(self.state)
            else:
                self._one_arc()
        self.samples[self.sampled :] = self._recorded()
        self.sampled = len(self.times)

    def samples_before(self, time: float) -> int:
        """An output time at an event shows the values after it, so the next arc records it."""
        return int(self.times.searchsorted(time - slack(time, self.start)))

    def memory(self) -> Memory:
        schedule, since = self.schedule, self.time - slack(self.time, self.start)
        # A run that goes on from a tick repeats it, and must not update the states twice.
        running = [
            on and at < since for on, at in zip(schedule.running, schedule.last, strict=True)
        ]
        held = self.state[self.laws.space.held]
        return Memory(self.time, self.modes, held, running, self.history)

    def _begin(self) -> None:
        """Fill the holds and the delays, and find the first mode."""
        laws, resume = self.laws, self.resume
        timed: list[Sampler | Delay] = [sampler for sampler, _ in laws.form.samplers()]
        timed += [delay for delay, _ in laws.form.delays()]
        given = [np.full(e.channels, np.nan) if e.initial is None else e.initial for e in timed]
        initial = np.concatenate([np.zeros(0), *given])
        self.state[laws.memory] = np.nan_to_num(initial)
        if resume is not None:
            self.state[laws.space.held], self.schedule.running = resume.held, list(resume.running)
        elif np.isnan(initial).any():
            self._sample(np.isnan(initial))
        if len(laws.space.delay_channels):
            if resume is not None and resume.history is not None:
                self.history = resume.history.shifted(self.start - resume.time, self.start)
            else:
                values = self.state[laws.memory[len(laws.space.held_channels) :]]
                self.history = History(laws.form, self.start, values)
            self.motion = DelayedMotion(
                laws, self.motion.readout, self.history, self.end, self.flows_used
            )
            self.state = self.motion.read(self.state, self.time)[0]
        self._instant()
        self.samples[0] = self._recorded()

    def _one_arc(self) -> None:
        """Go to the next knot, tick or switch, or as far as one arc reaches."""
        started, knot = self.time, self.knots.next
        stop = min(knot, self.schedule.next)
        near = slack(stop, self.start)
        stop = knot if knot <= stop + near else stop
        arc = self.motion.arc(self.law, self.state, started, stop)
        length, failed = self.follow(arc, stop, self._guards(arc))
        arrived = self.time >= stop - near
        self.time = stop if arrived else self.time
        self.state, sizes = self.motion.passed(arc, length, self.time, self.state)
        if switching := self.laws.form.switching:
            if self.time > started:
                self.refused = []
            self._after_arc(sizes, length, failed)
        if arrived:
            self._instant()
        elif switching and self.history and failed is None:
            self._settle()

    def _guards(self, arc: Arc) -> Curves | None:
        """A guard that starts at zero, to within what the search allowed, must not fail for it."""
        law, state = self.law, self.state
        if not len(law.guards):
            return None
        curves, terms = arc.guards(), np.abs(law.guards)
        values, sizes = law.guards.dot(state).tolist(), terms.dot(self.sizes).tolist()
        touching = [k for k, value in enumerate(values) if value <= TOLERANCE * sizes[k]]
        if not touching:
            return curves
        floors, slopes = [0.0] * len(values), law.guards.dot(law.matrix.dot(state)).tolist()
        # An arc starts from the state only to within its own error.
        offset = arc.error(0.0)
        for k in touching:
            floors[k] = min(2 * max(-values[k], 0), 2 * TOLERANCE * sizes[k]) + offset * sizes[k]
        if falling := [k for k in touching if slopes[k] < 0]:
            # Nor for a slope that is negative only by rounding, as when two states leave at once.
            noise = TOLERANCE * terms.dot(self.motion.field(law).magnitudes.dot(self.sizes))
            for k in falling:
                if -slopes[k] <= noise[k]:
                    floors[k] -= slopes[k] * _GRACE * curves.resolution
        return _Noisier(curves, floors)

    def _recorded(self) -> Array:
        return self.motion.field(self.law).record(self.state)

    def _instant(self) -> None:
        """Take the inputs' next stretch and the ticks that are due, and find the mode."""
        space, self.refused = self.laws.space, []
        if self.time >= self.knots.next:
            self.state[space.varying.start : space.slopes.stop] = self.knots.take()
        if (wires := self.schedule.tick(self.time, self.state)) is not None:
            self._sample(wires)
        self._settle()

    def _sample(self, wires: Array) -> None:
        """Let the timed channels `wires` take the values at their ports, all in one go."""
        laws = self.laws
        law = self._search(wires=wires)
        self.state[laws.memory[wires]] = law.elements[laws.timed[wires]].dot(self.state)

    def _after_arc(self, sizes: Array, length: float, failed: int | None) -> None:
        law, field = self.law, self.motion.field(self.law)
        # A state that has just passed through zero still has the errors of its earlier size.
        earlier = self.sizes * self.settler.movable
        remembered = earlier
        if length > _MOMENT * self.last_length:
            moved = field.magnitudes.dot(sizes + field.magnitudes.dot(sizes) * length) * length
            remembered, self.last_length = np.minimum(earlier, moved), length
        self.sizes = np.maximum(sizes, remembered)
        if failed is not None:
            self._switch(failed, np.maximum(sizes, earlier))
        elif len(law.constraints):
            self.state = self.settler.tidied(law, self.state, np.maximum(sizes, earlier))

    def _switch(self, failed: int, sizes: Array) -> None:
        law, self.peaks = self.law, np.maximum(self.peaks, sizes)
        close = self.time - self.last_switch <= _CROWDED * (self.time - self.start)
        self.crowded, self.last_switch = (self.crowded + 1) * close, self.time
        channel = self.laws.table.ways[law.ways[failed]].channel
        if self.crowded > _MOST_CROWDED + 4 * len(self.modes):
            raise Stopped(
                f"The switches of {self.labels[channel]!r} pile up at t = {self.time:.9g}, and "
                "lead to no sliding or held motion. Give the block some hysteresis or a slope."
            )
        if self.crowded > 8:
            # What is left of a motion that dies out in finite time is nothing beside its start.
            self.sizes = sizes = self.peaks * (_CROWDED / TOLERANCE)
        guard = law.guards[failed]
        if not -TOLERANCE / 2 * np.abs(guard).dot(self.sizes) <= guard.dot(self.state) <= 0:
            # A state that is zero at both ends of an arc still has the errors of its swing between.
            swing = np.abs(law.matrix.dot(self.state)) * self.last_length
            sizes = np.maximum(sizes, _SWING * swing)
            self.state = self.settler.moved(self.state, np.vstack([law.constraints, guard]), sizes)
        self.refused.append(self.modes.tobytes())
        self._settle(failed)

    def _settle(self, failed: int | None = None) -> None:
        self.law = self._search(failed=failed)

    def _search(self, wires: Array | None = None, failed: int | None = None) -> Law:
        """Find the modes that hold now, and note the switches."""
        before, names = self.modes, self.laws.table.names
        if failed is None and len(self.bounded):
            # With no guard failed, only rounding can have taken a state past its bound.
            self.state[self.bounded] = self.state[self.bounded].clip(*self.bounds)
        self.sizes = sizes = np.maximum(self.sizes, np.abs(self.state))
        try:
            self.state, law = self.settler.settle(
                self.state, before, sizes, wires=wires, failed=failed, refused=self.refused
            )
        except Stuck as error:
            raise Stopped(self._explained(error)) from None
        if self.time == self.start:
            modes = zip(names, law.modes.tolist(), strict=True)
            self.initially_held[:] = [self.codes[own[mode]] for own, mode in modes]
        elif law.modes is not before:
            for k in (law.modes != before).nonzero()[0].tolist():
                self.log(k, self.codes[names[k][before[k]]], self.codes[names[k][law.modes[k]]])
        self.modes = law.modes
        return law

    def _explained(self, error: Stuck) -> str:
        blocks = listing([repr(self.labels[k]) for k in error.channels])
        if error.fault:
            return f"In {blocks}, {error.fault} at t = {self.time:.9g}. Change what feeds it."
        return (
            f"At t = {self.time:.9g} no mode of {blocks} can go on: each leads straight to "
            "another, as when a relay chatters through a block with memory. Give the relay some "
            "hysteresis, or put a lag in the loop."
        )
