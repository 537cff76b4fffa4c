"""Give each pin its row, so that wires run straight, and each upright wire its track."""

from __future__ import annotations

from itertools import combinations, pairwise, product, starmap

from sce_control.plots.diagram.ordering import Order, Span, crossings, good_orders, span_of
from sce_control.plots.diagram.parts import LEFT, RIGHT, Gap, Item, Pin, Sheet
from sce_control.plots.diagram.program import Positions, Solution

# What a row costs: of a step in a wire, by what it joins; and of a box's height.
_BETWEEN_BOXES, _TO_TERMINAL, _TO_LANE, _OF_FEEDBACK = 6.0, 2.0, 2.5, 1.0
_OF_HEIGHT, _OF_STALK = 2.5, 0.3
_ON_MAIN_PATH, _OF_BEND, _OVERLAP = 20.0, 10.0, 1000
_MOST_TRIALS = 40


def settle(sheet: Sheet) -> list[dict[int, int]]:
    """Set the rows of all pins and items. Returns, for each gap, the track of each upright wire."""

    def program_of(order: Order) -> Positions:
        order.apply()
        return _program(sheet)

    def cost_of(order: Order) -> float:
        # In a close call, inputs and outputs keep the order in which they were given.
        ends = [item for item in sheet.items if item.box and item.box.shape == "terminal"]
        swapped = [order.ranks[a] > order.ranks[b] for a, b in combinations(ends, 2) if a.meets(b)]
        return program_of(order).solve().cost + _OF_HEIGHT * sum(swapped)

    positions = program_of(min(good_orders(sheet), key=cost_of))
    straight = _straightened(positions, sheet)
    while True:
        while not (rows := positions.solve(straight).at):
            straight.pop()
        for item in sheet.items:
            item.top, item.bottom = rows[item, "top"], rows[item, "bottom"]
            for pin in item.pins:
                pin.row = rows[pin]
        uprights = [(gap, _left_to_right(gap)) for gap in sheet.gaps]
        clash = next(filter(None, starmap(_clash, uprights)), None)
        if clash is None:
            return list(starmap(_tracks, uprights))
        positions.apart(*clash, 1)


def _program(sheet: Sheet) -> Positions:
    positions = Positions()
    for item in sheet.items:
        _shape(positions, item, sheet)
    for column in range(len(sheet.gaps)):
        inside = [item for item in sheet.items if item.first <= column <= item.last]
        for upper, lower in pairwise(sorted(inside, key=lambda item: item.rank)):
            positions.apart((upper, "bottom"), (lower, "top"), 1, 0.01)
    for gap in sheet.gaps:
        for left, right in gap.values():
            for one, other in combinations(left + right, 2):
                if one is not other:
                    across = (one in left) != (other in left)
                    positions.pull(one, other, _weight(one, other) if across else 0.1)
    return positions


def _straightened(positions: Positions, sheet: Sheet) -> list[tuple[Pin, Pin]]:
    """The pairs of pins to keep level. The program counts a step's height, the eye its bends."""
    pairs = [
        (one, other)
        for gap in sheet.gaps
        for left, right in gap.values()
        for one, other in product(left, right)
        if one is not other
    ]
    pairs.sort(key=lambda pair: -_weight(*pair))
    solution, trials = positions.solve(), 0

    def level(found: Solution) -> list[tuple[Pin, Pin]]:
        return [pair for pair in pairs if found.at[pair[0]] == found.at[pair[1]]]

    for pair in pairs:
        straight = level(solution)
        if pair not in straight and (trials := trials + 1) <= _MOST_TRIALS:
            trial = positions.solve([*straight, pair])
            if trial.cost <= solution.cost + _OF_BEND:
                solution = trial
    return level(solution)


