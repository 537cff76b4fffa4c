"""The values of a parameter at which a growth rate changes its sign."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import groupby, pairwise

import numpy as np
from scipy.optimize import brentq, minimize_scalar

_PRECISION = 1e-12
_HUGE = 1e150


class _UnknownError(Exception):
    """The growth rate is not known at a value that the search needs."""


def sign_changes(
    growth: Callable[[float], float], values: Sequence[float], *, between: bool
) -> list[float]:
    """Where `growth` changes between negative, zero and positive; NaN where that is hidden.

    Zero at a single value is no state of its own. If `growth` takes no value `between` the given
    ones, the first value after each change is returned.
    """
    known = sorted(value for value in values if not np.isnan(growth(value)))
    if between and len(known) > 1:
        known = sorted({*known, *_probes(growth, known)})
        known = [value for value in known if not np.isnan(growth(value))]
    runs = [(sign, list(run)) for sign, run in groupby(known, lambda v: np.sign(growth(v)))]
    runs = [(sign, run) for sign, run in runs if sign or len(run) > 1]
    changes = [(a[-1], b[0]) for (one, a), (other, b) in pairwise(runs) if one != other]
    return [_refine(growth, low, high) if between else high for low, high in changes]


def _probes(growth: Callable[[float], float], values: list[float]) -> list[float]:
    """More values, where a narrow window of the other sign may lie between the given ones."""
    ends = (values[0], values[1]), (values[-1], values[-2])
    found = [end + 1e-3 * (inner - end) for end, inner in ends if growth(end) == 0]
    for left, middle, right in zip(values, values[1:], values[2:], strict=False):
        sign = np.sign(growth(middle))
        low, *sides = (sign * _finite(growth(value)) for value in (middle, left, right))
        if 0 < low < min(sides) and low < 2 * (max(sides) - low):
            nearest = minimize_scalar(
                lambda value, sign=sign: sign * _finite(growth(value)),
                bounds=(left, right), options={"xatol": 1e-5 * (right - left), "maxiter": 25},
            )  # fmt: skip
            found += [float(nearest.x)] * bool(nearest.fun < 0)
    return found


def _finite(rate: float) -> float:
    return float(np.clip(rate, -_HUGE, _HUGE))


def _refine(growth: Callable[[float], float], low: float, high: float) -> float:
    # Beside an undamped stretch, zero is one of the two sides.
    ends = _finite(growth(low)), _finite(growth(high))
    undamped = -sum(ends) if 0 in ends else 0.0

    def side(value: float) -> float:
        if np.isnan(growth(value)):
            raise _UnknownError
        return _finite(growth(value)) or undamped

    try:
        width = _PRECISION * (min(abs(low), abs(high)) or 1e-3 * (high - low))
        return float(brentq(side, low, high, xtol=width, rtol=_PRECISION, maxiter=300))
    except _UnknownError:
        return np.nan
