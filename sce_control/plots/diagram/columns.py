"""Tell the forward path from the feedback, and give each box its column."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from sce_control.arrays import Array
from sce_control.plots.diagram.parts import LEFT, MINUS, RIGHT, Box, Gap, Item, Pin, Sheet, Wire
from sce_control.plots.diagram.program import Positions

# A minus sign at a junction is where a loop is closed, all but always.
_MINUS_CLOSES = 1000


class _Graph(NamedTuple):
    """`onward` has the edges that close no loop, and `steps` the distances along all edges."""

    edges: list[tuple[int, int]]
    onward: set[tuple[int, int]]
    steps: Array
    backwards: Array


def arrange(boxes: Sequence[Box], wires: Sequence[Wire]) -> Sheet:
    """The boxes in their columns, with the lanes that wires need to pass other columns."""
    graph = _directions(boxes, wires)
    columns = _columns(boxes, graph)
    main = _main_path(boxes, graph, columns)
    items = [
        Item(box, columns[k], columns[k], bool(graph.backwards[k]), k in main)
        for k, box in enumerate(boxes)
    ]
    pins = [[_pin(items[wire.source], k, None)] for k, wire in enumerate(wires)]
    for k, wire in enumerate(wires):
        pins[k] += [_pin(items[reader], k, sign) for reader, sign in wire.readers]
    for item in items:
        _round_off(item, [_gap_of(pins[pin.wire][0]) for pin in item.pins])
    gaps: list[Gap] = [{} for _ in range(max(columns) + 2)]
    owners = list(range(len(boxes)))
    for wire, ends in zip(wires, pins, strict=True):
        for pin in ends:
            gaps[_gap_of(pin)].setdefault(pin.wire, ([], []))[1 - pin.side].append(pin)
        lanes = _lanes(ends, gaps)
        items += lanes
        owners += [wire.source] * len(lanes)
    _put_feedback_below(items, owners, np.isfinite(graph.steps))
    return Sheet(items, gaps)


def _directions(boxes: Sequence[Box], wires: Sequence[Wire]) -> _Graph:
    count = len(boxes)
    minus = {
        (wire.source, reader): sign.startswith(MINUS)
        for wire in wires
        for reader, sign in wire.readers
    }
    linked = np.zeros((count, count))
    for edge in minus:
        linked[edge] = 1
    steps = shortest_path(linked, unweighted=True)
    terminal = np.array([box.shape == "terminal" for box in boxes])
    inputs, outputs = terminal & ~linked.any(axis=0), terminal & linked.any(axis=0)
    known = np.where(np.isfinite(steps), steps, count)
    # The first input is the reference more often than the others.
    weights = np.append(1.5, np.ones(count))[: inputs.sum()]
    progress = weights @ known[inputs] / max(weights.sum(), 1)
    progress -= known[:, outputs].sum(axis=1) / max(outputs.sum(), 1)

    def setback(edge: tuple[int, int]) -> tuple[float, int]:
        source, reader = edge
        return progress[source] - progress[reader] + _MINUS_CLOSES * minus[edge], source - reader

    reach, onward = np.eye(count, dtype=bool), set()
    for source, reader in sorted(minus, key=setback):
        if not reach[reader, source]:
            onward.add((source, reader))
            reach |= reach[:, [source]] & reach[reader]
    forward = reach[inputs].any(axis=0) & reach[:, outputs].any(axis=1)
    looped = np.isfinite(steps) & np.isfinite(steps.T)
    backwards = ~forward & looped[:, forward].any(axis=1)
    for _ in range(count):
        # What only serves the feedback path, such as a source of noise, faces the same way.
        near = np.where(linked.any(axis=1, keepdims=True), linked, linked.T) > 0
        backwards |= near.any(axis=1) & ~(near & ~backwards).any(axis=1) & ~forward
    return _Graph(list(minus), onward, steps, backwards)


def _columns(boxes: Sequence[Box], graph: _Graph) -> list[int]:
    positions, back = Positions(), graph.backwards.tolist()
    for source, reader in graph.edges:
        weight = 4 if "terminal" in (boxes[source].shape, boxes[reader].shape) else 1
        if back[source] != back[reader]:
            # A junction takes its feedback from below, without a turn around it.
            aside = boxes[reader].shape == "sum"
            positions.pull(source, reader, weight + 2 * aside, aside * (-1 if back[source] else 1))
        elif (source, reader) in graph.onward:
            left, right = (reader, source) if back[source] else (source, reader)
            positions.apart(left, right, 1, 2 * weight)
    found = positions.solve().at
    columns = [found.get(index, 0) for index in range(len(boxes))]
    return np.unique(columns, return_inverse=True)[1].tolist()  # type: ignore[no-any-return]


def _main_path(boxes: Sequence[Box], graph: _Graph, columns: list[int]) -> list[int]:
    """The forward path through the most blocks, which should be one straight line."""
    best: dict[int, tuple[int, list[int]]] = {}
    for index in sorted(np.flatnonzero(~graph.backwards).tolist(), key=columns.__getitem__):
        before = [found for source, found in best.items() if (source, index) in graph.onward]
        length, path = max(before, key=lambda found: found[0], default=(0, []))
        best[index] = length + 1 + (boxes[index].shape == "block"), [*path, index]
    return max(best.values(), key=lambda found: found[0], default=(0, []))[1]


def _pin(item: Item, wire: int, sign: str | None) -> Pin:
    pin = Pin(item, wire, RIGHT if (sign is None) != item.backwards else LEFT, sign)
    item.pins.append(pin)
    return pin


def _gap_of(pin: Pin) -> int:
    return pin.item.first + pin.side


def _round_off(item: Item, source_gaps: list[int]) -> None:
    """Make a junction a circle if its wires fit one. One of them may then come from ahead."""
    if item.box is None or item.box.shape != "sum":
        return
    read = [pair for pair in zip(item.pins, source_gaps, strict=True) if pair[0].sign is not None]
    ahead = [pin for pin, gap in read if (gap > item.first) != item.backwards]
    item.is_round = len(read) <= 3 and len(ahead) <= 1 and len(item.pins) == len(read) + 1
    if item.is_round and ahead:
        ahead[0].side = 1 - ahead[0].side


def _lanes(ends: list[Pin], gaps: list[Gap]) -> list[Item]:
    """The lanes from a wire's source to its readers on the left, and to those on the right."""
    source, reached = ends[0], [_gap_of(pin) for pin in ends]
    lanes = []
    for first, stop in ((min(reached), reached[0]), (reached[0], max(reached))):
        if first < stop:
            lane = Item(None, first, stop - 1, source.item.backwards or first < reached[0])
            lane.pins.append(pin := Pin(lane, source.wire, LEFT, ""))
            for column in range(first, stop):
                gaps[column].setdefault(pin.wire, ([], []))[RIGHT].append(pin)
                gaps[column + 1].setdefault(pin.wire, ([], []))[LEFT].append(pin)
            lanes.append(lane)
    return lanes


def _put_feedback_below(items: list[Item], owners: list[int], reach: Array) -> None:
    """Each backward item stays below the forward boxes of its own loop."""
    for item, owner in zip(items, owners, strict=True):
        if item.backwards:
            item.below = [
                other
                for other, index in zip(items, owners, strict=True)
                if other.box and not other.backwards and reach[owner, index] and reach[index, owner]
            ]
