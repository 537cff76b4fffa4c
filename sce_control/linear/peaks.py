"""The largest singular value of a stable model, over all frequencies."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from slycot import ab13dd
from slycot.exceptions import SlycotArithmeticError

from sce_control.arrays import EPS, Array
from sce_control.linear.envelope import Envelope
from sce_control.linear.model import Model
from sce_control.linear.steps import resolving_frequencies

# The relative accuracy asked of Slycot's search for the peak.
PEAK_TOLERANCE = 1e-10
# Between two resolving frequencies the gain is taken to rise by less than this factor.
HIDDEN_RISE = 1.25
# Peaks this close, relatively, are equally high.
LEVEL = 64 * EPS
# Of a delay's endless row of like peaks, so many of the highest are refined.
_MOST_REFINED = 100


class Peak(NamedTuple):
    """A gain and its frequency. Unless it `is_highest`, a higher one may lie beyond the sweep."""

    gain: float
    frequency: float
    is_highest: bool = True


def peak_gains(model: Model, poles: Array, shifts: tuple[float, ...] = (0.0,)) -> list[Peak]:
    """The H-infinity norm of ``model - shift I``, for each of the `shifts`.

    Slycot's search can stop short on an ill-conditioned or very lightly damped system. So its
    answer competes with the local peaks of a sweep, each evaluated directly.
    """
    _, B, C, D = model.system
    offsets = [shift * np.eye(*D.shape) for shift in shifts]
    if not (B.any() and C.any()):
        return [Peak(float(np.linalg.norm(D - offset, 2)), 0.0) for offset in offsets]
    if model.delays.size:
        return _delayed_peaks(Envelope(model), offsets)
    if B.shape[1] > len(C):
        return peak_gains(Model(model.system.transposed(), dt=model.dt), poles, shifts)
    frequencies = resolving_frequencies(model, poles)
    gains = _swept(model, frequencies, offsets)
    shifted = [model.with_matrices(D=D - offset) for offset in offsets]
    return [
        _highest(each, frequencies, row, _slycot_peak(each))
        for each, row in zip(shifted, gains, strict=True)
    ]


def _swept(model: Model, frequencies: list[float], offsets: list[Array]) -> Array:
    """The gains, in one row for each offset."""
    responses = model.batches(frequencies)
    return np.hstack([[_sizes(each - offset) for offset in offsets] for each in responses])


def _highest(model: Model, frequencies: list[float], gains: Array, hints: list[float]) -> Peak:
    peaks = [Peak(_gain(model, at), at) for at in (frequencies[0], frequencies[-1], *hints)]
    last = len(gains) - 1 - (frequencies[-1] == np.inf)
    padded = np.concatenate([[-np.inf], gains[: last + 1], [-np.inf]])
    inner = padded[1:-1]
    is_top = (inner > padded[:-2]) & (inner >= padded[2:]) & (inner * HIDDEN_RISE > gains.max())
    tops = np.flatnonzero(is_top)
    for index in np.sort(tops[np.argsort(-inner[tops].round(12), kind="stable")[:_MOST_REFINED]]):
        if last and (index or model.delays.size):
            low, high = frequencies[max(index - 1, 0)], frequencies[min(index + 1, last)]
            peaks.append(_local_peak(model, low, high))
    # Of peaks that are level to rounding, the ends come first: their frequencies are exact.
    highest = max(peaks).gain
    level = PEAK_TOLERANCE if model.delays.size else LEVEL
    return next(peak for peak in peaks if peak.gain >= highest * (1 - level))


def _delayed_peaks(envelope: Envelope, offsets: list[Array]) -> list[Peak]:
    """Sweep until the envelope leaves no room for a higher peak."""
    bounds = [
        [np.inf if each is None else _sizes(each - offset).max() for offset in offsets]
        for each in envelope.responses()
    ]
    limit = envelope.limit()
    return [
        _delayed_peak(envelope, limit, offset, bound)
        for offset, bound in zip(offsets, np.transpose(bounds), strict=True)
    ]


def _delayed_peak(
    envelope: Envelope, limit: tuple[Model, list[float]] | None, offset: Array, bound: Array
) -> Peak:
    def highest(model: Model, frequencies: list[float]) -> Peak:
        shifted = model.with_matrices(D=model.system.D - offset)
        return _highest(shifted, frequencies, _swept(model, frequencies, [offset])[0], [])

    def exceeds(slack: float) -> Array:
        return bound * slack > best.gain * (1 + PEAK_TOLERANCE)

    at_infinity = Peak(highest(*limit).gain if limit else 0.0, np.inf)
    top: float | None = envelope.start
    while top is not None:
        swept = envelope.band.up_to(top)
        best = highest(envelope.model, swept)
        if at_infinity.gain > best.gain * (1 + PEAK_TOLERANCE):
            best = at_infinity
        top = envelope.next_top(swept[-1], exceeds)
    return best._replace(is_highest=envelope.reach(exceeds(1.0)) <= swept[-1])


def _slycot_peak(model: Model) -> list[float]:
    """The frequency at which Slycot finds the peak, if its search converges."""
    (A, B, C, D), rate, _ = (model.bilinear() if model.dt else model.system).normalized()
    sizes = len(A), B.shape[1], len(C)
    feedthrough = "D" if D.any() else "Z"
    try:
        found = ab13dd(
            "C", "I", "S", feedthrough, *sizes, A, np.eye(len(A)), B, C, D, PEAK_TOLERANCE
        )
    except SlycotArithmeticError:
        return []
    frequency = found[1] * rate
    return [float(2 * np.arctan(frequency) / model.dt if model.dt else frequency)]


def _sizes(responses: Array) -> Array:
    if responses.shape[1:] == (1, 1):
        return np.asarray(np.abs(responses[:, 0, 0]))
    return np.asarray(np.linalg.norm(responses, 2, axis=(1, 2)))


def _gain(model: Model, frequency: float) -> float:
    return float(_sizes(model.responses([frequency]))[0])


def _local_peak(model: Model, low: float, high: float) -> Peak:
    # The minimizer resolves only 1e-8 of its variable, and a resonance can be narrower than that.
    found = minimize_scalar(
        lambda share: -_gain(model, low + share * (high - low)),
        bounds=(0, 1),
        method="bounded",
        options={"xatol": np.sqrt(PEAK_TOLERANCE)},
    )
    return Peak(-float(found.fun), low + float(found.x) * (high - low))
