"""The longest period at which part of a loop can be sampled and held."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm
from scipy.optimize import brentq, minimize_scalar

from sce_control.arrays import EPS, Array, real_array
from sce_control.errors import InputError
from sce_control.linear.half_plane import POLE_ROUNDING, balancing_ratios, locate_poles

# Below this period, times the norm of the matrices, poles move in straight lines: steps double.
SHORT_PERIOD = 0.02
# Longer periods grow by this share at most,
GROWTH = 0.1
# and turn no open-loop oscillation by more than this angle, in radians.
TURN = 0.2
# After this many periods only GROWTH bounds the steps.
FINE_STEPS = 2000
# A mode has died out, to rounding, after this many of its time constants.
DIED_OUT = 40
# Aliasing between two modes is looked for among this many of the least damped.
ALIASED_MODES = 8
# The relative accuracy asked of the root finder.
PERIOD_TOLERANCE = 1e-12


def hold_limit(A0: ArrayLike, coupling: ArrayLike) -> float:
    """The first period ``h`` at which ``z' = A0 z + coupling z(kh)`` loses stability.

    Parameters
    ----------
    A0 : array_like
        The square matrix of the part that acts continuously.
    coupling : array_like
        The matrix of the part that is sampled at the times ``kh`` and held in between.

    Returns
    -------
    float
        NaN if ``A0 + coupling`` is not asymptotically stable beyond doubt from rounding.
        Infinite if the search finds no limit.

    Notes
    -----
    The search goes up to 40 times the slowest time constant of `A0` and of ``A0 + coupling``.
    Once the period matters against the fastest pole, it steps by at most 10%. For its first 2,000
    steps it also turns no oscillation of `A0` by more than 0.2 rad, and tries the periods at which
    the least damped modes alias. Each local peak of the spectral radius is refined. A window of
    instability that is narrower than a step, and shows in none of these ways, is missed.

    Examples
    --------
    >>> from sce_control.linear.sampling import hold_limit
    >>> round(hold_limit([[0]], [[-4]]), 9)
    0.5
    """
    free, held = _matrices(A0, coupling)
    magnitude = np.abs(free) + np.abs(held)
    closed = locate_poles(free + held, magnitude)
    if not closed.stable:
        return np.nan
    if not held.any():
        return np.inf
    ratios = balancing_ratios(magnitude)
    free, whole = free * ratios, (free + held) * ratios
    speed = float(np.linalg.norm(magnitude * ratios, 2))
    opened = locate_poles(free)

    rates = np.abs(np.concatenate([opened.poles, closed.poles]).real)
    horizon = DIED_OUT / rates[rates > POLE_ROUNDING * speed].min(initial=-closed.poles[0].real)
    # Over a whole turn of an undamped mode a held input does nothing, which leaves a pole at 1.
    undamped = opened.poles.imag[np.abs(opened.poles.real) <= POLE_ROUNDING * speed]
    whole_turn = 2 * np.pi / undamped.max() if undamped.any() else np.inf

    periods = _periods(opened.poles, closed.poles, speed, min(horizon, whole_turn))
    limit = _first_loss(lambda period: _growth(free, whole, period), periods, speed)
    return float(min(limit, whole_turn))


def _matrices(A0: ArrayLike, coupling: ArrayLike) -> tuple[Array, Array]:
    free, held = real_array("A0", A0), real_array("coupling", coupling)
    if free.ndim != 2 or free.shape != free.T.shape or held.shape != free.shape:
        raise InputError(
            f"A0 has shape {free.shape} and coupling has shape {held.shape}. "
            "Give two square matrices of one size."
        )
    return free, held


def _growth(free: Array, whole: Array, period: float) -> float:
    """``(r**2 - 1) / (2 period)`` for the spectral radius ``r`` of one period's step.

    The step is ``I + period * M``. Working with ``M`` keeps the digits that adding ``I`` loses.
    """
    size = len(free)
    augmented = np.zeros((2 * size, 2 * size))
    augmented[:size] = np.hstack([free * period, np.eye(size)])
    rates = np.linalg.eigvals(expm(augmented)[:size, size:] @ whole)
    return float(np.max(rates.real + period * np.abs(rates) ** 2 / 2))


def _periods(opened: Array, closed: Array, speed: float, last: float) -> Iterator[float]:
    """The periods to try, ascending up to `last`."""
    # A hold moves a well-conditioned pole by less than period * speed**2.
    period = SHORT_PERIOD * -closed[0].real / speed**2
    while period * speed < SHORT_PERIOD:
        yield period
        period *= 2
    steps = 0
    while period < last:
        yield period
        steps += 1
        following = period * (1 + GROWTH)
        if steps < FINE_STEPS:
            fastest = opened.imag[-opened.real * period < DIED_OUT].max(initial=0)
            if fastest:
                following = min(following, period + TURN / fastest)
            following = min(following, _next_alias(opened, period), _next_alias(closed, period))
        period = following
    yield last


def _next_alias(poles: Array, period: float) -> float:
    """The next period at which two oscillations, or one and its mirror image, look alike."""
    ringing = poles[(poles.imag > 0) & (-poles.real * period < 1)]
    frequencies = ringing.imag[:ALIASED_MODES]
    beats = np.abs([np.add.outer(frequencies, sign * frequencies) for sign in (1, -1)])
    cycles = 2 * np.pi / beats[beats > 0]
    passed = np.floor(period / cycles * (1 + np.sqrt(EPS)))
    return float(((passed + 1) * cycles).min(initial=np.inf))


def _first_loss(growth: Callable[[float], float], periods: Iterator[float], speed: float) -> float:
    """The first zero of `growth`, which is negative at zero."""

    def zero(stable: float, unstable: float) -> float:
        return float(
            brentq(growth, stable, unstable, xtol=EPS**2 * unstable, rtol=PERIOD_TOLERANCE)
        )

    tried, radii = [0.0], [0.0]  # the radii are held as (r**2 - 1) / 2
    for period in periods:
        radius = period * growth(period)
        rounding = POLE_ROUNDING * min(period * speed, 1)
        if radius > rounding:
            return zero(tried[-1], period)
        if radius >= 0:  # a radius that only tends to 1 gets there by rounding
            continue
        # A peak that is level to rounding hides nothing.
        if len(tried) > 1 and radii[-1] * (1 + np.sqrt(EPS)) > max(radii[-2], radius):
            peak = minimize_scalar(
                lambda h: -h * growth(h),
                bounds=(tried[-2], period),
                method="bounded",
                options={"xatol": np.sqrt(EPS) * period},
            )
            if -peak.fun > rounding:
                return zero(tried[-2], peak.x)
        tried.append(period)
        radii.append(radius)
    return np.inf
