"""Where the eigenvalues of ``L(jw)`` meet the unit circle and the negative real axis.

Everything here is in the eigenvalues ``t`` of the closed loop; `loci` has the correspondence. From
0 to 1 lie the negative gains, and those ends are the zeros and the poles of ``L``.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.linear.margins.loci import ClosedLoop
from sce_control.linear.margins.sweep import Locus, across, first_frequencies, offsets, sweep
from sce_control.linear.steps import NARROWEST

# A value within this many error bounds of another is not told from it.
SAME = 8
# The same for a tiny value far out on an asymptote, which a few roundings more can make.
FAR_SAME = 1000
# This factor outside the closed loop's poles, a locus only follows its asymptote.
ASYMPTOTIC = 30
# A doubt of this size, beside the whole locus, is what rounding leaves in any coordinates.
MERE_ROUNDING = 1e-12
# An eigenvalue whose error is this many times its matrix's is nearly defective.
DEFECTIVE = 100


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


class Doubt(NamedTuple):
    """The real axis may be crossed as far out as `value`, below 0 or above 1.

    `size` says how much rounding that takes, beside the whole locus. A doubt `is_open` if the locus
    surely runs along the axis there. If not, it is the blur of an asymptote, a zero or a pole.
    """

    value: float
    size: float
    is_open: bool


class Crossings(NamedTuple):
    """All crossings of the unit circle, and those of the real axis that can set a gain margin.

    `loud` says that an eigenvalue of ``L`` has size 1 or more at the highest frequency.
    `unswept` names the margins that frequencies beyond the sweep might lower.
    """

    circle: list[Crossing]
    axis: list[Crossing]
    doubts: list[Doubt]
    loud: bool
    frequencies: Array
    unswept: frozenset[str] = frozenset()


def find_crossings(loop: ClosedLoop) -> Crossings:
    """Sweep a stable `loop` without delays from zero to its highest frequency."""
    model, poles = loop.model, np.linalg.eigvals(loop.system.A)
    sizes = np.abs(model.rates(poles))
    low, high = sizes.min(initial=np.inf) / ASYMPTOTIC, sizes.max(initial=0) * ASYMPTOTIC
    if model.dt:
        high = model.top - np.abs(poles + 1).min(initial=1) / model.dt / ASYMPTOTIC
    return read_crossings(sweep(loop, first_frequencies(loop, poles)), low, high)


def read_crossings(loci: list[Locus], low: float, high: float) -> Crossings:
    """The crossings of `loci` that follow their asymptotes below `low` and above `high`."""
    circle: list[Crossing] = []
    axis: list[Crossing] = []
    doubts: list[Doubt] = []
    whole = min(max(np.abs(locus.values).max() for locus in loci), 1.0)
    for locus in loci:
        circle += [at for each in _stretches(locus, 0) for at in _meetings(locus, each, 0)]
        for stretch in _stretches(locus, 1):
            for at in _meetings(locus, stretch, 1):
                outside = max(-at.value.real, at.value.real - 1)
                scale = whole if at.value.real < 0 else 1.0
                is_far = not low < at.frequency < high and outside < MERE_ROUNDING * scale
                if outside > (FAR_SAME if is_far else SAME) * at.error:
                    axis.append(at)
            doubts += _doubts(locus, stretch, low, high, whole)
    loud = any(locus.values[-1].real >= 0.5 - locus.errors[-1] for locus in loci)
    return Crossings(circle, axis, doubts, loud, loci[0].frequencies)


def _stretches(locus: Locus, line: int) -> list[list[int]]:
    """The runs of samples that are on a line to within their errors."""
    frequencies, values, _, errors, _ = locus
    signed = offsets(values)[line]
    distances = np.abs(signed)
    on_line = distances <= errors
    on_line[0] = distances[0] <= SAME * errors[0]
    # A locus too steep for any float to land on the line still changes sign between neighbours.
    neighbours = frequencies[:-1] >= frequencies[1:] * (1 - NARROWEST)
    on_line[:-1] |= neighbours & (signed[:-1] * np.sign(signed[1:]) < 0)

    stretches: list[list[int]] = []
    for index in map(int, np.flatnonzero(on_line)):
        previous = stretches[-1][-1] if stretches else index
        allowed = SAME * max(errors[previous], errors[index])
        if stretches and (distances[previous + 1 : index] <= allowed).all():
            stretches[-1].append(index)
        else:
            stretches.append([index])
    return stretches


def _meetings(locus: Locus, stretch: list[int], line: int) -> Iterator[Crossing]:
    """The one crossing that a stretch stands for, or its ends at zero and the top frequency."""
    frequencies, values, slopes, errors, _ = locus
    ends = [index for index in (0, len(frequencies) - 1) if index in stretch]
    for index in ends:
        yield Crossing(frequencies[index], values[index], errors[index], constant=len(ends) > 1)
    if ends:
        return
    signed = offsets(values)[line]
    best = stretch[int(np.argmin(np.abs(signed[stretch])))]
    outside = [stretch[0] - 1, stretch[-1] + 1]
    # The flatter the locus meets the line, the less sure is the place where it does.
    slide = np.abs(values[outside] - values[best]).max()
    drift = np.abs(frequencies[outside] - frequencies[best]).max()
    steepness = abs(across(slopes[best])[line])
    if errors[best] * abs(slopes[best]) < slide * steepness:
        drift = errors[best] / steepness
        slide = drift * abs(slopes[best])
    touch = bool(np.prod(np.sign(signed[outside])) > 0)
    yield Crossing(frequencies[best], values[best], max(errors[best], slide), drift, touch)


def _doubts(
    locus: Locus, stretch: list[int], low: float, high: float, whole: float
) -> Iterator[Doubt]:
    """How far out along the real axis a stretch may hide a crossing, on either side."""
    frequencies, values, _, errors, blurs = (each[stretch] for each in locus)
    is_low, is_high = frequencies < low, frequencies > high
    # Beside a finite end the error across the axis shrinks with the locus's own distance from it.
    # The bounds do not show that, but it leaves a crossing no further from the end than the error.
    parts = values.real.copy()
    if stretch[0] == 0:
        parts[is_low] = parts[0]
    if stretch[-1] == len(locus.values) - 1 and frequencies[-1] < np.inf:
        parts[is_high] = parts[-1]
    around = locus.values[max(stretch[0] - 1, 0) : stretch[-1] + 2]
    changes_side = stretch[0] > 0 and around[0].imag * around[-1].imag < 0
    # Rounding scatters the repeated zeros and poles of L by a root of itself, which is no sign of
    # a crossing. What counts there is how well the matrix is known.
    is_scattered = errors > DEFECTIVE * blurs
    for edge, sign, scale in ((0, -1, whole or 1.0), (1, 1, 1.0)):
        outside = sign * (parts - edge)
        reach, is_sure = outside + errors, outside > SAME * errors
        sizes = np.where(is_scattered, np.minimum(blurs, reach), reach) / scale
        if not changes_side or (sign * (around.real - edge)).min() <= SAME * errors.max():
            # A well-known locus that merges with the axis on its way to the edge does not cross
            # it. Turning back within a small angle would take a pole 1 / angle**2 away.
            angles = np.divide(errors, outside, out=np.full_like(errors, np.inf), where=is_sure)
            sizes = np.minimum(sizes, angles**2)
        is_open = is_sure & ~(is_low | is_high | is_scattered)
        for k in np.flatnonzero(sizes > MERE_ROUNDING):
            yield Doubt(edge + sign * reach[k], sizes[k], bool(is_open[k]))
