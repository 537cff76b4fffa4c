"""What a diagram is made of, before and while it is laid out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

LEFT, RIGHT = 0, 1
MINUS = "\N{MINUS SIGN}"


class Box(NamedTuple):
    """A block, a summing junction, or a terminal: an input or output of the whole diagram."""

    name: str
    shape: Literal["block", "sum", "terminal"] = "block"
    detail: str = ""
    switching: bool = False


class Wire(NamedTuple):
    """A signal from box `source` to its `readers`: each a box, and the sign shown there."""

    name: str
    source: int
    readers: Sequence[tuple[int, str]]
    channels: int = 1


@dataclass(eq=False)
class Pin:
    """Where a `wire` meets one `side` of an item. `sign` is None where it leaves a box."""

    item: Item
    wire: int
    side: int
    sign: str | None
    place: float = 0.0
    """Orders the pins of a side, from 0 at the top towards 1."""
    row: int = 0


@dataclass(eq=False)
class Item:
    """A `box`, or without one a lane: a wire's straight way through columns `first` to `last`."""

    box: Box | None
    first: int
    last: int
    backwards: bool
    on_main_path: bool = False
    is_round: bool = False
    pins: list[Pin] = field(default_factory=list)
    below: list[Item] = field(default_factory=list, repr=False)
    """The items that this one must stay below."""
    rank: float = 0.0
    top: int = 0
    bottom: int = 0

    def side(self, side: int) -> list[Pin]:
        """The pins of one side, from the top."""
        return sorted((pin for pin in self.pins if pin.side == side), key=lambda pin: pin.place)

    def meets(self, other: Item) -> bool:
        """Whether both are in some column."""
        return self.first <= other.last and other.first <= self.last


Gap = dict[int, tuple[list[Pin], list[Pin]]]
"""For each wire between two columns, its pins on the left edge of the gap and on the right."""


class Sheet(NamedTuple):
    """Gap ``k`` lies to the left of column ``k``, and one more to the right of the last."""

    items: list[Item]
    gaps: list[Gap]
