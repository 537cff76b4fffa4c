"""The search, with the exact simulator, for a start that does not converge.

A run counts only on evidence of where it goes. One that is merely slow, as after windup, does not.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sce_control.algebra.half_plane import balancing_ratios
from sce_control.arrays import Array
from sce_control.certificates.certificate import Certificate
from sce_control.certificates.corners import Corner, corners
from sce_control.hybrid.result import HybridResponse
from sce_control.studies.certify.subject import Subject

# Starts lie at these multiples of the region, or else of the distance to the nearest switch.
_RADII = (1.2, 3.0, 10.0, 100.0, 1000.0)
_RANDOM_DIRECTIONS = 6
_MOST_UNSTABLE_DIRECTIONS = 4
# Each leg of a run is twice as long as the one before.
_MOST_LEGS, _POINTS = 40, 65
_SWITCHES_A_RUN, _SWITCHES_IN_ALL, _LEGS_IN_ALL = 3000, 9000, 400
# A leg spans at most so many radians of the fastest oscillation.
_MOST_RADIANS = 3e4
RUNAWAY = 1e9
_ARRIVED = 1e-6
_CLOSED = 1e-9
_LONGEST_PATTERN = 200
_CYCLE_POINTS = 401


@dataclass(frozen=True, eq=False, repr=False)
class LimitCycle:
    """One `period` of the oscillation that a run ends in: `states` has a column for each `time`."""

    period: float
    time: Array
    states: Array

    def __repr__(self) -> str:
        return f"<LimitCycle: period {self.period:.6g}>"


class Outcome(NamedTuple):
    """What the search found, in a `sentence`."""

    sentence: str
    start: Array | None = None
    cycle: LimitCycle | None = None


class Hunt:
    """Distances are measured in units that balance the states."""

    def __init__(self, subject: Subject, rest: Corner, region: Certificate | None) -> None:
        assert subject.state is not None
        self.subject, self.centre, self.rest, self.region = subject, subject.state, rest, region
        self.units = natural_units(rest, self.centre)
        self.loops = [rest, *corners(rest.lure)]
        speeds = np.abs(rest.poles.poles[rest.poles.poles != 0])
        self.first_leg = 10 / (speeds.min() if len(speeds) else 1.0)
        self.frequency = max(np.abs(loop.poles.poles.imag).max(initial=0) for loop in self.loops)
        if self.frequency:
            self.first_leg = min(self.first_leg, 100 / self.frequency)
        on_surface = any(channel.on_surface for channel in rest.lure.channels)
        self.repels = region is None and not rest.poles.stable and not on_surface
        """Whether the linear loop shows that some starts near the equilibrium do not converge."""
        self.noise = _CLOSED * np.abs(self.centre / self.units).max()
        self.switches = self.legs = 0

    def outcome(self) -> Outcome:
        tried = 0
        for start in self._starts():
            if self.switches >= _SWITCHES_IN_ALL or self.legs >= _LEGS_IN_ALL:
                break
            tried += 1
            if found := self._follow(start):
                return found
        return Outcome(
            f"No counterexample was found in runs from {tried} starts. That proves nothing: "
            "another start may still fail to converge."
        )

    def _starts(self) -> Iterator[Array]:
        rng, seen = np.random.default_rng(0), set()
        suspects = [
            direction for loop in self.loops[1:] for direction in self._lasting(loop, False)
        ][: 2 * _MOST_UNSTABLE_DIRECTIONS]
        steps = [0.1 * self._to_edge(each) for each in self._lasting(self.rest, True)]
        for radius in (*_RADII, *self._beyond_every_switch()):
            random = rng.normal(size=(_RANDOM_DIRECTIONS // 2, len(self.units))) * self.units
            steps += [radius * self._to_edge(each) for each in (*suspects, *random, *-random)]
        for step in steps:
            start = (self.centre + step).clip(*self.subject.bounds)
            if start.tobytes() not in seen and self._distance(start) and not self._is_proven(start):
                seen.add(start.tobytes())
                yield start

    def _beyond_every_switch(self) -> list[float]:
        """Further radii, where the nearest switch is no measure of the farthest."""
        found = [np.abs(c.corners[1]) for c in self.rest.lure.channels if c.corners is not None]
        spread = max((each.max() / each[each > 0].min() for each in found if each.any()), default=0)
        return [3 * spread] if 3 * spread > _RADII[-1] else []

    def _lasting(self, loop: Corner, undamped_too: bool) -> list[Array]:
        """Both ways along the loop's least stable motions that show in the watched states."""
        count = loop.poles.unstable.size + undamped_too * loop.poles.undecided.size
        if not count:
            return []
        values, vectors = np.linalg.eig(loop.matrix)
        directions = []
        for k in np.argsort(-values.real, kind="stable")[:count]:
            vector = loop.lift[: len(self.units)] @ vectors[:, k]
            vector = (vector / vector[np.abs(vector / self.units).argmax()]).real
            shown = np.abs(vector / self.units)
            if values[k].imag >= 0 and shown[self.subject.watched].max() > _ARRIVED * shown.max():
                directions += [vector, -vector]
        return directions[: 2 * _MOST_UNSTABLE_DIRECTIONS]

    def _to_edge(self, direction: Array) -> Array:
        if self.region:
            return np.asarray(direction / np.sqrt(direction @ self.region.P @ direction))
        return np.asarray(direction / np.linalg.norm(direction / self.units))

    def _is_proven(self, state: Array) -> bool:
        return bool(self.region and self.region.value(state - self.centre) <= 1)

    def _distance(self, states: Array, other: Array | None = None) -> float:
        """The largest over the columns of `states`, from the equilibrium or from `other`."""
        offsets = (states.T - (self.centre if other is None else other)) / self.units
        return float(np.abs(offsets[..., self.subject.watched]).max(initial=0))

    def _follow(self, start: Array) -> Outcome | None:
        state, leg, first = start, self.first_leg, self._distance(start)
        left, peaks = _SWITCHES_A_RUN, []
        for _ in range(_MOST_LEGS):
            run = self.subject.run(state, np.linspace(0, leg, _POINTS), left)
            state, left = run.final_state, left - len(run.switches)
            self.switches, self.legs = self.switches + len(run.switches), self.legs + 1
            states = np.column_stack([run.states, state])
            peak = self._distance(np.nan_to_num(states, nan=0, posinf=1e200, neginf=-1e200))
            if peak > RUNAWAY * max(first, 1):
                return Outcome("The run from the counterexample grows without bound.", start)
            if not run.success:
                break
            if self._is_proven(state) or peak < max(_ARRIVED * min(first, 1), self.noise):
                return None
            if self._distance(states, state) <= _CLOSED * peak and self._is_at_rest(state):
                return Outcome("The run from the counterexample rests at another point.", start)
            if cycle := self._cycle(run):
                sentence = f"ends in a limit cycle of period {cycle.period:.6g}"
                return Outcome(f"The run from the counterexample {sentence}.", start, cycle)
            peaks.append(peak)
            swings = self._distance(states, state) > _ARRIVED * peak and _turns(states) > 4
            if swings and leg * self.frequency > _MOST_RADIANS:
                break
            leg *= 2
        if self.repels and peaks and peaks[-1] > 0.5 * first:
            return Outcome("The run from the counterexample keeps moving.", start)
        return None

    def _is_at_rest(self, state: Array) -> bool:
        rows = self.subject.system._equations(state, self.subject.inputs)[self.subject.watched]
        point = np.concatenate([state, [1], self.subject.inputs])
        sizes = np.abs(point)
        sizes[: len(state)] += 1e-3 * self.units
        return bool((np.abs(rows @ point) <= 1e-12 * np.abs(rows) @ sizes).all())

    def _cycle(self, run: HybridResponse) -> LimitCycle | None:
        """The cycle that `run` ends in: its switches repeat, and one more period closes it."""
        times = np.array([switch.time for switch in run.switches])
        kinds = [(switch.state, switch.kind) for switch in run.switches]
        tolerance = _ARRIVED if self.repels else _CLOSED
        for count in range(2, min(len(times) // 3, _LONGEST_PATTERN) + 1):
            periods = times[-2 * count :] - times[-3 * count : -count]
            if kinds[-2 * count :] != kinds[-3 * count : -count] or not periods[-1]:
                continue
            if np.ptp(periods) > 10 * tolerance * periods[-1]:
                continue
            time = np.linspace(0, periods[-1], _CYCLE_POINTS)
            states = np.asarray(self.subject.run(run.final_state, time, 2 * count + 4).states)
            gap, swing = (self._distance(each, states[:, 0]) for each in (states[:, -1], states))
            if states.shape[1] == len(time) and gap <= tolerance * swing > _ARRIVED * tolerance:
                return LimitCycle(float(periods[-1]), time, states)
            return None
        return None


def natural_units(rest: Corner, centre: Array) -> Array:
    """A size for each state, such that a step of 1 in them about reaches the nearest switch."""
    lure, count = rest.lure, rest.lure.nstates
    drives = np.abs(lure.rows([channel.drive for channel in lure.channels]))
    links = np.abs(lure.dynamics[:, :count]) + np.abs(lure.dynamics[:, count:]) @ drives[:, :count]
    units = balancing_ratios(links)[0]
    lift = np.zeros((lure.size, count))
    lift[:, rest.free] = rest.lift
    rates = np.linalg.norm(lure.right @ lift * units, axis=1)
    sensed = (lure.reach > 0) & (rates > 0)
    nearest = (lure.reach[sensed] / rates[sensed]).min(initial=np.inf)
    return np.asarray(units * (nearest if nearest < np.inf else np.abs(centre / units).max() or 1))


def _turns(states: Array) -> int:
    """How often the liveliest of `states` changes direction."""
    return int((np.diff(np.sign(np.diff(states[:, :-1]))) != 0).sum(axis=1).max())
