"""Finding the header of a table, and the layout that fits it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

from sce_control.errors import InputError, listing, suggestion
from sce_control.files.tables import limits
from sce_control.files.tables.cells.table import Table, warn
from sce_control.files.tables.layouts import LAYOUTS
from sce_control.files.tables.layouts.home_columns import PATTERN_OPTION
from sce_control.files.tables.layouts.layout import MARKET, METERS, Layout, Match, TableKind
from sce_control.files.tables.options import Options
from sce_control.files.tables.sources.grid import Grid, Selection
from sce_control.files.tables.titles.candidates import (
    STEADY_ROWS,
    candidate_headers,
    is_well_divided,
    likeness,
    time_run,
)
from sce_control.files.tables.titles.header import Header, quoted, rename_option

_MAY_SHARE = ({"time", "date"}, {"x_min", "x_max"}, {"min_output", "max_output"})


@dataclass(frozen=True)
class Found:
    """A header of a grid, as one layout sees it."""

    grid: Grid
    layout: Layout
    match: Match

    @property
    def standing(self) -> tuple[bool, bool]:
        """Whether it is complete, and whether by our own titles or the user's."""
        return not self.match.missing, not self.match.missing and self.match.has_own_titles

    @cached_property
    def merit(self) -> tuple[float, ...]:
        """Larger for a likelier header. Of equals, the first is taken."""
        match = self.match
        if all(self.standing):
            return 2, not match.question
        if not match.missing:
            times = time_run(match.header, match.columns.get("time"))
            return 1, is_well_divided(match.header), times, not match.question
        known = len(match.columns) + bool(match.readings)
        return 0, is_well_divided(match.header), *likeness(match.header, known), -len(match.missing)

    def collect(self) -> tuple[Layout, Match, Table]:
        """The layout and the columns that it uses, without the grid, which holds the whole file."""
        match, header = self.match, self.match.header
        titles = [header.title(i) for i in range(len(header.titles))]
        columns = {name: found[0] for name, found in match.columns.items()}
        optional = [i for name, i in columns.items() if name in self.layout.kind.optional]
        selection = Selection(header.first_row, titles, columns, list(match.readings), optional)
        return self.layout, match, self.grid.collect(selection)


