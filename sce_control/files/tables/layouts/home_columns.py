"""Meter readings with a row for each time, and columns for each home."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from sce_control.errors import InputError
from sce_control.files.tables.cells.agents import is_summary_name, name_of, summary_agent
from sce_control.files.tables.cells.table import Table, warn
from sce_control.files.tables.layouts import meter_columns as find
from sce_control.files.tables.layouts.layout import METERS, Layout, Match
from sce_control.files.tables.layouts.meter_rows import read_timed_rows, role_in_context
from sce_control.files.tables.layouts.meter_unused import unused_columns
from sce_control.files.tables.options import Options
from sce_control.files.tables.readings.series import Readings
from sce_control.files.tables.titles.header import Header, quoted, rename_option
from sce_control.files.tables.titles.quantities import (
    OTHER,
    SIDES,
    TOTAL,
    VALUE,
    Quantity,
    named_as,
)
from sce_control.files.tables.titles.units import split_unit

_MOST_FORMS = 20
PATTERN_OPTION = f"{rename_option('load', '*_use')}, where * stands for a home's name"


def _match(header: Header) -> Match | None:
    keys = find.key_columns(header)
    named = {side: theirs for side, theirs in header.named.items() if side in SIDES}
    patterns = {side: one for side, one in named.items() if "*" in one and not header.terms(one)}
    if patterns:
        keys["agent"] = []
    elif keys["agent"] or named or "agent" in header.named:
        return None
    titled = {i: header.quantities[i] for i in find.other_columns(header, keys)}
    if not patterns:
        titled |= _titled_alike(header, titled)
    with_role = {i: one for i, one in titled.items() if one.role in SIDES}
    readings = {i: one for i, one in with_role.items() if one.home and SIDES[one.role] not in named}
    for side, pattern in sorted(patterns.items(), key=lambda item: len(item[1])):
        readings |= _by_pattern(header, list(titled), side, pattern)
    plain = [i for i, one in with_role.items() if not one.home and i not in readings]
    question = None
    if not patterns and not with_role:
        readings, question = _bare_names(header, titled)
    if not patterns and not _has_several_homes(readings, bool(plain)):
        return None
    if rivals := [i for i in plain if with_role[i].part != TOTAL and not patterns]:
        question = (
            f"has {header.titles[rivals[0]]!r} beside columns such as "
            f"{header.titles[min(readings)]!r}, so it may hold one home or several. For one, give "
            f"{rename_option(SIDES[with_role[rivals[0]].role], header.titles[rivals[0]])}; for "
            f"several, {PATTERN_OPTION}."
        )
    elif not patterns:
        question = question or _tariffs_question(header, readings)
        readings |= {i: with_role[i]._replace(home="total", part="") for i in plain}
    match = find.meter_match(header, keys, dict(sorted(readings.items())))
    found = {SIDES.get(one.role) for one in readings.values()}
    match.missing += [side for side in named if side not in found and side not in match.missing]
    match.question = match.question or question
    return find.with_rivals_questioned(match, by_home=True)


def _titled_alike(header: Header, titled: dict[int, Quantity]) -> dict[int, Quantity]:
    """Columns of homes whose names are words too: ``Max_load`` and ``Max_pv`` beside ``Ann_pv``."""
    forms = {
        tuple(header.title(i).rsplit(one.home, 1)): one
        for i, one in titled.items()
        if one.role in SIDES and one.home and one.home in header.title(i)
    }
    homes = {one.home for one in titled.values() if one.home}
    found = {}
    for i in (i for i, one in titled.items() if not one.home and len(forms) < _MOST_FORMS):
        title = header.title(i)
        for (start, end), like in forms.items():
            home = title[len(start) : len(title) - len(end)]
            # After the quantity, such a word is likelier to qualify it, as in load_forecast.
            is_name = not start or len(home) < 3 or titled[i].role != OTHER
            if (
                home
                and title == start + home + end
                and is_name
                and homes.isdisjoint(re.split(r"[\W_]", home))
            ):
                found[i] = like._replace(home=home)
    sides = Counter(home for home, _ in {(one.home, SIDES[one.role]) for one in found.values()})
    return {i: one for i, one in found.items() if sides[one.home] > 1}


def _tariffs_question(header: Header, readings: dict[int, Quantity]) -> str | None:
    """What to ask of registers numbered 1 and 2, as a meter numbers its two tariffs."""
    quantities = readings.values()
    is_meter = any(one.role in ("import", "export") for one in quantities)
    if not is_meter or {one.home for one in quantities} != {"1", "2"}:
        return None
    titles = defaultdict(list)
    for i, one in readings.items():
        titles[SIDES.get(one.role, "load")].append(header.titles[i])
    sums = " and ".join(rename_option(side, "+".join(own)) for side, own in titles.items())
    return (
        f"has {quoted([header.titles[i] for i in readings], 2)}, which may be one home's two "
        f"tariffs, or two homes. For tariffs, give {sums}; for homes, {PATTERN_OPTION}."
    )


def _has_several_homes(readings: dict[int, Quantity], has_plain_titles: bool) -> bool:
    pairs = {(one.home, SIDES.get(one.role)) for one in readings.values()}
    if max(Counter(side for _, side in pairs).values(), default=0) > 1:
        return True
    return len(pairs) == 2 and len({home for home, _ in pairs}) == 1 and not has_plain_titles


def _by_pattern(header: Header, columns: list[int], side: str, pattern: str) -> dict[int, Quantity]:
    start, _, end = (one.casefold() for one in pattern.partition("*"))
    found = {}
    for i in columns:
        title = header.titles[i]
        for text in (title, _without_unit(title)) if end else (_without_unit(title),):
            home = text[len(start) : len(text) - len(end)].strip()
            fits = text.casefold().startswith(start) and text.casefold().endswith(end)
            if fits and home and (start or end or header.kind(i) in ("number", "empty")):
                found[i] = named_as(side, header.title(i))._replace(home=home)
    return found


def _without_unit(title: str) -> str:
    unit, rest = split_unit(title)
    return re.sub(r"[(\[]\s*[)\]]", "", rest).strip(" _") if unit else title


def _bare_names(
    header: Header, titled: dict[int, Quantity]
) -> tuple[dict[int, Quantity], str | None]:
    """The columns that are titled with a name alone, and what to ask about them."""
    readings = {
        i: Quantity(VALUE, one.unit, home=_without_unit(header.titles[i]))
        for i, one in titled.items()
        if header.titles[i] and one.role != OTHER and header.kind(i) in ("number", "empty")
    }
    if any(one.role == VALUE and not one.home for one in titled.values()):
        return {}, None
    forms = {re.sub(r"\d+", "0", one.home) for one in readings.values()}
    if len(forms) == 1 or role_in_context(header):
        return readings, None
    return readings, (
        f"has no column load, and {quoted([header.titles[i] for i in readings])} may be homes or "
        f"quantities. If each is a home's load, give {rename_option('load', '*')}. If one is the "
        f"load, name it with {rename_option('load', 'YOURS')}, and so the generation."
    )


def _read(table: Table, match: Match, options: Options) -> Readings:
    readings = read_timed_rows(table, match, options)
    # Each group of rows has a series for each column.
    homes = [name_of(one.home) for one in match.readings.values()]
    homes *= len(readings.series) // len(homes)
    numbers = {name: number for number, name in enumerate(dict.fromkeys(homes))}
    sums = {side: np.zeros(len(numbers)) for side in SIDES.values()}
    for home, one in zip(homes, readings.series, strict=True):
        sums[SIDES[one.quantity.role]][numbers[home]] += np.nansum(one.values)
    names, notes = list(numbers), []
    while (total := summary_agent(names, sums.values())) is not None:
        notes.append(f"{names.pop(total)!r} sums up the others, and is left out")
        sums = {side: np.delete(values, total) for side, values in sums.items()}
    if doubtful := [name for name in names if is_summary_name(name) and name.isalpha()]:
        raise InputError(
            f"{table.label}: {doubtful[0]!r} is not the sum of the other columns, so they may be "
            f"parts of one home. If so, name its load with {rename_option('load', 'YOURS')}. "
            "If they are homes, delete or rename that column."
        )
    numbers = {name: number for number, name in enumerate(names)}
    series = [
        one._replace(homes=np.broadcast_to(np.int32(numbers[home]), one.homes.shape))
        for home, one in zip(homes, readings.series, strict=True)
        if home in numbers
    ]
    header = match.header
    unused = [i for i in unused_columns(match) if header.kind(i) == "number"]
    if left := [header.titles[i] for i in unused if header.titles[i]]:
        warn(
            f"{table.label}: {quoted(left)} is not read. To choose the homes' columns yourself, "
            f"give {PATTERN_OPTION}."
        )
    return replace(readings, names=names, series=series, notes=notes)


LAYOUT = Layout(METERS, "a column for each home", _match, _read)
