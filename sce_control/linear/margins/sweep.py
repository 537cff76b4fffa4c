"""Follow the eigenvalues ``t`` of the closed loop so closely that no crossing is passed over.

`loci` says how they correspond to those of ``L``.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from sce_control.arrays import Array
from sce_control.linear.margins.loci import ClosedLoop, Sample
from sce_control.linear.steps import END_GAP, NARROWEST, resolving_frequencies

# A locus is taken to stay within this many times its `bend` of its chord; a cubic needs 0.25.
CLEARANCE = 0.75
# A locus whose end slopes are within this share of its chord's meets a line once at most.
STRAIGHT = 0.5
# Refinement stops this factor below the slowest pole and above the fastest.
REACH = 1e12
# The sweep gives up after this many samples for each state, and for ten more.
SAMPLES_PER_STATE = 400


class UnresolvedError(ArithmeticError):
    """The sweep used up its samples."""


class Locus(NamedTuple):
    """One eigenvalue along the frequencies, with what `Sample` says of it."""

    frequencies: Array
    values: Array
    slopes: Array
    errors: Array
    blurs: Array


def first_frequencies(loop: ClosedLoop, poles: Array) -> list[float]:
    """Where to start on a stable `loop` without delays."""
    sizes = np.abs(loop.model.rates(poles))
    candidates = loop.candidates()
    lowest, highest = sizes.min(initial=np.inf) / REACH, sizes.max(initial=0) * REACH
    candidates = candidates[(candidates > lowest) & (candidates < highest)]
    # A sample between each two candidates leaves no pair of crossings in one step.
    return resolving_frequencies(loop.model, poles, np.sqrt(candidates[1:] * candidates[:-1]))


def sweep(loop: ClosedLoop, first: list[float]) -> list[Locus]:
    """The loci of a stable `loop`, at the frequencies `first` and wherever else it takes."""
    samples = _Sweep(loop, first).run()
    frequencies = np.array([sample.frequency for sample in samples])
    orders = [np.arange(len(samples[0].values))]
    for low, high in pairwise(samples):
        orders.append(_pair(low, high)[0][orders[-1]])
    loci = np.array(
        [np.array(sample[1:])[:, order] for sample, order in zip(samples, orders, strict=True)]
    )
    return [Locus(frequencies, *each[:2], *each[2:].real) for each in loci.T]


def across(values: Array) -> Array:
    """The components across the two lines: the unit circle's in row 0, the real axis's in row 1."""
    return np.array([values.real, values.imag])


def offsets(values: Array) -> Array:
    """Signed distances from the two lines."""
    return across(values - 0.5)


class _Sweep:
    """Samples so dense that every crossing is one of them, and no locus crosses in between."""

    def __init__(self, loop: ClosedLoop, first: list[float]) -> None:
        self.loop, self.first = loop, first
        self.allowance = SAMPLES_PER_STATE * (len(loop.system.A) + 10 + len(first) // 50)
        self.samples: list[Sample] = []
        # Real values in this range cannot set a gain margin. It widens as crossings are found.
        self.harmless = (0.0, 1.0)

    def run(self) -> list[Sample]:
        first = [self._take(frequency) for frequency in self.first]
        if not len(self.loop.system.A):
            return first
        finite = [frequency for frequency in self.first if 0 < frequency < np.inf]
        lowest, highest = finite[0] * END_GAP / REACH, finite[-1] / END_GAP * REACH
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

    def _take(self, frequency: float) -> Sample:
        if len(self.samples) > self.allowance:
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
        bend = np.abs(across(turns)).max(axis=1)
        before, after = offsets(start), offsets(end)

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
            slopes = across(np.array([leaving[locus], arriving[locus]]))[line]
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
