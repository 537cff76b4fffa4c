"""One line on how a table was read."""

from __future__ import annotations

from collections.abc import Sequence

from sce_control.errors import counted, listing
from sce_control.files.tables.readings.series import Readings
from sce_control.files.tables.search import Found
from sce_control.files.tables.titles.header import quoted
from sce_control.files.tables.titles.quantities import SIDES
from sce_control.market.feeders.feeder import Feeder
from sce_control.market.market import Market
from sce_control.market.meters import Meters


def describe_meters(
    found: Sequence[Found], parts: Sequence[Readings], meters: Meters, notes: Sequence[str]
) -> str:
    """The layout, what it gave, and the columns and assumptions behind that."""
    layouts = listing(list(dict.fromkeys(one.layout.description for one in found)))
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
        *_columns(found[0], ("date", "time", "agent")),
        *sides,
        parts[0].times.note,
        *parts[0].notes,
        *notes,
    ]
    return _line(layouts, size, meters.unit, remarks)


def describe(found: Found, content: Market | Feeder) -> str:
    """As `describe_meters`, for a market or a feeder."""
    if isinstance(content, Market):
        size = counted(len(content), "agent", "agents")
    else:
        size = f"{counted(len(content.limits), 'line', 'lines')} from {content.head!r}"
    return _line(
        found.layout.description, size, content.unit, _columns(found, list(found.match.columns))
    )


def _columns(found: Found, names: Sequence[str]) -> list[str]:
    """Which column is which, where their titles do not say so."""
    titles = {name: found.match.title(name) for name in names if name in found.match.columns}
    return [
        f"{name} from {title!r}"
        for name, title in titles.items()
        if title.lower() not in (name, "")
    ]


def _line(layout: str, size: str, unit: str | None, remarks: Sequence[str]) -> str:
    return "; ".join(filter(None, [f"{layout}: {size}{f', in {unit}' if unit else ''}", *remarks]))
