"""The one switching logic: follow a mode until a guard fails, switch, and go on.

A subclass of `Simulation` says which modes there are, and which one follows.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.flows.flow import Arc, Curves
from sce_control.hybrid.recording import Recorder
from sce_control.hybrid.search import first_failure
from sce_control.hybrid.trace import Stretch, Trace

MAX_SWITCHES = 100_000

SIDES = ("release", "upper", "lower")
"""The kinds of switch of a limited state, by the side 0, +1 or -1 that it goes to."""

OVERFLOW = 1e290


class Event(NamedTuple):
    """A limited state, or a channel of a block, goes from `before` to `after`; 0 is free."""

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
    kinds: tuple[str, ...] = SIDES
    """The names of the numbers in `events` and `initially_held`."""
    memory: Any = None
    """What a diagram's blocks hold at `end` beside the state, for a run that goes on from there."""
    error: float = 0.0
    """The largest of the arcs' estimates of their errors."""


class Stopped(Exception):
    """The run cannot go on."""


class Simulation:
    """A run in progress, and its record of `signals` signals at the `times`."""

    def __init__(
        self, state: Array, times: Array, signals: int, max_switches: int, watch: bool
    ) -> None:
        self.times, self.max_switches, self.watch = times, max_switches, watch
        self.time, self.state = float(times[0]), state
        self.span = float(times[-1] - times[0]) or 1.0
        self.samples, self.sampled = np.empty((len(times), signals)), 1
        self.events: list[Event] = []
        self.stretches: list[Stretch] = []
        self.flows_used: set[str] = set()
        self.error, self.recorder = 0.0, Recorder(times, self.samples)

    def proceed(self) -> None:
        """Run to the end; raises `Stopped` or `OverflowError`."""
        raise NotImplementedError

    def attempt(self) -> str | None:
        """Run as far as possible, and say why if that is not the end."""
        with np.errstate(all="ignore"):
            try:
                self.proceed()
            except Stopped as reason:
                return str(reason)
            except OverflowError:
                return (
                    f"The state overflows after t = {self.time:.6g}: the system is unstable, or "
                    "its inputs are near 1e290. Check its poles and the signs of its feedback, or "
                    "end the run earlier."
                )
            finally:
                self.recorder.finish()
        return None

    def follow(
        self, arc: Arc, stop: float, guards: Curves | None, on_trial: Array | None = None
    ) -> tuple[float, int | None]:
        """Move along `arc`, until `stop` at most: how far, and which guard failed, if any."""
        left = stop - self.time
        length, failed = min(arc.span, left), None
        if guards is not None:
            length, failed = first_failure(guards, length, on_trial)
        self.move(arc, length, stop if length >= left else min(self.time + length, stop))
        return length, failed

    def move(self, arc: Arc, length: float, end: float) -> None:
        """Go `length` along `arc`, to the time `end`, and record what lies on the way."""
        state = arc.state(length)
        if not (state.dot(state) < OVERFLOW or np.abs(state).max() < OVERFLOW):
            raise OverflowError
        self.error = max(self.error, arc.error(length))
        if (reached := self.samples_before(end)) > self.sampled:
            self.recorder.take(arc, self.time, self.sampled, reached)
            self.sampled = reached
        if self.watch:
            self.stretches.append(Stretch(self.time, length, arc.watched()))
        self.time, self.state = end, state

    def samples_before(self, time: float) -> int:
        """How many of the `times` are recorded once the run has reached `time`."""
        return int(self.times.searchsorted(time, "right"))

    def log(self, state: int, before: int, after: int) -> None:
        """Note a switch. Those of one state at one instant count as one, or as none."""
        for index in range(len(self.events) - 1, -1, -1):
            if self.events[index].time != self.time:
                break
            if self.events[index].state == state:
                before = self.events.pop(index).before
                break
        if before != after:
            if len(self.events) >= self.max_switches:
                raise self.too_many_switches()
            self.events.append(Event(self.time, state, before, after))

    def too_many_switches(self) -> Stopped:
        return Stopped(
            f"The run reached the limit of {self.max_switches:,} switches at "
            f"t = {self.time:.6g}. Raise max_switches, or end the run earlier."
        )

    def result(self, samples: Array, state: Array, held: Array, failure: str | None) -> Run:
        """The run so far; `held` is what was held at its start."""
        return Run(
            self.times[: len(samples)],
            samples,
            self.time,
            state,
            self.events,
            held,
            Trace(self.stretches),
            " and ".join(sorted(self.flows_used)) or "taylor",
            failure,
            error=self.error,
        )
