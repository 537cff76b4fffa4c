"""The delay margin of a sampled loop, from the exact map of the loop with that delay in it.

The phase of the discrete equivalent is right for whole periods only. A delay of part of a period
also changes what the samplers see.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from sce_control.diagram.timed import Timed
from sce_control.linear.margins.result import Margins
from sce_control.linear.poles.found import UndecidedError
from sce_control.linear.poles.timed import timed_poles

# The search takes this many steps up to the estimate, and goes so many times as far.
_STEPS, _REACH = 16, 3
# Larger maps would take seconds.
_MOST_STATES = 200
_ESTIMATE = "Its delay margin is an estimate from the phase: check it with that delay added."


def with_exact_delay(found: Margins, loop: Timed, period: float) -> Margins:
    """`found`, the margins of the discrete equivalent of `loop`, with the true delay margin."""
    if not found.stable or np.isnan(found.delay):
        return found
    estimate = found.delay if period < found.delay < np.inf else period
    limit = None
    if len(found.poles) + loop.ninputs * estimate / period <= _MOST_STATES:
        limit = _first_unstable(loop, estimate)
    if limit is not None:
        return replace(found, delay=limit[0], delay_frequency=limit[1])
    return found if np.isinf(found.delay) else replace(found, reason=f"{found.reason} {_ESTIMATE}")


def _first_unstable(loop: Timed, estimate: float) -> tuple[float, float] | None:
    """That delay and the frequency of its pole, if there is one near or below `estimate`."""

    @cache
    def leading(delay: float) -> complex:
        poles = timed_poles(_closed_through(loop, delay))
        if poles.doubt:
            raise UndecidedError(poles.doubt)
        return complex(max(poles.values, key=np.real, default=-1 / estimate))

    stable = 1e-9 * estimate
    try:
        # Between two samplers, the least delay makes the second miss a whole tick.
        if leading(stable).real >= 0:
            return 0.0, abs(leading(stable).imag)
        for delay in (estimate * np.arange(1, _STEPS * _REACH + 1) / _STEPS).tolist():
            if leading(delay).real >= 0:
                edge = brentq(lambda t: leading(t).real, stable, delay, xtol=1e-12 * estimate)
                return float(edge), abs(leading(edge + 1e-9 * estimate).imag)
            stable = delay
    except UndecidedError:
        pass
    return None


def _closed_through(loop: Timed, delay: float) -> Timed:
    """``u`` is minus ``y``, late by `delay`: the opened channels become its first delays."""
    signs = np.where(np.arange(len(loop.C)) < loop.noutputs, -1.0, 1.0)[:, None]
    delays = np.append(np.full(loop.ninputs, delay), loop.delays)
    return replace(loop, C=signs * loop.C, D=signs * loop.D, delays=delays)
