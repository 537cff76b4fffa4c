"""The closed loop of a market."""

from __future__ import annotations

import warnings
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sce_control.arrays import Array, Immutable, read_only
from sce_control.diagram.system import Diagram
from sce_control.errors import InputError, LoopWarning, require_choice, require_type
from sce_control.loop.controllers.base import Controller, Setting
from sce_control.loop.controllers.table import make_controller
from sce_control.loop.equations import Equations
from sce_control.loop.gains import Gains, gains_for, unused_integral_gain
from sce_control.loop.links import Links, real_links
from sce_control.loop.network.building import whole_system
from sce_control.loop.network.cutting import inserted
from sce_control.loop.network.linking import linked
from sce_control.loop.network.network import Network
from sce_control.loop.network.pieces import Kept
from sce_control.loop.network.solving import NoRestError, solved_rest
from sce_control.loop.parts import Bounds, closed_equations
from sce_control.loop.rest import Rest
from sce_control.market.equilibrium import competitive_equilibrium
from sce_control.market.market import Market, checked_cap

_DERIVED = ("system", "_equations", "_network", "_unlinked", "_near_rest")


class MarketLoop(Immutable):
    """A market with its controller, as `closed_loop` makes it.

    Attributes
    ----------
    market : Market
    price_cap : float
    gains : Gains
        Where the controller has an integral gain, ``gains.integral`` is the one in use.
    reduced : bool
    controller : {'primal-dual', 'integral', 'split-range', 'off', 'custom'}
    links : Links or None
    """

    market: Market
    price_cap: float
    gains: Gains
    reduced: bool
    controller: str
    links: Links | None
    _law: Controller
    _insertions: tuple[tuple[str, Kept], ...]

    def __init__(
        self,
        market: Market,
        price_cap: float,
        gains: Gains | None,
        reduced: bool,
        controller: Any,
        links: Links | None = None,
    ) -> None:
        gains, cap = gains_for(market, gains), checked_cap(market, price_cap)
        setting = Setting(market, cap, gains, bool(reduced), real_links(links))
        law = make_controller(controller, setting)
        if law.rest is None:
            competitive_equilibrium(market)  # refuses a market that cannot clear
        self._set(market=market, price_cap=cap, gains=law.gains, reduced=law.reduced)
        self._set(controller=law.name, links=setting.links, _law=law, _insertions=())

    @cached_property
    def system(self) -> Diagram:
        """The blocks, interconnected: from ``c, a, price_cap`` to every signal of the loop.

        It is a `LimitedSystem`, unless the loop has switching blocks, delays or clocks.
        """
        return whole_system(self._network, own_bounds(self), name=f"market_loop_{len(self.market)}")

    @property
    def equilibrium_state(self) -> Array:
        """The state at rest, in the order of ``system.state_labels``.

        With the paper's controller that is ``x, rho, eps, price, u, pi, nu, mu``.
        """
        rest = rest_point(self)
        return read_only(self._network.stack(rest.values) if rest.state is None else rest.state)

    @property
    def equilibrium_price(self) -> float:
        """The price at rest."""
        return float(rest_point(self).values["price"])

    @property
    def equilibrium_mode(self) -> str:
        """The mode that holds at rest; ``'clamped'`` on the switching surface."""
        return rest_point(self).mode

    def mode(self, mode: str | None = None) -> Any:
        """One linear mode, with the inputs and outputs of `system`.

        It is a `StateSpace`, unless the loop has delays or clocks.

        Parameters
        ----------
        mode : {'clamped', 'free', 'spilling'}, optional
            Whether the controller's limit acts: on ``mu``, on the integral controller's ``nu``,
            or on the split-range controller's price, at the cap or, spilling, at the floor. By
            default, as at the equilibrium. Agents are always held as at the equilibrium. Held
            states are left out.
        """
        acting, held = acting_in(self, mode), held_agents(self)
        agents = () if held is None else held.nonzero()[0].tolist()
        sides = {f"x[{i}]": "lower" if self.market.x_min[i] > -np.inf else "upper" for i in agents}
        return self.system.mode(sides | {k: side for k, side in acting.items() if side != "free"})

    @cached_property
    def _unlinked(self) -> Network:
        law = self._law
        network = Network(tuple(law.parts()), len(self.market), law.at_agents, {}, law.internal)
        for signal, kept in self._insertions:
            network = inserted(network, signal, kept.block)
        return network

    @cached_property
    def _network(self) -> Network:
        return linked(self._unlinked, self.links)

    @cached_property
    def _near_rest(self) -> MarketLoop | None:
        law = self._law if self._insertions else self._law.near_rest()
        return None if law is self._law else with_law(self, law)

    @cached_property
    def _equations(self) -> Equations:
        return closed_equations(self._network.parts, len(self.market))

    @cached_property
    def _rest(self) -> Rest | str:
        """Or why there is none."""
        try:
            known = None if self._insertions else self._law.rest
            return known or rest_under(self, self.market, self.price_cap)
        except InputError as error:
            return str(error)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name not in _DERIVED}

    def __repr__(self) -> str:
        notes = [f"controller {self.controller!r}", *([repr(self.links)] if self.links else [])]
        notes += [f"a block in {signal!r}" for signal, _ in self._insertions]
        rest = "no equilibrium found"
        if has_rest(self):
            rest = f"at rest {self.equilibrium_mode} at price {self.equilibrium_price:.6g}"
        return (
            f"<MarketLoop: {len(self.market):,} agents, cap {self.price_cap:g}, "
            f"{', '.join(notes)}, {self._network.size:,} states, {rest}>"
        )


