"""Finding the columns that say when a reading was taken, and whose it is."""

from __future__ import annotations

import re

from sce_control.files.tables.cells.kinds import Kind
from sce_control.files.tables.cells.zones import is_zone
from sce_control.files.tables.titles.header import Header
from sce_control.files.tables.titles.units import is_plain_unit, split_unit

Columns = dict[str, list[int]]

_AGENT_WORDS = ("home", "customer", "site", "meter", "name")
_NO_SURE_ZONE = re.compile(r"-?[\d.,]{1,3}|[\d.,]+|WEST|Z", re.IGNORECASE)


def settled_time(header: Header) -> list[int]:
    """The column of times that the user or one of our own titles gives."""
    times = header.settled("time", "timestamp", "datetime")
    return times if times or "time" in header.named else header.settled("date")


def time_columns(header: Header) -> Columns:
    """The columns of the `time`; of its `date`, if that holds only a clock; and of its zone."""
    found = _calendar_columns(header) or _date_and_time(header)
    zones = header.usual("timezone")
    if "timezone" not in header.named:
        # A zone may be one of tariffs or of climate, and an offset one of calibration.
        zones = [i for i in zones if _holds_zones(header, i)][:1]
    return found | {"timezone": zones}


def agent_columns(header: Header, times: Columns) -> list[int]:
    """The column of the homes' names."""
    if (found := header.settled("agent")) or "agent" in header.named:
        return found
    ranked = []
    for i in header.free:
        meanings = header.meanings(i, "agent")
        rank = next((n for n, word in enumerate(_AGENT_WORDS) if word in meanings), None)
        if rank is None or header.kind(i) in ("stamp", "empty"):
            continue
        names = header.sample(i)
        if split_unit(header.title(i))[0]:
            continue
        if header.kind(i) == "number" and any(re.search(r"\d[.,]\d{1,4}$", one) for one in names):
            continue  # a reading of the meter or the house
        if _AGENT_WORDS[rank] != "name" or not _numbers_the_rows(header, names, times):
            ranked.append((rank, i))
    return [min(ranked)[1]] if ranked else []


def unit_columns(header: Header) -> list[int]:
    """The column that gives each row's unit."""
    found = header.usual("unit")
    if "unit" in header.named:
        return found
    if sum(map(is_plain_unit, header.units)) > 1:  # Each column has its own.
        return []
    return [i for i in found if any(map(is_plain_unit, header.sample(i)))][:1]


def names_zones(header: Header, column: int) -> bool:
    """Whether a column's cells are time zones, and can hardly be anything else."""
    sample = header.sample(column)
    return bool(sample) and all(is_zone(one) and not _NO_SURE_ZONE.fullmatch(one) for one in sample)


def _date_and_time(header: Header) -> Columns:
    time = header.settled("time", "timestamp", "datetime")
    date = header.settled("date")
    if "time" in header.named and not time:
        return {"time": []}
    kind = _time_kind(header, time[0]) if time else None
    if time and (kind not in ("clock", "number", "date") or date):
        return {"time": time, "date": date}
    titled = [i for i in header.free if _time_words(header, i) and i not in time + date]
    if kind == "date":
        time, date = [], time
    stamps, dates, clocks = (
        _first_of(header, [i for i in titled if _time_kind(header, i) in kinds])
        for kinds in (("stamp",), ("date",), ("clock", "number"))
    )
    if not time and stamps:
        return {"time": stamps, "date": date}
    untitled = [i for i in header.free if i not in titled + time + date]
    date = date or dates or [i for i in untitled if header.kind(i) in ("stamp", "date")][:1]
    if date and not time:
        beside = [i for i in untitled if i == date[0] + 1 and header.kind(i) == "clock"]
        time = [] if _time_kind(header, date[0]) == "stamp" else clocks or beside
    if date and time:
        return {"time": time, "date": date}
    return {"time": time or date or clocks or titled[:1]}


def _calendar_columns(header: Header) -> Columns:
    """The columns of a date whose year, month and day stand apart."""
    parts = {name: header.usual(name) for name in ("year", "month", "day")}
    if not all(parts.values()) or any(header.kind(i) in ("stamp", "date") for i in header.free):
        return {}
    times = header.settled("time", "timestamp", "datetime")
    if header.settled("date") or any(_time_kind(header, i) in ("stamp", "date") for i in times):
        return {}
    clocks = [i for i in header.free if _time_words(header, i) and i not in parts["day"]]
    return parts | {"time": times or _first_of(header, clocks), "minute": header.usual("minute")}


def _time_words(header: Header, column: int) -> set[str]:
    """What the words of a title mean, if it is one of times."""
    meanings = header.meanings(column, "time")
    return set() if meanings == {"plain"} or split_unit(header.title(column))[0] else meanings


def _time_kind(header: Header, column: int) -> Kind:
    """The kind of a column of times, in which a long number is a date or a count of seconds."""
    kind = header.kind(column)
    sample = header.sample(column)
    if kind == "text" and re.fullmatch(r"(HE?|P) ?\d+", sample[0], re.IGNORECASE):
        return "number"
    if kind != "number" or not re.match(r"\d{5}", sample[0]):
        return kind
    if all(re.fullmatch(r"\d{5}|\d{8}", text) for text in sample):
        return "date"
    return "clock" if re.fullmatch(r"\d{6}", sample[0]) else "stamp"


def _first_of(header: Header, columns: list[int]) -> list[int]:
    """The likeliest of several columns: a start before an end, a clock before a count."""

    def rank(column: int) -> tuple[bool, ...]:
        words, is_number = _time_words(header, column), header.kind(column) == "number"
        # The length of an interval or the number of a day is not a time of day.
        is_constant = is_number and len(set(header.sample(column))) == 1
        return "end" in words, is_number, is_constant, "start" not in words

    return sorted(columns, key=rank)[:1]


def _holds_zones(header: Header, column: int) -> bool:
    if re.search("time|zeit|tz|utc|gmt|hora|tij?d", header.titles[column], re.IGNORECASE):
        return bool(header.sample(column))
    return names_zones(header, column)


def _numbers_the_rows(header: Header, names: list[str], times: Columns) -> bool:
    moments = zip(*(header.sample(found[0]) for found in times.values() if found), strict=False)
    return len(names) > 2 and len(set(names)) == len(names) == len(set(moments))
