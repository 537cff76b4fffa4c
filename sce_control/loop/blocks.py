"""The plant and the controllers as python-control blocks."""

from __future__ import annotations

from collections.abc import Sequence

import control as ct
import numpy as np

from sce_control.arrays import Array, real_number
from sce_control.diagram.system import LimitedSystem, limited
from sce_control.errors import InputError
from sce_control.loop.equations import (
    INTEGRAL_TERMS,
    Equations,
    controller_terms,
    integral_share,
    plant_terms,
)
from sce_control.loop.gains import Gains, by_equation, gains_for
from sce_control.loop.integral import default_gain, largest_useful_nu
from sce_control.loop.rest import rest_of
from sce_control.market.market import Market

LARGEST_DENSE = 3100
"""The most states of a dense model: 619 agents with the paper's controller."""


def require_dense(states: int, what: str, remedy: str) -> None:
    """Refuse a dense matrix that is too large, before it is built."""
    if states > LARGEST_DENSE:
        raise InputError(
            f"The market is too large for {what}: that takes dense matrices of {states:,} states, "
            f"and the limit is {LARGEST_DENSE:,}. {remedy}"
        )


def require_dense_model(states: int) -> None:
    """Refuse a `StateSpace` that is too large."""
    require_dense(
        states,
        "a state-space model",
        "Use fewer agents; market_response, frequency_response and, with balanced gains, "
        "stability need no such model.",
    )


def plant(market: Market, gains: Gains | None = None, reduced: bool = False) -> ct.StateSpace:
    """The market's primal-dual dynamics, from ``u, c, a`` to ``x, rho, eps, price``.

    The `reduced` plant, for an operator who knows ``a``, has ``x`` and ``price`` alone. The
    block is linear: `closed_loop` adds the market's limits on ``x``.

    Examples
    --------
    >>> sce.plant(sce.cases.four_agents(), reduced=True).output_labels
    ['x[0]', 'x[1]', 'x[2]', 'x[3]', 'price']
    """
    rates = by_equation(gains_for(market, gains))
    equations = Equations(len(market), plant_terms(market.q, reduced), rates)
    return _block(equations, ("u", "c", "a"), "plant")


def controller(market: Market, gains: Gains | None = None) -> ct.StateSpace:
    """The paper's controller, from ``x, c, price_cap, mu`` to ``u, pi, nu``.

    A `limited_integrator` from ``nu`` to ``mu`` completes it.
    """
    rates = by_equation(gains_for(market, gains))
    equations = Equations(len(market), controller_terms(market.q), rates)
    return _block(equations, ("x", "c", "price_cap", "mu"), "controller")


def integral_controller(
    market: Market, price_cap: float, gains: Gains | None = None, reduced: bool = False
) -> LimitedSystem:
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
    gain = gains.integral or default_gain(
        market, gains, reduced, rest_of(market, cap, "integral").held
    )
    equations = Equations(len(market), INTEGRAL_TERMS, {"nu": gain})
    outputs = np.append(integral_share(market.q), 1)[:, None]
    block = _block(equations, ("price", "price_cap"), "controller", (("u", "nu"), outputs))
    return limited(block, {"nu": (0, largest_useful_nu(market, market.c[:, None], cap))})


def no_controller(market: Market) -> ct.StateSpace:
    """A block that ignores ``price_cap`` and applies ``u = 0``."""
    labels = [f"u[{i}]" for i in range(len(market))]
    nothing = np.zeros((len(market), 1))
    return ct.ss([], [], [], nothing, inputs="price_cap", outputs=labels, name="controller")


def _block(
    equations: Equations,
    inputs: Sequence[str],
    name: str,
    outputs: tuple[Sequence[str], Array] | None = None,
) -> ct.StateSpace:
    require_dense_model(equations.size)
    signals, C = outputs or (equations.states, np.eye(equations.size))
    return ct.ss(
        equations.array(), equations.array(None, inputs), C, 0, 0,
        inputs=equations.labels(inputs), outputs=equations.labels(signals),
        states=equations.labels(equations.states), name=name, remove_useless_states=False,
    )  # fmt: skip
