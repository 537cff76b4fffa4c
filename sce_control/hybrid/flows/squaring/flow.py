"""The squaring flow. The forcing becomes more states, so that one exponential serves every arc."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sce_control.algebra.extended import Extended
from sce_control.arrays import EPS, Array
from sce_control.hybrid.flows.accuracy import TOLERANCE, worst_ratio
from sce_control.hybrid.flows.field import Field, dense
from sce_control.hybrid.flows.flow import NOISE, Arc, Curves, Forcing
from sce_control.hybrid.flows.squaring.curves import FittedCurves, Readings
from sce_control.hybrid.flows.squaring.powers import Powers

# Up to this size the exponential is made to serve any forcing of the same states.
_LARGEST_GENERAL = 200
# A chain of more states outruns a guard's series in the first steps, which are then made shorter.
_LONGEST_CHAIN = 16
_CHAIN_REFINEMENT = 1024
# A sample is computed again with more bits when its terms exceed it by this factor.
_MOST_CANCELLATION = 1e3
_CANCELLED = 1e-3
_CHUNK = 2**12
# An arc stays within this share of the powers' reach.
_USABLE = 1 - 2**-10


class SquaringFlow:
    """One mode, with the states ``u`` and ``u'`` added: the forcing is ``inlets @ u``.

    The inlets are the drive and ramp of `forcing`, or after a `previous` flow single states.
    """

    def __init__(
        self, field: Field, span: float, forcing: Forcing, previous: SquaringFlow | None
    ) -> None:
        self.field, size = field, field.size
        given = np.array([forcing.drive] + ([] if forcing.ramp is None else [forcing.ramp])).T
        self.forced: Array = np.count_nonzero(given, axis=1) > 0
        self.forced |= previous is not None and previous.forced
        self.ramps: bool = forcing.ramp is not None or (previous is not None and previous.ramps)
        general = self.forced.sum() <= 2 or (
            previous is not None and size + self.forced.sum() * (1 + self.ramps) <= _LARGEST_GENERAL
        )
        self.only = None if general else forcing
        inlets = np.eye(size)[:, self.forced] if general else given
        count = inlets.shape[1]
        self.added = added = count * (1 + self.ramps)
        matrix = np.eye(size + added, k=count) * self.ramps
        matrix[:size] = np.hstack([dense(field.matrix), inlets, np.zeros((size, added - count))])
        matrix[:size][field.still] = 0
        rate = max(field.rate, 1 / span) * (_CHAIN_REFINEMENT if size > _LONGEST_CHAIN else 1)
        self.powers = Powers(matrix, rate, span / _USABLE)
        self.stacked = np.array([power.whole[:size] for power in self.powers.powers])
        self.largest = np.abs(self.stacked).max(axis=0)
        self.sizes = np.pad(field.sizes, (0, added))
        guards = field.guards
        self._guards = self._widened(guards.linear(np.eye(size)))
        self._guards[:, size : size + count] = (
            inlets[guards.state] * (guards.sign * guards.forced)[:, None]
        )

    @cached_property
    def guards(self) -> Readings:
        return Readings(self.powers, self._guards)

    @cached_property
    def watched(self) -> Readings:
        return Readings(self.powers, self._widened(self.field.watched.of(np.eye(self.field.size))))

    def serves(self, forcing: Forcing) -> bool:
        if self.only is not None:
            return forcing is self.only
        if forcing.ramp is not None and (not self.ramps or forcing.ramp[~self.forced].any()):
            return False
        return not forcing.drive[~self.forced].any()

    def start(self, state: Array, forcing: Forcing, time: float) -> Array:
        """`state` with the added states."""
        if self.only is not None:
            added = [1.0] if forcing.ramp is None else [1, time - forcing.start, 0, 1]
        else:
            added = forcing.at(time)[self.forced].tolist()
            added += [] if forcing.ramp is None else forcing.ramp[self.forced].tolist()
        return np.concatenate([state, added, np.zeros(self.added - len(added))])

    def cancelled(self, start: Array) -> Array:
        """For a state that is to stay the small difference of large terms, a share of those."""
        terms = _CANCELLED * self.largest.dot(np.abs(start))
        return np.where(np.abs(self.stacked.dot(start)).max(axis=0) < terms, terms, 0)

    def _widened(self, rows: Array) -> Array:
        return np.pad(rows, ((0, 0), (0, self.added)))


class SquaringArc:
    """The solution from `start`, where the states have `sizes`.

    A `guide` is an arc whose guards are good enough to search.
    """

    def __init__(
        self, flow: SquaringFlow, start: Array, sizes: Array, span: float, guide: Arc | None
    ) -> None:
        self.flow, self.start, self.sizes, self.guide = flow, start, sizes, guide
        self.span = min(span, _USABLE * flow.powers.reach)
        self.series = flow.powers.series(start[:, None])

    def guards(self) -> Curves:
        if self.guide is not None:
            return self.guide.guards()
        flow = self.flow
        return FittedCurves(flow.guards, flow.field.guards.offset, self.start, flow.sizes)

    def watched(self) -> Curves:
        flow = self.flow
        return FittedCurves(flow.watched, np.zeros(len(flow.field.watched)), self.start, flow.sizes)

    def state(self, time: float) -> Array:
        powers, times = self.flow.powers, np.array([time])
        moved = powers.advance(Extended.of(powers.within_step(self.series, times)), times)
        size = self.flow.field.size
        return np.where(self.flow.field.still, self.start[:size], moved.high[:size, 0])

    def recorded(self, times: Array) -> Array:
        pieces = np.split(times, range(_CHUNK, len(times), _CHUNK))
        return np.concatenate([self._recorded(piece) for piece in pieces])

    def error(self, length: float) -> float:
        flow, size = self.flow, self.flow.field.size
        used = max(int(length / flow.powers.step).bit_length(), 1)
        errors = 4 * np.abs(flow.powers.errors[:used, :size].dot(self.start))
        # What may be all error is no measure of a state's size.
        sizes = np.maximum(np.abs(flow.stacked[:used].dot(self.start)) - errors, 0)
        # Below this share of its terms, a state is lost in the rounding of the start.
        floor = EPS / TOLERANCE * np.abs(flow.stacked[:used]).dot(np.abs(self.start))
        floor += self.sizes[:size]
        return NOISE + worst_ratio(errors, np.maximum.accumulate(sizes) + floor)

    def _recorded(self, times: Array) -> Array:
        powers, size, signals = self.flow.powers, self.flow.field.size, self.flow.field.recorded
        starts = powers.within_step(self.series, times)
        states, terms = powers.advance_roughly(starts, times)
        samples, terms = signals.of(states[:size]), signals.magnitudes.of(terms[:size])
        sizes = np.maximum(np.abs(samples), np.maximum.accumulate(np.abs(samples), axis=1) / 16)
        again = np.flatnonzero(~(terms <= _MOST_CANCELLATION * sizes).all(axis=0))
        if len(again):
            exact = powers.advance(Extended.of(starts[:, again]), times[again])
            samples[:, again] = signals.of(exact.high[:size])
        return samples.T
