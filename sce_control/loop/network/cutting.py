"""Cut the signals of a loop: to put a block in, or to open it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import control as ct
import numpy as np

from sce_control.diagram.composition import wiring_of
from sce_control.diagram.editing.finding import find_signal_parts
from sce_control.diagram.editing.splicing import insert_block, repeated, spliced
from sce_control.errors import InputError, suggestion
from sce_control.loop.equations import INPUTS
from sce_control.loop.network.network import Network
from sce_control.loop.network.pieces import Piece, Ready, Repeated
from sce_control.loop.parts import Part


class Place(NamedTuple):
    """A `signal` as the pieces named `readers` get it; one `channel` of it, or all."""

    signal: str
    readers: tuple[str, ...]
    channel: int | None


class Cut(NamedTuple):
    """The labels on both sides of a cut, and those by which users know its channels."""

    into: list[str]
    out_of: list[str]
    names: list[str]


def find_place(network: Network, at: object) -> Place:
    """The place that ``'signal'``, ``'signal[3]'`` or ``'block.signal'`` stands for.

    A signal is cut where it passes to another block; one that does not, where its own reads it.
    """
    match = (
        re.fullmatch(r"(?:([^.]+)\.)?([^.\[]+)(?:\[(\d+)\])?", at) if isinstance(at, str) else None
    )
    known = [name for name in (*network.sources, *INPUTS) if name not in network.internal]
    if not match or match[2] not in known:
        wrong = match[2] if match else at
        raise InputError(f"The loop has no signal {wrong!r}. {suggestion(wrong, known)}")
    block, signal, index = match.groups()
    readers = {piece.name: signal for piece in network.pieces if piece.reads(signal)}
    if block is not None:
        # A block may get the signal through others that were put in earlier.
        versions = [name for name in network.copies if network.root(name) == signal]
        readers |= {p.name: name for p in network.pieces for name in versions if p.reads(name)}
        own_names = {p.block.name: p.name for p in network.pieces if isinstance(p, Ready)}
        block = block if block in readers else own_names.get(block, block)
        if block not in readers:
            ways = [f"{name}.{signal}" for name in readers]
            raise InputError(f"No block {block!r} reads {signal!r}. {suggestion(at, ways)}")
        signal, readers = readers[block], {block: signal}
    elif len(readers) > 1 and signal in network.sources:
        readers.pop(network.sources[signal].name, None)
    if not readers:
        read = [name for name in known if any(piece.reads(name) for piece in network.pieces)]
        raise InputError(f"No block of the loop reads {signal!r}. {suggestion('', read)}")
    if index is not None and not (signal in network.vectors and int(index) < network.agents):
        raise InputError(
            f"The loop has no signal {at!r}: only the agents' signals take an index, from 0 to "
            f"{network.agents - 1}."
        )
    return Place(signal, tuple(readers), None if index is None else int(index))


def inserted(network: Network, at: object, block: Any) -> Network:
    """`network` with `block` in the signal `at`."""
    if inner := _inside(network, at):
        piece, name = inner
        return _with_piece(network, replace(piece, block=insert_block(piece.block, name, block)))
    place = find_place(network, at)
    signal, unnamed = place.signal, re.match(r"sys\[\d+\]", block.name)
    name = network.unused_name(f"{signal}_block" if unnamed else block.name)
    new = network.unused_name(f"{signal}_out")
    width = len(network.labels(signal)) if place.channel is None else 1
    if block.ninputs != block.noutputs or block.ninputs not in (1, width):
        raise InputError(
            f"The block has {block.ninputs} input(s) and {block.noutputs} output(s), but {at!r} "
            f"has {width} channel(s). Give one of each{f', or {width}' * (width > 1)}."
        )
    network = _rerouted(network, place, new, internal=False)
    if place.channel is None:
        make = partial(repeated, block, signal=signal) if block.ninputs == 1 else None
        return network.adding(carrier(network, name, make or block, signal, new))
    tap, chosen = network.unused_name(f"{new}_channel"), np.arange(network.agents) == place.channel
    reads = (network.labels(signal)[place.channel],)
    network = replace(network, internal=network.internal | {tap})
    if signal in network.at_agents:
        network = replace(network, at_agents=network.at_agents | {tap})
    return network.adding(
        Ready(name, block, reads, (tap,), frozenset({signal})),
        _mixer(network, new, {signal: 1.0 * ~chosen, tap: 1.0 * chosen}),
    )


def opened(network: Network, places: Sequence[object]) -> tuple[Network, list[Cut]]:
    """`network` with each of `places` cut: its readers get a new input instead."""
    outer = [at for at in places if not _inside(network, at)]
    network, found = _opened_between(network, outer)
    cuts = dict(zip(outer, found, strict=True))
    for at in places:
        if at not in outer:
            if at in cuts:
                raise InputError(f"{at!r} is opened twice. Name each signal once.")
            network, cuts[at] = _opened_inside(network, at)
    return network, [cuts[at] for at in places]


def _inside(network: Network, at: object) -> tuple[Ready, str] | None:
    """The user's diagram in which `at` lies, and its name there; None for a signal of the loop."""
    try:
        find_place(network, at)
    except InputError:
        for piece in network.pieces:
            if isinstance(piece, Ready) and wiring_of(piece.block) and isinstance(at, str):
                name = at.removeprefix(f"{piece.name}.").removeprefix(f"{piece.block.name}.")
                with suppress(InputError):
                    find_signal_parts(piece.block, name)
                    return piece, name
        raise
    return None


