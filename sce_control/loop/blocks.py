"""The plant and the controllers as python-control blocks."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from sce_control.arrays import real_number
from sce_control.errors import LoopWarning
from sce_control.loop.controllers.base import Setting
from sce_control.loop.controllers.integral import Integral
from sce_control.loop.controllers.primal_dual import PrimalDual, paper_parts
from sce_control.loop.gains import Gains, gains_for, unused_integral_gain
from sce_control.loop.parts import joined, require_dense_model
from sce_control.loop.plant import plant_parts, require_known
from sce_control.market.market import Market


def plant(
    market: Market, gains: Gains | None = None, reduced: bool = False, *, limits: bool | None = None
) -> Any:
    """The market's primal-dual dynamics, from ``u, c, a`` to ``x, rho, eps, price``.

    Parameters
    ----------
    market : Market
    gains : Gains, optional
    reduced : bool
        The plant of an operator who knows ``a``, with ``x`` and ``price`` alone.
    limits : bool, optional
        True keeps ``x`` within the market's limits, in a limited system. Otherwise the block is
        a `StateSpace`; if it thereby leaves limits out, False spares you the `LoopWarning`.

    Examples
    --------
    >>> sce.plant(sce.cases.four_agents(), reduced=True).output_labels
    ['x[0]', 'x[1]', 'x[2]', 'x[3]', 'price']
    """
    rates = vars(gains_for(market, gains))
    require_known(market, "this plant")
    whole = joined("plant", plant_parts(market.q, rates, reduced))
    bounds = {"x": (market.x_min, market.x_max)} if limits else None
    block = whole.system(len(market), bounds, ("u", "c", "a"))
    if limits is None and market.has_limits:
        _warn(
            "This plant is linear, and leaves out the market's limits on x. Give limits=True to "
            "keep them, or limits=False if you want the linear plant."
        )
    return block


def controller(
    market: Market, gains: Gains | None = None, *, projection: bool | None = None
) -> Any:
    """The paper's controller, from ``x, c, price_cap, mu`` to ``u, pi, nu``.

    ``limited_integrator(gain=-gains.mu)``, from ``nu`` to ``mu``, completes it.

    Parameters
    ----------
    market : Market
    gains : Gains, optional
    projection : bool, optional
        True builds that integrator in: the block is then a limited system that gives ``mu``.
        Where ``gains.mu`` is not 1, False spares you the `LoopWarning` that recalls it.

    Examples
    --------
    >>> dict(sce.controller(sce.cases.four_agents(), projection=True).limits)
    {'mu': (0.0, inf)}
    """
    gains = gains_for(market, gains)
    parts = paper_parts(market.q, vars(gains))
    block = joined("controller", parts if projection else parts[:1])
    if gains.integral:
        _warn(unused_integral_gain(gains, PrimalDual.title))
    if projection is None and gains.mu != 1:
        _warn(
            f"The gain of mu, {gains.mu:.6g}, is not in this block. Give projection=True to build "
            "the projection in; or wire limited_integrator(gain=-gains.mu), and give "
            "projection=False."
        )
    return block.system(len(market), {"mu": (0, np.inf)})


def integral_controller(
    market: Market, price_cap: float, gains: Gains | None = None, reduced: bool = False
) -> Any:
    """``nu' = k (price - price_cap)`` and ``u = nu / q``, from ``price, price_cap`` to ``u, nu``.

    ``nu`` stays between zero and the value that puts every agent at ``x_min``. The gain is
    ``gains.integral``, or else half the largest that meets the frequency criterion for the
    plant with these `gains`, both with no agent held and at the equilibrium under `price_cap`.

    Examples
    --------
    >>> block = sce.integral_controller(sce.cases.four_agents(), price_cap=4)
    >>> block.B.round(4), dict(block.limits)
    (array([[ 0.2128, -0.2128]]), {'nu': (0.0, inf)})
    """
    gains, cap = gains_for(market, gains), real_number("price_cap", price_cap)
    require_dense_model(len(market))
    law = Integral(Setting(market, cap, gains, reduced))
    return law.own_parts()[0].system(len(market), law.bounds(market.c[:, None], np.array(cap)))


def _warn(message: str) -> None:
    warnings.warn(message, LoopWarning, stacklevel=3)
