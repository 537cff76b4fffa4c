"""The nodes of a diagram, ours or python-control's."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sce_control.arrays import Array
from sce_control.diagram.composition import wiring_of
from sce_control.plots.diagram.parts import Box
from sce_control.studies.drawing.blocks import box_of, own_name, static_gain
from sce_control.studies.drawing.sketch import Channel, Node, Terms, signals_of


def nodes_of(system: Any) -> list[Node]:
    """The inputs, blocks and outputs of `system`. Inner diagrams are opened unless named."""
    nodes: list[Node] = []
    inputs: dict[int, Channel] = {}
    for name, places in signals_of(system.input_labels).items():
        nodes.append(Node(Box(name, "terminal"), [system.input_labels[k] for k in places]))
        inputs |= {place: Channel(nodes[-1], k) for k, place in enumerate(places)}
    outputs = add_block(nodes, system, [inputs[k] for k in range(len(inputs))], opened=True)
    for name, places in signals_of(system.output_labels).items():
        rows: list[Terms] = [[(outputs[k], 1.0)] for k in places]
        nodes.append(Node(Box(name, "terminal"), (), [name] * len(rows), rows))
    return nodes


def add_block(
    nodes: list[Node], block: Any, inputs: list[Channel], opened: bool = False
) -> list[Channel]:
    """Add what shows `block`, which reads `inputs`, and return its outputs."""
    wiring, name, gain = wiring_of(block), own_name(block), static_gain(block)
    if wiring is not None and (opened or not name):
        return _add_wiring(nodes, wiring, inputs, block.output_labels)
    if gain is not None and _only_adds(gain, name):
        rows = _weighted(gain, inputs)
        node = Node(Box(name, "sum"), block.output_labels, block.output_labels, rows)
    else:
        rows = [[(channel, 1.0)] for channel in inputs]
        node = Node(box_of(block), block.output_labels, block.input_labels, rows)
    nodes.append(node)
    return [Channel(node, place) for place in range(len(node.outputs))]


def _add_wiring(
    nodes: list[Node], wiring: Any, inputs: list[Channel], labels: Sequence[str]
) -> list[Channel]:
    # A loop needs a block's outputs before its inputs are known, so the junctions fill in later.
    ins: list[Channel] = []
    outs: list[Channel] = []
    for block in wiring.blocks:
        own = _junctions(nodes, block.input_labels)
        ins += own
        outs += add_block(nodes, block, own)
    results = _junctions(nodes, labels)
    feeding = sparse.hstack([wiring.connect_map, wiring.input_map])
    for channels, rows in (
        (ins, _weighted(feeding, outs + inputs)),
        (results, _weighted(wiring.output_map, outs + ins)),
    ):
        for (node, place), row in zip(channels, rows, strict=True):
            node.rows[place] = row
    return results


def _junctions(nodes: list[Node], labels: Sequence[str]) -> list[Channel]:
    found: dict[int, Channel] = {}
    for places in signals_of(labels).values():
        own = [labels[place] for place in places]
        nodes.append(Node(Box("", "sum"), own, own, [[] for _ in own]))
        found |= {place: Channel(nodes[-1], k) for k, place in enumerate(places)}
    return [found[place] for place in range(len(labels))]


def _weighted(matrix: Any, channels: list[Channel]) -> list[Terms]:
    entries = sparse.coo_array(matrix)
    rows: list[Terms] = [[] for _ in range(entries.shape[0])]
    for row, column, gain in zip(entries.row, entries.col, entries.data.tolist(), strict=True):
        if gain:
            rows[row].append((channels[column], gain))
    return rows


def _only_adds(gain: Array, name: str) -> bool:
    """Whether `gain` is a summing junction, or a nameless wire as in ``feedback(G, 1)``."""
    used = gain != 0
    if not (gain.size and np.isin(gain, (-1, 0, 1)).all() and (used.sum(axis=0) == 1).all()):
        return False
    return bool((used.sum(axis=1) > 1).all() or (not name and (gain >= 0).all()))
