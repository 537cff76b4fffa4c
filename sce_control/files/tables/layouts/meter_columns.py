"""What the layouts of meter readings share in finding their columns."""

from __future__ import annotations

import re
from collections import defaultdict
from functools import lru_cache

from sce_control.files.tables.layouts.layout import Match
from sce_control.files.tables.titles.header import Header
from sce_control.files.tables.titles.keys import Columns, agent_columns, time_columns, unit_columns
from sce_control.files.tables.titles.quantities import (
    SIDES,
    TOTAL,
    VALUE,
    Quantity,
    named_as,
    quantity_of,
    register_of,
)
from sce_control.files.tables.titles.units import split_unit
from sce_control.files.tables.words import key
from sce_control.market.units import is_power

_OWN_SPELLINGS = {"load": ("loadkwh",), "generation": ("generationkwh", "pv", "pvkwh")}
_MOST_REGISTERS = 20
_MOST_CANDIDATES = 40
_CATEGORY = re.compile(r"(read|reading|data|energy|usage|value)?(type?|category|description|art)")


def key_columns(header: Header) -> Columns:
    """The columns of the time, the home and the unit."""
    return dict(_key_columns(header))


@lru_cache(maxsize=1)  # Each layout asks in turn.
def _key_columns(header: Header) -> Columns:
    times = time_columns(header)
    used = set().union(*times.values())
    agents = [i for i in agent_columns(header, times) if i not in used or "agent" in header.named]
    return times | {"agent": agents, "unit": unit_columns(header)}


def other_columns(header: Header, keys: Columns) -> list[int]:
    """The columns that are neither among `keys` nor named by the user."""
    used = set().union(*keys.values())
    return [i for i in header.free if i not in used]


def own_columns(header: Header, side: str) -> dict[int, Quantity]:
    """The columns of load or of generation that the user or one of our own titles gives."""
    if side not in header.named:
        found = header.settled(side, *_OWN_SPELLINGS[side])
        return {i: Quantity(side, split_unit(header.title(i))[0]) for i in found}
    terms = header.terms(header.named[side])
    return {
        i: named_as(side, header.title(i), str(number) if len(terms) > 1 else "")
        for number, term in enumerate(terms)
        for i in term
    }


def reading_columns(header: Header, keys: Columns) -> dict[int, Quantity]:
    """The columns of one home's load and generation, or of what stands in for them."""
    titled = {i: header.quantities[i] for i in other_columns(header, keys)}
    found: dict[int, Quantity] = {}
    for side in _OWN_SPELLINGS:
        own = own_columns(header, side)
        of_side = {i: one for i, one in titled.items() if SIDES.get(one.role) == side}
        if side in header.named:
            found |= own
        elif own:
            found |= own | {
                i: one for i, one in of_side.items() if one.role != side and not one.home
            }
        else:
            plain = {i: one for i, one in of_side.items() if not one.home}
            qualified = {i: one for i, one in of_side.items() if one.unit}
            if side == "load" and qualified and not plain:
                # A word that we do not know may make it the load of something else.
                values = {i: one for i, one in titled.items() if one.role == VALUE and one.unit}
                qualified |= {i: one._replace(role=side) for i, one in values.items()}
            found |= _likeliest(header, plain or dict(sorted(qualified.items())))
    if {one.role for one in found.values()} >= _OWN_SPELLINGS.keys():
        return {i: one for i, one in found.items() if one.role in _OWN_SPELLINGS}
    return found


def value_columns(header: Header, keys: Columns) -> dict[int, Quantity]:
    """The column of readings whose title does not say what they are, such as ``kWh``."""
    if "value" in header.named:
        return {i: Quantity(VALUE, split_unit(header.title(i))[0]) for i in header.settled("value")}
    titled = {i: header.quantities[i] for i in other_columns(header, keys)}
    values = {i: one for i, one in titled.items() if one.role == VALUE}
    if len(values) < 2 or any(one.part in ("", TOTAL) for one in values.values()):  # not tariffs
        values = {i: one._replace(part="") for i, one in values.items()}
    plain = {i: one for i, one in values.items() if not one.home}
    # Words that we do not know may mark the very column that is wanted.
    rivals = {
        i: one for i, one in values.items() if one.unit or (plain and header.kind(i) == "number")
    }
    return _likeliest(header, plain | rivals)


def register_columns(header: Header, keys: Columns, *, expected: bool) -> list[int]:
    """The column that says what each row measures. It needs less evidence if it is `expected`."""
    titled = header.usual("register")
    if "register" in header.named:
        return titled
    wanted = {
        key(term) for side in _OWN_SPELLINGS for term in header.named.get(side, "").split("+")
    }
    ranked = []
    for i in other_columns(header, keys)[:_MOST_CANDIDATES]:
        names = set(header.sample(i))
        if len(names) > _MOST_REGISTERS:
            continue
        # B1 is a building unless its column says otherwise.
        said = [(register_of if i in titled else quantity_of)(name) for name in names]
        sides = {SIDES[one.role] for one in said if one.role in SIDES and not one.home}
        tells = bool(sides or wanted & set(map(key, names)) - {""})
        is_likely = expected or i in titled or _CATEGORY.fullmatch(key(header.titles[i]))
        # The rows of load may all come first.
        all_load = bool(said) and all(one.role == "load" and not one.home for one in said)
        if len(sides) > 1 or all_load or (tells and is_likely) or (expected and i in titled):
            ranked.append((not tells, i not in titled, i))
    return [min(ranked)[-1]] if ranked else []


def meter_match(
    header: Header, keys: Columns, readings: dict[int, Quantity], *required: str
) -> Match:
    """The match that has these columns. Two for the same thing raise a question."""
    missing = [name for name in ("time", *required) if not keys.get(name)]
    for name, theirs in header.named.items():
        # Load and generation may also be named by a register, or by a pattern of titles.
        elsewhere = name in _OWN_SPELLINGS and (keys.get("register") or "*" in theirs)
        if not (header.terms(theirs) or elsewhere or name in missing):
            missing.append(name)
    if not readings and "load" not in missing:
        missing.append("load")
    return Match(header, keys, missing, readings)


def with_rivals_questioned(match: Match, *, by_home: bool = False) -> Match:
    """`match`, with a question if two of its columns hold the same readings."""
    alike = defaultdict(list)
    for i, one in match.readings.items():
        alike[one.role, one.part, one.home if by_home else ""].append(i)
    for (role, _, home), columns in alike.items():
        if len(columns) > 1:
            name = "value" if "register" in match.columns else SIDES.get(role, "load")
            match.question = match.header.question(name, columns)
            titles = [match.header.titles[i] for i in columns]
            if home:
                match.question = match.question.partition(" Rename")[0] + " Keep one of them."
            elif role in SIDES and len(set(titles)) == len(titles):
                match.question += f" To add them up, give {'+'.join(titles)!r}."
    return match


def _likeliest(header: Header, columns: dict[int, Quantity]) -> dict[int, Quantity]:
    """Of several columns for the same thing: numbers before text, and energy before power."""

    def doubts(i: int) -> tuple[bool, bool]:
        return header.kind(i) not in ("number", "empty"), is_power(columns[i].unit or "Wh")

    least: dict[tuple[str, str], tuple[bool, bool]] = {}
    for i, one in columns.items():
        least[one.role, one.part] = min(doubts(i), least.get((one.role, one.part), (True, True)))
    return {i: one for i, one in columns.items() if doubts(i) == least[one.role, one.part]}
