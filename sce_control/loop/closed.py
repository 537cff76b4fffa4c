"""The closed loop of a market."""

from __future__ import annotations

import warnings
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from sce_control.arrays import Array, Immutable, read_only
from sce_control.diagram.system import LimitedSystem, as_limited
from sce_control.diagram.wiring import interconnect
from sce_control.errors import InputError, LoopWarning, require_choice, require_type
from sce_control.loop.controllers.base import Controller, Setting
from sce_control.loop.controllers.table import make_controller
from sce_control.loop.equations import INPUTS, ORDER, Equations
from sce_control.loop.gains import Gains, gains_for, unused_integral_gain
from sce_control.loop.parts import Bounds, closed_equations, joined, require_dense_model
from sce_control.loop.rest import Rest
from sce_control.market.market import Market, checked_cap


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
    _law: Controller
    _rest: Rest

    def __init__(
        self, market: Market, price_cap: float, gains: Gains | None, reduced: bool, controller: Any
    ) -> None:
        gains, cap = gains_for(market, gains), checked_cap(market, price_cap)
        law = make_controller(controller, Setting(market, cap, gains, bool(reduced)))
        self._set(market=market, price_cap=cap, _rest=law.rest, gains=law.gains)
        self._set(reduced=law.reduced, controller=law.name, _law=law)

    @cached_property
    def _equations(self) -> Equations:
        return closed_equations(self._law.parts(), len(self.market))

    @cached_property
    def system(self) -> LimitedSystem:
        """The blocks, interconnected: from ``c, a, price_cap`` to every signal of the loop."""
        equations, market = equations_of(self), self.market
        require_dense_model(equations.size)
        outputs = output_names(self)
        system = interconnect(
            [part.system(len(market), own_bounds(self)) for part in self._law.parts()],
            inplist=list(INPUTS),
            outlist=list(outputs),
            inputs=equations.labels(INPUTS),
            outputs=equations.labels(outputs),
            states=equations.labels(equations.states),
            name=f"market_loop_{len(market)}",
        )
        return as_limited(system)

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
            held.append(str(self._law.limited_state))
        return self.system.mode(held)

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in self.__dict__.items()
            if name not in ("system", "_equations")
        }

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
    loop = MarketLoop(market, price_cap, gains, reduced, controller)
    for message in loop_warnings(loop):
        warnings.warn(message, LoopWarning, stacklevel=2)
    return loop


def loop_warnings(loop: MarketLoop) -> list[str]:
    """What the maker of `loop` would not expect of it."""
    law = loop._law
    unused = law.acts and not law.has_integral_gain and loop.gains.integral is not None
    return law.warnings() + ([unused_integral_gain(loop.gains, law.title)] if unused else [])


def controller_of(loop: MarketLoop) -> Controller:
    """The object behind ``loop.controller``."""
    return loop._law


def changed(loop: MarketLoop, **changes: Any) -> MarketLoop:
    """`loop` with other arguments of `closed_loop`, and no warning. Defaults are found anew."""
    setting = loop._law.setting
    given = {name: getattr(setting, name) for name in ("market", "price_cap", "gains", "reduced")}
    given["controller"] = loop.controller
    return MarketLoop(**(given | changes))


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
    return loop._law.modes


def mode_name(loop: MarketLoop, mode: str | None) -> str:
    """`mode`, checked; the mode at rest for None."""
    require_loop(loop)
    if mode == "clamped" and mode not in mode_names(loop):
        raise InputError(f"With {loop._law.title} nothing is clamped. Use mode 'free' or None.")
    mode = loop.equilibrium_mode if mode is None else mode
    require_choice("mode", mode, mode_names(loop))
    return mode


def output_names(loop: MarketLoop) -> tuple[str, ...]:
    """The states, and ``u`` whether it is one or not."""
    states = equations_of(loop).states
    return tuple(name for name in ORDER if name in states or name == "u")


def equations_of(loop: MarketLoop) -> Equations:
    """The equations of `loop` with nothing held."""
    return loop._equations


def adjustment_of(loop: MarketLoop) -> tuple[str, Array]:
    """The signal that ``u`` is a multiple of, and the factor for each agent."""
    formulas = joined("controller", loop._law.own_parts()).formulas
    found = [(source, factor) for (target, source), factor in formulas.items() if target == "u"]
    source, factor = found[0] if found else ("u", 1.0)
    return source, np.broadcast_to(factor, len(loop.market))


def mode_equations(loop: MarketLoop, mode: str | None) -> Equations:
    """The equations of one mode of `loop`."""
    clamped = mode_name(loop, mode) == "clamped"
    equations = replace(equations_of(loop), held=loop._rest.held)
    return equations.without(str(loop._law.limited_state)) if clamped else equations


def bounds_under(loop: MarketLoop, c: Array, price_cap: Array) -> Bounds:
    """The limits of the states, under schedules with a column for each time."""
    return {"x": (loop.market.x_min, loop.market.x_max), **loop._law.bounds(c, price_cap)}


def own_bounds(loop: MarketLoop) -> Bounds:
    """The limits of the states, under the loop's own inputs."""
    return bounds_under(loop, loop.market.c[:, None], np.array(loop.price_cap))


def bounds_of(
    loop: MarketLoop, c: Array, price_cap: Array
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The lower and upper bounds by signal, under schedules with a column for each time."""
    bounds = bounds_under(loop, c, price_cap)
    return {k: v[0] for k, v in bounds.items()}, {k: v[1] for k, v in bounds.items()}


def carried_state(loop: MarketLoop, state: Array) -> Array:
    """The final `state` of a like loop under other inputs, brought within the limits of `loop`."""
    upper = {name: pair[1] for name, pair in own_bounds(loop).items()}
    carried: Array = np.minimum(state, equations_of(loop).stack(upper, np.inf))
    return carried


def stored_blocks(loop: MarketLoop) -> dict[str, Any]:
    """The plant and the controller's blocks, as systems."""
    bounds = own_bounds(loop)
    plant = joined("plant", loop._law.plant()).system(len(loop.market), bounds)
    return {"plant": plant, **loop._law.stored_blocks(bounds)}
