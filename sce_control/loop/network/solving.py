"""Where a loop comes to rest when no formula says so: with a user's blocks in it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.editing.finding import base_name
from sce_control.diagram.modes.small_signal import no_linear_mode
from sce_control.errors import InputError
from sce_control.loop.network.building import whole_system
from sce_control.loop.network.network import Network
from sce_control.loop.network.virtual import carries_a_run, reduce_network
from sce_control.loop.parts import Bounds, Part
from sce_control.loop.rest import Rest, price_size
from sce_control.market.equilibrium import socially_acceptable_equilibrium
from sce_control.market.market import Market

# The power of q in the gain that gives each agent the same local dynamics.
_BALANCING_POWERS = {"x": -1, "rho": 1, "eps": -1, "u": 1, "pi": -3}
_FEW_AGENTS = 20
_MOST_GUESSES = 40
# An agent grazes its limit if it wants to be within this share of its terms from it.
_GRAZING = 1e-11


class NoRestError(InputError):
    """A loop has no equilibrium."""


def solved_rest(network: Network, market: Market, price_cap: float, bounds: Bounds) -> Rest:
    """An equilibrium of `network`, with its mode left for the controller to name."""
    inputs = {"c": market.c, "a": market.a, "price_cap": np.array([price_cap])}
    if len(market) <= _FEW_AGENTS or not carries_a_run(network):
        return _rest(network, market, inputs, bounds, reduce=False)
    if not market.has_limits:
        return _rest(network, market, inputs, bounds, reduce=True)
    with suppress(NoRestError):
        return _rest_of_many_limited(network, market, inputs, bounds)
    return _rest(network, market, inputs, bounds, reduce=False)


def _rest_of_many_limited(
    network: Network, market: Market, inputs: dict[str, Array], bounds: Bounds
) -> Rest:
    """Guess who is held, solve the loop without limits that this leaves, and guess again."""
    agents, others = network.parts[0], {k: v for k, v in bounds.items() if k != "x"}
    pulls = {source: value for (t, source), value in agents.terms.items() if t == "x" != source}
    x, tried = socially_acceptable_equilibrium(market, inputs["price_cap"][0]).x, set()
    for _ in range(_MOST_GUESSES):
        held = (x == market.x_min) | (x == market.x_max)
        if (guess := np.where(held, x, np.nan).tobytes()) in tried:
            break
        tried.add(guess)
        terms = agents.terms | {("x", source): value * ~held for source, value in pulls.items()}
        terms["x", "one"] = market.q * np.where(held, x, 0)
        pieces = (replace(agents, terms=terms), *network.pieces[1:])
        pinned = replace(network, pieces=pieces, internal=network.internal - pulls.keys())
        rest = _rest(pinned, market, inputs | {"one": np.ones(1)}, others, reduce=True)
        known = inputs | {signal: rest.values[name] for name, signal in pinned.shown.items()}
        parts = np.array(np.broadcast_arrays(*(v * known[k] / market.q for k, v in pulls.items())))
        wanted, noise = parts.sum(axis=0), _GRAZING * np.abs(parts).sum(axis=0)
        before, x = np.where(held, x, wanted), wanted.clip(market.x_min, market.x_max)
        if (np.abs(x - before) <= noise).all() and rest.state is not None:
            for limit in (market.x_min, market.x_max):
                x = np.where(np.abs(x - limit) <= noise, limit, x)
            held = (x == market.x_min) | (x == market.x_max)
            grazing = held & (np.abs(wanted - x) <= noise) & (market.x_min < market.x_max)
            return replace(
                rest, values=rest.values | {"x": x}, state=np.append(x, rest.state[len(x) :]),
                held=_if_any(held), grazing=_if_any(grazing), price_is_unique=not held.all(),
            )  # fmt: skip
    raise NoRestError


def _rest(
    network: Network, market: Market, inputs: dict[str, Array], bounds: Bounds, reduce: bool
) -> Rest:
    virtual = None
    if reduce:
        # No gain moves the equilibrium, so take those under which all agents are one class.
        gains = {name: market.q**power for name, power in _BALANCING_POWERS.items()}
        pieces = [
            replace(piece, gains={**piece.gains, **gains}) if isinstance(piece, Part) else piece
            for piece in network.pieces
        ]
        data = [(name, inputs[name]) for name in "ca"]
        virtual = reduce_network(replace(network, pieces=tuple(pieces)), data)
        network, inputs = virtual.core, inputs | {k: virtual.inward(k, v) for k, v in data}
    system = whole_system(network, bounds, tuple(inputs))
    try:
        point = system.equilibrium(np.concatenate(list(inputs.values())))
    except InputError as error:
        raise NoRestError(str(error).replace("The system", "The loop")) from None

    values: dict[str, Any] = {}
    first = 0
    for name, signal in network.shown.items():
        value = point.outputs[first : (first := first + network.width(signal))]
        if signal in network.vectors:
            values[name] = virtual.outward(signal, value) if virtual else value
        else:
            values[name] = float(value[0]) if len(value) == 1 else value
    state = virtual.whole_state(point.states) if virtual else point.states
    labels = network.labels("x") if "x" in bounds else []
    values["x"] = state[: len(labels)] if labels else values["x"]
    held, grazing = (
        _if_any(np.isin(labels, list(found))) for found in (point.held, point.neighbours)
    )
    acting = {k: mode for k, mode in point.held.items() if base_name(k) != "x"}
    across = {k: modes[0] for k, modes in point.neighbours.items() if base_name(k) != "x"}
    obstacle = no_linear_mode(system.form, system.channel_labels, point)
    return Rest(
        values, "", held, grazing, (), price_size(market), held is None or not held.all(), state,
        acting, across, obstacle,
    )  # fmt: skip


def _if_any(marked: Array) -> Array | None:
    return marked if marked.any() else None