def closed_loop(
    market: Market,
    price_cap: float,
    gains: Gains | None = None,
    reduced: bool = False,
    controller: Any = None,
    *,
    links: Links | None = None,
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
    controller : str, system or callable, optional
        ``'primal-dual'``, the paper's and the default; ``'integral'``, the default if the market
        has limits, since the paper's misses the cap once one binds; ``'split-range'``, the
        default if it has a floor or a feeder; or ``'off'``.

        Or your own: any block or diagram that `interconnect` takes, or a function of the market
        that returns one. It reads, by name, any of ``x, rho, eps, price, c, a, price_cap``. It
        gives ``u``, or else the scalar ``nu``, and then ``u = nu / q``.
    links : Links, optional
        Delay and sample every message between the agents and the operator.

    Examples
    --------
    >>> loop = sce.closed_loop(sce.cases.four_agents(), price_cap=4)
    >>> loop.mode('clamped').nstates, loop.mode('free').nstates
    (22, 23)
    """
    loop = MarketLoop(market, price_cap, gains, reduced, controller, links)
    for message in loop_warnings(loop):
        warnings.warn(message, LoopWarning, stacklevel=2)
    return loop


def require_loop(loop: object) -> None:
    """Refuse anything but a `MarketLoop`."""
    require_type("loop", loop, MarketLoop, "Make one with closed_loop(market, price_cap).")


def loop_warnings(loop: MarketLoop) -> list[str]:
    """What the maker of `loop` would not expect of it."""
    law = loop._law
    unused = law.acts and not law.has_integral_gain and loop.gains.integral is not None
    return law.warnings() + ([unused_integral_gain(loop.gains, law.title)] if unused else [])


def controller_of(loop: MarketLoop) -> Controller:
    """The object behind ``loop.controller``."""
    return loop._law


def insertions_of(loop: MarketLoop) -> list[tuple[str, Any]]:
    """The blocks that were put into `loop`, each after its signal, in order."""
    return [(signal, kept.block) for signal, kept in loop._insertions]


def changed(loop: MarketLoop, **changes: Any) -> MarketLoop:
    """`loop` with other arguments of `closed_loop`, and no warning. Defaults are found anew."""
    given = vars(loop._law.setting) | {"controller": loop._law.choice}
    other = MarketLoop(**(given | changes))
    for signal, block in insertions_of(loop):
        other = with_block(other, signal, block)
    return other


def with_block(loop: MarketLoop, signal: str, block: Any) -> MarketLoop:
    """`loop` with `block` in `signal`."""
    other, kept = object.__new__(MarketLoop), Kept(block)
    other._set(**{name: value for name, value in vars(loop).items() if name not in _DERIVED})
    vars(other).pop("_rest", None)
    other._set(_insertions=(*loop._insertions, (signal, kept)))
    other._set(_unlinked=inserted(loop._unlinked, signal, kept.block))
    return other


def with_law(loop: MarketLoop, law: Controller) -> MarketLoop:
    """`loop` with a variant of its own controller."""
    if law is loop._law:
        return loop
    other = object.__new__(MarketLoop)
    kept = {name: value for name, value in vars(loop).items() if name not in (*_DERIVED, "_rest")}
    other._set(**(kept | {"_law": law}))
    return other


def near_rest(loop: MarketLoop) -> MarketLoop:
    """A loop with the linear modes of `loop`, less the blocks that play no part in them."""
    return loop._near_rest or loop


def network_of(loop: MarketLoop) -> Network:
    """The blocks of `loop`, with those that were put in and its links."""
    return loop._network


def unlinked_network(loop: MarketLoop) -> Network:
    """`network_of`, less the links."""
    return loop._unlinked


def is_structured(loop: MarketLoop) -> bool:
    """Whether `equations_of` describes `loop`, so that the paths that are made for it apply."""
    return loop._law.structured and not loop.links and not loop._insertions


def rest_point(loop: MarketLoop) -> Rest:
    """Where `loop` comes to rest; raises `NoRestError` if nowhere."""
    if isinstance(loop._rest, str):
        raise NoRestError(loop._rest)
    return loop._rest


def has_rest(loop: MarketLoop) -> bool:
    """Whether `loop` has an equilibrium that can be found."""
    return not isinstance(loop._rest, str)


def rest_under(loop: MarketLoop, market: Market, price_cap: float) -> Rest:
    """Where `loop` rests when ``c``, ``a`` and the cap are these."""
    law = loop._law
    if not loop._insertions and (rest := law.rest_at(market, price_cap)):
        return rest
    bounds = bounds_under(loop, market.c[:, None], np.array(price_cap))
    rest = solved_rest(loop._unlinked, market, price_cap, bounds)
    return replace(rest, mode=law.mode_at(rest.acting))


def with_grazing_released(loop: MarketLoop) -> MarketLoop | None:
    """`loop` on the other side of the switching surfaces that it rests on, if there are any.

    Those that a formula for the controller knows are left to its modes.
    """
    rest = rest_point(loop := near_rest(loop))
    if rest.grazing is None and not rest.across:
        return None
    firm = rest.held
    if firm is not None and rest.grazing is not None:
        firm = firm & ~rest.grazing if (firm & ~rest.grazing).any() else None
    acting, released = {**rest.acting, **rest.across}, copy(loop)
    released._set(_rest=replace(rest, held=firm, grazing=None, acting=acting, across={}))
    return released


def mode_names(loop: MarketLoop) -> tuple[str, ...]:
    """The modes of `loop`."""
    law = loop._law
    at_rest = loop.equilibrium_mode if has_rest(loop) else None
    return tuple(mode for mode in law.modes if mode == at_rest or law.acting(mode) is not None)


def mode_name(loop: MarketLoop, mode: str | None) -> str:
    """`mode`, checked; the mode at rest for None."""
    require_loop(loop)
    if mode == "clamped" and mode not in mode_names(loop):
        raise InputError(f"With {loop._law.title} nothing is clamped. Use mode 'free' or None.")
    if mode is None and (obstacle := rest_point(loop).obstacle):
        raise InputError(f"The loop has no linear mode at rest: {obstacle}.")
    mode = loop.equilibrium_mode if mode is None else mode
    require_choice("mode", mode, mode_names(loop))
    return mode


def held_agents(loop: MarketLoop) -> Array | None:
    """The agents that are at a limit in every mode of `loop`: as at rest, if it has any."""
    return rest_point(loop).held if has_rest(loop) else None


def acting_in(loop: MarketLoop, mode: str | None) -> dict[str, str]:
    """The mode of each limit and switching block that acts in `mode`, the agents' apart."""
    name, law = mode_name(loop, mode), loop._law
    if not has_rest(loop) or (rest := rest_point(loop)).state is None:
        return law.acting(name) or {}
    if name == rest.mode:
        return dict(rest.acting)
    others = {label: value for label, value in rest.acting.items() if not law.owns(label)}
    return others | (law.acting(name) or {})


def output_names(loop: MarketLoop) -> tuple[str, ...]:
    """The signals that `loop` shows."""
    return tuple(loop._network.shown)


def bounds_under(loop: MarketLoop, c: Array, price_cap: Array) -> Bounds:
    """The limits of the states, under schedules with a column for each time."""
    market = loop.market
    bounds = {"x": (market.x_min, market.x_max), **loop._law.bounds(c, price_cap)}
    return {name: pair for name, pair in bounds.items() if np.isfinite(pair).any()}


def own_bounds(loop: MarketLoop) -> Bounds:
    """The limits of the states, under the loop's own inputs."""
    return bounds_under(loop, loop.market.c[:, None], np.array(loop.price_cap))


def carried_state(loop: MarketLoop, state: Array, bounds: Bounds | None = None) -> Array:
    """The final `state` of a like loop under other inputs, brought within the limits of `loop`."""
    lower, upper = loop._network.limits(own_bounds(loop) if bounds is None else bounds)
    return np.clip(state, lower, upper)
