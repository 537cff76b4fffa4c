"""Open a loop at a signal, or put a block into one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sce_control.arrays import Array
from sce_control.diagram.editing.opening import open_diagram
from sce_control.diagram.editing.splicing import insert_block
from sce_control.diagram.operators import as_operand
from sce_control.errors import InputError
from sce_control.loop.closed import (
    MarketLoop,
    acting_in,
    controller_of,
    held_agents,
    is_structured,
    near_rest,
    unlinked_network,
    with_block,
)
from sce_control.loop.links import Links
from sce_control.loop.network.building import linear_mode
from sce_control.loop.network.cutting import opened
from sce_control.loop.network.hidden import visible_states
from sce_control.loop.network.linking import linked, opened_at_links
from sce_control.loop.network.network import Network
from sce_control.loop.network.virtual import is_reducible, reduce_network
from sce_control.loop.parts import require_dense_model
from sce_control.loop.structured.views import adjustment_of, mode_equations
from sce_control.market.market import Market
from sce_control.studies import structured

LINKS = "links"
# The signals that a loop has whatever blocks are left out of it.
_ALWAYS_THERE = (LINKS, "u", "x", "s", "price", "nu", "imbalance")


def loop_transfer(
    loop: Any, at: str | Sequence[str] = "u", mode: Any = None, *, inputs: Any = None
) -> Any:
    """One linear mode, opened for `margins`: negative feedback closes it again.

    Parameters
    ----------
    loop : MarketLoop, or a diagram from `interconnect` or `control.interconnect`
    at : str or list of str
        A signal, such as ``'price'`` or ``'u[0]'``; ``'block.signal'`` for one of its readers; or
        several of these. In a market loop, ``'u'`` and ``'x'`` are those of the agents that are
        not held, and ``'links'`` is every message between the agents and the operator.
    mode : str, optional
        Such as ``'clamped'`` or ``'free'``. By default the mode at the equilibrium. For a diagram
        it may also name what is held, as in ``diagram.mode``.
    inputs : float, array_like or dict, optional
        For a diagram with switching blocks: the constant inputs of that equilibrium.

    Returns
    -------
    StateSpace, or a diagram if the loop has delays or clocks

    Examples
    --------
    >>> loop = sce.closed_loop(sce.cases.four_agents(), price_cap=4)
    >>> round(sce.margins(sce.loop_transfer(loop, at='u')).gain, 6)
    1.107696
    """
    _refuse_market(loop, "loop_transfer(closed_loop(market, price_cap))")
    if not isinstance(loop, MarketLoop):
        return open_diagram(loop, at, mode, inputs, stacklevel=3)
    if inputs is not None:
        raise InputError("A market loop carries its own inputs. Leave inputs out.")
    places: list[Any] = list(at) if isinstance(at, list | tuple) else [at]
    if not places or (LINKS in places and len(places) > 1):
        raise InputError("at must name one or more signals, or be 'links' alone.")
    if all(isinstance(place, str) and place in _ALWAYS_THERE for place in places):
        loop = near_rest(loop)
    acting, network = acting_in(loop, mode), _held_network(loop)
    if places == ["u"] and not controller_of(loop).acts:
        raise InputError("With controller='off' there is no loop through u. Use at='links'.")
    require_dense_model(network.size)
    if places == [LINKS] and is_structured(loop):
        result = structured.open_links(mode_equations(loop, mode))
    elif places == ["u"] and is_structured(loop):
        result = structured.open_each_adjustment(mode_equations(loop, mode), *adjustment_of(loop))
    else:
        result = _opened(network, acting, places, loop.links)
    if places == [LINKS] and not loop.links:
        result.caveat = hidden_caveat(visible_states(network).hidden, "delay in the links")
    return result


def insert(loop: Any, signal: str, block: Any) -> Any:
    """A new loop or diagram, with `block` between the source of `signal` and its readers.

    Parameters
    ----------
    loop : MarketLoop, or a diagram from `interconnect` or `control.interconnect`
    signal : str
        As `at` in `loop_transfer`.
    block : system or float
        Anything that `interconnect` takes, or a gain. One with a single channel is repeated on
        each channel of a vector signal.

    Examples
    --------
    >>> loop = sce.closed_loop(sce.cases.four_agents(), 4, controller='integral')
    >>> metered = sce.insert(loop, 'price', ct.tf(1, [0.5, 1]))
    >>> sce.stability(metered).converges
    True
    """
    _refuse_market(loop, "insert(closed_loop(market, price_cap), signal, block)")
    if not isinstance(loop, MarketLoop):
        return insert_block(loop, signal, block)
    if signal == LINKS:
        raise InputError(
            "The links are many signals. Use closed_loop(..., links=Links(delay, period)), or "
            "name one signal."
        )
    operand = as_operand(block, 1)
    return with_block(loop, signal, block if operand is None else operand)


def small_transfer(loop: MarketLoop, at: str, mode: str | None, largest: int) -> Any:
    """A loop with the margins of ``loop_transfer(loop, at, mode)``, at ``'u'`` or ``'links'``.

    It is that of the virtual agents, where there are any. None if it has more than `largest`
    states, or if nothing comes back.
    """
    held = held_agents(loop := near_rest(loop))
    if at == "u" and (not controller_of(loop).acts or (held is not None and held.all())):
        return None
    if is_structured(loop):
        small = structured.equivalent_equations(loop, mode)
        if len(small.kept()) > largest or (at == "u" and "nu" not in small.states):
            return None
        return structured.open_adjustment(small) if at == "u" else structured.open_links(small)
    network = equivalent_network(loop)
    if network.size > largest:
        return None
    return _opened(network, acting_in(loop, mode), [at], loop.links, summed=True)


def equivalent_network(loop: MarketLoop) -> Network:
    """A small network, less its links, that a change to all channels affects as it does `loop`."""
    network = _held_network(loop)
    if not is_reducible(network):
        return network
    virtual = reduce_network(network)
    # Without links, held agents' remainder is hidden.
    return virtual.with_models(members[0] for members, _ in virtual.found.classes)


def open_messages(network: Network, acting: dict[str, str]) -> Any:
    """`network`, opened at its messages, which no link delays."""
    return _opened(network, acting, [LINKS], None, summed=True)


def hidden_caveat(frequencies: Array, change: str) -> str:
    """What a figure leaves out, if held agents have hidden oscillations at these `frequencies`."""
    if not len(frequencies):
        return ""
    return (
        f"This leaves out a hidden oscillation of the held agents' rho and eps, at "
        f"{frequencies[0]:.4g} rad/s. It never reaches x or the price, but it is undamped, and "
        f"any {change} makes it grow."
    )


def _held_network(loop: MarketLoop) -> Network:
    return replace(unlinked_network(loop), held=held_agents(loop))


def _opened(
    network: Network,
    acting: dict[str, str],
    places: list[str],
    links: Links | None,
    summed: bool = False,
) -> Any:
    # A change to all messages leaves hidden what was hidden, unless a link makes it grow.
    hides_as = network if places == [LINKS] and not links else None
    if places == [LINKS]:
        network, cuts = opened_at_links(network, links, summed)
    else:
        network, cuts = opened(network, places)
        network = linked(network, links)
    into, out_of, names = ([label for cut in cuts for label in cut[side]] for side in range(3))
    if not names:
        raise InputError(
            f"Every agent is held at a limit, so {places[0]} moves nothing. Use at='links'."
        )
    if len(set(names)) < len(names):
        names = [f"cut[{k}]" for k in range(len(names))]
    projections = visible_states(hides_as or network).projections
    labels: dict[str, Any] = {"input_names": names, "output_names": names}
    return linear_mode(network, acting, into, out_of, projections=projections, sign=-1, **labels)


def _refuse_market(loop: object, call: str) -> None:
    if isinstance(loop, Market):
        raise InputError(f"A Market has no signals until its loop is closed. Use {call}.")
