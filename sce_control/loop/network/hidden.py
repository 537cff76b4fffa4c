"""The states of a mode that are left when held agents' ``x`` and their hidden oscillation go."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sce_control.arrays import Array
from sce_control.loop.network.network import Network
from sce_control.loop.parts import Projection
from sce_control.loop.structured.reduction import equal_groups


class Visible(NamedTuple):
    """The projection of each signal that loses states, and the frequencies that go with them."""

    projections: dict[str, Projection]
    hidden: Array


def visible_states(network: Network, hide: bool = True) -> Visible:
    """Drop ``x`` of the held agents; and, to `hide` it, what never reaches the price.

    A held agent's ``rho`` and ``eps`` form an undamped oscillator. Of several with one frequency,
    the price meets a single combination. Nothing is hidden from a link, or from another block
    that reads those signals.
    """
    if network.held is None:
        return Visible({}, np.zeros(0))
    count, (held,) = network.agents, network.held.nonzero()
    free = np.flatnonzero(~network.held)
    chosen = sparse.eye_array(count, format="csr")[free]
    projections = {"x": Projection(chosen, chosen.T, free)}
    rates = {
        (target, "price" if network.root(source) == "price" else source): np.broadcast_to(
            value * part.gains.get(target, 1.0), count
        )
        for part in network.parts
        for (target, source), value in part.terms.items()
        if {target, source} & {"rho", "eps"}
    }
    readers = [piece for piece in network.pieces if {"rho", "eps"} & {*piece.inputs}]
    if not hide or len(readers) != 2 or not {("rho", "eps"), ("eps", "rho")} <= rates.keys():
        return Visible(projections, np.zeros(0))

    turn, nothing = rates["eps", "rho"], np.zeros(count)
    push, weight = rates.get(("eps", "price"), nothing), rates.get(("price", "eps"), nothing)
    frequency = np.sqrt(-turn * rates["rho", "eps"])
    first, coupled, hidden = np.arange(count), weight * push, list[float]()
    kept = np.ones(count, dtype=bool)
    kept[held] = coupled[held] != 0
    hidden += frequency[~kept].tolist()
    held = held[kept[held]]
    sides: Any = np.ones((2, 2, count))
    for group in (held[members] for members in equal_groups([frequency[held]], len(held))):
        hidden += frequency[group[1:]].tolist()
        first[group], total = group[0], coupled[group].sum()
        sides[0][:, group] = (weight * turn)[group] / total, (push / turn)[group]
        sides[1][:, group] = weight[group], push[group] / total
    (rows,) = kept.nonzero()
    agents, columns = np.unique(first[rows], return_inverse=True)
    for name, pair in zip(("rho", "eps"), sides, strict=True):
        left, right = (
            sparse.csr_array((side[rows], (rows, columns)), (count, len(agents))) for side in pair
        )
        projections[name] = Projection(left.T, right, agents)
    return Visible(projections, np.array(hidden))
