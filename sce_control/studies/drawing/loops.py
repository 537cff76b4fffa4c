"""The nodes of a market loop. One channel stands for all agents, so any size is quick."""

from __future__ import annotations

import numpy as np

from sce_control.loop.closed import MarketLoop, controller_of, own_bounds
from sce_control.loop.equations import INPUTS
from sce_control.loop.parts import AGENT_SIGNALS
from sce_control.plots.diagram.parts import Box
from sce_control.studies.drawing.sketch import Channel, Node

_OUTPUTS = ("price",)


def loop_nodes(loop: MarketLoop) -> list[Node]:
    """The inputs that `loop` reads, its blocks, and the price."""
    parts, agents = controller_of(loop).parts(), len(loop.market)
    limited = {name for name, pair in own_bounds(loop).items() if any(map(_is_bound, pair))}
    widths = dict.fromkeys(AGENT_SIGNALS, agents)
    read = {signal for part in parts for signal in part.inputs}
    nodes = [Node(Box(name, "terminal"), [name], widths=widths) for name in INPUTS if name in read]
    for part in parts:
        states = ", ".join(f"limited {name}" if name in limited else name for name in part.states)
        box = Box(part.name, "block", states, bool(limited.intersection(part.states)))
        nodes.append(Node(box, part.outputs, part.inputs, widths=widths))
    nodes += [Node(Box(name, "terminal"), (), [name]) for name in _OUTPUTS]
    sources = {name: Channel(node, k) for node in nodes for k, name in enumerate(node.outputs)}
    for node in nodes:
        node.rows = [[(sources[name], 1.0)] for name in node.inputs]
    return nodes


def _is_bound(bound: object) -> bool:
    return bool(np.isfinite(np.asarray(bound, dtype=float)).any())
