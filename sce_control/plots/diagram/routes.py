"""The finished layout, in points, with y running down."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, NamedTuple

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from sce_control.plots.diagram.columns import arrange
from sce_control.plots.diagram.heights import settle
from sce_control.plots.diagram.parts import LEFT, RIGHT, Box, Item, Pin, Sheet, Wire

ROW, RADIUS, ARROW = 16.0, 8.0, 7.0
_TRACK, _STUB, _PADDING = 9.0, 9.0, 8.0
SIZES = {"name": 9.5, "detail": 7.5, "signal": 8.5, "count": 6.5, "sign": 9.0}

Point = tuple[float, float]


class Label(NamedTuple):
    """`text` of one of the kinds in `SIZES`, with the middle of its height at `at`."""

    text: str
    kind: str
    at: Point
    align: Literal["left", "center", "right"] = "center"


class Outline(NamedTuple):
    """The place of a box."""

    box: Box
    centre: Point
    width: float
    height: float
    is_round: bool


@dataclass
class Route:
    """A wire's straight `pieces`, the `dots` where it branches, and its arrows' tips and aims."""

    wire: Wire
    pieces: list[tuple[Point, Point]] = field(default_factory=list)
    dots: list[Point] = field(default_factory=list)
    arrows: list[tuple[Point, Point]] = field(default_factory=list)


class Layout:
    """Where everything goes."""

    def __init__(self, boxes: Sequence[Box], wires: Sequence[Wire]) -> None:
        sheet = arrange(boxes, wires)
        tracks = settle(sheet)
        self.routes = [Route(wire) for wire in wires]
        self.outlines: list[Outline] = []
        self.labels: list[Label] = []
        self._named = {k for k, wire in enumerate(wires) if not _has_terminal_near(sheet, k, wire)}
        self._widths = {item: _width(item) for item in sheet.items}
        self._centres: list[float] = []
        uprights = self._space(sheet, tracks)
        for item in sheet.items:
            if item.box is not None:
                self._place(item, item.box)
        ends: dict[Pin, list[float]] = {}
        for index, gap in enumerate(sheet.gaps):
            for wire, (left, right) in gap.items():
                x = uprights[index] + _TRACK * tracks[index].get(wire, 0)
                self._join(self.routes[wire], left, right, x)
                for pin in left + right:
                    ends.setdefault(pin, []).append(x)
        for pin, places in ends.items():
            self._reach(pin, places)

    def _space(self, sheet: Sheet, tracks: list[dict[int, int]]) -> list[float]:
        """Set the columns' centres, and return the first track of each gap."""
        x, uprights = 0.0, []
        for index, gap in enumerate(sheet.gaps):
            pins = [[pin for edges in gap.values() for pin in edges[e]] for e in (LEFT, RIGHT)]
            # Both distances are from the centre of a column.
            after, before = (
                max(
                    [self._widths[i] / 2 + _STUB for i in sheet.items if i.first == column]
                    + [self._widths[pin.item] / 2 + self._room(pin) for pin in edge if pin.item.box]
                    + [0.0]
                )
                for column, edge in zip((index - 1, index), pins, strict=True)
            )
            uprights.append(x + after)
            x += after + _TRACK * max(tracks[index].values(), default=0) + before
            self._centres.append(x)
        return uprights

    def _room(self, pin: Pin) -> float:
        """The level length that a wire needs next to its box."""
        if pin.sign is not None:
            return _STUB + max(ARROW, text_width(pin.sign, "sign") * pin.item.is_round)
        wire, box = self.routes[pin.wire].wire, pin.item.box
        length = text_width(_count(wire), "count") + 2 * (wire.channels > 1)
        length += text_width(wire.name, "signal") * (pin.wire in self._named)
        if box and pin.item.is_round:
            length = max(length, text_width(box.name, "detail"))
        return _STUB + length

    def _place(self, item: Item, box: Box) -> None:
        x, y = self._centres[item.first], ROW * (item.top + item.bottom) / 2
        height = max(ROW * (item.bottom - item.top), 12)
        if item.is_round:
            y, height = _centre_row(item) * ROW, 2 * RADIUS
            way = -1 if item.backwards else 1
            self._label(box.name, "detail", (x + way * (RADIUS + 1), y + 10), way)
        elif box.shape == "terminal":
            self._label(box.name, "signal", (x, y))
        elif box.shape == "sum":
            self._label(box.name or "\N{GREEK CAPITAL LETTER SIGMA}", "name", (x, y))
        elif box.name and box.detail:
            self._label(box.name, "name", (x, y - 5.5))
            self._label(box.detail, "detail", (x, y + 6.5))
        else:
            self._label(box.name or box.detail, "name", (x, y))
        self.outlines.append(Outline(box, (x, y), self._widths[item], height, item.is_round))

    def _join(self, route: Route, left: list[Pin], right: list[Pin], x: float) -> None:
        rows = [pin.row for pin in left + right]
        low, high = min(rows), max(rows)
        if low < high:
            route.pieces.append(((x, ROW * low), (x, ROW * high)))
            branches = {row for row in rows if low < row < high or rows.count(row) > 1}
            route.dots += [(x, ROW * row) for row in sorted(branches)]

    def _reach(self, pin: Pin, places: list[float]) -> None:
        """Draw from the tracks at `places` to the box of `pin`, or along its lane."""
        route, item, y = self.routes[pin.wire], pin.item, ROW * pin.row
        if item.box is None:
            route.pieces.append(((min(places), y), (max(places), y)))
            return
        way, x = (1 if pin.side == RIGHT else -1), self._centres[item.first]
        edge = x + way * self._widths[item] / 2
        if item.is_round and pin.row != _centre_row(item):
            down = 1 if pin.row < _centre_row(item) else -1
            tip = (x, ROW * _centre_row(item) - down * RADIUS)
            route.pieces += [((places[0], y), (x, y)), ((x, y), tip)]
            route.arrows.append((tip, (0, down)))
            back = 1 if item.backwards else -1
            self._label(pin.sign or "", "sign", (x + 4 * back, tip[1] - down * 10), back)
            return
        route.pieces.append(((places[0], y), (edge, y)))
        if pin.sign is None:
            self._name(pin, edge, y, way)
            return
        route.arrows.append(((edge, y), (-way, 0)))
        if item.is_round:
            self._label(pin.sign, "sign", (edge + way * 4, y - 7.5), way)
        else:
            self._label(pin.sign, "sign", (edge - way * 2, y), -way)

    def _name(self, pin: Pin, edge: float, y: float, way: int) -> None:
        wire = self.routes[pin.wire].wire
        name = wire.name if pin.wire in self._named else ""
        words, count = text_width(name, "signal"), text_width(_count(wire), "count")
        start = edge + 4 if way > 0 else edge - 4 - words - count - 2 * bool(count)
        self._label(name, "signal", (start, y - 7.5), 1)
        self._label(_count(wire), "count", (start + words + 2, y - 6.5), 1)

    def _label(self, text: str, kind: str, at: Point, way: int = 0) -> None:
        """Add `text`, which runs from `at` to the right for `way` 1, and to the left for -1."""
        if text:
            self.labels.append(Label(text, kind, at, ("center", "left", "right")[way]))


