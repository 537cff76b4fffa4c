"""The nodes of a market loop. One channel stands for all agents, so any size is quick."""

from __future__ import annotations

import numpy as np

from sce_control.loop.closed import MarketLoop, network_of, own_bounds
from sce_control.loop.equations import INPUTS
from sce_control.loop.network.pieces import is_switching
from sce_control.loop.parts import Part
from sce_control.plots.diagram.parts import Box
from sce_control.studies.drawing.sketch import Channel, Node

_OUTPUTS = ("price",)


def loop_nodes(loop: MarketLoop) -> list[Node]:
    """The inputs that `loop` reads, its blocks, and the price."""
    parts, agents = network_of(loop).pieces, len(loop.market)
    limited = {name for name, pair in own_bounds(loop).items() if any(map(_is_bound, pair))}
    widths = dict.fromkeys(network_of(loop).vectors, agents)
    read = {signal for part in parts for signal in part.inputs}
    nodes = [Node(Box(name, "terminal"), [name], widths=widths) for name in INPUTS if name in read]
    for part in parts:
        if isinstance(part, Part):
            states = ", ".join(f"limited {n}" if n in limited else n for n in part.states)
            box = Box(part.name, "block", states, bool(limited.intersection(part.states)))
        else:
            kinds = dict.fromkeys(each.element.kind for each in part.form.parts)
            box = Box(part.name, "block", ", ".join(kinds), is_switching(part.form))
        nodes.append(Node(box, part.outputs, part.inputs, widths=widths))
    nodes += [Node(Box(name, "terminal"), (), [name]) for name in _OUTPUTS]
    sources = {name: Channel(node, k) for node in nodes for k, name in enumerate(node.outputs)}
    for node in nodes:
        node.rows = [[(sources[name], 1.0)] for name in node.inputs]
    return nodes


def _is_bound(bound: object) -> bool:
    return bool(np.isfinite(np.asarray(bound, dtype=float)).any())
