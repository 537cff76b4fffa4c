"""The modes of a market loop with links, switching blocks or a user's blocks in it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.linear.lyapunov import LARGEST_LYAPUNOV, certify
from sce_control.linear.participation import Participation, participation
from sce_control.linear.spectrum import MARGINAL, STABLE
from sce_control.loop.closed import (
    MarketLoop,
    acting_in,
    held_agents,
    near_rest,
    network_of,
    rest_point,
)
from sce_control.loop.network.building import timed_mode
from sce_control.loop.network.hidden import visible_states
from sce_control.loop.network.network import Network
from sce_control.loop.network.virtual import is_reducible, reduce_network
from sce_control.loop.parts import require_eigenvalues
from sce_control.studies.stability.checks import Check
from sce_control.studies.stability.modes import judge_mode, unjudged
from sce_control.studies.stability.verdict import ModeStability, worst


class NetworkMode(NamedTuple):
    """A mode with its checks, and its verdict in words from the middle of a sentence.

    `visible` has its poles, less the oscillations of held agents at the frequencies `hidden`.
    """

    mode: ModeStability
    checks: list[Check]
    finding: str
    visible: Array
    hidden: Array
    held_grow: bool = False
    """Whether a motion of held agents that the price never meets grows."""


class _Block(NamedTuple):
    """The core of the reduction, or the remainder of one class."""

    network: Network
    copies: int = 1
    of_held: bool = False


_KNOWN: WeakKeyDictionary[MarketLoop, dict[str, NetworkMode]] = WeakKeyDictionary()


def network_mode(loop: MarketLoop, name: str) -> NetworkMode:
    """The mode `name` of `loop`, judged; kept for as long as the loop lives."""
    loop = near_rest(loop)
    known = _KNOWN.setdefault(loop, {})
    if name not in known:
        known[name] = _judged(loop, name)
    return known[name]


def largest_block(loop: MarketLoop) -> int:
    """The number of states that an eigenvalue problem of `loop` has, after the reduction."""
    return _blocks(_held_network(near_rest(loop)))[0].network.size


def _held_network(loop: MarketLoop) -> Network:
    return replace(network_of(loop), held=held_agents(loop))


def _blocks(network: Network) -> list[_Block]:
    virtual = reduce_network(network) if is_reducible(network) else None
    if virtual is None or not virtual.found.classes:
        return [_Block(network)]
    held = np.zeros(network.agents, dtype=bool) if network.held is None else network.held
    return [
        _Block(virtual.core),
        *(_Block(virtual.alone(m[0]), n, bool(held[m[0]])) for m, n in virtual.found.classes),
    ]


def _judged(loop: MarketLoop, name: str) -> NetworkMode:
    rest, nothing = rest_point(loop), np.zeros(0)
    if rest.obstacle and name == rest.mode:
        return NetworkMode(*unjudged(name, rest.obstacle), nothing, nothing)
    network, acting = _held_network(loop), acting_in(loop, name)
    blocks = _blocks(network)
    require_eigenvalues(blocks[0].network.size)
    try:
        systems = [timed_mode(block.network, acting) for block in blocks]
    except InputError as error:
        why = str(error).partition(". ")[0]
        return NetworkMode(*unjudged(name, why[0].lower() + why[1:]), nothing, nothing)
    results = [judge_mode(name, timed) for timed in systems]
    hidden = np.concatenate([np.repeat(visible_states(b.network).hidden, b.copies) for b in blocks])
    deciding = int(worst({str(k): result.mode for k, result in enumerate(results)}))
    mode, checks, finding = results[deciding]
    if len(blocks) == 1 and not len(hidden):
        return NetworkMode(mode, checks, finding, mode.poles, hidden)

    is_timed = any(len(timed.delays) or timed.clocks for timed in systems)
    # Delays give each agent endless poles, so those of a remainder are listed once.
    copies = [
        np.tile(result.mode.poles, 1 if len(timed.delays) else block.copies)
        for result, block, timed in zip(results, blocks, systems, strict=True)
    ]
    solvable = mode.verdict == STABLE and not len(hidden) and network.size <= LARGEST_LYAPUNOV
    whole = ModeStability(
        MARGINAL if mode.verdict == STABLE and len(hidden) else mode.verdict,
        np.concatenate([*copies, 1j * hidden, -1j * hidden]),
        mode.decay_rate,
        mode.frequency,
        partial(_whole_solution, network, acting) if solvable and not is_timed else None,
        partial(_participation, network, acting, is_timed),
        results[0].mode.period,
        max(result.mode.listed_right_of for result in results),
    )
    visible = np.concatenate([result.mode.poles for result in results])
    checks = _combined([result.checks for result in results], deciding)
    grows = any(b.of_held and r.mode.decay_rate < 0 for b, r in zip(blocks, results, strict=True))
    return NetworkMode(whole, checks, finding, visible, hidden, grows)


def _combined(by_block: list[list[Check]], deciding: int) -> list[Check]:
    """One check of each name: that of the deciding block, unless another's has a worse outcome."""
    found: dict[str, Check] = {}
    rank: dict[Any, int] = {True: 0, None: 1, False: 2}
    for check in (check for checks in (by_block[deciding], *by_block) for check in checks):
        if check.name not in found or rank[check.passed] > rank[found[check.name].passed]:
            found[check.name] = check
    return list(found.values())


def _whole_solution(network: Network, acting: dict[str, str]) -> Array | None:
    return certify(timed_mode(network, acting).A).matrix


def _participation(
    network: Network, acting: dict[str, str], is_timed: bool, poles: Array
) -> Participation:
    if is_timed:
        raise InputError(
            "The poles of this loop come from its reduction to virtual agents, so they have no "
            "factors by agent. Use stability(loop.mode()).modes['free'].participation()."
        )
    timed = timed_mode(network, acting, hide=False)
    return participation(timed.A, timed.states, poles)
