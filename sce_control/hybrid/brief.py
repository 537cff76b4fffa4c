"""Taylor steps from tables, for a small mode in which the run stays briefly, again and again."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.flows.field import Field
from sce_control.hybrid.flows.flow import NOISE, Enclosure, Opening, Polynomials
from sce_control.hybrid.flows.polynomial import POWERS, REACH, TERMS, bernstein
from sce_control.hybrid.flows.series import taylor_terms

LARGEST = 16
"""The most entries of the state. Half steps then converge for the last state of any chain."""

_STEPS = 8
_CHUNK = 1024
# The noise is that of a whole step, so a step must not be much longer than the stay.
_SHORTEST_SHARE = 1 / 16
_EXPONENTS = POWERS.astype(float)


class Stays:
    """Watches how long the run stays in one mode, and builds tables once they would have served."""

    def __init__(self, field: Field, guards: Array) -> None:
        self.field, self.guards, self.last = field, guards, np.inf
        self.longest_step = REACH / 2 / field.rate if field.rate else np.inf
        self._tables: Tables | None = None
        self._missed, self._patience = 0, 4

    def arc(self, state: Array, length: float) -> BriefArc | None:
        """An arc from `state`, if there are tables for a stay of about `length`."""
        tables = self._tables
        if tables is None or not tables.step * _SHORTEST_SHARE <= length <= tables.span:
            if not 0 < length < _STEPS * self.longest_step:
                return None
            self._missed += 1
            if self._missed <= self._patience:
                return None
            self._missed, self._patience = 0, 4 * self._patience
            step = min(self.longest_step, 2 * length)
            self._tables = tables = Tables(self.field, self.guards, step)
        return BriefArc(tables, state)


class Tables:
    """The series of the state and of the guards on a few steps, as rows over the start."""

    def __init__(self, field: Field, guards: Array, step: float) -> None:
        self.field, self.step, self.span, size = field, step, _STEPS * step, field.size
        terms = [taylor_terms(field.matrix * step, np.eye(size))]
        for _ in range(_STEPS - 1):
            terms.append(terms[0] @ terms[-1][::-1].sum(axis=0))
        series = np.array(terms)
        self.series = series.reshape(-1, size)
        # A row for each guard on the first step, then on the second, and so on.
        self.polynomials = (guards @ series).swapaxes(1, 2).reshape(-1, TERMS, size)
        self.hulls = bernstein(self.polynomials.swapaxes(1, 2)).swapaxes(1, 2).reshape(-1, size)
        self.noise = NOISE * (np.abs(guards) @ np.abs(series).sum(axis=1)).reshape(-1, size)

    def recorded(self, arcs: Sequence[BriefArc], owners: Array, times: Array) -> Array:
        """The recorded signals at each of `times`, on the arc that its entry of `owners` picks."""
        places, series = times / self.step, np.concatenate([arc.series for arc in arcs])
        steps = np.minimum(places.astype(int), _STEPS - 1)
        shares, picks, states = places - steps, owners * _STEPS + steps, []
        for k in range(0, len(times), _CHUNK):
            weights = np.vander(shares[k : k + _CHUNK], TERMS, increasing=True)[:, None]
            states.append((weights @ series.take(picks[k : k + _CHUNK], axis=0))[:, 0])
        return self.field.record(np.concatenate(states))


class BriefArc:
    """The solution from `start`. It stands for its own guards too."""

    batch = _STEPS

    def __init__(self, tables: Tables, start: Array) -> None:
        self.tables, self.start = tables, start.copy()
        self.span, self.resolution = tables.span, tables.step
        self.series = tables.series.dot(start).reshape(_STEPS, TERMS, -1)

    def guards(self) -> BriefArc:
        return self

    @property
    def opening(self) -> Opening:
        tables, start = self.tables, self.start
        noise = tables.noise.dot(np.abs(start))
        hulls = tables.hulls.dot(start).reshape(-1, TERMS) + noise[:, None]
        doubts, count = (hulls < 0).tobytes(), len(noise) // _STEPS
        if (first := doubts.find(1)) < 0:
            return Opening(self.span)
        panel = first // TERMS
        step, row = divmod(panel, count)
        if doubts.find(1, (panel + 1) * TERMS, (step + 1) * count * TERMS) >= 0:
            return Opening(step * tables.step)
        polynomial = tables.polynomials[panel].dot(start).tolist()
        return Opening(step * tables.step, (row, polynomial, noise.item(panel), hulls[panel]))

    def enclose(self, start: float, width: float, count: int) -> Enclosure:
        tables = self.tables
        polynomials = tables.polynomials.dot(self.start).reshape(_STEPS, -1, TERMS)
        noise = tables.noise.dot(np.abs(self.start)).reshape(_STEPS, -1, 1)
        return Polynomials(tables.step, polynomials, noise).enclose(start, width, count)

    def watched(self) -> Polynomials:
        series = np.array([self.tables.field.watched.of(each.T) for each in self.series])
        return Polynomials(self.resolution, series, NOISE * np.abs(series[..., :1]))

    def state(self, time: float) -> Array:
        step = min(int(time / self.resolution), _STEPS - 1)
        state: Array = ((time / self.resolution - step) ** _EXPONENTS).dot(self.series[step])
        return state

    def recorded(self, times: Array) -> Array:
        return self.tables.recorded([self], np.zeros(len(times), dtype=int), times)

    def error(self, length: float) -> float:
        return 2 * NOISE
