"""A feeder, with a row for each line."""

from __future__ import annotations

import re

import numpy as np

from sce_control.errors import InputError
from sce_control.files.tables.cells.agents import read_agents
from sce_control.files.tables.cells.decimals import read_numbers
from sce_control.files.tables.cells.table import Table, warn
from sce_control.files.tables.layouts.layout import FEEDER, Layout, Match
from sce_control.files.tables.options import Options
from sce_control.files.tables.titles.header import Header
from sce_control.files.tables.titles.units import has_other_unit, split_unit
from sce_control.files.tables.words import key
from sce_control.market.feeders.feeder import Feeder

_APPARENT_POWER = re.compile(r"(?<![a-z])([km]?)va(?![a-z])", re.IGNORECASE)


def _match(header: Header) -> Match:
    columns = {end: header.saying(end, "line", end) for end in ("from", "to")}
    # Some count a line's ends from zero, and others from one.
    numbered = [i for i in header.free if re.fullmatch(r"(bus|node)[012]", key(header.titles[i]))]
    if len(numbered) == 2 and not any(columns.values()) and not columns.keys() & header.named:
        first, second = sorted(numbered, key=lambda i: key(header.titles[i]))
        columns = {"from": [first], "to": [second]}
    columns["limit"] = header.saying("limit", "limit", "upper", "size")
    return Match(header, columns, [name for name, found in columns.items() if not found])


def _read(table: Table, match: Match, options: Options) -> Feeder:
    unit = _unit(table.label, match.title("limit"))
    limits = read_numbers(table, (), ("limit",), options.decimal)["limit"]
    starts, stops = (
        np.array(names, dtype=object)[codes]
        for names, codes in (read_agents(table, end) for end in ("from", "to"))
    )
    if (limits < 0).any():
        line = int(np.argmax(limits < 0))
        raise InputError(
            f"{table.place(line)}: the limit of the line {starts[line]!r} to {stops[line]!r} is "
            f"negative ({limits[line]:g}). Give its size: it bounds the flow both ways."
        )
    try:
        return Feeder(list(zip(starts, stops, limits, strict=True)), options.head, unit=unit)
    except InputError as error:
        raise InputError(f"{table.label}: {error}") from None


def _unit(label: str, title: str) -> str | None:
    if apparent := _APPARENT_POWER.search(title):
        unit = split_unit(f"{apparent[1]}W")[0]
        warn(f"{label}: {title!r} is read as {unit}, which takes the power factor to be one.")
        return unit
    if has_other_unit(title):
        raise InputError(
            f"{label}: {title!r} is not a limit on power or energy. Give it in kW, or in the unit "
            "of the market's quantities."
        )
    return split_unit(title)[0]


LAYOUT = Layout(FEEDER, "a row for each line", _match, _read)
