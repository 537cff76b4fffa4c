"""The closed loop of a market."""

from __future__ import annotations

import warnings
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from sce_control.arrays import Array, Immutable, read_only, real_number
from sce_control.diagram.system import LimitedSystem, from_linear, limited, limited_integrator
from sce_control.diagram.wiring import interconnect
from sce_control.errors import InputError, LoopWarning, require_choice, require_type
from sce_control.loop import blocks
from sce_control.loop.equations import INPUTS, ORDER, PROJECTION_TERMS, Equations, loop_terms
from sce_control.loop.gains import Gains, by_equation, gains_for
from sce_control.loop.integral import default_gain, largest_useful_nu
from sce_control.loop.rest import Rest, rest_of
from sce_control.market.market import Market

CONTROLLERS = ("primal-dual", "integral", "off")
_LIMITED_STATE = {"primal-dual": "mu", "integral": "nu"}


class MarketLoop(Immutable):
    """A market with its controller, as `closed_loop` makes it.

    Attributes
    ----------
    market : Market
    price_cap : float
    gains : Gains
        With the integral controller, ``gains.integral`` is the gain in use.
    reduced : bool
    controller : {'primal-dual', 'integral', 'off'}
    """

    market: Market
    price_cap: float
    gains: Gains
    reduced: bool
    controller: str
    _rest: Rest

    def __init__(
        self, market: Market, price_cap: float, gains: Gains | None, reduced: bool, controller: str
    ) -> None:
        gains, cap = gains_for(market, gains), real_number("price_cap", price_cap)
        require_choice("controller", controller, CONTROLLERS)
        rest = rest_of(market, cap, controller)
        if controller == "integral" and gains.integral is None:
            gains = gains.replace(integral=default_gain(market, gains, reduced, rest.held))
        self._set(market=market, price_cap=cap, gains=gains, reduced=bool(reduced))
        self._set(controller=controller, _rest=rest)

    @cached_property
    def system(self) -> LimitedSystem:
        """The blocks, interconnected: from ``c, a, price_cap`` to every signal of the loop."""
        equations, market = equations_of(self), self.market
        blocks.require_dense_model(equations.size)
        outputs = output_names(self)
        system = interconnect(
            blocks_of(self),
            inplist=list(INPUTS),
            outlist=list(outputs),
            inputs=equations.labels(INPUTS),
            outputs=equations.labels(outputs),
            states=equations.labels(equations.states),
            name=f"market_loop_{len(market)}",
        )
        return from_linear(system)

    @property
    def equilibrium_state(self) -> Array:
        """The state at rest, in the order ``x, rho, eps, price, u, pi, nu, mu``."""
        return read_only(equations_of(self).stack(self._rest.values))

    @property
    def equilibrium_price(self) -> float:
        """The price at rest."""
        return float(self._rest.values["price"])

    @property
    def equilibrium_mode(self) -> str:
        """The mode that holds at rest; ``'clamped'`` on the switching surface."""
        return self._rest.mode

    def mode(self, mode: str | None = None) -> ct.StateSpace:
        """One linear mode, with the inputs and outputs of `system`.

        Parameters
        ----------
        mode : {'clamped', 'free'}, optional
            Whether the controller's limited state is held: ``mu``, or the integral
            controller's ``nu``. By default, as at the equilibrium. Agents are always held as
            at the equilibrium. Held states are left out.
        """
        held = [] if self._rest.held is None else [f"x[{i}]" for i in self._rest.held.nonzero()[0]]
        if mode_name(self, mode) == "clamped":
            held.append(_LIMITED_STATE[self.controller])
        return self.system.mode(held)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "system"}

    def __repr__(self) -> str:
        return (
            f"<MarketLoop: {len(self.market):,} agents, cap {self.price_cap:g}, controller "
            f"{self.controller!r}, {equations_of(self).size:,} states, at rest "
            f"{self.equilibrium_mode} at price {self.equilibrium_price:.6g}>"
        )


