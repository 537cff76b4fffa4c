"""Blocks joined channel by channel, and how they are bundled into wires and junctions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sce_control.diagram.editing.finding import base_name
from sce_control.plots.diagram.parts import MINUS, Box, Wire

# What python-control calls a signal that nobody named.
_UNNAMED = ("u", "y")


class Channel(NamedTuple):
    """One output of a node."""

    node: Node
    place: int


Terms = list[tuple[Channel, float]]
"""A weighted sum."""


@dataclass(eq=False)
class Node:
    """A box. Each of `rows` is one of its inputs, which a junction gives out again."""

    box: Box
    outputs: Sequence[str] = ()
    inputs: Sequence[str] = ()
    rows: list[Terms] = field(default_factory=list)
    widths: Mapping[str, int] = field(default_factory=dict)
    """For an output that stands for several channels, how many."""

    @property
    def is_plain(self) -> bool:
        """Whether this is a junction that only passes its signals on."""
        passes = (not row or [gain for _, gain in row] == [1] for row in self.rows)
        return self.box.shape == "sum" and all(passes)


def signals_of(labels: Sequence[str]) -> dict[str, list[int]]:
    """The places of each signal among `labels`: those of ``x[0], x[1], ...`` under ``x``."""
    found: dict[str, list[int]] = {}
    for place, label in enumerate(labels):
        found.setdefault(base_name(label), []).append(place)
    return found


def bundled(nodes: Sequence[Node]) -> tuple[list[Box], list[Wire]]:
    """One wire for each signal, or for each part of it that goes its own way."""
    shown = [node for node in nodes if not node.is_plain]
    readers: dict[tuple[int, str], dict[tuple[int, str, str], set[int]]] = {}
    number = {node: index for index, node in enumerate(shown)}
    for node in shown:
        for label, row in zip(node.inputs, node.rows, strict=True):
            for (source, place), gain in _resolved(row):
                signal = number[source], base_name(source.outputs[place])
                port = (
                    number[node],
                    base_name(label),
                    _sign(gain) if node.box.shape == "sum" else "",
                )
                readers.setdefault(signal, {}).setdefault(port, set()).add(place)
    wires = [
        wire
        for (source, name), ports in sorted(readers.items(), key=lambda item: item[0][0])
        for wire in _wires(source, shown[source], name, ports)
    ]
    names = [wire.name for wire in wires]
    unnamed = [name for name in _UNNAMED if names.count(name) > 1]
    wires = [wire._replace(name="") if wire.name in unnamed else wire for wire in wires]
    return [node.box for node in shown], wires


def _resolved(row: Terms, passed: tuple[Channel, ...] = ()) -> Iterable[tuple[Channel, float]]:
    for channel, gain in row:
        if not channel.node.is_plain:
            yield channel, gain
        elif channel not in passed:
            earlier = _resolved(channel.node.rows[channel.place], (*passed, channel))
            yield from ((source, gain) for source, _ in earlier)


def _wires(
    source: int, node: Node, name: str, ports: dict[tuple[int, str, str], set[int]]
) -> list[Wire]:
    by_reader: dict[int, set[int]] = {}
    for port, places in ports.items():
        by_reader.setdefault(port[0], set()).update(places)
    used, width = set().union(*ports.values()), len(signals_of(node.outputs)[name])
    parts = [used]
    if used not in by_reader.values():
        ways: dict[frozenset[int], set[int]] = {}
        for place in sorted(used):
            way = frozenset(reader for reader, places in by_reader.items() if place in places)
            ways.setdefault(way, set()).add(place)
        parts = list(ways.values())
    wires = []
    for part in parts:
        reached = [port for port, places in ports.items() if places & part]
        title = name
        if len(part) < width:
            first, *others = (node.outputs[place] for place in sorted(part))
            title = f"{first}, …" if others else first
        elif title in _UNNAMED and node.outputs[0].endswith("]"):
            title = next((port[1] for port in reached if port[1] not in _UNNAMED), title)
        wires.append(Wire(title, source, _pins(reached), len(part) * node.widths.get(name, 1)))
    return wires


def _pins(ports: list[tuple[int, str, str]]) -> list[tuple[int, str]]:
    """One pin at each reader. Where the channels' weights differ, its sign says only that."""
    signs: dict[int, set[str]] = {}
    for reader, _, sign in ports:
        signs.setdefault(reader, set()).add(sign)
    pins = []
    for reader, each in signs.items():
        mixed = "\N{PLUS-MINUS SIGN}" if each == {"+", MINUS} else "\N{MULTIPLICATION SIGN}K"
        pins.append((reader, each.pop() if len(each) == 1 else mixed))
    return pins


def _sign(gain: float) -> str:
    return ("+" if gain > 0 else MINUS) + ("" if abs(gain) == 1 else f"{abs(gain):.3g}")
