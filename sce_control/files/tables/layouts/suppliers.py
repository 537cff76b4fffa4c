"""Suppliers, with a row for each: the cost of its output, and the limits on it."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np

from sce_control.errors import InputError
from sce_control.files.tables.cells.decimals import read_numbers
from sce_control.files.tables.cells.table import Table, warn
from sce_control.files.tables.layouts.layout import SUPPLIERS, Layout, Match
from sce_control.files.tables.layouts.market_columns import (
    convert_units,
    distinct_names,
    limit,
    sizes_below,
)
from sce_control.files.tables.options import Options
from sce_control.files.tables.titles.header import Header, quoted, rename_option
from sce_control.files.tables.words import folded, without_brackets
from sce_control.market.market import Market
from sce_control.market.participants import FixedLoad, combine

_NO_LIMIT = {"min_output": 0.0, "max_output": np.inf}
_LIMIT_WORDS = {"min_output": ("lower",), "max_output": ("upper", "size")}
_IN_TITLE = {"quadratic_cost": "quadrat|cuadrat|kwadrat", "linear_cost": "linea"}
# Some books write a + b P + c P^2, and others a P^2 + b P + c; and so with c1, c2 and c3.
_LETTERS = {
    re.compile(rf"(?:cost|coeff?|coefficient)?(?:{spelled})i?"): place
    for place, spelled in enumerate(("a|alpha|\u03b1", "b|beta|\u03b2", "c|gamma|\u03b3"))
}
_NUMBERED = re.compile(r"(?:a|c|cp|cost)([0-3])")
_STATUS = re.compile("status|in.?service|available|online", re.IGNORECASE)


def are_cost_letters(header: Header, columns: Sequence[int]) -> bool:
    """Whether the user has named as q, c and a the `columns` a, b and c of a table of suppliers."""
    letters = set(_letters(header).values())
    if "q" not in header.named or len(letters) < 3 or len(columns) < 2 or set(columns) - letters:
        return False
    titles = {folded(without_brackets(title)) for title in header.titles}
    has_limits = any(header.meanings(i, "limit") - {"plain"} for i in range(len(header.titles)))
    is_telling = has_limits or bool(titles & {"unit", "generator", "supplier"})
    return is_telling and titles.isdisjoint({"agent", "xmin", "xmax"})


def letters_question(header: Header) -> str:
    """What to ask of a table whose costs are titled a, b and c."""
    titles = {place: header.titles[i] for place, i in _letters(header).items()}
    outer = [titles[place] for place in (0, 2) if place in titles]
    options = " or ".join(rename_option("quadratic_cost", title) for title in outer)
    return (
        f"is a table of suppliers in which {outer[0]!r} may be the constant or the quadratic cost. "
        f"Say which column is the quadratic cost, with {options}. {titles[1]!r} is then the "
        "linear cost."
    )


def _letters(header: Header) -> dict[int, int]:
    """The columns of a, b and c, by their place among the three."""
    titles = {i: folded(without_brackets(title)) for i, title in enumerate(header.titles) if title}
    numbered = {
        int(one[1]): i for i, title in titles.items() if (one := _NUMBERED.fullmatch(title))
    }
    if numbered.keys() == {1, 2, 3}:
        return {number - 1: i for number, i in numbered.items()}
    return {
        place: i
        for i, title in titles.items()
        for pattern, place in _LETTERS.items()
        if pattern.fullmatch(title)
    }


def _match(header: Header) -> Match | None:
    letters, question = _letters(header), None
    columns = {name: _cost_columns(header, name, letters.values()) for name in _IN_TITLE}
    columns |= {name: header.saying(name, "limit", *said) for name, said in _LIMIT_WORDS.items()}
    columns["agent"] = _name_columns(header)
    if 1 in letters and len(letters) > 1:
        if "linear_cost" not in header.named and letters[1] in header.free:
            columns["linear_cost"] = columns["linear_cost"] or [letters[1]]
        if not columns["quadratic_cost"] and "quadratic_cost" not in header.named:
            squared = [i for i in letters.values() if len(sizes_below(header.title(i))) == 2]
            columns["quadratic_cost"] = squared
            question = None if squared else letters_question(header)
    # A merit order has a plain price. So may meter readings, but they have dates.
    if columns["max_output"] and not (columns["linear_cost"] or _has_dates(header)):
        columns["linear_cost"] = header.usual("linear_cost", "price")
    is_named = bool(header.named.keys() - {"agent"})
    if not (is_named or any(found for name, found in columns.items() if name != "agent")):
        return None
    missing = [name for name in dict.fromkeys(["linear_cost", *header.named]) if not columns[name]]
    return Match(header, columns, missing, question=question)


def _has_dates(header: Header) -> bool:
    return any(header.kind(i) in ("stamp", "date") for i in header.filled)


def _cost_columns(header: Header, name: str, letters: Collection[int]) -> list[int]:
    if name in header.named:
        return header.settled(name)
    usual = [i for i in header.usual(name) if i not in letters]
    return usual or [i for i in header.free if re.search(_IN_TITLE[name], folded(header.titles[i]))]


def _name_columns(header: Header) -> list[int]:
    """The column of names: one that tells the rows apart, and text rather than numbers."""
    titled = header.usual("agent", "supplier")
    if "agent" in header.named:
        return titled
    texts = [i for i in header.free if header.titles[i] and header.kind(i) == "text"]
    likely = [i for i in titled if i in texts] or titled or texts
    distinct = [i for i in likely if len(set(header.sample(i))) == len(header.sample(i))]
    return (distinct or titled)[:1]


def _read(table: Table, match: Match, options: Options) -> Market:
    costs, limits = (
        [name for name in names if name in table.columns] for names in (_IN_TITLE, _NO_LIMIT)
    )
    numbers = read_numbers(table, costs, limits, options.decimal)
    names = [f"supplier {number + 1}" for number in range(len(table.rows))]
    if "agent" in table.columns:
        names = distinct_names(table, list(numbers.values()))
    unit = convert_units(table, numbers, ("max_output", "min_output"), *SUPPLIERS.required)
    if options.load is None:
        raise InputError(
            f"{table.label} is a table of suppliers, which does not say how much is wanted. "
            f"Give the load{f', in {unit},' if unit else ''} with load= (--load)."
        )
    quadratic = numbers.get("quadratic_cost", np.zeros(len(names)))
    least, most = (limit(table, name, numbers.get(name), none) for name, none in _NO_LIMIT.items())
    for faulty, rule in (
        (quadratic < 0, "a quadratic cost of zero or more"),
        ((least < 0) | (least > most) | np.isinf(least), "0 <= min_output <= max_output"),
    ):
        if faulty.any():
            position = int(faulty.argmax())
            raise InputError(f"{table.place(position)}: {names[position]!r} needs {rule}.")
    _warn_of_unused(table, match)
    q, c = 2 * quadratic, -numbers["linear_cost"]
    market = Market(q, c, np.zeros(len(names)), names, -most, 0.0 - least, unit=unit)
    return combine(market, FixedLoad("fixed load" if "load" in names else "load", options.load))


def _warn_of_unused(table: Table, match: Match) -> None:
    header = match.header
    unused = [i for i in header.free if [i] not in match.columns.values() and header.titles[i]]
    numbers = [header.titles[i] for i in unused if header.kind(i) == "number"]
    for name, meaning in (
        ("quadratic_cost", "costs are linear"),
        ("max_output", "outputs have no limit"),
    ):
        if numbers and name not in table.columns:
            warn(
                f"{table.label} has no column {name}, so {meaning}. If it is one of "
                f"{quoted(numbers)}, give {rename_option(name, 'YOURS')}."
            )
    for i in unused:
        if _STATUS.search(header.titles[i]) and len(set(header.sample(i))) > 1:
            warn(f"{table.label}: {header.titles[i]!r} is not used. Every supplier takes part.")


LAYOUT = Layout(SUPPLIERS, "a row for each supplier", _match, _read)
