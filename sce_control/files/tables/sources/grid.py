"""What every source offers: a look at its first rows, and then the columns that are asked for."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from sce_control.files.tables import limits
from sce_control.files.tables.cells.table import Row, Table

TOP_ROWS = limits.MAX_HEADER_ROW + 30  # some rows below the header show what its columns hold


@dataclass(frozen=True)
class Selection:
    """The cells to collect."""

    first_row: int  # from zero
    titles: Sequence[str]
    columns: dict[str, int]
    readings: Sequence[int] = ()  # gathered side by side, as the column `READINGS`
    optional: Collection[int] = ()

    @property
    def used(self) -> list[int]:
        """The positions of all collected columns."""
        return [*self.columns.values(), *self.readings]

    @property
    def unused(self) -> list[int]:
        """The positions of the other columns."""
        return sorted(set(range(len(self.titles))).difference(self.used))


@dataclass(frozen=True)
class Grid:
    """A sheet, a DataFrame, or a text file as one separator divides it."""

    label: str
    top: Sequence[Row]
    collect: Callable[[Selection], Table]
    sheet: str | None = None
    header_is_first: bool = False
