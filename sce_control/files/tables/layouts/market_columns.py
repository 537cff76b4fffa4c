"""What tables of agents and of suppliers share: names, limits and units."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.files.tables.cells.agents import (
    read_agents,
    require_distinct,
    summary_agent,
    summary_error,
)
from sce_control.files.tables.cells.table import Table, warn
from sce_control.files.tables.titles.header import quoted, rename_option
from sce_control.files.tables.titles.units import has_other_unit, split_unit
from sce_control.market.units import SIZES, is_power

_LIMIT_LIKE_TITLE = {
    "min": re.compile(
        r"(?<![a-z])[a-z]?(min|minimum|minima+le?|mindest[a-z]*|lower)(?![a-z])", re.IGNORECASE
    ),
    "max": re.compile(r"(?<![a-z])[a-z]?(max|maximum|maxima+le?|upper)(?![a-z])", re.IGNORECASE),
}
_PER_UNIT = re.compile(r"(?:/|\bper\b|[·*]) ?\(?([kmg]?w)h?\)?(\^?2)?", re.IGNORECASE)
_CENTS = re.compile(r"(?:¢|\b(?:c|ct|cents?|p|pence)) ?/", re.IGNORECASE)


def distinct_names(table: Table, numbers: Sequence[Array]) -> list[str]:
    """The name of each row, of which none may be a total of these `numbers`."""
    names, agents = read_agents(table)
    require_distinct(table, names, agents)
    total = summary_agent(names, (np.where(np.isfinite(one), one, 0) for one in numbers))
    if total is not None:
        raise summary_error(table.place(total), names[total])
    return names


def limit(table: Table, name: str, values: Array | None, default: float) -> Array:
    """The limit `name`, which is `default` where it is empty or has no column."""
    if values is None:
        for title in filter(
            _LIMIT_LIKE_TITLE["min" if "min" in name else "max"].search, table.other_titles
        ):
            warn(
                f"{table.label}: the column {title!r} is not used. If it is a limit, give "
                f"{rename_option(name, title)}."
            )
        return np.full(len(table.rows), default)
    empty = np.isnan(values)
    if empty.any():
        warn(
            f"{table.label}, {table.row_list(empty)}: {table.columns[name].title!r} is empty, "
            f"which is read as no limit. Write {default:g} to say so."
        )
    return np.where(empty, default, values)


def convert_units(
    table: Table, numbers: dict[str, Array], quantities: Sequence[str], slope: str, price: str
) -> str | None:
    """Bring `numbers` to the unit of the first of the `quantities`, which is returned.

    Prices keep the unit of the column `price`. The column `slope` is a price for a quantity.
    """
    titles = {name: table.columns[name].title for name in numbers}
    units = {
        name: None if has_other_unit(titles[name]) else split_unit(titles[name])[0]
        for name in quantities
        if name in numbers
    }
    known = list(dict.fromkeys(filter(None, units.values())))
    if len(known) > 1 and None in units.values():
        raise InputError(
            f"{table.label} has {' and '.join(known)} in its titles, but no unit in "
            f"{quoted([titles[name] for name in units if not units[name]])}. Add it in brackets."
        )
    if len(set(map(is_power, known))) > 1:
        warn(f"{table.label} has both {' and '.join(known)}. The market is taken to last an hour.")
    for name, unit in units.items():
        if unit and unit != known[0]:
            numbers[name] = numbers[name] * SIZES[unit] / SIZES[known[0]]
    per_price, per_slope = (sizes_below(titles.get(name, "")) for name in (price, slope))
    if len(per_slope) == 2:
        price_size = per_price[0] if per_price else per_slope[0]
        size = SIZES[known[0]] if known else price_size
        cents = [bool(_CENTS.search(titles[name])) for name in (price, slope) if per_price]
        money = 100.0 ** (cents[0] - cents[1]) if cents else 1
        numbers[slope] = numbers[slope] * (
            money * price_size * size / (per_slope[0] * per_slope[1])
        )
    if known and per_price and per_price[0] != SIZES[known[0]]:
        warn(
            f"{table.label}: prices are in the unit of {titles[price]!r} and quantities in "
            f"{known[0]}, so bills are {per_price[0] / SIZES[known[0]]:g} times their true size."
        )
    return known[0] if known else None


def sizes_below(title: str) -> list[float]:
    """The sizes of the units that a title divides by: two for ``$/MWh²``."""
    found = _PER_UNIT.findall(unicodedata.normalize("NFKC", title))
    return [
        SIZES[str(split_unit(unit)[0])] for unit, squared in found for _ in range(1 + bool(squared))
    ]