def _shape(positions: Positions, item: Item, sheet: Sheet) -> None:
    top, bottom = (item, "top"), (item, "bottom")
    solid = item.box is not None and item.box.shape != "terminal"
    positions.apart(top, bottom, 2 * solid, _OF_STALK if item.is_round else _OF_HEIGHT)
    if item.is_round:
        _shape_circle(positions, item, sheet)
        return
    sides = [item.side(LEFT), item.side(RIGHT)]
    for pins in filter(None, sides):
        positions.apart(top, pins[0], solid)
        positions.apart(pins[-1], bottom, solid)
        for upper, lower in pairwise(pins):
            positions.apart(upper, lower, 1)
    if len(sides[LEFT]) == len(sides[RIGHT]) == 1:
        positions.level(*item.pins)


def _shape_circle(positions: Positions, item: Item, sheet: Sheet) -> None:
    """One input comes in level with the output; the others on stalks, from above and below."""
    output = next(pin for pin in item.pins if pin.sign is None)
    facing, inputs = item.side(output.side), item.side(1 - output.side)
    if len(inputs) != 2:
        middle = len(inputs) // 2
    elif len(facing) == 2:
        middle = int(facing[0] is output)
    else:
        gap = sheet.gaps[item.first + 1 - output.side]
        pulls = [
            max((_weight(pin, other) for other in gap[pin.wire][pin.side]), default=0)
            for pin in inputs
        ]
        middle = int(pulls[1] > pulls[0])
    positions.apart((item, "top"), output, 1)
    positions.apart(output, (item, "bottom"), 1)
    if inputs:
        positions.level(output, inputs[middle])
    for pins in filter(None, (facing, inputs)):
        positions.apart((item, "top"), pins[0], 0)
        positions.apart(pins[-1], (item, "bottom"), 0)
        for upper, lower in pairwise(pins):
            positions.apart(upper, lower, 2)


def _weight(one: Pin, other: Pin) -> float:
    boxes = [one.item.box, other.item.box]
    if one.item.on_main_path and other.item.on_main_path:
        return _ON_MAIN_PATH
    if any(box is not None and box.shape == "terminal" for box in boxes):
        return _TO_TERMINAL
    if None in boxes:
        return _TO_LANE
    return _BETWEEN_BOXES if one.item.backwards == other.item.backwards else _OF_FEEDBACK


def _spans(gap: Gap) -> dict[int, Span]:
    return {
        wire: span_of([pin.row for pin in left], [pin.row for pin in right])
        for wire, (left, right) in gap.items()
    }


def _left_to_right(gap: Gap) -> list[int]:
    """The wires that have an upright part, each inserted where it crosses the fewest."""
    spans = {wire: span for wire, span in _spans(gap).items() if span.low < span.high}

    def cost(first: int, second: int) -> int:
        overlaps = len(set(spans[first].right) & set(spans[second].left))
        return crossings(spans[first], spans[second]) + _OVERLAP * overlaps

    wires: list[int] = []
    for wire in list(spans) * 3:
        wires = [other for other in wires if other != wire]
        costs = [sum(cost(wire, other) for other in wires)]
        for other in wires:
            costs.append(costs[-1] + cost(other, wire) - cost(wire, other))
        wires.insert(costs.index(min(costs)), wire)
    return wires


def _clash(gap: Gap, wires: list[int]) -> tuple[Pin, Pin] | None:
    """Two pins whose wires would run on top of each other, the one to go higher first."""
    for first, second in combinations(wires, 2):
        for one in gap[first][RIGHT]:
            for other in gap[second][LEFT]:
                if one.row == other.row:
                    return one, other
    return None


def _tracks(gap: Gap, wires: list[int]) -> dict[int, int]:
    """Wires that have no row in common may share a track."""
    spans, tracks = _spans(gap), dict[int, int]()
    for wire in wires:
        span = spans[wire]
        taken = [
            track
            for other, track in tracks.items()
            if spans[other].low <= span.high and span.low <= spans[other].high
        ]
        tracks[wire] = max(taken, default=-1) + 1
    return tracks