def _with_piece(network: Network, new: Ready) -> Network:
    pieces = (new if piece.name == new.name else piece for piece in network.pieces)
    return replace(network, pieces=tuple(pieces))


def _opened_inside(network: Network, at: object) -> tuple[Network, Cut]:
    inner = _inside(network, at)
    assert inner is not None
    (piece, name), names = inner, list[str]()
    block = piece.block
    for site in find_signal_parts(block, name):
        crossed = np.kron([[0, 1], [1, 0]], np.eye(len(site.ports)))
        block, names = (
            spliced(block, site, ct.ss([], [], [], crossed, name="cut")),
            names + site.labels,
        )
    stem = network.unused_name(f"{piece.name}_cut")
    into, out_of = ([f"{each}[{k}]" for k in range(len(names))] for each in (f"{stem}_in", stem))
    labels = (*piece.input_labels, *into), (*piece.output_labels, *out_of)
    piece = replace(piece, block=block, input_labels=labels[0], output_labels=labels[1])
    return _with_piece(network, piece), Cut(into, out_of, names)


def _opened_between(network: Network, places: Sequence[object]) -> tuple[Network, list[Cut]]:
    cuts, found = [], [find_place(network, at) for at in places]
    for index, (at, place) in enumerate(zip(places, found, strict=True)):
        if network.is_input(place.signal):
            raise InputError(
                f"{at!r} is an input, so no loop passes through it. Open another signal."
            )
        if any(_overlap(place, other) for other in found[:index]):
            raise InputError(f"{at!r} is opened twice. Name each signal once.")
    for at, place in zip(places, found, strict=True):
        signal, new = place.signal, network.unused_name(f"{place.signal}_cut")
        channels = np.arange(len(network.labels(signal)))
        network = _rerouted(network, place, new, internal=True)
        if place.channel is not None:
            given, passing = network.unused_name(f"{new}_given"), 1.0 * (channels != place.channel)
            network = network.with_copy(given, signal, signal in network.at_agents, internal=True)
            network = network.adding(_mixer(network, new, {signal: passing, given: 1.0}))
            found[:] = [_behind(other, place, network.pieces[-1].name) for other in found]
            channels, new = channels[[place.channel]], given
        elif network.held is not None and network.root(signal) in ("x", "u"):
            channels = channels[~network.held]
        block = str(at).rpartition(".")[0]
        shown = f"{block}_{signal}" if block else signal
        sides = (network.labels(signal, name) for name in (new, signal, shown))
        cuts.append(Cut(*([labels[i] for i in channels] for labels in sides)))
    return network, cuts


def _overlap(one: Place, other: Place) -> bool:
    channels = {one.channel, other.channel}
    shared = one.signal == other.signal and {*one.readers} & {*other.readers}
    return bool(shared) and (None in channels or len(channels) == 1)


def _behind(later: Place, cut: Place, mixer: str) -> Place:
    """Where another channel of a signal is to be cut, now that `mixer` feeds its readers."""
    if later.signal != cut.signal or later.readers != cut.readers:
        return later
    return later._replace(readers=(mixer,))


def _rerouted(network: Network, place: Place, new: str, internal: bool) -> Network:
    pieces = [
        piece.reading(place.signal, new) if piece.name in place.readers else piece
        for piece in network.pieces
    ]
    network = replace(network, pieces=tuple(pieces))
    return network.with_copy(new, place.signal, place.signal in network.at_agents, internal)


def _mixer(network: Network, target: str, weights: dict[str, Any]) -> Part:
    vectors = {target, *(name for name in weights if network.root(name) in network.vectors)}
    formulas = {(target, name): weight for name, weight in weights.items()}
    return Part(f"{target}_mixer", formulas=formulas, vectors=frozenset(vectors))


def carrier(
    network: Network, name: str, block: partial[Any] | Any, source: str, target: str
) -> Piece:
    """`block` from `source` to `target`. It may be a function that makes it for a width."""
    is_vector = network.root(source) in network.vectors
    if is_vector and isinstance(block, partial):
        return Repeated(name, block, source, target)
    reads, gives = (tuple(network.labels(source, each)) for each in (source, target))
    whole = block(len(reads)) if isinstance(block, partial) else block
    return Ready(name, whole, reads, gives, frozenset({source, target} if is_vector else ()))
