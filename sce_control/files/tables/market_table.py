"""From a table with a row for each agent to a `Market`."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.files.tables.agents import read_agents, refuse_totals
from sce_control.files.tables.decimals import read_numbers
from sce_control.files.tables.table import Table, warn
from sce_control.market.market import Market

_NO_LIMIT = {"x_min": -np.inf, "x_max": np.inf}
_LIMIT_LIKE_TITLE = {
    "x_min": re.compile(r"(?<![a-z])[a-z]?(min|minimum|lower)(?![a-z])", re.IGNORECASE),
    "x_max": re.compile(r"(?<![a-z])[a-z]?(max|maximum|upper)(?![a-z])", re.IGNORECASE),
}


def build_market(table: Table, decimal: str | None) -> Market:
    """The market in `table`."""
    limits = [name for name in _NO_LIMIT if name in table.columns]
    numbers = read_numbers(table, ("q", "c", "a"), limits, decimal)
    names, agents = read_agents(table)
    if len(names) < len(agents):
        agent = agents[pd.Index(agents).duplicated().argmax()]
        raise InputError(
            f"{table.label}, {table.row_list(agents == agent)}: the agent name {names[agent]!r} is "
            "repeated. Give each agent one row and its own name."
        )
    q, c, a = numbers["q"], numbers["c"], numbers["a"]
    refuse_totals(table, names, agents, [q, c, a])
    if (q < 0).any():
        position = int(np.argmax(q < 0))
        raise InputError(
            f"{table.place(position)}: q must be positive or zero, but is {q[position]:g} for "
            f"{names[position]!r}. Give each agent a concave utility: q >= 0."
        )
    x_min, x_max = (_limit(table, name, numbers.get(name)) for name in _NO_LIMIT)
    no_room = (x_min > x_max) | (x_min == np.inf) | (x_max == -np.inf)
    if no_room.any():
        position = int(no_room.argmax())
        raise InputError(
            f"{table.place(position)}: x_min and x_max leave no room for {names[position]!r}. "
            "Give limits with x_min <= x_max; a supplier's output is a negative x."
        )
    return Market(q, c, a, names, x_min, x_max)


def _limit(table: Table, name: str, values: Array | None) -> Array:
    if values is None:
        for title in filter(_LIMIT_LIKE_TITLE[name].search, table.other_titles):
            warn(
                f"{table.label}: the column {title!r} is not used. If it is a limit, give "
                f"columns={{{name!r}: {title!r}}} (--column {name}={title})."
            )
        return np.full(len(table.rows), _NO_LIMIT[name])
    empty = np.isnan(values)
    if empty.any():
        warn(
            f"{table.label}, {table.row_list(empty)}: {table.columns[name].title!r} is empty, "
            f"which is read as no limit. Write {_NO_LIMIT[name]} to say so."
        )
    return np.where(empty, _NO_LIMIT[name], values)