@lru_cache(4096)
def text_width(text: str, kind: str) -> float:
    """How wide `text` is, in points, with room for small type to be hinted wider."""
    font = FontProperties(size=SIZES[kind])
    return (
        1.07 * float(text_to_path.get_text_width_height_descent(text, font, False)[0])
        if text
        else 0.0
    )


def _count(wire: Wire) -> str:
    return f"\N{MULTIPLICATION SIGN}{wire.channels:,}" if wire.channels > 1 else ""


def _centre_row(item: Item) -> int:
    return next(pin.row for pin in item.pins if pin.sign is None)


def _width(item: Item) -> float:
    box = item.box
    if box is None or item.is_round:
        return 2 * RADIUS * item.is_round
    if box.shape == "terminal":
        return text_width(box.name, "signal") + 6
    words = max(text_width(box.name or box.detail, "name"), text_width(box.detail, "detail"))
    signs = max((text_width(pin.sign or "", "sign") for pin in item.pins), default=0)
    return max(words + 2 * signs + 2 * _PADDING, 2 * ROW)


def _has_terminal_near(sheet: Sheet, index: int, wire: Wire) -> bool:
    """Whether a terminal beside the start of a wire already shows its name."""
    source = next(p for p in sheet.items[wire.source].pins if p.wire == index and p.sign is None)
    left, right = sheet.gaps[source.item.first + source.side][index]
    named = Box(wire.name, "terminal")
    return any(pin.item.box == named and pin.row == source.row for pin in left + right)
