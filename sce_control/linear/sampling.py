"""The longest period at which part of a loop can be sampled and held."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm
from scipy.optimize import brentq, minimize_scalar

from sce_control.algebra.half_plane import POLE_ROUNDING, balancing_ratios, locate_poles
from sce_control.algebra.threads import one_blas_thread
from sce_control.arrays import EPS, Array, real_array
from sce_control.errors import InputError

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
# At most this many further periods are tried where two poles of the step come close.
CLOSE_STEPS = 2000
# Poles of the step that are closer than this are one repeated pole, not two that meet.
REPEATED = 1e-7
# The relative accuracy asked of the root finder.
PERIOD_TOLERANCE = 1e-12
# A limit that a rounding of the entries moves by more than this share is not given.
USABLE = 1e-3
# Accurate poles must confirm a limit within one of these shares of it.
_BRACKETS = (1e-9, 1e-6, 1e-3, 0.03, 1.0)
# Enough terms of the series for the step over a period of up to one time constant.
_TERMS = 20


@one_blas_thread()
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
        NaN if ``A0 + coupling`` is not asymptotically stable beyond doubt from rounding,
        or if rounding may move the limit by more than 1e-3 of itself.
        Infinite if the search finds no limit.

    Notes
    -----
    The search goes up to 40 times the slowest time constant of `A0` and of ``A0 + coupling``.
    Once the period matters against the fastest pole, it steps by at most 10%. For its first 2,000
    steps it also turns no oscillation of `A0` by more than 0.2 rad, and it slows down where two
    modes alias near the unit circle. Each local peak of the spectral radius is refined. A window
    of instability that is narrower than a step, and shows in none of these ways, is missed.

    A limit below the period of the fastest oscillation takes some tens of matrix exponentials.
    A lightly damped loop with no limit takes thousands: about 20 s at 90 states.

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

    periods = _periods(opened.poles, -closed.poles[0].real, speed, min(horizon, whole_turn))
    search = _Search(free, whole, speed, np.concatenate([opened.poles, closed.poles]))
    period = search.first_loss(periods)
    return float(search.confirmed(period) if period < whole_turn else whole_turn)


def _matrices(A0: ArrayLike, coupling: ArrayLike) -> tuple[Array, Array]:
    free, held = real_array("A0", A0), real_array("coupling", coupling)
    if free.ndim != 2 or free.shape != free.T.shape or held.shape != free.shape:
        raise InputError(
            f"A0 has shape {free.shape} and coupling has shape {held.shape}. "
            "Give two square matrices of one size."
        )
    return free, held


def _periods(opened: Array, decay_rate: float, speed: float, last: float) -> Iterator[float]:
    """The periods to try, ascending up to `last`."""
    # A hold moves a well-conditioned pole by less than period * speed**2.
    period = SHORT_PERIOD * decay_rate / speed / speed
    while period * speed < SHORT_PERIOD:
        yield period
        period *= 2
    steps = 0
    while period < last:
        yield period
        steps += 1
        fastest = _fastest_oscillation(opened, period) if steps < FINE_STEPS else 0
        period += min(GROWTH * period, TURN / fastest if fastest else np.inf)
    yield last


def _fastest_oscillation(poles: Array, period: float) -> float:
    return float(poles.imag[-poles.real * period < DIED_OUT].max(initial=0))


@dataclass(frozen=True)
class _Search:
    """The step over one period is ``I + period * M``; `M` keeps the digits that the sum loses."""

    free: Array
    whole: Array
    speed: float
    poles: Array

    def first_loss(self, periods: Iterator[float]) -> float:
        """The first period at which the step has a pole on the unit circle."""
        tried, excesses = [0.0], [0.0]
        for period, rates in self._visit(periods):
            excess = period * _growth(rates, period)
            rounding = POLE_ROUNDING * min(period * self.speed, 1)
            if excess > rounding:
                return self._zero(tried[-1], period)
            if excess >= 0:  # a radius that only tends to 1 gets there by rounding
                continue
            # A peak that is level to rounding hides nothing.
            if len(tried) > 1 and excesses[-1] * (1 + np.sqrt(EPS)) > max(excesses[-2], excess):
                peak = minimize_scalar(
                    lambda h: -h * _growth(self._rates(h), h),
                    bounds=(tried[-2], period),
                    method="bounded",
                    options={"xatol": np.sqrt(EPS) * period},
                )
                if -peak.fun > rounding:
                    return self._zero(tried[-2], peak.x)
            tried.append(period)
            excesses.append(excess)
        return np.inf

    def confirmed(self, period: float) -> float:
        """The limit near `period`, by poles that keep light damping; NaN if rounding sets it."""
        for share in _BRACKETS:
            low, high = period / (1 + share), period * (1 + share)
            if self._accurate_growth(low) < 0 < self._accurate_growth(high):
                if share > _BRACKETS[0]:
                    period = brentq(self._accurate_growth, low, high, xtol=1e-11 * period)
                break
        rng = np.random.default_rng(0)
        noise = [self._accurate_growth(period)]
        for _ in range(2):
            free, whole = (
                each + np.spacing(each) * (each != 0) * rng.choice([-1, 1], each.shape)
                for each in (self.free, self.whole)
            )
            noise.append(replace(self, free=free, whole=whole)._accurate_growth(period))
        # Past a true limit the growth rises steadily, and clear of the noise.
        for share in (USABLE**2, USABLE):
            growths = np.array(
                [self._accurate_growth(period * (1 + k * share)) for k in range(1, 5)]
            )
            rises = np.diff(growths, prepend=0)
            if 2 * max(np.abs(noise)) < rises[0] and rises.max() < 2 * rises.min():
                return period
        return np.nan

    def _accurate_growth(self, period: float) -> float:
        if period * self.speed >= 1:
            return _growth(locate_poles(self._matrix(period)).poles, period)
        # The series keeps each entry's own digits, where `expm` keeps those of the largest.
        matrix = self.whole
        for order in range(_TERMS, 1, -1):
            matrix = self.whole + period / order * self.free @ matrix
        return _growth(locate_poles(matrix).poles, period)

    def _visit(self, periods: Iterator[float]) -> Iterator[tuple[float, Array]]:
        """`periods` with their rates, and more between them where modes alias."""
        spare, closer = CLOSE_STEPS, np.inf
        for target in periods:
            period = 0.0
            while period < target:
                period = min(closer, target) if spare else target
                spare -= period < target
                rates = self._rates(period)
                yield period, rates
                closer = period + self._safe_step(period, rates)

    def _safe_step(self, period: float, rates: Array) -> float:
        """A step too short for two poles to meet and throw one out of the unit circle."""
        fastest = _fastest_oscillation(self.poles, period)
        if fastest * period < 1:  # nothing has turned far enough to alias
            return np.inf
        poles = 1 + period * rates
        apart = np.abs(poles[:, None] - poles)
        apart[apart < REPEATED] = np.inf
        room = np.maximum(apart.min(axis=1), 1 - np.abs(poles)).min()
        # Each of the two turns at `fastest` or less; go half the way.
        return float(room / fastest / 4)

    def _rates(self, period: float) -> Array:
        """The eigenvalues of `M`."""
        return np.linalg.eigvals(self._matrix(period))

    def _matrix(self, period: float) -> Array:
        size = len(self.free)
        augmented = np.zeros((2 * size, 2 * size))
        augmented[:size] = np.hstack([self.free * period, np.eye(size)])
        return np.asarray(expm(augmented)[:size, size:] @ self.whole)

    def _zero(self, stable: float, unstable: float) -> float:
        def growth(period: float) -> float:
            return _growth(self._rates(period), period)

        return float(
            brentq(growth, stable, unstable, xtol=EPS**2 * unstable, rtol=PERIOD_TOLERANCE)
        )


def _growth(rates: Array, period: float) -> float:
    """``(r**2 - 1) / (2 period)`` for the spectral radius ``r`` of the step."""
    return float(np.max(rates.real + period * np.abs(rates) ** 2 / 2))
