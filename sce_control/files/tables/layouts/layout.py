"""What a layout is: a test of whether it fits a header, and a way to read the cells below."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from sce_control.files.tables.cells.table import Table
from sce_control.files.tables.options import Options
from sce_control.files.tables.readings.series import Readings
from sce_control.files.tables.titles.header import Header
from sce_control.files.tables.titles.keys import Columns
from sce_control.files.tables.titles.quantities import Quantity
from sce_control.market.feeders.feeder import Feeder
from sce_control.market.market import Market

Content: TypeAlias = Readings | Market | Feeder


class TableKind(NamedTuple):
    """What a table holds, with our names for its columns."""

    name: str
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


MARKET = TableKind("market", ("agent", "q", "c", "a"), ("x_min", "x_max"))
SUPPLIERS = TableKind(
    "supplier", ("quadratic_cost", "linear_cost"), ("agent", "min_output", "max_output")
)
METERS = TableKind(
    "meter",
    ("time", "agent", "load", "generation"),
    ("date", "timezone", "register", "value", "unit"),
)
FEEDER = TableKind("feeder", ("from", "to", "limit"))


@dataclass
class Match:
    """A header as one layout sees it."""

    header: Header
    columns: Columns  # the candidates for each of our names
    missing: list[str]
    readings: dict[int, Quantity] = field(default_factory=dict)  # the columns of meter readings
    has_own_titles: bool = False  # ours or the user's, which win over the merely usual ones
    question: str | None = None  # continues a sentence that starts with the file's name

    def __post_init__(self) -> None:
        self.columns = {name: found for name, found in self.columns.items() if found}
        for name, found in self.columns.items():
            if len(found) > 1:
                self.question = self.header.question(name, found)

    def title(self, name: str) -> str:
        """The title of the column for our `name`, with its unit."""
        return self.header.title(self.columns[name][0])


class Layout(NamedTuple):
    """One way of laying out one kind of table."""

    kind: TableKind
    description: str  # completes "Read the file as"
    match: Callable[[Header], Match | None]
    read: Callable[[Table, Match, Options], Content]
