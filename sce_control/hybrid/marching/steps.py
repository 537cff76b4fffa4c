"""The steps of one mode on a lattice, each a single product of a matrix and a vector.

That vector, a step's `seed`, holds the own part of ``z`` and then all the scaled derivatives of
what leaves the delays. The checks that single steps make one by one follow for the whole batch.
"""

from __future__ import annotations

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.form import joined
from sce_control.diagram.modes.laws import DELAYED_ORDERS, Law, Laws
from sce_control.hybrid.clocks.cycles import Tick, tick_of
from sce_control.hybrid.clocks.schedule import Schedule
from sce_control.hybrid.delays.steps import LARGEST_TAIL, TINY
from sce_control.hybrid.flows.field import Field, Signals, dense
from sce_control.hybrid.flows.flow import NOISE, Polynomials
from sce_control.hybrid.flows.polynomial import INVERSE_FACTORIALS, TERMS, lower_bound
from sce_control.hybrid.switching import OVERFLOW

_CHUNK = 2**10


class March:
    """`law`, in steps of length `step`. ``expansion @ seed`` gives the derivatives of ``z``."""

    def __init__(self, laws: Laws, law: Law, field: Field, schedule: Schedule, step: float) -> None:
        self.laws, self.law, self.field, self.schedule, self.step = laws, law, field, schedule, step
        own, width = laws.space.own, len(laws.space.delay_channels)
        self.own, self.width, seeds = own, width, np.eye(own + TERMS * width)
        self.expansion = expansion = np.zeros((TERMS, laws.space.size, len(seeds)))
        delayed = seeds[own:].reshape(TERMS, width, len(seeds))
        for order in range(DELAYED_ORDERS):
            entries = slice(own + order * width, own + (order + 1) * width)
            expansion[: TERMS - order, entries] = delayed[order:] / step**order
        expansion[0, :own], stepped = seeds[:own], dense(law.matrix)[:own] * step
        for k in range(1, TERMS):
            expansion[k, :own] = stepped.dot(expansion[k - 1])
        self.ports = law.ports[joined([place.ports for _, place in laws.form.delays()])]
        ends = (expansion[::-1, :own] * INVERSE_FACTORIALS[::-1, None, None]).sum(axis=0)
        self.matrix = np.vstack([ends, (self.ports @ expansion).reshape(-1, len(seeds))])
        """From a seed to the own part at the step's end, and what has entered the delays."""
        self.touching = laws.table.on_touch[law.ways]
        self._ticks: dict[int, tuple[Tick, Array]] = {}

    def derivatives(
        self, state: Array, given: Array, past: Array, lags: Array, due: Array
    ) -> Array:
        """The derivatives of ``z`` at the start of each step, for as long as all are sure to hold.

        Each step has a row of inputs in `given`, and the clocks that are `due` at its start as
        bits. Channel ``c`` is late by ``lags[c]`` steps, and until then gives ``past[..., c]``.
        Raises `Unsolvable` if the mode does not last through a tick.
        """
        ticks = {code: self._tick(code) for code in set(due.tolist()) if code}
        matrices = {0: self.matrix} | {code: matrix for code, (_, matrix) in ticks.items()}
        seeds = self._seeds(state, given, past, lags, [matrices[code] for code in due.tolist()])
        safe = np.ones(len(seeds), dtype=bool)
        for code, (tick, _) in ticks.items():
            (steps,) = (due == code).nonzero()
            before = seeds[steps].dot(self.expansion[0].T)
            safe[steps] = tick.leaves_alone(before)
            seeds[steps, : self.own] = before.dot(tick.matrix[: self.own].T)
        flat = self.expansion.reshape(-1, seeds.shape[1])
        found: Array = seeds.dot(flat.T).reshape(len(seeds), TERMS, -1)
        safe &= self._hold(found)
        return found if safe.all() else found[: safe.argmin()]

    def _tick(self, code: int) -> tuple[Tick, Array]:
        if code not in self._ticks:
            due = tuple(k for k in range(code.bit_length()) if code >> k & 1)
            tick, seeds = tick_of(self.laws, self.law, self.schedule, due), np.eye(len(self.matrix))
            seeds[: self.own] = tick.matrix[: self.own] @ self.expansion[0]
            self._ticks[code] = tick, self.matrix @ seeds
        return self._ticks[code]

    def _seeds(
        self, state: Array, given: Array, past: Array, lags: Array, matrices: list[Array]
    ) -> Array:
        """Each step adds a row to a table, and picks its seed from the rows before."""
        own, size, count, depth = self.own, len(self.matrix), len(given), len(past)
        table = np.zeros((depth + count + 1, size + given.shape[1]))
        table[depth, :own], table[depth:-1, size:] = state[:own], given
        rows, columns = np.full(size, depth), np.arange(size)
        columns[own - given.shape[1] : own] = np.arange(size, table.shape[1])
        for channel, lag in enumerate(np.minimum(lags, depth).tolist()):
            entries = slice(own + channel, size, self.width)
            table[depth + 1 - lag : depth + 1, entries] = past[:lag, :, channel]
            rows[entries] = depth + 1 - lag
        picks, starts = rows * table.shape[1] + columns, np.arange(count) * table.shape[1]
        flat, results = table.ravel(), table[depth + 1 :, :size]
        for matrix, start, result in zip(matrices, starts.tolist(), results, strict=True):
            matrix.dot(flat[start:].take(picks), result)
        seeds: Array = flat[starts[:, None] + picks]
        return seeds

    def _hold(self, derivatives: Array) -> Array:
        """Whether each step's series converges, and keeps the guards and the constraints."""
        law, magnitudes = self.law, np.abs(derivatives)
        sizes = INVERSE_FACTORIALS @ magnitudes
        tails = INVERSE_FACTORIALS[-2:] @ magnitudes[:, -2:]
        safe: Array = ((tails <= LARGEST_TAIL * (sizes + TINY)) & (sizes < OVERFLOW)).all(axis=1)
        if len(law.guards):
            lowest = lower_bound(law.guards @ derivatives.swapaxes(1, 2) * INVERSE_FACTORIALS)
            noise = NOISE * magnitudes[:, 0].dot(np.abs(law.guards).T)
            safe &= np.where(self.touching, lowest > noise, lowest >= -noise).all(axis=1)
        if len(law.constraints):
            noise = NOISE * magnitudes[:, 0].dot(np.abs(law.constraints).T)
            safe &= (np.abs(derivatives[:, 0].dot(law.constraints.T)) <= noise).all(axis=1)
        return safe


