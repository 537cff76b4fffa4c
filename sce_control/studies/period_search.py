"""The longest period of held messages, in a loop that has delays or clocks of its own."""

from __future__ import annotations

from fractions import Fraction
from functools import cache
from math import ceil

import numpy as np
from scipy.optimize import brentq

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.linear.poles.period_map import shared_period
from sce_control.loop.closed import MarketLoop, changed, network_of
from sce_control.loop.links import Links
from sce_control.studies.stability.network import network_mode

_GROWTH = 1.25
_SHORTEST = 0.05
# After this many of its time constants a mode has forgotten the last message.
_DIED_OUT = 40
# Beside another clock, the period is found to one part in about this many.
_MOST_TICKS = 200


def searched_period(loop: MarketLoop, mode: str, poles: Array) -> float:
    """The first period, in steps of a quarter, at which the exact verdict on `mode` turns."""
    delay, clocks = loop.links.delay if loop.links else 0.0, network_of(loop).clocks
    own = shared_period(clocks) if clocks else None

    @cache
    def growth(period: float) -> float:
        found = network_mode(changed(loop, gains=loop.gains, links=Links(delay, period)), mode)
        if np.isnan(found.mode.decay_rate):
            raise InputError(
                f"The sampling limit cannot be found: with a period of {period:.4g}, "
                f"{found.finding} Judge the periods that matter with Links and stability."
            )
        return -found.mode.decay_rate

    def judged(period: float) -> float:
        return _in_simple_ratio(period, own) if own else period

    slowest = poles[np.argmax(poles.real)]
    stable = min(_SHORTEST / abs(slowest), -slowest.real / abs(slowest) ** 2)
    for _ in range(_DIED_OUT):
        if growth(judged(stable)) < 0:
            break
        stable /= 4
    else:
        return np.nan
    while stable < _DIED_OUT / -slowest.real:
        low, high = judged(stable), judged(stable * _GROWTH)
        if growth(high) < 0:
            stable *= _GROWTH
        elif own:
            while low < (middle := judged((low + high) / 2)) < high:
                low, high = (middle, high) if growth(middle) < 0 else (low, middle)
            return low
        else:
            return float(brentq(growth, low, high, xtol=1e-300, rtol=1e-10))
    return np.inf


def _in_simple_ratio(period: float, own: float) -> float:
    """Only a period that soon meets the loop's `own` again has an exact verdict."""
    ratio = max(period / own, own / period)
    simple = Fraction(ratio).limit_denominator(ceil(_MOST_TICKS / ratio))
    return own * float(simple if period > own else 1 / simple)
