"""The H2 and H-infinity norms of a linear system."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sce_control.algebra.conditioning import reconditioned
from sce_control.algebra.half_plane import beyond_edge
from sce_control.algebra.threads import one_blas_thread
from sce_control.arrays import EPS
from sce_control.linear.h2 import h2_norm
from sce_control.linear.model import Model
from sce_control.linear.peaks import peak_gains
from sce_control.linear.systems import chosen_signals, ticks_note, time_invariant
from sce_control.linear.verdict import Verdict, judge

# Better coordinates are sought if rounding may change the peak by more than this share.
_ROUGH = 1e-9
# `reason` names norms whose relative error may be larger than this,
_ACCURATE = 1e-6
# and with a larger one than this they are not given.
_USABLE = 0.1


@dataclass(frozen=True)
class Norms:
    """The norms of a system, from `norms`.

    Attributes
    ----------
    h2 : float
        The root mean square of the output under white noise of unit intensity on each input; in
        discrete time, of unit variance.
    hinf : float
        The largest singular value over all frequencies.
    peak_frequency : float
        Where `hinf` is reached, in rad/s. NaN if the system is not asymptotically stable.
    reason : str
        Why a norm is not finite, not accurate, or only for a clock's ticks; otherwise empty.
    """

    h2: float
    hinf: float
    peak_frequency: float
    reason: str = ""


@one_blas_thread()
def system_norms(sys: Any, inputs: Any = None, outputs: Any = None) -> Norms:
    """The H2 and H-infinity norms of a linear system: continuous, discrete, or with delays.

    Both are infinite unless every pole is stable, hidden poles included. In continuous time the H2
    norm is also infinite if there is feedthrough. `inputs` and `outputs` name signals; None is all.

    Examples
    --------
    >>> from sce_control.linear.norms import system_norms
    >>> norms = system_norms(ct.tf(4, [1, 2]))
    >>> round(norms.h2, 9), round(norms.hinf, 9)
    (2.0, 2.0)
    """
    model = chosen_signals(time_invariant("sys", sys), sys, inputs, outputs)[0]
    found = _checked_norms(model)
    if note := ticks_note(model, sys):
        reason = f"{found.reason} These are the norms of the discrete system {note}."
        return replace(found, reason=reason.lstrip())
    return found


def _checked_norms(model: Model) -> Norms:
    verdict = judge(model)
    found = _norms(model, verdict)
    if verdict.unstable or model.delays.size:
        return found
    error = _peak_error(model, found) if verdict.stable else np.inf
    if error <= _ROUGH:
        return found
    versions = [Model(each, dt=model.dt) for each in reconditioned(model.system, bool(model.dt))]
    verdicts = [judge(each) for each in versions]
    if versions and all(each.stable for each in verdicts):
        results = list(map(_norms, versions, verdicts))
        numbers = np.array([[each.hinf, each.h2] for each in results])
        numbers = numbers[:, np.isfinite(numbers[0]) & (numbers[0] > 0)]
        spread = (np.ptp(numbers, axis=0) / numbers[0]).max(initial=0)
        if spread <= _USABLE:
            return _with_error(results[0], spread)
    if verdict.stable:
        return _with_error(found, error)
    return found if _is_undamped(model, verdict) else Norms(np.nan, np.nan, np.nan, found.reason)


def _norms(model: Model, verdict: Verdict) -> Norms:
    if not verdict.stable:
        size = np.nan if verdict.unknown else np.inf
        return Norms(size, size, np.nan, f"The system {verdict.fault}.")
    (peak,), h2, notes = peak_gains(model, verdict.poles), h2_norm(model, verdict.poles), []
    if h2 == np.inf:
        notes.append("The H2 norm is infinite: feedthrough passes white noise to the output.")
    if np.isnan(h2) or not peak.is_highest:
        notes.append(
            "The delay turns the response too often for a sweep to reach every frequency that "
            f"matters. The largest gain that was found is {peak.gain:.7g}."
        )
    hinf, frequency = peak[:2] if peak.is_highest else (np.nan, np.nan)
    return Norms(h2, hinf, frequency, " ".join(notes))


def _peak_error(model: Model, found: Norms) -> float:
    """To first order, the relative change of the peak by a rounding of each entry."""
    A, B, C, _ = model.system
    if not (len(A) and found.hinf and np.isfinite(found.peak_frequency)):
        return 0.0
    inverse = np.linalg.inv(np.diag(model.variable(found.peak_frequency)[0]) - A)
    states, costates = np.abs(inverse @ B), np.abs(C @ inverse)
    change = costates @ (np.abs(A) @ states + np.abs(B)) + np.abs(C) @ states
    return float(EPS * np.linalg.norm(change, 2) / found.hinf)


def _with_error(found: Norms, error: float) -> Norms:
    if error <= _ACCURATE:
        return found
    if error <= _USABLE:
        note = f"Rounding may change the norms by about {error:.0e} of their values."
    else:
        note = f"The norms are no larger than rounding can make them: {error * found.hinf:.0e}."
    return replace(found, reason=f"{found.reason} {note}".lstrip())


def _is_undamped(model: Model, verdict: Verdict) -> bool:
    """Whether an undecided pole is near the edge, rather than blurred beyond recognition."""
    distances = np.abs(beyond_edge(verdict.poles, bool(model.dt)))
    size = 1 if model.dt else np.abs(verdict.poles).max()
    return bool(distances.min() <= 1e-4 * size or size <= 1e-4 * np.abs(model.system.A).max())