def closed_loop(
    market: Market,
    price_cap: float,
    gains: Gains | None = None,
    reduced: bool = False,
    controller: str | None = None,
) -> MarketLoop:
    """Close the loop around a market.

    Parameters
    ----------
    market : Market
    price_cap : float
    gains : Gains, optional
        Unit gains by default.
    reduced : bool
        Use the plant without ``rho`` and ``eps``.
    controller : {'primal-dual', 'integral', 'off'}, optional
        By default the paper's, ``'primal-dual'``; but ``'integral'`` if the market has limits,
        since the paper's misses the cap once one binds.

    Examples
    --------
    >>> loop = sce.closed_loop(sce.cases.four_agents(), price_cap=4)
    >>> loop.mode('clamped').nstates, loop.mode('free').nstates
    (22, 23)
    """
    gains = gains_for(market, gains)
    if controller is None:
        controller = "integral" if market.has_limits else "primal-dual"
    loop = MarketLoop(market, price_cap, gains, reduced, controller)
    if controller == "primal-dual" and market.has_limits:
        warnings.warn(
            "The paper's controller does not know the agents' limits: this loop will end at a "
            f"price of {loop.equilibrium_price:.4f}, with the cap at {loop.price_cap:g}. "
            "The integral controller holds the cap when limits bind.",
            LoopWarning,
            stacklevel=2,
        )
    return loop


def require_loop(loop: object) -> None:
    """Refuse anything but a `MarketLoop`."""
    require_type("loop", loop, MarketLoop, "Make one with closed_loop(market, price_cap).")


def rest_point(loop: MarketLoop) -> Rest:
    """Where `loop` comes to rest."""
    return loop._rest


def with_grazing_released(loop: MarketLoop) -> MarketLoop | None:
    """`loop` with the agents that touch a limit without force counted as free, if it has any."""
    rest = loop._rest
    if rest.held is None or rest.grazing is None:
        return None
    firm, released = rest.held & ~rest.grazing, copy(loop)
    released._set(_rest=replace(rest, held=firm if firm.any() else None, grazing=None))
    return released


def mode_names(loop: MarketLoop) -> tuple[str, ...]:
    """The modes of `loop`."""
    return ("free",) if loop.controller == "off" else ("clamped", "free")


def mode_name(loop: MarketLoop, mode: str | None) -> str:
    """`mode`, checked; the mode at rest for None."""
    require_loop(loop)
    if mode == "clamped" and loop.controller == "off":
        raise InputError("With controller='off' nothing is clamped. Use mode 'free' or None.")
    mode = loop.equilibrium_mode if mode is None else mode
    require_choice("mode", mode, mode_names(loop))
    return mode


def output_names(loop: MarketLoop) -> tuple[str, ...]:
    """The states, and ``u`` whether it is one or not."""
    states = equations_of(loop).states
    return tuple(name for name in ORDER if name in states or name == "u")


def equations_of(loop: MarketLoop) -> Equations:
    """The equations of `loop` with nothing held."""
    gains = by_equation(loop.gains)
    if loop.controller == "integral":
        gains["nu"] = loop.gains.integral
    terms = loop_terms(loop.market.q, loop.reduced, loop.controller)
    return Equations(len(loop.market), terms, gains)


def mode_equations(loop: MarketLoop, mode: str | None) -> Equations:
    """The equations of one mode of `loop`."""
    clamped = mode_name(loop, mode) == "clamped"
    equations = replace(equations_of(loop), held=loop._rest.held)
    return equations.without(_LIMITED_STATE[loop.controller]) if clamped else equations


def bounds_of(
    loop: MarketLoop, c: Array, price_cap: Array
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The lower and upper bounds by signal, under schedules with a column for each time."""
    lower: dict[str, Any] = {"x": loop.market.x_min, "mu": 0.0}
    upper: dict[str, Any] = {"x": loop.market.x_max}
    if loop.controller == "integral":
        lower["nu"], upper["nu"] = 0.0, largest_useful_nu(loop.market, c, price_cap)
    return lower, upper


def blocks_of(loop: MarketLoop) -> list[Any]:
    """The plant, the controller and, for the paper's controller, the projection."""
    market, gains = loop.market, loop.gains
    plant = blocks.plant(market, gains, loop.reduced)
    if market.has_limits:
        bounds = zip(market.x_min, market.x_max, strict=True)
        plant = limited(plant, dict(enumerate(bounds)))
    if loop.controller == "off":
        return [plant, blocks.no_controller(market)]
    if loop.controller == "integral":
        return [plant, blocks.integral_controller(market, loop.price_cap, gains, loop.reduced)]
    gain = PROJECTION_TERMS["mu", "nu"] * gains.mu
    projection = limited_integrator(0, np.inf, gain, name="projection")
    return [plant, blocks.controller(market, gains), projection]
