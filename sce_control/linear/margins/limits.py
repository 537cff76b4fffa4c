"""From crossings to margins, each with what must be said about it."""

from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.linear.margins.crossings import Crossing, Crossings, Doubt

# Crossings this close, relatively, count as one: repeated eigenvalues cross together.
SAME_PLACE = 1e-12
# `reason` names a margin whose estimated relative error is larger than this,
ACCURATE = 1e-6
# and with a larger one than this the margin is not given.
USABLE = 0.1
# Up to these sizes, the blur of an asymptote, a zero or a pole of L is taken for no crossing.
BLUR = {"gain": 1e-9, "gain_down": 1e-4}
# Below these it is not worth a word: an integrator is seldom exact in a sampled loop.
QUIET = {"gain": 0.0, "gain_down": 1e-8}


class Limit(NamedTuple):
    """A margin, with its relative `error`. It `is_blurred` if its `note` is about rounding."""

    value: float
    frequency: float = np.nan
    note: str = ""
    is_blurred: bool = False
    error: float = 0.0

    @property
    def rough(self) -> bool:
        """Whether rounding has touched it, so that other coordinates may help."""
        return self.is_blurred or self.error > ACCURATE


def subject(name: str) -> str:
    """What a sentence calls the figure `name`."""
    return "sensitivity peak" if name == "sensitivity" else f"{name} margin"


def caveats(limits: dict[str, Limit]) -> list[str]:
    """The sentences that must go with `limits`."""
    notes = list(dict.fromkeys(limit.note for limit in limits.values() if limit.note))
    errors = [(limit.error, name) for name, limit in limits.items() if limit.error > ACCURATE]
    if errors:
        error, name = max(errors)
        others = ", and other figures by less" * (len(errors) > 1)
        notes.append(
            f"Rounding may change its {subject(name)} by about {error:.0e} of its value{others}."
        )
    return notes


def crossing_limits(found: list[Crossings], dt: float) -> dict[str, Limit]:
    """The gain, phase and delay margins that the crossings of all parts of a loop set."""
    limits = {name: _gain_limit(name, found) for name in ("gain", "gain_down")}
    limits |= _phase_limits(found, dt)
    for name in {name for part in found for name in part.unswept}:
        reached = min(part.frequencies[-1] for part in found if name in part.unswept)
        limits[name] = unswept(name, limits[name].value, reached)
    return limits


def unswept(name: str, value: float, reached: float | None = None) -> Limit:
    """NaN for a figure that the frequencies beyond a sweep may change."""
    band = "In its band" if reached is None else f"Up to {reached:.3g} rad/s"
    return Limit(
        np.nan,
        note=f"Its {subject(name)} is not known: the delay turns the loop too often for a sweep "
        f"to reach every frequency that may set it. {band} it is {value:.7g}.",
    )


def crossovers(found: list[Crossings]) -> Array:
    """The frequencies at which an eigenvalue of ``L`` has size 1."""
    points = [at for part in found for at in part.circle if not at.constant]
    frequencies = np.unique([at.frequency for at in points if at.frequency < np.inf])
    return np.compress(np.diff(frequencies, prepend=-1) > SAME_PLACE * frequencies, frequencies)


def _factor(t: float) -> float:
    """``I + k L`` is singular where the closed loop has the eigenvalue ``t = 1 / (1 - k)``."""
    return (t - 1) / t


def _gain_limit(name: str, found: list[Crossings]) -> Limit:
    sign, edge, none = (-1, 0, np.inf) if name == "gain" else (1, 1, 0.0)

    def outside(at: Crossing | Doubt) -> float:
        return sign * (at.value.real - edge)

    crossings = [at for part in found for at in part.axis if outside(at) > 0]
    limit, furthest = Limit(none), max(map(outside, crossings), default=0.0)
    if crossings:
        level = [at for at in crossings if outside(at) >= furthest * (1 - SAME_PLACE)]
        at = min(level, key=lambda each: each.frequency)
        error = at.error / abs(at.value) / abs(at.value - 1)
        limit = _with_error(name, _factor(at.value.real), at, error)
    doubts = [at for part in found for at in part.doubts if outside(at) > furthest * (1 + USABLE)]
    doubts = [at for at in doubts if at.is_open or at.size > QUIET[name]]
    if not doubts:
        return limit
    bound = (
        f"{'above' if name == 'gain' else 'below'} {_factor(max(doubts, key=outside).value):.3g}"
    )
    if any(at.is_open or at.size > BLUR[name] for at in doubts):
        note = f"Its {name} margin is not known: rounding hides the loop at factors {bound}."
        return Limit(np.nan, note=note, is_blurred=True)
    return limit._replace(note=f"Rounding could hide a {name} margin {bound}.", is_blurred=True)


def _phase_limits(found: list[Crossings], dt: float) -> dict[str, Limit]:
    phases, delays = [(np.inf, Limit(np.inf))], [(np.inf, Limit(np.inf))]
    for part in found:
        for at in part.circle:
            # A lag of 2 atan2(1/2, -y) turns the eigenvalue of L with t = 1/2 + jy into -1.
            angle = np.degrees(2 * np.arctan2(0.5, abs(at.value.imag)))
            error = at.error / abs(at.value)
            phases.append((angle, _with_error("phase", angle, at, error)))
            if 0 < at.frequency < np.inf:
                delay = 2 * np.arctan2(0.5, -at.value.imag) / at.frequency
                error += at.frequency_error / at.frequency
                delays.append((delay, _with_error("delay", delay, at, error)))
            elif at.frequency == 0 and error > ACCURATE:
                # A crossover may hide just above zero. Any other sets a shorter delay.
                delays.insert(0, (np.inf, _with_error("delay", np.inf, at, np.inf)))
        if part.loud:
            # One sample of delay turns the loop over at the Nyquist frequency.
            delays.append((dt, Limit(dt, np.pi / dt if dt else np.inf)))
    return {
        "phase": min(phases, key=lambda each: each[0])[1],
        "delay": min(delays, key=lambda each: each[0])[1],
    }


def _with_error(name: str, value: float, at: Crossing, error: float) -> Limit:
    if at.touch and at.error <= USABLE * abs(at.value):
        note = (
            f"At its {name} margin the poles touch the imaginary axis to within rounding, "
            "and may not cross it."
        )
        return Limit(value, at.frequency, note, is_blurred=True)
    if error > USABLE:
        return Limit(np.nan, note=f"Its {name} margin is lost in rounding.", is_blurred=True)
    return Limit(value, at.frequency, error=error)
