"""The integral controller's gain and the upper limit of its state."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sce_control.arrays import Array
from sce_control.loop.equations import Equations, loop_terms
from sce_control.loop.frequency_grid import resolved_response
from sce_control.loop.gains import Gains, by_equation
from sce_control.loop.reduction import reduce_classes
from sce_control.loop.transfer import Transfer
from sce_control.market.market import Market


def criterion_gain(market: Market, gains: Gains, reduced: bool, held: Array | None) -> float:
    """The largest ``k`` with ``1/k + Re(G(jw) / jw) > 0`` at all frequencies.

    ``G`` is the plant from ``nu`` to ``-price``, with the agents in `held` at their limits.
    """
    if held is not None and held.all():
        return np.inf
    terms = loop_terms(market.q, reduced, "integral")
    closed = Equations(len(market), terms, by_equation(gains) | {"nu": 1.0})
    plant = reduce_classes(replace(closed, held=held).scaled()).core.without("nu")
    transfer = Transfer(plant, [("nu", 0)], [("price", 0)])
    omega, response = resolved_response(transfer)
    lag = response[:, 0, 0].imag / omega
    padded = np.pad(lag, 1, constant_values=-np.inf)
    (peaks,) = ((lag >= padded[:-2]) & (lag >= padded[2:]) & (lag > 0.8 * lag.max())).nonzero()
    edges = np.concatenate([[omega[0] / 1e3], omega, omega[-1:]])
    left, right, worst = edges[peaks], edges[peaks + 2], lag.max()
    for _ in range(4 if len(peaks) else 0):
        trials = np.linspace(left, right, 33, axis=1)
        lags = transfer(trials.ravel())[0].reshape(trials.shape).imag / trials
        best, worst = lags.argmax(axis=1), max(worst, lags.max())
        left, right = (trials[np.arange(len(best)), (best + k).clip(0, 32)] for k in (-1, 1))
    return float(1 / (worst * np.sqrt(gains.price))) if worst > 0 else np.inf


def default_gain(market: Market, gains: Gains, reduced: bool, held: Array | None) -> float:
    """Half the largest gain that meets the criterion with no agent held, and with `held`."""
    plants = [None] if held is None else [None, held]
    return min(criterion_gain(market, gains, reduced, mask) for mask in plants) / 2


def largest_useful_nu(market: Market, c: Array, price_cap: Array | float) -> float:
    """The ``nu`` that puts every agent at ``x_min`` at the cap; more would only wind up.

    `c` has one row for each agent, and a column for each time of a schedule.
    """
    q = market.q[:, None]
    return float((q * (-(c + price_cap) - q * market.x_min[:, None])).max(initial=0))
