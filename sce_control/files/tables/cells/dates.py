"""The spellings of dates and times."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.files.tables.cells.table import DELETE_IF_NOT_DATA, Table, cell_text
from sce_control.files.tables.words import folded, vocabulary

_OPTION = "dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst)"
_REMEMBERED_TIMES = 40_000  # a year of quarter hours
_EPOCH = datetime(1970, 1, 1)
_SHEET_EPOCH = datetime(1899, 12, 30)
_MICROSECOND = timedelta(microseconds=1)

_TIME = re.compile(
    r"(?P<date>.{6,40}?)(?:(?:T|,? (?:(?:AT|UM|OM|À) )?|_|(?<=\d{4}):)"
    r"(?P<clock>\d\d?(?:[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?)?(?: ?[AP]\.?M\.?)"
    r"|\d\d?[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?|(?<=T)\d{4}(?:\d\d)?)"
    r" ?(?P<zone>[A-Z]{0,4}(?:[-+]\d\d?(?::?\d\d)?)?))?"
)
_CLOCK = re.compile(r"(\d\d?)(?:[:.]?(\d\d))?(?:[:.]?(\d\d(?:[.,]\d+)?))? ?(?:([AP])\.?M\.?)?")
_HOUR_WORD = re.compile(r"(?<=\d)(H)(?=\d\d)| ?U[HU]R$| DST$|(?<=\d)日")
_CLOCK_FIRST = re.compile(r"^(\d\d?:\d\d(?::\d\d)?(?: ?[AP]M)?),? (.{6,40})")
_ZONE = re.compile(r"([A-Z]*)(?:([-+])(\d\d?):?(\d\d)?)?")
_WEEKDAY_OR_ORDINAL = re.compile(r"^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*|(?<=\d)(?:ST|ND|RD|TH)\b")
_PLAIN_FORMATS = ("%Y %m %d", "%Y %b %d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%b %d %y")
_ORDERED_FORMATS = {True: ("%d %m %Y", "%d %m %y"), False: ("%m %d %Y", "%m %d %y")}
_ZONE_HOURS = {
    name: hours
    for hours, names in {
        -8: "PST",
        -7: "PDT MST",
        -6: "MDT CST",
        -5: "CDT EST",
        -4: "EDT",
        0: "Z UTC GMT WET",
        1: "BST CET MEZ WEST",
        2: "CEST MESZ EET",
        3: "EEST",
        10: "AEST",
        11: "AEDT",
    }.items()
    for name in names.split()
}


class Spelled(NamedTuple):
    """One cell: its date if the day is first and if the month is, its clock, its UTC offset."""

    day_first: datetime | None
    month_first: datetime | None
    clock: timedelta
    offset: float  # seconds; NaN without a zone


def read_clock_times(
    table: Table, dayfirst: bool | None, *, whole_days: bool = False
) -> tuple[pd.DatetimeIndex, Array]:
    """The local clock and the UTC offset, in seconds or NaN, of each value of the time column.

    With `whole_days`, dates that follow one another in only one order of day and month settle it.
    """
    column = table.columns["time"]
    if isinstance(column.values, pd.DatetimeIndex):
        if column.values.hasnans:
            raise unreadable_time(table, int(column.values.isna().argmax()))
        return column.values, np.full(len(column.values), np.nan)
    texts = [cell_text(cell) for cell in column.values]
    # The files of several homes have the same times.
    spell = _spelled_again if len(texts) <= _REMEMBERED_TIMES else _spelled
    cells = spell(tuple(texts))
    if len(cells) < len(texts):
        raise unreadable_time(table, len(cells))
    if dayfirst is None:
        dayfirst = _order_in_title(column.title)
    day_is_first = _day_is_first(table, texts, cells, whole_days) if dayfirst is None else dayfirst
    micros = np.empty(len(cells), dtype=np.int64)
    for value, cell in enumerate(cells):
        day = cell.day_first if day_is_first else cell.month_first
        if day is None:
            first = "day" if day_is_first else "month"
            reason = f", which is no date with the {first} first. Check {_OPTION}."
            raise table.bad_cell("time", value, reason)
        micros[value] = (day - _EPOCH + cell.clock) // _MICROSECOND
    return pd.DatetimeIndex(micros.view("M8[us]")), np.array([cell.offset for cell in cells])


def unreadable_time(table: Table, value: int) -> InputError:
    """The error for a value of the time column that is no time."""
    return table.bad_cell(
        "time",
        value,
        ". Write a date and a time, as in 2024-06-15 17:00 or 2024-06-15 17:00+02:00. "
        + DELETE_IF_NOT_DATA,
    )


def _spelled(texts: tuple[str, ...]) -> list[Spelled]:
    """The `texts`, up to the first that is no time."""
    cells: list[Spelled] = []
    with suppress(ValueError, KeyError):
        cells.extend(map(_speller(), texts))
    return cells


_spelled_again = lru_cache(maxsize=1)(_spelled)


def _speller() -> Callable[[str], Spelled]:
    """A parser that remembers dates, clocks and zones, of which a file has few."""
    dates, clocks, offsets = cache(_dates), cache(clock_of), cache(utc_offset)

    def spell(text: str) -> Spelled:
        if re.fullmatch(r"(\d{5}|\d{10}|\d{13})([.,]\d+)?", text):
            return _counted_time(text)
        text = re.sub(r"^(\d{8})(\d{4}|\d{6})$", r"\1T\2", text)
        text = _CLOCK_FIRST.sub(r"\2 \1", " ".join(text.upper().split()))
        match = _TIME.fullmatch(_HOUR_WORD.sub(lambda found: ":" if found[1] else "", text))
        if match is None:
            raise ValueError(text)
        return Spelled(*dates(match["date"]), clocks(match["clock"]), offsets(match["zone"]))

    return spell


def _counted_time(text: str) -> Spelled:
    """A spreadsheet's count of days, or Unix seconds or milliseconds."""
    whole, _, fraction = text.replace(",", ".").partition(".")
    count = float(f"{whole}.{fraction}")
    if len(whole) > 5:
        seconds = count if len(whole) == 10 else count / 1000
        if not 6e8 < seconds < 4e9:  # 1989 to 2096
            raise ValueError(text)
        return Spelled(_EPOCH, _EPOCH, timedelta(seconds=seconds), 0)
    if not 30000 < count < 70000:  # 1982 to 2091
        raise ValueError(text)
    # Four decimals of a day do not resolve seconds.
    step = 1 if len(fraction) > 4 else 60
    clock = timedelta(seconds=round(count * 86400 / step) * step)
    return Spelled(_SHEET_EPOCH, _SHEET_EPOCH, clock, np.nan)