class Search:
    """The kinds of table that a caller accepts, and the user's own names for their columns."""

    def __init__(self, kinds: Sequence[TableKind], options: Options) -> None:
        self._named = options.named
        known = [name for kind in kinds for name in kind.required + kind.optional]
        for ours in self._named:
            if ours not in known:
                raise InputError(
                    f"columns= (--column OURS=THEIRS) has {ours!r} where our name for a column "
                    f"belongs. {suggestion(ours, known)}"
                )
        self._kinds = [one for one in kinds if set(self._named) <= {*one.required, *one.optional}]
        if not self._kinds:
            raise InputError(
                "columns= (--column) names columns of more than one kind of table: "
                f"{listing(list(self._named))}. Keep those of a market, of suppliers or of meters."
            )
        self._layouts = [layout for layout in LAYOUTS if layout.kind in self._kinds]

    def tables(self, grids: Sequence[Grid], name: str, all_sheets: bool = False) -> list[Found]:
        """The table among the `grids` of a source that is called `name`; or one for each sheet."""
        found = []
        for grid in grids:
            is_own = grid.sheet is not None and all_sheets
            found.append(self._best(grid, str(grid.sheet) if is_own else name))
            if grid.sheet is None and all(found[-1].standing):
                break
        best = max(found, key=lambda one: one.merit)
        equals = [one for one in found if one.grid.sheet and one.standing == best.standing]
        chosen = [best]
        if all_sheets and best.standing[0]:
            chosen = [one for one in found if one.standing[0]]
            if others := [
                str(one.grid.sheet) for one in found if not one.standing[0] and one.grid.top
            ]:
                warn(f"{name}: no table is found on {quoted(others)}, which is not read.")
        elif len(equals) > 1 and best.standing[0]:
            everything = ", or all with sheet='*'" if best.layout.kind is METERS else ""
            raise InputError(
                f"{best.grid.label.rpartition(', sheet ')[0]} has a table on each of the sheets "
                f"{quoted([str(one.grid.sheet) for one in equals])}. Choose one with sheet= "
                f"(--sheet){everything}."
            )
        for one in chosen:
            self._require_clear(one)
        return chosen

    def _best(self, grid: Grid, name: str) -> Found:
        rows = 1 if grid.header_is_first else limits.MAX_HEADER_ROW
        found: list[Found] = []
        is_good = False
        for header in candidate_headers(grid.top, rows, self._named, name):
            if is_good and not header.settled("agent"):
                continue  # Only a header with our own titles could be better.
            matches = list(self._matches(grid, header))
            if complete := [one for one in matches if one.standing[0]]:
                found.append(max(complete, key=lambda one: one.standing))
                is_good |= found[-1].merit >= (1, True, STEADY_ROWS, True)
                if all(found[-1].standing) and not found[-1].match.question:
                    break
            elif not header.is_stacked:
                found += matches
        return max(found, key=lambda one: one.merit)

    def _matches(self, grid: Grid, header: Header) -> Iterator[Found]:
        for layout in self._layouts:
            if match := layout.match(header):
                yield Found(grid, layout, match)

    def _require_clear(self, found: Found) -> None:
        label, header = found.grid.label, found.match.header
        for ours, theirs in self._named.items():
            if not theirs and len(header.lookup("")) != 1:
                raise InputError(
                    f"columns= gives no title for {ours}. Give the column's title, or its number, "
                    f"as in {rename_option(ours, '#1')}."
                )
        if found.match.missing:
            raise self._incomplete(found)
        rivals = self._matches(found.grid, header) if all(found.standing) else ()
        if sum(all(one.standing) for one in rivals) > 1:
            raise InputError(
                f"{label} has the columns of both a market and a meter table. Remove one set, or "
                "say which is meant with columns={'q': 'q'} (--column q=q) or the like."
            )
        if found.match.question:
            raise InputError(f"{label} {found.match.question}")
        given = {ours: set().union(*header.terms(theirs)) for ours, theirs in self._named.items()}
        for one, other in combinations(given, 2):
            shared = given[one] & given[other]
            if shared and {one, other} not in _MAY_SHARE:
                fact = (
                    f"{label}: {header.titles[min(shared)]!r} is given for both {one} and {other}"
                )
                if found.layout.kind is not MARKET or not {one, other} & set(MARKET.optional):
                    raise InputError(f"{fact}. Give each its own column in columns= (--column).")
                warn(f"{fact}, and is used for both.")

    def _incomplete(self, found: Found) -> InputError:
        label, match = found.grid.label, found.match
        titles = quoted(match.header.titles, most=12)
        if not titles:
            return InputError(f"{label} is empty. Save the table again, with its header and rows.")
        missing = [
            f"{self._named[name]!r} (for {name})" if name in self._named else name
            for name in match.missing
        ]
        known = len(match.columns) + bool(match.readings)
        is_near = known > 1 or "time" in match.columns or len(self._kinds) == 1
        lacks = f"has no column {listing(missing)}" if is_near else "lacks columns"
        needs = " ".join(
            f"A {kind.name} table needs: {', '.join(kind.required)}."
            for kind in dict.fromkeys([*self._kinds, *[METERS] * (MARKET in self._kinds)])
        )
        wide = f" For a column for each home, give {PATTERN_OPTION}."
        return InputError(
            f"{label} {lacks}. Columns found: {titles}. {needs} If your columns have other names, "
            f"give them with {rename_option(match.missing[0], 'YOURS')}."
            + (wide if found.layout.kind is METERS and "load" in match.missing else "")
        )
