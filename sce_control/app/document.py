"""What a command has to say, before it is laid out for a terminal or a page."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from sce_control.errors import counted
from sce_control.loop.closed import MarketLoop

LONGEST_TABLE = 24
"""Rows beyond this are left out of the terminal, and folded away on the page."""


@dataclass(frozen=True)
class Table:
    """Cells of text. The first `text_columns` hold words, and the others numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1


@dataclass(frozen=True)
class Section:
    """`pictures` maps a file name to its caption."""

    title: str
    paragraphs: Sequence[str] = ()
    table: Table | None = None
    pictures: dict[str, str] = field(default_factory=dict)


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


def number(value: float | None, digits: int = 5) -> str:
    """A number for people."""
    if value is None or math.isnan(value):
        return "-"
    return "unlimited" if value == math.inf else f"{value + 0.0:.{digits}g}"


def setting_of(loop: MarketLoop, gains: str) -> str:
    """One line on what was run."""
    controller = {
        "primal-dual": "the paper's controller",
        "integral": f"integral controller (k = {number(loop.gains.integral, 4)})",
        "off": "no controller",
    }[loop.controller]
    agents = counted(len(loop.market), "agent", "agents")
    limits = " with limits" if loop.market.has_limits else ""
    return f"{agents}{limits}, price cap {loop.price_cap:g}, {controller}, {gains} gains"


MODEL_ASSUMPTIONS = (
    "Agents take the price as given and have quadratic utilities. The microgrid is an island, "
    "with no line limits and no losses.",
    "Time is the loop's own: its gains set the unit, and frequencies are in radians per unit.",
)