def _dates(text: str) -> tuple[datetime | None, datetime | None]:
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", _WEEKDAY_OR_ORDINAL.sub("", text))
    words = [word for word in re.findall(r"\d+|[^\W\d年月]+", text) if word != "DE"]
    if len(words) == 4 and words[0].isalpha():  # a weekday
        del words[0]
    months = vocabulary("month")
    plain = " ".join(
        word if word.isdigit() else months.get(folded(word), folded(word)[:3]) for word in words
    )
    day_first, month_first = (
        _first_fit(plain, _PLAIN_FORMATS + _ORDERED_FORMATS[order]) for order in (True, False)
    )
    if day_first is None and month_first is None:
        raise ValueError(text)
    return day_first, month_first


def _first_fit(text: str, formats: tuple[str, ...]) -> datetime | None:
    for spelling in formats:
        with suppress(ValueError):
            day = datetime.strptime(text, spelling)
            return day if 1900 <= day.year < 2200 else None
    return None


def clock_of(text: str | None) -> timedelta:
    """The time since midnight of a clock in capitals; ValueError if it is none."""
    match = _CLOCK.fullmatch(text or "0")
    if match is None:
        raise ValueError(text)
    hours, minutes = int(match[1]), int(match[2] or 0)
    seconds = float((match[3] or "0").replace(",", "."))
    if minutes > 59 or seconds >= 60 or (match[4] and hours > 12):
        raise ValueError(text)
    if match[4]:
        hours = hours % 12 + 12 * (match[4] == "P")
    clock = timedelta(hours=hours, minutes=minutes, seconds=seconds)
    if clock > timedelta(days=1):  # 24:00 ends the day's last interval
        raise ValueError(text)
    return clock


def utc_offset(text: str | None) -> float:
    """The seconds of a zone such as ``CET`` or ``+01:00``; ValueError or KeyError if unknown."""
    match = _ZONE.fullmatch(text) if text else None
    if match is None:
        return np.nan
    name, sign, hours, minutes = match.groups()
    if not sign:
        return 3600 * _ZONE_HOURS[name]
    if name not in ("", "UTC", "GMT") or int(hours) > 14 or int(minutes or 0) not in (0, 30, 45):
        raise ValueError(text)
    return int(f"{sign}1") * (3600 * int(hours) + 60 * int(minutes or 0))


def _order_in_title(title: str) -> bool | None:
    """Whether a title such as ``Date (dd/mm/yyyy)`` has the day first."""
    found = re.search(r"(?<![-/.a-z])(?:(dd)[-/.]mm|mm[-/.]dd)[-/.]yy", title, re.IGNORECASE)
    return bool(found[1]) if found else None


def _consecutive(days: Iterable[datetime | None]) -> bool:
    ordinals = {day.toordinal() for day in days if day}
    return max(ordinals) - min(ordinals) + 1 == len(ordinals)


def _day_is_first(table: Table, texts: list[str], cells: list[Spelled], whole_days: bool) -> bool:
    for value, text in enumerate(texts):
        if re.match(r"\d\d-\d\d-\d\d(?!\d)", text):
            reason = (
                f", which may have the year first or last. Write it in full, or give {_OPTION}."
            )
            raise table.bad_cell("time", value, reason)
    needs_day = next((i for i, cell in enumerate(cells) if cell.month_first is None), None)
    needs_month = next((i for i, cell in enumerate(cells) if cell.day_first is None), None)
    if needs_day is not None and needs_month is not None:
        raise table.bad_cell(
            "time",
            needs_day,
            f", with the day first, but in {table.describe('time', needs_month)}, with the month "
            "first. Write all dates in one order.",
        )
    if needs_day is not None or needs_month is not None:
        return needs_day is not None
    if whole_days:
        by_day = _consecutive(cell.day_first for cell in cells)
        if by_day != _consecutive(cell.month_first for cell in cells):
            return by_day
    for value, (text, cell) in enumerate(zip(texts, cells, strict=True)):
        # Those who write dates with points put the day first.
        if cell.day_first != cell.month_first and not re.match(r"\D*\d\d?\. ?\d\d?\.", text):
            raise table.bad_cell(
                "time",
                value,
                f", which can mean {cell.day_first:%d %B} or {cell.month_first:%d %B}, and no "
                f"other date settles it. Give {_OPTION}.",
            )
    return True
