"""One line on how a table was read."""

from __future__ import annotations

from collections.abc import Sequence

from sce_control.errors import counted, listing
from sce_control.files.tables.layouts.layout import Layout, Match
from sce_control.files.tables.readings.series import Readings
from sce_control.files.tables.titles.header import quoted
from sce_control.files.tables.titles.quantities import SIDES
from sce_control.market.feeders.feeder import Feeder
from sce_control.market.market import Market
from sce_control.market.meters import Meters


def describe_meters(
    seen: Sequence[tuple[Layout, Match]],
    parts: Sequence[Readings],
    meters: Meters,
    notes: Sequence[str],
) -> str:
    """The layout, what it gave, and the columns and assumptions behind that."""
    layouts = listing(list(dict.fromkeys(layout.description for layout, _ in seen)))
    sides = []
    for side in dict.fromkeys(SIDES.values()):
        series = [one for part in parts for one in part.series if SIDES[one.quantity.role] == side]
        if series:
            sides.append(
                f"{side} from {quoted(list(dict.fromkeys(one.name for one in series)), 2)}"
            )
    homes = counted(len(meters.names), "home", "homes")
    size = f"{homes}, {counted(len(meters), 'reading', 'readings')}"
    remarks = [
        *_columns(seen[0][1], ("date", "time", "agent")),
        *sides,
        parts[0].times.note,
        *parts[0].notes,
        *notes,
    ]
    return _line(layouts, size, meters.unit, remarks)


def describe(layout: Layout, match: Match, content: Market | Feeder) -> str:
    """As `describe_meters`, for a market or a feeder."""
    if isinstance(content, Market):
        size = counted(len(content), "agent", "agents")
    else:
        size = f"{counted(len(content.limits), 'line', 'lines')} from {content.head!r}"
    return _line(layout.description, size, content.unit, _columns(match, list(match.columns)))


def _columns(match: Match, names: Sequence[str]) -> list[str]:
    """Which column is which, where their titles do not say so."""
    titles = {name: match.title(name) for name in names if name in match.columns}
    return [
        f"{name} from {title!r}"
        for name, title in titles.items()
        if title.lower() not in (name, "")
    ]


def _line(layout: str, size: str, unit: str | None, remarks: Sequence[str]) -> str:
    return "; ".join(filter(None, [f"{layout}: {size}{f', in {unit}' if unit else ''}", *remarks]))
