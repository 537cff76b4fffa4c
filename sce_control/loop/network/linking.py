"""Put the links into a loop: find the messages between the agents and the operator."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from sce_control.loop.equations import Terms
from sce_control.loop.links import Links, link_block
from sce_control.loop.network.cutting import Cut, carrier
from sce_control.loop.network.network import Network
from sce_control.loop.network.pieces import Piece, Ready
from sce_control.loop.parts import Part


def linked(network: Network, links: Links | None) -> Network:
    """`network` with `links` between the agents and the operator."""
    if not links:
        return network
    network, messages = _messages(_summed_first(network))
    return _carried(network, messages, links)


def opened_at_links(
    network: Network, links: Links | None, summed: bool
) -> tuple[Network, list[Cut]]:
    """`network` cut at every message, just before its link; for `summed`, after they are added."""
    network, messages = _messages(_summed_first(network) if summed else network)
    cuts, sent = [], {}
    for received, signal in messages.items():
        if network.is_input(signal):
            continue
        given = network.unused_name(f"{signal}_cut") if links else received
        network = network.with_copy(given, signal, False, internal=True)
        sent[received] = given
        sides = [network.labels(signal, name) for name in (given, signal, signal)]
        cuts.append(Cut(*sides))
    return (_carried(network, sent, links) if links else network), cuts


def _crosses(network: Network, reader_at_agents: bool, signal: str) -> bool:
    return not network.is_input(signal) and reader_at_agents != (signal in network.at_agents)


def _summed_first(network: Network) -> Network:
    """Where the operator only adds the agents' messages up, let it get their sum: one channel."""
    pieces, sums = list(network.pieces), Terms()
    for index, part in enumerate(pieces):
        if not isinstance(part, Part):
            continue
        terms = dict(part.terms)
        for (target, source), weights in part.terms.items():
            adds = source in network.vectors and target not in network.vectors
            if adds and _crosses(network, target in network.at_agents, source):
                total = network.unused_name(f"{source}_sum")
                sums[total, source], terms[target, total] = weights, 1.0
                del terms[target, source]
        order = sorted(terms, key=lambda key: part.states.index(key[0]))
        pieces[index] = replace(part, terms={key: terms[key] for key in order})
    if not sums:
        return network
    totals = {total for total, _ in sums}
    return replace(
        network,
        pieces=(*pieces, Part("sum", formulas=sums, vectors=network.vectors)),
        at_agents=network.at_agents | totals,
        internal=network.internal | totals,
    )


def _messages(network: Network) -> tuple[Network, dict[str, str]]:
    """Let those across the links read other signals; and for each of these, what was sent."""
    received: dict[str, str] = {}
    pieces = []
    for piece in network.pieces:
        for signal in network.sources.keys() | {"c", "a"}:
            targets = [
                target
                for target in piece.outputs
                if piece.reads(signal, [target])
                and _is_message(network, piece, target in network.at_agents, signal)
            ]
            if targets:
                new = received.setdefault(signal, network.unused_name(f"{signal}_received"))
                piece = piece.reading(signal, new, targets)
        pieces.append(piece)
    order = [name for name in (*network.sources, "c", "a") if name in received]
    network = replace(network, pieces=tuple(pieces))
    for signal in order:
        arrives_at_agents = signal not in network.at_agents and not network.is_input(signal)
        network = network.with_copy(received[signal], signal, arrives_at_agents, internal=True)
    return network, {received[signal]: signal for signal in order}


def _is_message(network: Network, reader: Piece, at_agents: bool, signal: str) -> bool:
    # The agents' own data are messages only for a user's block, which sits with the operator.
    if network.root(signal) in ("c", "a"):
        return (
            isinstance(reader, Ready) and not at_agents and not network.is_input(reader.outputs[0])
        )
    return _crosses(network, at_agents, signal)


def _carried(network: Network, messages: dict[str, str], links: Links) -> Network:
    block = partial(link_block, links)
    for received, sent in messages.items():
        name = network.unused_name(f"{network.root(sent)}_link")
        network = network.adding(carrier(network, name, block, sent, received))
    return network
