"""The nodes of a market loop. One channel stands for all agents, so any size is quick."""

from __future__ import annotations

from collections.abc import Container, Sequence

import numpy as np

from sce_control.diagram.composition import wiring_of
from sce_control.diagram.editing.finding import base_name
from sce_control.loop.closed import MarketLoop, network_of, own_bounds
from sce_control.loop.equations import INPUTS
from sce_control.loop.network.pieces import Piece, Ready
from sce_control.loop.parts import Part
from sce_control.plots.diagram.parts import Box
from sce_control.studies.drawing.blocks import box_of, own_name
from sce_control.studies.drawing.sketch import Channel, Node, signals_of
from sce_control.studies.drawing.systems import add_block

# A user's controller without a name shows its own blocks, up to this many.
_MOST_INNER_BLOCKS = 20


def loop_nodes(loop: MarketLoop) -> list[Node]:
    """The inputs that `loop` reads, its blocks, and the price."""
    network = network_of(loop)
    limited = {name for name, pair in own_bounds(loop).items() if any(map(_is_bound, pair))}
    read = {signal for piece in network.pieces for signal in piece.inputs}
    widths = {name: network.width(name) for name in (*INPUTS, *network.sources)}
    # A plain junction for each signal lets a block read it before its source has been added.
    signals = {name: Node(Box("", "sum"), [name], [name], [[]]) for name in widths}
    nodes = list(signals.values())

    def add(box: Box, outputs: Sequence[str], inputs: Sequence[str]) -> None:
        rows = [[(Channel(signals[name], 0), 1.0)] for name in inputs]
        # A message keeps its name across a link.
        shown = [network.root(name) if name in network.internal else name for name in outputs]
        nodes.append(Node(box, shown, inputs, rows, widths))
        for place, name in enumerate(outputs):
            signals[name].rows = [[(Channel(nodes[-1], place), 1.0)]]

    for name in (name for name in INPUTS if name in read):
        add(Box(name, "terminal"), [name], ())
    for piece in network.pieces:
        if isinstance(piece, Ready) and _is_opened(piece, network.copies):
            inputs = [Channel(signals[base_name(label)], 0) for label in piece.input_labels]
            outputs = add_block(nodes, piece.block, inputs, opened=True)
            for name, (place,) in signals_of(piece.output_labels).items():
                signals[name].rows = [[(outputs[place], 1.0)]]
        else:
            add(_box(piece, limited), piece.outputs, piece.inputs)
    add(Box("price", "terminal"), (), ["price"])
    return nodes


def _is_opened(piece: Ready, copies: Container[str]) -> bool:
    """Whether `piece` is a small controller of scalars. What sits in a signal stays one box."""
    wiring = None if own_name(piece.block) else wiring_of(piece.block)
    labels = len(piece.input_labels) + len(piece.output_labels)
    scalars = not piece.vectors and labels == len(piece.inputs) + len(piece.outputs)
    in_signal = any(name in copies for name in piece.outputs)
    return bool(wiring and len(wiring.blocks) <= _MOST_INNER_BLOCKS and scalars and not in_signal)


def _box(piece: Piece, limited: set[str]) -> Box:
    if isinstance(piece, Part):
        states = ", ".join(f"limited {name}" if name in limited else name for name in piece.states)
        return Box(piece.name, "block", states, bool(limited.intersection(piece.states)))
    box = box_of(piece.block if isinstance(piece, Ready) else piece.make(1))
    if piece.name == "controller" and box.name:
        return box
    return box._replace(name=piece.name, detail=box.detail or box.name * (box.name != piece.name))


def _is_bound(bound: object) -> bool:
    return bool(np.isfinite(np.asarray(bound, dtype=float)).any())
