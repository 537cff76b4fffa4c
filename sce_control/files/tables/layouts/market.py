"""A market, with a row for each agent."""

from __future__ import annotations

import numpy as np

from sce_control.errors import InputError
from sce_control.files.tables.cells.decimals import read_numbers
from sce_control.files.tables.cells.table import Table
from sce_control.files.tables.layouts import suppliers
from sce_control.files.tables.layouts.layout import MARKET, Layout, Match
from sce_control.files.tables.layouts.market_columns import convert_units, distinct_names, limit
from sce_control.files.tables.options import Options
from sce_control.files.tables.titles.header import Header
from sce_control.files.tables.titles.keys import agent_columns
from sce_control.market.market import Market

_NO_LIMIT = {"x_min": -np.inf, "x_max": np.inf}


def _match(header: Header) -> Match:
    names = MARKET.required + MARKET.optional
    columns = {name: header.settled(name, bracketed=True) for name in names}
    has_own_titles = all(columns[name] for name in MARKET.required)
    columns["agent"] = columns["agent"] or agent_columns(header, {})
    needed = dict.fromkeys([*MARKET.required, *header.named])
    missing = [name for name in needed if not columns[name]]
    match = Match(header, columns, missing, has_own_titles=has_own_titles)
    if suppliers.are_cost_letters(header, [i for name in "qca" for i in columns[name]]):
        match.question, match.missing = suppliers.letters_question(header), []
    return match


def _read(table: Table, match: Match, options: Options) -> Market:
    if options.load is not None:
        raise InputError(
            f"{table.label} is a market table, whose demand is in its own q, c and a. "
            "Leave out load= (--load), which is for a table of suppliers."
        )
    limits = [name for name in _NO_LIMIT if name in table.columns]
    numbers = read_numbers(table, ("q", "c", "a"), limits, options.decimal)
    names = distinct_names(table, [numbers[name] for name in "qca"])
    if (numbers["q"] < 0).any():
        position = int(np.argmax(numbers["q"] < 0))
        raise InputError(
            f"{table.place(position)}: q must be positive or zero, but is "
            f"{numbers['q'][position]:g} for {names[position]!r}. Give each agent a concave "
            "utility: q >= 0."
        )
    unit = convert_units(table, numbers, ("a", "x_max", "x_min"), slope="q", price="c")
    x_min, x_max = (limit(table, name, numbers.get(name), none) for name, none in _NO_LIMIT.items())
    no_room = (x_min > x_max) | (x_min == np.inf) | (x_max == -np.inf)
    if no_room.any():
        position = int(no_room.argmax())
        raise InputError(
            f"{table.place(position)}: x_min and x_max leave no room for {names[position]!r}. "
            "Give limits with x_min <= x_max; a supplier's output is a negative x."
        )
    return Market(numbers["q"], numbers["c"], numbers["a"], names, x_min, x_max, unit=unit)


LAYOUT = Layout(MARKET, "a row for each agent", _match, _read)
