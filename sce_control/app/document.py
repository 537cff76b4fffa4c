"""What a command has to say, before it is laid out for a terminal or a page."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import control as ct

from sce_control.errors import counted
from sce_control.loop.closed import MarketLoop, controller_of, insertions_of
from sce_control.market.market import Market

LONGEST_TABLE = 24
"""Rows beyond this are left out of the terminal, and folded away on the page."""

MOST_ROWS = 5000
"""Rows beyond this are left out of the page too."""


class Cell(NamedTuple):
    """A number's `whole` part and the `rest`, which is given `room` for that many characters."""

    whole: str
    rest: str = ""
    room: int = 0


@dataclass(frozen=True)
class Table:
    """Cells of text. The first `text_columns` hold words, and the others numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1

    def aligned(self) -> list[list[Cell]]:
        """The rows, with each column's decimal points below each other."""
        columns = [
            [Cell(text) for text in column] if index < self.text_columns else _aligned(column)
            for index, column in enumerate(zip(*self.rows, strict=True))
        ]
        return [list(row) for row in zip(*columns, strict=True)]


def _aligned(column: Sequence[str]) -> list[Cell]:
    found = [re.fullmatch(r"([-<]?[\d,]+)([.e%]\S*|)", text) for text in column]
    room = max((len(each[2]) for each in found if each), default=0)
    return [
        Cell(each[1], each[2], room) if each else Cell(text)
        for each, text in zip(found, column, strict=True)
    ]


class Picture(NamedTuple):
    """What to `draw`, the name of its `file`, and a `caption` that says what is in it."""

    file: str
    caption: str
    draw: Callable[[], ct.ControlPlot]


@dataclass(frozen=True)
class Section:
    """`footnotes` follow the table. The terminal leaves the `pictures` out."""

    title: str
    paragraphs: Sequence[str] = ()
    table: Table | None = None
    pictures: Sequence[Picture] = ()
    footnotes: Sequence[str] = ()


@dataclass(frozen=True)
class Document:
    """The verdict first; `good` says whether it is one to be glad of."""

    title: str
    setting: str
    verdict: str
    explanation: str
    good: bool
    sections: Sequence[Section]
    warnings: Sequence[str]
    assumptions: Sequence[str]
    loop: MarketLoop | None


class Context(NamedTuple):
    """What the caller knows and a result does not: names for the subject and for the gains."""

    title: str
    gains: str
    warnings: Sequence[str] = ()
    assumptions: Sequence[str] = ()


def number(value: float | None, digits: int = 5) -> str:
    """A number for people."""
    if value is None or math.isnan(value):
        return "-"
    return "unlimited" if value == math.inf else f"{value + 0.0:.{digits}g}"


def column(values: Iterable[float], digits: int = 5) -> list[str]:
    """Numbers of one kind, all with the decimals that give the largest its `digits`."""
    values = list(values)
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    if largest and not 1e-4 <= largest < 1e12:
        return [number(value, digits) for value in values]
    decimals = max(digits - 1 - math.floor(math.log10(largest)), 0) if largest else 0
    return [f"{v:z.{decimals}f}" if math.isfinite(v) else number(v) for v in values]


def rows_of(*columns: Sequence[str]) -> list[Sequence[str]]:
    """The rows of a table with these `columns`."""
    return list(zip(*columns, strict=True))


def in_unit(title: str, unit: str | None) -> str:
    """The `title` of some quantities, with their `unit` if it is known."""
    return f"{title} ({unit})" if unit else title


def percent(share: float) -> str:
    """A share for people. Only none at all reads as zero."""
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def quantity(value: float, unit: str | None, digits: int = 5) -> str:
    """A quantity for people, with its `unit` if it is known."""
    return f"{number(value, digits)} {unit or ''}".strip()


def listed(items: Sequence[str]) -> str:
    """As in "a, b and c"."""
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def setting_of(loop: MarketLoop, gains: str) -> str:
    """One line on what was run."""
    market = loop.market
    agents = counted(len(market), "agent", "agents") + " with limits" * market.has_limits
    if market.feeder is not None:
        agents += f" on a feeder of {counted(len(market.feeder.limits), 'line', 'lines')}"
    floor = "" if market.price_floor is None else f" and floor {market.price_floor:g}"
    parts = [agents, f"price cap {loop.price_cap:g}{floor}", controller_of(loop).description]
    parts.append(f"{gains} gains")
    if links := loop.links:
        late = [f"delayed by {links.delay:g}"] * bool(links.delay)
        parts.append(
            "links "
            + " and ".join(late + ([f"sampled every {links.period:g}"] if links.period else []))
        )
    parts += [f"a block in {signal}" for signal, _ in insertions_of(loop)]
    return ", ".join(parts) + f"; quantities in {market.unit}" * bool(market.unit)


def model_assumptions(market: Market) -> list[str]:
    """What the model takes for granted."""
    grid = "with no line limits and no losses"
    if market.feeder is not None:
        grid = "whose lines have limits; losses and voltages are left out"
    return [
        "Agents take the price as given and have quadratic utilities. The microgrid is an "
        f"island, {grid}.",
        "Time is the loop's own: its gains set the unit, and frequencies are in radians per unit.",
    ]
