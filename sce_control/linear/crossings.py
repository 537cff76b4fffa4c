"""Where the eigenvalues of ``L(jw)`` meet the unit circle and the negative real axis.

The search follows the eigenvalues ``t`` of the closed loop; `loci` has the correspondence.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from sce_control.arrays import Array
from sce_control.linear.loci import ClosedLoop, Sample
from sce_control.linear.steps import NARROWEST, resolving_frequencies

# A locus is taken to stay within this many times its `bend` of its chord; a cubic needs 0.25.
CLEARANCE = 0.75
# A locus whose end slopes are within this share of its chord's meets a line once at most.
STRAIGHT = 0.5
# Refinement stops this factor below the slowest pole and above the fastest.
REACH = 1e12
# A value within this many error bounds of another is not told from it.
SAME = 8
# The sweep gives up after this many samples for each state, and for ten more.
SAMPLES_PER_STATE = 400


class UnresolvedError(ArithmeticError):
    """The sweep used up its samples."""


class Crossing(NamedTuple):
    """An eigenvalue `value` of the closed loop on one of the two lines, and its `error` bound.

    A `touch` turns back at the line. A `constant` eigenvalue is on it at every frequency.
    """

    frequency: float
    value: complex
    error: float
    frequency_error: float = 0.0
    touch: bool = False
    constant: bool = False


class Crossings(NamedTuple):
    """All crossings of the unit circle, and those of the real axis that can set a gain margin."""

    circle: list[Crossing]
    axis: list[Crossing]
    at_infinity: Sample


def find_crossings(loop: ClosedLoop) -> Crossings:
    """Sweep a stable `loop` from zero to infinite frequency."""
    samples = _Sweep(loop).run()
    frequencies = np.array([sample.frequency for sample in samples])
    orders = [np.arange(len(samples[0].values))]
    for low, high in pairwise(samples):
        orders.append(_pair(low, high)[0][orders[-1]])
    loci = np.array(
        [np.array(sample[1:])[:, order] for sample, order in zip(samples, orders, strict=True)]
    )
    circle: list[Crossing] = []
    axis: list[Crossing] = []
    for values, slopes, errors in loci.T:
        circle += _meetings(frequencies, values, slopes, errors.real, line=0)
        axis += _meetings(frequencies, values, slopes, errors.real, line=1)
    # From 0 to 1 lie the negative gains; the ends are the zeros and the poles of L.
    axis = [at for at in axis if max(-at.value.real, at.value.real - 1) > SAME * at.error]
    return Crossings(circle, axis, samples[-1])


def _across(values: Array) -> Array:
    """The components across the two lines: the unit circle's in row 0, the real axis's in row 1."""
    return np.array([values.real, values.imag])


def _offsets(values: Array) -> Array:
    """Signed distances from the two lines."""
    return _across(values - 0.5)


class _Sweep:
    """Samples so dense that every crossing is one of them, and no locus crosses in between."""

    def __init__(self, loop: ClosedLoop) -> None:
        self.loop = loop
        self.poles = np.linalg.eigvals(loop.system.A)
        self.samples: list[Sample] = []
        # Real values in this range cannot set a gain margin. It widens as crossings are found.
        self.harmless = (0.0, 1.0)

    def run(self) -> list[Sample]:
        if not self.poles.size:
            return [self._take(0.0), self._take(np.inf)]
        sizes = np.abs(self.poles)
        lowest, highest = sizes.min() / REACH, sizes.max() * REACH
        first = [self._take(frequency) for frequency in self._first_frequencies(lowest, highest)]
        # The largest values go last on the stack and so come first: they set the gain margins.
        stack = sorted(pairwise(first), key=lambda ends: np.abs(ends[0].values - 0.5).max())
        while stack:
            low, high = stack.pop()
            if high.frequency < lowest or low.frequency > highest:
                continue
            if low.frequency >= high.frequency * (1 - NARROWEST):
                continue
            frequency = self._split(low, high)
            if frequency is not None:
                middle = self._take(frequency)
                stack += [(low, middle), (middle, high)]
        return sorted(self.samples, key=lambda sample: sample.frequency)

    def _first_frequencies(self, lowest: float, highest: float) -> list[float]:
        candidates = self.loop.candidates()
        candidates = candidates[(candidates > lowest) & (candidates < highest)]
        # A sample between each two candidates leaves no pair of crossings in one step.
        between = np.sqrt(candidates[1:] * candidates[:-1])
        return resolving_frequencies(self.poles, between)

    def _take(self, frequency: float) -> Sample:
        if len(self.samples) > SAMPLES_PER_STATE * (len(self.poles) + 10):
            raise UnresolvedError(f"{len(self.samples):,} frequencies did not resolve the loop")
        sample = self.loop.sample(float(frequency))
        self.samples.append(sample)
        real = np.abs(sample.values.imag) <= sample.errors
        # Only halfway, so that the neighbourhood of the best crossing is still refined.
        parts = sample.values.real[real]
        self.harmless = (
            min(self.harmless[0], parts.min(initial=0) / 2),
            max(self.harmless[1], (parts.max(initial=1) + 1) / 2),
        )
        return sample

    def _split(self, low: Sample, high: Sample) -> float | None:
        """The frequency to try next between two samples, or None if they tell the whole story."""
        order, leaving, arriving = _pair(low, high)
        start, end = low.values, high.values[order]
        start_error, end_error = low.errors, high.errors[order]
        noise = start_error + end_error
        chord = end - start
        turns = np.array([leaving - chord, arriving - chord])
        bend = np.abs(_across(turns)).max(axis=1)
        before, after = _offsets(start), _offsets(end)

        crosses = before * np.sign(after) < 0
        clear = ~crosses & (np.minimum(np.abs(before), np.abs(after)) > CLEARANCE * bend)
        straight = bend <= STRAIGHT * np.abs(after - before)
        matters = np.ones_like(crosses)
        matters[1] = (
            np.minimum(start.real, end.real) - CLEARANCE * bend[0] + noise < self.harmless[0]
        ) | (np.maximum(start.real, end.real) + CLEARANCE * bend[0] - noise > self.harmless[1])
        crosses &= matters & (np.abs(before) > start_error) & (np.abs(after) > end_error)
        bent = matters & ~clear & ~straight & (bend > noise)

        if not (bent.any() or crosses.any()):
            return None
        if high.frequency == np.inf:
            return 2 * low.frequency
        width = high.frequency - low.frequency
        share = 0.5
        if (crosses & straight).any():
            line, locus = np.argwhere(crosses & straight)[0]
            slopes = _across(np.array([leaving[locus], arriving[locus]]))[line]
            share = _root(before[line, locus], after[line, locus], *slopes)
        least = NARROWEST * high.frequency / 2
        return float(low.frequency + np.clip(share * width, least, width - least))


def _pair(low: Sample, high: Sample) -> tuple[Array, Array, Array]:
    """Which value of `high` continues each of `low`, and the slopes at both ends per whole step.

    At zero and at infinity eigenvalues are often repeated, and have no slope of their own. A step
    that ends there uses the other end's; the step to infinity is taken in ``1 / w``.
    """
    if high.frequency == np.inf:
        leaving = low.slopes * low.frequency
        order = _match(low.values + leaving, high.values)
        return order, leaving, leaving
    width = high.frequency - low.frequency
    leaving, arriving = low.slopes * width, high.slopes * width
    if low.frequency == 0:
        order = _match(low.values, high.values - arriving)
        return order, arriving[order], arriving[order]
    order = _match(low.values + leaving / 2, high.values - arriving / 2)
    return order, leaving, arriving[order]


def _match(first: Array, second: Array) -> Array:
    return np.asarray(linear_sum_assignment(np.abs(first[:, None] - second))[1])


def _root(before: float, after: float, leaving: float, arriving: float) -> float:
    """Where in a step a monotone function is zero, by cubic interpolation of its inverse."""
    rise = after - before
    share = -before / rise
    correction = (1 - share) * (rise / leaving - 1) - share * (rise / arriving - 1)
    return share + share * (1 - share) * correction


def _meetings(
    frequencies: Array, values: Array, slopes: Array, errors: Array, line: int
) -> Iterator[Crossing]:
    """One crossing for each stretch of one locus that is on a line to within its errors."""
    offsets = _offsets(values)[line]
    distances = np.abs(offsets)
    on_line = distances <= errors
    # A locus too steep for any float to land on the line still changes sign between neighbours.
    neighbours = frequencies[:-1] >= frequencies[1:] * (1 - NARROWEST)
    on_line[:-1] |= neighbours & (offsets[:-1] * np.sign(offsets[1:]) < 0)

    stretches: list[list[int]] = []
    for index in map(int, np.flatnonzero(on_line)):
        previous = stretches[-1][-1] if stretches else index
        allowed = SAME * max(errors[previous], errors[index])
        if stretches and (distances[previous + 1 : index] <= allowed).all():
            stretches[-1].append(index)
        else:
            stretches.append([index])

    last = len(frequencies) - 1
    for stretch in stretches:
        ends = [index for index in (0, last) if index in stretch]
        for index in ends:
            yield Crossing(frequencies[index], values[index], errors[index], constant=len(ends) > 1)
        if ends:
            continue
        best = stretch[int(np.argmin(distances[stretch]))]
        outside = [stretch[0] - 1, stretch[-1] + 1]
        # The flatter the locus meets the line, the less sure is the place where it does.
        slide = np.abs(values[outside] - values[best]).max()
        drift = np.abs(frequencies[outside] - frequencies[best]).max()
        steepness = abs(_across(slopes[best])[line])
        if errors[best] * abs(slopes[best]) < slide * steepness:
            drift = errors[best] / steepness
            slide = drift * abs(slopes[best])
        touch = bool(np.prod(np.sign(offsets[outside])) > 0)
        yield Crossing(frequencies[best], values[best], max(errors[best], slide), drift, touch)
