"""The longest period of held messages, in a loop that has delays or clocks of its own."""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.loop.closed import MarketLoop, changed
from sce_control.loop.links import Links
from sce_control.studies.stability.network import network_mode

_GROWTH = 1.25
_SHORTEST = 0.05
# After this many of its time constants a mode has forgotten the last message.
_DIED_OUT = 40


def searched_period(loop: MarketLoop, mode: str, poles: Array) -> float:
    """The first period, in steps of a quarter, at which the exact verdict on `mode` turns."""
    delay = loop.links.delay if loop.links else 0.0

    def growth(period: float) -> float:
        found = network_mode(changed(loop, gains=loop.gains, links=Links(delay, period)), mode)
        if np.isnan(found.mode.decay_rate):
            raise InputError(
                f"The sampling limit cannot be found: with a period of {period:.4g}, "
                f"{found.finding} Judge the periods that matter with Links and stability."
            )
        return -found.mode.decay_rate

    slowest = poles[np.argmax(poles.real)]
    stable = min(_SHORTEST / abs(slowest), -slowest.real / abs(slowest) ** 2)
    for _ in range(_DIED_OUT):
        if growth(stable) < 0:
            break
        stable /= 4
    else:
        return np.nan
    while stable < _DIED_OUT / -slowest.real:
        if growth(stable * _GROWTH) >= 0:
            return float(brentq(growth, stable, stable * _GROWTH, xtol=1e-300, rtol=1e-10))
        stable *= _GROWTH
    return np.inf
