"""Where a loop comes to rest when no formula says so: with a user's blocks in it."""

from __future__ import annotations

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
from sce_control.market.market import Market

# The power of q in the gain that gives each agent the same local dynamics.
_BALANCING_POWERS = {"x": -1, "rho": 1, "eps": -1, "u": 1, "pi": -3}
_FEW_AGENTS = 12


def solved_rest(network: Network, market: Market, price_cap: float, bounds: Bounds) -> Rest:
    """An equilibrium of `network`, with its mode left for the controller to name."""
    c, a, virtual, small = market.c, market.a, None, network
    if not market.has_limits and len(market) > _FEW_AGENTS and carries_a_run(network):
        # No gain moves the equilibrium, so take those under which all agents are one class.
        gains = {name: market.q**power for name, power in _BALANCING_POWERS.items()}
        pieces = [
            replace(piece, gains={**piece.gains, **gains}) if isinstance(piece, Part) else piece
            for piece in network.pieces
        ]
        virtual = reduce_network(replace(network, pieces=tuple(pieces)), [("c", c), ("a", a)])
        c, a, small = virtual.inward("c", c), virtual.inward("a", a), virtual.core
        bounds = {name: pair for name, pair in bounds.items() if name != "x"}
    system = whole_system(small, bounds)
    try:
        point = system.equilibrium(np.concatenate([c, a, [price_cap]]))
    except InputError as error:
        raise NoRestError(str(error).replace("The system", "The loop")) from None

    values: dict[str, Any] = {}
    first = 0
    for name, signal in small.shown.items():
        value = point.outputs[first : (first := first + len(small.labels(signal)))]
        if signal in small.vectors:
            values[name] = virtual.outward(signal, value) if virtual else value
        else:
            values[name] = float(value[0]) if len(value) == 1 else value
    state = virtual.whole_state(point.states) if virtual else point.states
    values["x"] = state[: len(market)] if market.has_limits else values["x"]

    def agents_among(labels: Any) -> Array | None:
        marked = np.array([f"x[{i}]" in labels for i in range(len(market) * market.has_limits)])
        return marked if marked.any() else None

    held = agents_among(point.held)
    acting = {k: mode for k, mode in point.held.items() if base_name(k) != "x"}
    across = {k: modes[0] for k, modes in point.neighbours.items() if base_name(k) != "x"}
    obstacle = no_linear_mode(system.form, system.channel_labels, point)
    return Rest(
        values, "", held, agents_among(point.neighbours), (), price_size(market),
        held is None or not held.all(), state, acting, across, obstacle,
    )  # fmt: skip


class NoRestError(InputError):
    """A loop has no equilibrium."""
