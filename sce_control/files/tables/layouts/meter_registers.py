"""Columns that say of each row what it measures, and in which unit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.files.tables.cells.agents import name_of
from sce_control.files.tables.cells.table import Table, pairs_of, warn
from sce_control.files.tables.titles.header import Header, quoted, rename_option
from sce_control.files.tables.titles.quantities import (
    OTHER,
    SIDES,
    Quantity,
    named_as,
    register_of,
)
from sce_control.files.tables.titles.units import has_other_unit, split_unit
from sce_control.files.tables.words import key

_MOST_VALUES = 100


class Group(NamedTuple):
    """The rows of one register and unit, with what these say of them."""

    rows: Array | slice
    register: str
    quantity: Quantity


def grouped(table: Table, header: Header) -> tuple[Table, list[Group]]:
    """`table` without the rows of registers that we have no use for, and its groups of rows."""
    of_register, registers = _distinct(table, "register")
    of_unit, units = _distinct(table, "unit")
    if len(units) == 1 and "register" not in table.columns:
        return table, [Group(slice(None), "", Quantity("", _unit(table, units[0], of_unit == 0)))]
    quantities = _registers(table, header, registers, of_register)
    codes, *pairs = pairs_of(of_register, of_unit)
    used, unused = {}, []
    for code, (register, unit) in enumerate(zip(*pairs, strict=True)):
        name, quantity = registers[register], quantities[register]
        if quantity.role == OTHER or has_other_unit(units[unit]):
            unused.append(f"{name} {units[unit]}".strip())
        else:
            own_unit = _unit(table, units[unit], codes == code) or quantity.unit
            used[code] = name, quantity._replace(unit=own_unit)
    if not used:
        raise InputError(
            f"{table.label} has no register of load, only {quoted(unused)}. If one is the load, "
            f"name it with {rename_option('load', 'YOURS')}."
        )
    if unused:
        warn(f"{table.label}: {quoted(unused)} is not taken for load or generation, and not read.")
        kept = np.isin(codes, list(used))
        table, codes = table.only(kept), codes[kept]
    return table, [Group(np.flatnonzero(codes == code), *said) for code, said in used.items()]


def _distinct(table: Table, name: str) -> tuple[Array, list[str]]:
    if name not in table.columns:
        return np.zeros(len(table.rows), dtype=np.int8), [""]
    column = table.columns[name]
    codes, texts = pd.factorize(np.array([name_of(cell) for cell in column.values], dtype=object))
    if len(texts) > _MOST_VALUES:
        raise InputError(
            f"{table.label}: {column.title!r} has {len(texts):,} values, which is too many for a "
            f"column of {name}s. Name the right one with {rename_option(name, 'YOURS')}."
        )
    return codes[column.codes], list(texts)


def _unit(table: Table, text: str, rows: Array) -> str | None:
    unit = split_unit(text)[0]
    if text and (unit is None or has_other_unit(text)):
        raise InputError(
            f"{table.place(int(rows.argmax()))}: {text!r} is not a unit of energy or power, such "
            "as kWh or kW. Delete the rows that have it, or the column of units."
        )
    return unit


def _registers(table: Table, header: Header, names: list[str], codes: Array) -> list[Quantity]:
    """What each register measures. The user's word for a side leaves no other register on it."""
    if "register" not in table.columns:
        return [Quantity("")]
    title = table.columns["register"].title
    named = {
        side: theirs
        for side, theirs in header.named.items()
        if side in SIDES and not header.terms(theirs)
    }
    given: dict[str, Quantity] = {}
    for side, theirs in named.items():
        terms = [theirs] if theirs in names else theirs.split("+")
        for term in map(str.strip, terms):
            found = [term] if term in names else [one for one in names if key(one) == key(term)]
            if not found or given.keys() & found:
                fault = "is given for both load and generation" if found else "is not in it"
                raise InputError(
                    f"{table.label}: {title!r} has {quoted(names)}; {term!r} {fault}. "
                    "Check columns= (--column)."
                )
            given |= {one: named_as(side, one, term if len(terms) > 1 else "") for one in found}
    quantities = []
    for code, name in enumerate(names):
        quantity = register_of(name)
        if not name or not (quantity.role or named):
            remedy = (
                f"Say which registers are load and generation with {rename_option('load', name)}"
            )
            raise InputError(
                f"{table.place(int(np.argmax(codes == code)))}: {title!r} is "
                + (
                    f"{name!r}, which we do not know. {remedy} and the like."
                    if name
                    else "empty. Fill it in."
                )
            )
        is_left = not quantity.role or SIDES.get(quantity.role) in named
        quantities.append(given.get(name, Quantity(OTHER) if is_left else quantity))
    return quantities
