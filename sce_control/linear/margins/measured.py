"""Margins read off a measured frequency response, which says nothing of poles or other bands."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import control as ct
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq, minimize_scalar

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.linear.margins.analysis import require_square
from sce_control.linear.margins.result import Margins
from sce_control.linear.response import branches

# Data is called coarse if a locus turns by more than this between two points, in degrees,
COARSE_TURN = 45
# or if a margin changes by more than this share when every other point is left out.
COARSE_CHANGE = 0.01
# A locus this near a line, in radians or nepers, is on it.
_ON_LINE = 1e-9
# An eigenvalue this small beside the largest at its frequency has no phase to speak of.
_NEGLIGIBLE = 1e-12

_Reading = tuple[float, float]
_NONE = (np.nan, np.nan)


class _Crossings(NamedTuple):
    """On the negative axis: frequency, size, and +1 if clockwise. On the circle: frequency, lag."""

    axis: list[tuple[float, float, float]]
    circle: list[tuple[float, float]]


def measured_margins(data: ct.FrequencyResponseData) -> Margins:
    """The margins that show between the lowest and the highest frequency of `data`."""
    frequencies, responses = _checked(data)
    loci = branches(responses)
    drawn = partial(_given, frequencies[frequencies > 0], loci[:, frequencies > 0])
    nyquist = np.pi / float(data.dt) if data.dt else np.inf
    found = _crossings(frequencies, loci, nyquist)
    band = f"from {frequencies[0]:.6g} to {frequencies[-1]:.6g} rad/s"
    if sum(turn for _, size, turn in found.axis if size > 1) > 0:
        reason = (
            f"The closed loop is unstable: the measured response, {band}, passes round -1 "
            "clockwise. That assumes that nothing outside this band undoes the turn."
        )
        return Margins(False, reason, np.empty(0, complex), _loci=drawn)
    readings = _readings(found)
    notes = [
        "Stability is assumed: a measured response does not show the poles. Also assumed: the "
        f"response is smooth between its points, and no margin is set outside the band {band}."
    ]
    if missing := [name for name, (value, _) in readings.items() if np.isnan(value)]:
        notes.append(f"No crossing in that band sets {', '.join(missing)}.")
    if _is_coarse(frequencies, loci, nyquist, readings):
        notes.append("The points are too far apart to trust these figures. Measure more of them.")
    identity = np.eye(len(loci))
    try:
        sensitivity = np.linalg.inv(identity + responses)
    except np.linalg.LinAlgError:
        reason = "The closed loop is not asymptotically stable: the measured response hits -1."
        return Margins(False, reason, np.empty(0, complex), _loci=drawn)
    peak, where = _peak(frequencies, responses, sensitivity, 0.5)
    readings["disk"] = (1 / peak if peak else np.inf, where)
    numbers = {name: value for name, (value, _) in readings.items()}
    numbers |= {f"{name}_frequency": where for name, (_, where) in readings.items()}
    numbers["sensitivity_peak"], numbers["sensitivity_frequency"] = _peak(
        frequencies, responses, sensitivity, 0.0
    )
    crossovers = np.unique([frequency for frequency, _ in found.circle])
    return Margins(
        True, " ".join(notes), np.empty(0, complex), crossovers=crossovers, _loci=drawn, **numbers
    )


def _given(frequencies: Array, loci: Array) -> tuple[Array, Array]:
    return frequencies, loci


def _checked(data: ct.FrequencyResponseData) -> tuple[Array, Array]:
    """Ascending frequencies, and the matrices along the first axis."""
    require_square(data.noutputs, data.ninputs)
    frequencies, responses = np.asarray(data.omega, float), np.moveaxis(data.frdata, 2, 0)
    # An integrator is infinite at zero, and a discrete response repeats itself past Nyquist's.
    kept = (frequencies != 0) | np.isfinite(responses).all(axis=(1, 2))
    if data.dt:
        kept &= ~(frequencies * float(data.dt) > np.pi * (1 + _ON_LINE))
    order = np.flatnonzero(kept)[np.argsort(frequencies[kept])]
    frequencies, responses = frequencies[order], responses[order].astype(complex)
    bad = ~(np.isfinite(responses).all(axis=(1, 2)) & (frequencies >= 0) & (frequencies < np.inf))
    if bad.any():
        raise InputError(
            f"L has a negative frequency or a value that is not finite, at {frequencies[bad][0]:g} "
            "rad/s. Leave that point out."
        )
    if (repeated := frequencies[1:][np.diff(frequencies) == 0]).size:
        raise InputError(f"L has two values at {repeated[0]:g} rad/s. Keep one, or their mean.")
    if np.count_nonzero(frequencies) < 2:
        raise InputError("L needs at least two frequencies above zero. Measure more of them.")
    return frequencies, responses


def _crossings(frequencies: Array, loci: Array, nyquist: float) -> _Crossings:
    found = _Crossings([], [])
    for locus in loci:
        has_phase = np.abs(locus) > _NEGLIGIBLE * np.abs(loci).max(axis=0)
        # At zero and at Nyquist's frequency a locus meets its mirror image: half a crossing.
        is_end = (frequencies == 0) | (frequencies >= nyquist * (1 - _ON_LINE))
        for k in np.flatnonzero(is_end & has_phase & (np.abs(np.angle(-locus)) < _ON_LINE)):
            turn = np.sign(locus[1].imag if k == 0 else -locus[k - 1].imag) / 2
            found.axis.append((frequencies[k], abs(locus[k]), turn))
        kept = has_phase & (frequencies > 0)
        if kept.sum() < 2:
            continue
        places, phases = np.log(frequencies[kept]), np.unwrap(np.angle(locus[kept]))
        size, phase = CubicSpline(places, np.log(np.abs(locus[kept]))), CubicSpline(places, phases)
        for at, _ in _passages(size, 0.0):
            found.circle.append((np.exp(at), float((phase(at) + np.pi) % (2 * np.pi))))
        turns = np.arange(np.ceil(phases.min() / np.pi), np.floor(phases.max() / np.pi) + 1)
        for level in np.pi * turns[turns % 2 == 1]:
            passages = _passages(phase, level)
            found.axis.extend((np.exp(at), float(np.exp(size(at))), -way) for at, way in passages)
    return found


def _passages(curve: CubicSpline, level: float) -> list[tuple[float, float]]:
    """Where `curve` passes `level` between points that are surely on either side, and which way."""
    offsets = curve(curve.x) - level
    sure = np.flatnonzero(np.abs(offsets) > _ON_LINE)
    changes = np.flatnonzero(offsets[sure[:-1]] * offsets[sure[1:]] < 0)
    ends = zip(sure[changes], sure[changes + 1], strict=True)
    return [
        (brentq(lambda x: curve(x) - level, curve.x[low], curve.x[high]), np.sign(offsets[high]))
        for low, high in ends
    ]


def _readings(found: _Crossings) -> dict[str, _Reading]:
    gains = [(float(1 / size), float(at)) for at, size, _ in found.axis]
    lags = [(lag, float(at)) for at, lag in found.circle]
    phases = [(float(np.degrees(min(lag, 2 * np.pi - lag))), at) for lag, at in lags]
    return {
        "gain": min((each for each in gains if each[0] >= 1), default=_NONE),
        "gain_down": max((each for each in gains if each[0] < 1), default=_NONE),
        "phase": min(phases, default=_NONE),
        "delay": min(((lag / at, at) for lag, at in lags), default=_NONE),
    }


def _is_coarse(
    frequencies: Array, loci: Array, nyquist: float, readings: dict[str, _Reading]
) -> bool:
    # A turn matters only where the locus is large enough to set a margin.
    least = 0.5 / readings["gain"][0] if readings["gain"][0] > 0 else 0.01
    matters = np.minimum(np.abs(loci[:, 1:]), np.abs(loci[:, :-1])) > least
    turns = np.abs(np.angle(loci[:, 1:] * loci[:, :-1].conj(), deg=True))
    if (matters & (turns > COARSE_TURN))[:, frequencies[:-1] > 0].any():
        return True
    kept = np.union1d(np.arange(0, len(frequencies), 2), [len(frequencies) - 1])
    halved = _readings(_crossings(frequencies[kept], loci[:, kept], nyquist))
    full, half = ([value for value, _ in each.values()] for each in (readings, halved))
    return len(kept) < 3 or not np.allclose(full, half, COARSE_CHANGE, 0, equal_nan=True)


def _peak(frequencies: Array, responses: Array, sensitivity: Array, shift: float) -> _Reading:
    """The largest norm of ``S - shift I``. ``L`` is what is interpolated: it is the smoother."""
    identity = np.eye(responses.shape[1])
    sizes = np.linalg.norm(sensitivity - shift * identity, 2, axis=(1, 2))
    k = int(sizes.argmax())
    near = slice(max(k - 3, 0), k + 4)
    loop = CubicSpline(frequencies[near], responses[near])
    low, high = frequencies[max(k - 1, 0)], frequencies[min(k + 1, len(sizes) - 1)]
    found = minimize_scalar(
        lambda w: -np.linalg.norm(np.linalg.inv(identity + loop(w)) - shift * identity, 2),
        bounds=(low, high),
        method="bounded",
        options={"xatol": 1e-6 * (high - low)},
    )
    return max((float(sizes[k]), float(frequencies[k])), (-float(found.fun), float(found.x)))
