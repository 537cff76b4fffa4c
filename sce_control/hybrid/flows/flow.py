"""What the switching logic asks of a flow, and the search that it runs on one.

A flow solves ``z' = A z + drive + ramp t`` inside one mode. It never decides a switch: it only
encloses linear functions of the state between polynomials, on intervals chosen by the search.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from sce_control.arrays import EPS, Array
from sce_control.hybrid.flows.polynomial import lower_bound

# A value smaller than this share of the terms that add up to it counts as rounding noise.
NOISE = 32 * EPS

# Widths are the resolution times a power of this, so that flows can keep tables for each.
_ZOOM = 4
_BATCHES_PER_TRY = 8
_CLEARED_BEFORE_LEAPS = 3


@dataclass(frozen=True, eq=False)
class Forcing:
    """The term ``drive + ramp (t - start)`` of the state equation, from `start` to `stop`."""

    start: float
    stop: float
    drive: Array
    ramp: Array | None = None

    def at(self, time: float) -> Array:
        return self.drive if self.ramp is None else self.drive + self.ramp * (time - self.start)

    def size_at(self, time: float) -> Array:
        """The size of the terms of `at`. The rounding of the time itself counts too."""
        size: Array = np.abs(self.drive)
        if self.ramp is None:
            return size
        return size + np.abs(self.ramp) * (time - self.start + abs(time) / 16)


class Enclosure(NamedTuple):
    """Some functions of time on consecutive intervals, each scaled to [0, 1].

    Function ``r`` on interval ``k`` is within ``slack[k, r]`` of ``polynomials[k, r]``, apart
    from rounding errors, which ``noise[k, r]`` bounds: a constant, or a polynomial.
    """

    polynomials: Array
    noise: Array
    slack: Array | None = None


class Opening(NamedTuple):
    """What some guards tell unasked, as their `opening`: that none fails before `clear`.

    If just one is in doubt on the finest interval from there, `doubt` has its row, its
    polynomial, its noise, and the Bernstein hull of their sum.
    """

    clear: float
    doubt: tuple[int, list[float], float, Array] | None = None


class Curves(Protocol):
    """Linear functions of the state along one arc, in the arc's own time."""

    @property
    def resolution(self) -> float:
        """The width of interval on which there is no slack."""

    @property
    def batch(self) -> int:
        """How many intervals are worth enclosing at once."""

    def enclose(self, start: float, width: float, count: int) -> Enclosure: ...


class Arc(Protocol):
    """The solution from one state, in one mode, for at most `span`."""

    @property
    def span(self) -> float: ...

    def guards(self) -> Curves:
        """The functions that stay non-negative as long as the mode holds."""

    def watched(self) -> Curves:
        """The functions that the caller asked to follow."""

    def state(self, time: float) -> Array: ...

    def recorded(self, times: Array) -> Array:
        """The recorded signals, one row for each time."""

    def error(self, length: float) -> float:
        """An estimate of the largest error of a state up to `length`, for that state's size."""


class Panel(NamedTuple):
    """One interval on which the polynomials are the functions themselves, to rounding."""

    start: float
    width: float
    polynomials: Array
    noise: Array
    rows: Array


def doubtful_panels(
    curves: Curves, start: float, stop: float, margin: Callable[[Enclosure], Array]
) -> Iterator[Panel]:
    """Yield, in order, the panels that `margin` cannot clear, with the rows in doubt.

    `margin` says, for each interval and row, how far the polynomial stays from what is sought.
    Intervals grow while the margin exceeds the slack, so a quiet stretch of any length takes a
    few batches; they shrink where it does not, so nothing is stepped over.
    """
    time, level, finest, batches, cleared = start, 0, curves.resolution, 0, 0
    while time < stop:
        width = finest * _ZOOM**level
        count = min(curves.batch, math.ceil((stop - time) / width))
        enclosure = curves.enclose(time, width, count)
        polynomials, noise, slack = enclosure
        margins = margin(enclosure)
        doubtful = ~(margins >= (0.0 if slack is None else slack))
        doubts = dict.fromkeys(doubtful.nonzero()[0].tolist())
        for k in doubts:
            (rows,) = doubtful[k].nonzero()
            finite = math.isfinite(sum(margins[k].tolist()))
            if level and time + k * width + width / 16 > time + k * width:
                exact = slack is None or (slack[k, rows] <= noise[k, rows, 0] / 8).all()
                if not (finite and exact):
                    count, level = k, max(level - 2, 0)
                    break
            if not finite:
                raise OverflowError
            yield Panel(time + k * width, width, polynomials[k], noise[k], rows)
        batches, cleared = batches + 1, 0 if doubts else cleared + 1
        # A hull that is only just in doubt may yet be cleared by amplitudes, so try now and then.
        if cleared or (count and not batches % _BATCHES_PER_TRY):
            level += 2 if cleared >= _CLEARED_BEFORE_LEAPS else 1
        time += count * width
        # So late that time no longer resolves the finest intervals.
        if count and time <= time - count * width:
            level += 1


def shortened(length: float) -> float:
    """Nearly `length`, with so few digits that the run's clock adds it without rounding."""
    fraction, exponent = math.frexp(length)
    return math.ldexp(math.floor(fraction * 1024), exponent - 10)


def lift(enclosure: Enclosure | Panel, sign: float = 1.0) -> Array:
    """The polynomials times `sign`, plus their noise: negative only where that is certain."""
    lifted: Array = enclosure.polynomials.copy() if sign > 0 else -enclosure.polynomials
    lifted[..., : enclosure.noise.shape[-1]] += enclosure.noise
    return lifted


def lowest(enclosure: Enclosure, sign: float = 1.0) -> Array:
    """A lower bound of each polynomial of `lift`."""
    if enclosure.noise.shape[-1] > 1 or sign < 0:
        return lower_bound(lift(enclosure, sign))
    bound: Array = lower_bound(enclosure.polynomials) + enclosure.noise[..., 0]
    return bound


class Polynomials(NamedTuple):
    """Curves that are known as polynomials, step by step. All steps make one batch."""

    resolution: float
    coefficients: Array
    noise: Array

    @property
    def batch(self) -> int:
        return len(self.coefficients)

    def enclose(self, start: float, width: float, count: int) -> Enclosure:
        first = round(start / self.resolution)
        steps = slice(first, first + count)
        return Enclosure(self.coefficients[steps], self.noise[steps])
