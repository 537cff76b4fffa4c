"""Finding the header row, and our columns in it."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sce_control.errors import InputError, listing, suggestion
from sce_control.files.tables.table import Cell, cell_text


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table."""

    kind: str
    required: tuple[str, ...]
    optional: tuple[str, ...]


MARKET = Layout("market", ("agent", "q", "c", "a"), ("x_min", "x_max"))
METERS = Layout("meter", ("time", "agent", "load", "generation"), ("date",))
FEEDER = Layout("feeder", ("from", "to", "limit"), ())

_OTHER_SPELLINGS = {
    "time": ("timestamp", "datetime"),
    "load": ("loadkwh",),
    "generation": ("generationkwh", "pv", "pvkwh"),
}
_BRACKETED_UNIT = re.compile(r"(?<=.)[(\[].*[)\]]$")


@dataclass(frozen=True)
class Header:
    """A row read as the header of one layout."""

    row: int  # from zero
    titles: list[str]
    layout: Layout
    matches: dict[str, list[int]]
    missing: list[str]

    @property
    def merit(self) -> tuple[bool, int, int]:
        """Larger for a likelier header. Of complete ones the first wins, so they tie."""
        if not self.missing:
            return True, 0, 0
        found = sum(name in self.matches for name in self.layout.required)
        return False, found if found > 1 else 0, sum(map(bool, self.titles))


class HeaderSearch:
    """The layouts that a caller accepts, and the user's own names for their columns."""

    def __init__(self, layouts: Sequence[Layout], renamed: Mapping[str, str] | None) -> None:
        if renamed is not None and not isinstance(renamed, Mapping):
            raise InputError(
                f"columns must map our names to yours, as in {{'agent': 'Home'}}; got {renamed!r}."
            )
        self.renamed = {ours: str(theirs).strip() for ours, theirs in (renamed or {}).items()}
        known = [name for layout in layouts for name in layout.required + layout.optional]
        for ours in self.renamed:
            if ours not in known:
                raise InputError(
                    f"columns= (--column OURS=THEIRS) has {ours!r} where our name for a column "
                    f"belongs. {suggestion(ours, known)}"
                )
        self.layouts = [
            layout
            for layout in layouts
            if set(self.renamed) <= {*layout.required, *layout.optional}
        ]
        if not self.layouts:
            raise InputError(
                "columns= (--column) names columns of both a market and a meter table: "
                f"{listing(list(self.renamed))}. Keep those of one."
            )

    def best(self, rows: Sequence[Sequence[Cell]]) -> Header:
        """The likeliest header among `rows`, complete or not."""
        headers = []
        for number, row in enumerate(rows or [[]]):
            titles = [cell_text(cell) for cell in row]
            headers += [self._match(number, titles, layout) for layout in self.layouts]
            if any(not header.missing for header in headers[-len(self.layouts) :]):
                break
        return max(headers, key=lambda header: header.merit)

    def positions(self, label: str, header: Header) -> dict[str, int]:
        """Where each of our columns stands; refuses a header that does not say so."""
        if header.missing:
            raise self._incomplete(label, header)
        readings = [self._match(header.row, header.titles, layout) for layout in self.layouts]
        if sum(not reading.missing for reading in readings) > 1:
            raise InputError(
                f"{label} has the columns of both a market and a meter table. Remove one set, or "
                "say which is meant with columns={'q': 'q'} (--column q=q) or the like."
            )
        for name, indices in header.matches.items():
            if len(indices) > 1:
                rivals = " and ".join(f"{header.titles[i]!r} (column {i + 1})" for i in indices[:4])
                raise InputError(
                    f"{label} has more than one column for {name}: {rivals}. Rename the others, or "
                    f"choose with {_rename_option(name, header.titles[indices[0]])}."
                )
        return {name: indices[0] for name, indices in header.matches.items()}

    def _match(self, row: int, titles: list[str], layout: Layout) -> Header:
        keys = [_key(title) for title in titles]
        matches = {
            ours: [i for i, title in enumerate(titles) if title == theirs]
            or [i for i, key in enumerate(keys) if key and key == _key(theirs)]
            for ours, theirs in self.renamed.items()
        }
        taken = {i for indices in matches.values() for i in indices}
        if layout is MARKET:
            # A market has no fixed units. Meter columns do: load (W) must not pass for kWh.
            keys = [_key(_BRACKETED_UNIT.sub("", title)) for title in titles]
        for name in layout.required + layout.optional:
            if name not in matches:
                spellings = (_key(name), *_OTHER_SPELLINGS.get(name, ()))
                matches[name] = [i for i, k in enumerate(keys) if k in spellings and i not in taken]
        if "date" in matches and not matches["time"] and "time" not in self.renamed:
            matches["time"], matches["date"] = matches["date"], []
        needed = dict.fromkeys([*layout.required, *self.renamed])
        missing = [name for name in needed if not matches[name]]
        found = {name: indices for name, indices in matches.items() if indices}
        return Header(row, titles, layout, found, missing)

    def _incomplete(self, label: str, header: Header) -> InputError:
        found = [repr(title[:40]) for title in header.titles if title]
        if not found:
            return InputError(f"{label} is empty. Save the table again, with its header and rows.")
        missing = [
            f"{self.renamed[name]!r} (for {name})" if name in self.renamed else name
            for name in header.missing
        ]
        lacks = f"has no column {listing(missing)}" if header.merit[1] else "lacks columns"
        needs = " ".join(
            f"A {layout.kind} table needs: {', '.join(layout.required)}."
            for layout in (MARKET, METERS)
        )
        return InputError(
            f"{label} {lacks}. Columns found: {listing(found, most=12)}. {needs} "
            "Give one row for each agent, or for each time and agent. If your columns have other "
            f"names, give them with {_rename_option(header.missing[0], 'YOURS')}."
        )


def _key(title: str) -> str:
    """A title without its case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", title).casefold())


def _rename_option(ours: str, theirs: str) -> str:
    return f"columns={{{ours!r}: {theirs!r}}} (--column {ours}={theirs})"
