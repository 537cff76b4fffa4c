"""Order the items and their pins from top to bottom, so that few wires cross."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import combinations, pairwise
from random import Random
from typing import Any, NamedTuple

from sce_control.plots.diagram.parts import LEFT, RIGHT, Gap, Item, Pin, Sheet

_STARTS = 24
# Pairs of wires compared. It bounds the search, which then keeps the best order so far.
_MOST_WORK = 600_000


class Span(NamedTuple):
    """A wire in one gap: the heights of its pins on either edge, and their range."""

    left: list[float]
    right: list[float]
    low: float
    high: float


def span_of(left: list[float], right: list[float]) -> Span:
    return Span(left, right, min(left + right), max(left + right))


def crossings(first: Span, second: Span) -> int:
    """How often two wires cross if the upright part of `first` is the left one."""
    count = 0
    for height in second.left:
        count += first.low <= height <= first.high
    for height in first.right:
        count += second.low <= height <= second.high
    return count


class Order(NamedTuple):
    """The rank of each item, and the place of each pin."""

    ranks: dict[Item, float]
    places: dict[Pin, float]

    def apply(self) -> None:
        for item, rank in self.ranks.items():
            item.rank = rank
        for pin, place in self.places.items():
            pin.place = place


def good_orders(sheet: Sheet) -> list[Order]:
    """Those of several searches that end with the fewest crossings."""
    search, random = _Search(sheet), Random(0)
    found: list[tuple[int, Order]] = []
    for attempt in range(_STARTS):
        search.start(random if attempt else None)
        cost = search.descend()
        places = {pin: pin.place for item in sheet.items for pin in item.pins}
        found.append((cost, Order({item: item.rank for item in sheet.items}, places)))
        if search.work > _MOST_WORK:
            break
    fewest = min(cost for cost, _ in found)
    return [order for cost, order in found if cost == fewest]


class _Search:
    """Move one item or one pair of pins at a time, for as long as that saves a crossing."""

    def __init__(self, sheet: Sheet) -> None:
        self.items, self.gaps, self.work = sheet.items, sheet.gaps, 0
        self.readers: dict[Item, list[Item]] = {item: [] for item in self.items}
        for gap in self.gaps:
            for left, right in gap.values():
                for pin in left:
                    self.readers[pin.item] += [other.item for other in right]
        self.above = {
            item: [other for other in self.items if item in other.below] for item in self.items
        }

    def start(self, random: Random | None) -> None:
        """Follow each branch to its end before the next, and put the feedback last."""

        def mixed(items: Sequence[Any]) -> list[Any]:
            return random.sample(items, len(items)) if random else list(items)

        found: dict[Item, None] = {}
        waiting = sorted(mixed(self.items), key=lambda item: item.first)[::-1]
        while waiting:
            if (item := waiting.pop()) not in found:
                found[item] = None
                waiting += mixed(self.readers[item])[::-1]
        ahead = [item for item in found if not item.backwards]
        behind = [item for item in found if item.backwards]
        self._renumber(ahead + sorted(behind, key=lambda item: item.last - item.first))
        for item in self.items:
            for side in (LEFT, RIGHT):
                pins = mixed([pin for pin in item.pins if pin.side == side])
                for index, pin in enumerate(pins):
                    pin.place = 0.1 * index / len(pins)

    def descend(self) -> int:
        cost = self._cost(self.gaps)
        while cost and self.work < 2 * _MOST_WORK:
            for item in self.items:
                self._swap_pins(item)
            for item in self.items:
                if self.work < 2 * _MOST_WORK:
                    self._sift(item)
            cost, before = self._cost(self.gaps), cost
            if cost >= before:
                break
        return cost

    def _sift(self, item: Item) -> None:
        near, ranks = self.gaps[item.first : item.last + 2], [item.rank]
        lowest = max((other.rank for other in item.below), default=-1)
        highest = min((other.rank for other in self.above[item]), default=len(self.items))
        for other in self.items:
            if other is not item and other.meets(item):
                rank = other.rank + (0.5 if other.rank > item.rank else -0.5)
                ranks += [rank] * (lowest < rank < highest)

        def cost_at(rank: float) -> int:
            item.rank = rank
            return self._cost(near)

        if len(ranks) > 1:
            item.rank = min(ranks, key=cost_at)
            self._renumber(sorted(self.items, key=lambda each: each.rank))

    def _swap_pins(self, item: Item) -> None:
        for side in (LEFT, RIGHT):
            near, pins = [self.gaps[item.first + side]], item.side(side)
            pairs = combinations(pins, 2) if len(pins) <= 8 else pairwise(pins)
            cost = self._cost(near) if len(pins) > 1 else 0
            for one, other in pairs if cost else ():
                one.place, other.place = other.place, one.place
                if (swapped := self._cost(near)) < cost:
                    cost = swapped
                else:
                    one.place, other.place = other.place, one.place

    def _cost(self, gaps: Iterable[Gap]) -> int:
        total = 0
        for gap in gaps:
            spans = [span_of(_heights(left), _heights(right)) for left, right in gap.values()]
            self.work += len(spans) * (len(spans) + 3) // 2
            for one, other in combinations(spans, 2):
                if one.low <= other.high and other.low <= one.high:
                    total += min(crossings(one, other), crossings(other, one))
        return total

    @staticmethod
    def _renumber(items: Iterable[Item]) -> None:
        for rank, item in enumerate(items):
            item.rank = rank


def _heights(pins: list[Pin]) -> list[float]:
    return [pin.item.rank + pin.place for pin in pins]