class MarchArc:
    """Steps from `times` to `end`. An output time within `slack` of a step's start is in it."""

    def __init__(
        self, march: March, derivatives: Array, times: Array, end: float, slack: float
    ) -> None:
        self.march, self.derivatives, self.times = march, derivatives, times
        self.end, self.slack = end, slack
        self.span = len(derivatives) * march.step

    def guards(self) -> Polynomials:
        return self._curves(self.derivatives @ self.march.law.guards.T)

    def watched(self) -> Polynomials:
        return self._curves(self._signals(self.march.field.watched))

    def state(self, time: float) -> Array:
        """Only the end is ever asked for, since no guard fails on the way."""
        state: Array = INVERSE_FACTORIALS.dot(self.derivatives[-1])
        return state

    def recorded(self, times: Array) -> Array:
        step, derivatives = self.march.step, self.derivatives
        steps = np.minimum((times + self.slack) / step, len(derivatives) - 1).astype(int)
        parts = times - steps * step
        parts, samples = np.where(parts > self.slack, parts / step, 0), []
        series = self._signals(self.march.field.recorded) * INVERSE_FACTORIALS[:, None]
        if not parts.any():
            starts: Array = series[steps, 0]
            return starts
        # With time on the last axis, the sums run along whole rows.
        series, each = series.transpose(1, 2, 0).copy(), _CHUNK // max(series.shape[2], 1) + 1
        for k in range(0, len(times), each):
            terms = series.take(steps[k : k + each], axis=2)
            samples.append(np.einsum("kt,kst->ts", _powers(parts[k : k + each]), terms))
        return np.concatenate(samples)

    def error(self, length: float) -> float:
        return 2 * NOISE + LARGEST_TAIL

    def _signals(self, signals: Signals) -> Array:
        flat = self.derivatives.reshape(-1, self.derivatives.shape[2])
        return signals.of(flat.T).T.reshape(len(self.derivatives), TERMS, len(signals))

    def _curves(self, derivatives: Array) -> Polynomials:
        series = derivatives.swapaxes(1, 2) * INVERSE_FACTORIALS
        return Polynomials(self.march.step, series, NOISE * np.abs(series[..., :1]))


def _powers(points: Array) -> Array:
    """Row ``k`` is ``points**k``, in five products."""
    powers, done = np.ones((TERMS, len(points))), 1
    while done < TERMS:
        np.multiply(powers[:done], powers[done - 1] * points, out=powers[done : 2 * done])
        done *= 2
    return powers
