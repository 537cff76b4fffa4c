"""The H2 and H-infinity norms of a linear system."""

from dataclasses import dataclass

import control as ct
import numpy as np
from scipy.linalg import rsf2csf, schur, solve_triangular
from scipy.optimize import minimize_scalar
from slycot import ab13bd, ab13dd
from slycot.exceptions import SlycotArithmeticError

from sce_control.algebra.half_plane import locate_poles
from sce_control.algebra.realization import Realization, realize
from sce_control.algebra.threads import one_blas_thread
from sce_control.arrays import EPS, Array
from sce_control.linear.steps import resolving_frequencies

# The relative accuracy asked of Slycot's search for the peak.
PEAK_TOLERANCE = 1e-10
# Between two resolving frequencies the gain is taken to rise by less than this factor.
HIDDEN_RISE = 1.25
# Peaks this close, relatively, are equally high.
LEVEL = 64 * EPS
# A direct solve keeps more digits than the Schur form, and up to this size is no burden.
LARGEST_DIRECT_SWEEP = 100


@dataclass(frozen=True)
class Norms:
    """The norms of a system, from `system_norms`.

    Attributes
    ----------
    h2 : float
        The root mean square of the output under white noise of unit intensity on each input.
    hinf : float
        The largest singular value over all frequencies.
    peak_frequency : float
        Where `hinf` is reached, in rad/s. NaN if the system is not asymptotically stable.
    reason : str
        Why a norm is not finite; empty if both are.
    """

    h2: float
    hinf: float
    peak_frequency: float
    reason: str = ""


@one_blas_thread()
def system_norms(sys: ct.StateSpace | ct.TransferFunction) -> Norms:
    """The H2 and H-infinity norms of a continuous system.

    Both are infinite unless every pole is in the left half plane, hidden poles included. The H2
    norm is also infinite if there is feedthrough.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
        A continuous, proper system.

    Returns
    -------
    Norms

    Examples
    --------
    >>> from sce_control.linear.norms import system_norms
    >>> norms = system_norms(ct.tf(4, [1, 2]))
    >>> round(norms.h2, 9), round(norms.hinf, 9)
    (2.0, 2.0)
    """
    system = realize("sys", sys)
    test = locate_poles(system.A)
    if not test.stable:
        return Norms(np.inf, np.inf, np.nan, f"The system {test.fault}.")
    hinf, frequency = peak_gain(system, test.poles)
    if system.D.any():
        reason = "The H2 norm is infinite: feedthrough passes white noise to the output."
        return Norms(np.inf, hinf, frequency, reason)
    h2 = _h2_norm(system)
    reason = "The system is too lightly damped for Slycot to find its H2 norm."
    return Norms(h2, hinf, frequency, reason if np.isnan(h2) else "")


def peak_gain(system: Realization, poles: Array) -> tuple[float, float]:
    """The H-infinity norm of a stable `system`, and its frequency.

    Slycot's search can stop short on an ill-conditioned or very lightly damped system. So its
    answer competes with the local peaks of a sweep, each evaluated directly.
    """
    if not (system.B.any() and system.C.any()):
        return float(np.linalg.norm(system.D, 2)), 0.0
    if system.B.shape[1] > len(system.C):
        system = system.transposed()
    frequencies = resolving_frequencies(poles)
    gains = _sweep(system, frequencies)
    candidates = [frequencies[0], frequencies[-1], *_slycot_peak(system)]
    peaks = [(_gain(system, frequency), frequency) for frequency in candidates]
    inner = gains[1:-2]
    is_top = (inner > gains[:-3]) & (inner >= gains[2:-1]) & (inner * HIDDEN_RISE > gains.max())
    for index in np.flatnonzero(is_top):
        peaks.append(_local_peak(system, frequencies[index], frequencies[index + 2]))
    # Of peaks that are level to rounding, the ends come first: their frequencies are exact.
    highest = max(peaks)[0]
    return next(peak for peak in peaks if peak[0] >= highest * (1 - LEVEL))


def _sweep(system: Realization, frequencies: list[float]) -> Array:
    """The gain at many frequencies; for a large system in Schur form, at O(n**2) each."""
    if len(system.A) <= LARGEST_DIRECT_SWEEP:
        return np.array([_gain(system, frequency) for frequency in frequencies])
    triangle, unitary = rsf2csf(*schur(system.A))
    poles, B, C = triangle.diagonal().copy(), unitary.conj().T @ system.B, system.C @ unitary
    gains = np.full(len(frequencies), np.linalg.norm(system.D, 2))
    for index in np.flatnonzero(np.isfinite(frequencies)):
        np.fill_diagonal(triangle, poles - 1j * frequencies[index])
        states = solve_triangular(triangle, B, check_finite=False)
        gains[index] = np.linalg.norm(system.D - C @ states, 2)
    return gains


def _slycot_peak(system: Realization) -> list[float]:
    """The frequency at which Slycot finds the peak, if its search converges."""
    (A, B, C, D), rate, _ = system.normalized()
    sizes = len(A), B.shape[1], len(C)
    feedthrough = "D" if D.any() else "Z"
    try:
        found = ab13dd(
            "C", "I", "S", feedthrough, *sizes, A, np.eye(len(A)), B, C, D, PEAK_TOLERANCE
        )
    except SlycotArithmeticError:
        return []
    return [float(found[1] * rate)]


def _gain(system: Realization, frequency: float) -> float:
    return float(np.linalg.norm(system.D if frequency == np.inf else system.at(1j * frequency), 2))


def _local_peak(system: Realization, low: float, high: float) -> tuple[float, float]:
    # The minimizer resolves only 1e-8 of its variable, and a resonance can be narrower than that.
    found = minimize_scalar(
        lambda share: -_gain(system, low + share * (high - low)),
        bounds=(0, 1),
        method="bounded",
        options={"xatol": np.sqrt(PEAK_TOLERANCE)},
    )
    return -float(found.fun), low + float(found.x) * (high - low)


def _h2_norm(system: Realization) -> float:
    if not (system.B.any() and system.C.any()):
        return 0.0
    unit, rate, gain = system.normalized()
    outputs, inputs = unit.D.shape
    try:
        norm = ab13bd("C", "H", len(unit.A), inputs, outputs, *unit)
    except SlycotArithmeticError:
        return np.nan
    return float(norm * gain * np.sqrt(rate))
