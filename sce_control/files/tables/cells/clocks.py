"""Times of day that stand apart from their date: clocks, intervals and their numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import timedelta, tzinfo

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.files.tables.cells.dates import clock_of
from sce_control.files.tables.cells.kinds import NO_DAY
from sce_control.files.tables.cells.table import Cell, Table, as_cell, cell_text, warn
from sce_control.files.tables.cells.zones import TIMEZONE_OPTION
from sce_control.files.tables.words import words_of

DAY = 86_400
_INTERVALS_IN_A_DAY = (24, 48, 96, 144, 288)

_CLOCK = r"\d\d?[:.h]\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]\.?m\.?)?|\d\d? ?[ap]\.?m\.?"
_ZONE = r"(?:z|[-+]\d\d:?\d\d)"
_UNTIL = r" ?[-\u2013\u2014~/] ?| (?:to|until|bis|à|a|al|tot|til|till|do) "
_INTERVAL = re.compile(
    rf"(?:(?:from|von|van|de) )?(?P<start>(?:.*[ T])??(?P<from>{_CLOCK}){_ZONE}??)"
    rf"(?P<until>{_UNTIL})(?P<date>\d[^:]{{5,20}}[ T])?"
    rf"(?P<to>{_CLOCK}){_ZONE}?(?: u[hu]r)?(?: \(\w+(?:/\w+)?\))?",
    re.IGNORECASE,
)
_HOURS_INTERVAL = re.compile(r"(\d\d?) ?h?(?: ?[-\u2013] ?| to )\d\d? ?(?:h|u[hu]r)?", re.I)
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?(?:e-\d+)?", re.IGNORECASE)
_DURATION = re.compile(r"PT(\d{1,6})H(\d\d?)M(\d\d?(?:\.\d+)?)S")


def interval_starts(cells: Sequence[Cell]) -> list[str] | None:
    """The start of each cell, if they are intervals such as ``00:00 to 01:00``."""
    first = " ".join(cell_text(cells[0]).split())
    if _HOURS_INTERVAL.fullmatch(first):
        hours = [(_HOURS_INTERVAL.fullmatch(text), text) for text in map(cell_text, cells)]
        return [f"{found[1]}:00" if found else text for found, text in hours]
    if not _INTERVAL.fullmatch(first):
        return None
    texts = [" ".join(cell_text(cell).split()) for cell in cells]
    intervals = [_INTERVAL.fullmatch(text) for text in texts]
    if _are_offsets([found for found in intervals if found]):
        return None
    return [found["start"] if found else text for found, text in zip(intervals, texts, strict=True)]


def _are_offsets(intervals: Sequence[re.Match[str]]) -> bool:
    """Whether cells such as ``04:00-05:00`` are clocks west of Greenwich."""
    if any(found["until"] not in ("-", " -") or found["date"] for found in intervals):
        return False
    pairs = {(seconds_of(found["from"]), seconds_of(found["to"])) for found in intervals}
    lengths = {(end - start) % DAY for start, end in pairs if start is not None and end is not None}
    ends = {end or 0 for _, end in pairs}
    return max(ends) <= 12 * 3600 and len(ends) <= 2 and (len(ends) == 1 or len(lengths) > 1)


def seconds_of(text: str) -> int | None:
    """The seconds since midnight of a clock."""
    try:
        return round(clock_of(text.upper().replace("H", ":")).total_seconds())
    except ValueError:
        return None


def whole_numbers(cells: Sequence[Cell]) -> Array | None:
    """The cells as numbers, if they count hours or other intervals rather than show a clock."""
    found = [
        re.fullmatch(r"(?:HE?|P)? ?(\d{1,3})(?:[.,]0)?", cell_text(cell), re.I) for cell in cells
    ]
    numbers = np.array([int(one[1]) for one in found if one])
    # 0, 100, 200 and so on are clocks.
    if len(numbers) < len(cells) or (numbers.max() >= 100 and not (numbers % 100 % 15).any()):
        return None
    return numbers


def clock_texts(cells: Sequence[Cell]) -> list[str]:
    """Each cell as a clock, where it is a fraction of a day, a duration, or on a made-up date."""
    texts = [cell_text(cell) for cell in cells]
    numbers = {text: float(text.replace(",", ".")) for text in texts if _NUMBER.fullmatch(text)}
    if all(re.fullmatch(r"\d{1,4}", text) for text in texts):
        return [f"{text[:-2] or 0}:{text[-2:].zfill(2)}" for text in texts]
    if all(re.fullmatch(r"\d\d?\.[0-5]\d", text) for text in numbers) and all(
        isinstance(cell, str) for cell in cells
    ):
        numbers = {}
    in_hours = max(numbers.values(), default=0) > 1 and not any(n % 0.25 for n in numbers.values())
    scale = 3600 if in_hours else DAY
    seconds = {text: round(n * scale) for text, n in numbers.items() if n * scale < DAY + 0.5}
    dated = {text: found for text in texts if (found := NO_DAY.match(text))}
    first_day = min(text[:10] for text in texts) if len(dated) == len(texts) else ""
    for text in texts:
        if duration := _DURATION.fullmatch(text):
            hours, minutes, rest = map(float, duration.groups())
            seconds[text] = round(3600 * hours + 60 * minutes + rest)
        elif text in dated and (clock := seconds_of(text[dated[text].end() :])) is not None:
            seconds[text] = clock + DAY * (text[:10] != first_day and text[:4] != "1899")
        elif re.fullmatch(r"\d{2,5}:[0-5]\d:[0-5]\d", text):
            hours, minutes, rest = map(int, text.split(":"))
            seconds[text] = 3600 * hours + 60 * minutes + rest
    # A column that is filled down past one day shows the time of day.
    if sum(one > DAY for one in seconds.values()) > 1:
        seconds = {text: one % DAY for text, one in seconds.items()}
    return [
        str(as_cell(timedelta(seconds=seconds[text]))) if text in seconds else text
        for text in texts
    ]


def intervals_in_a_day(largest: int) -> int | None:
    """How many intervals a day has, if their numbers go up to `largest`."""
    near = (size for size in _INTERVALS_IN_A_DAY if abs(largest - size) <= size // 24)
    return next(near, None)


def numbered_clocks(
    table: Table, days: pd.DatetimeIndex, numbers: Array, size: int, zone: tzinfo | None
) -> pd.DatetimeIndex:
    """The start, on the local clock, of the intervals with these `numbers` from zero on `days`.

    The pairs are the values of the table's time column. A day has `size` intervals, unless the
    clocks change on it.
    """
    step = pd.Timedelta(seconds=DAY // size)
    clocks = days + numbers * step
    counted = np.zeros(len(days), dtype=bool)
    if zone is not None:
        last = pd.Series(numbers).groupby(days).transform("max").to_numpy()
        # Others number the hours as the clock does, and skip or repeat one.
        counted = (last != size - 1) & (last < day_lengths(days, zone) * size / DAY)
        clocks = clocks.where(~counted, (_start(days, zone) + numbers * step).tz_localize(None))
    past = (numbers >= size) & ~counted
    if past.any():
        raise table.bad_cell(
            "time",
            int(past.argmax()),
            f", but a day has {size} intervals. If the clocks went back on that day, give "
            f"{TIMEZONE_OPTION}.",
        )
    return clocks


def day_lengths(days: pd.DatetimeIndex, zone: tzinfo) -> Array:
    """The seconds that each day has in `zone`."""
    ends = _start(days + pd.Timedelta(days=1), zone)
    return np.asarray((ends - _start(days, zone)).total_seconds())


def _start(days: pd.DatetimeIndex, zone: tzinfo) -> pd.DatetimeIndex:
    return days.tz_localize(zone, ambiguous=np.ones(len(days), bool), nonexistent="shift_forward")


def edge_in_title(title: str) -> str:
    """Whether a title says that its times "start" or "end" their intervals; else nothing."""
    said = {meaning for word in words_of(title, "time") for meaning in word.meanings}
    return "start" if "start" in said else "end" if "end" in said or title.upper() == "HE" else ""


def counting_of(table: Table, numbers: Array) -> tuple[int, int]:
    """The number of a day's first interval, and how many intervals it has."""
    title, largest = table.columns["time"].title, int(numbers.max())
    first = int(numbers.min() > 0)
    is_hour = re.search(
        r"(?<!half.)(?<!half)(h?o[u]?ra?\b|hours?|stunde|heure|uur|^h[er]$)", title, re.I
    )
    size = intervals_in_a_day(largest + 1 - first) or (24 if is_hour and largest < 24 else None)
    if size is None:
        raise InputError(
            f"{table.label}: {title!r} counts from {numbers.min()} to {largest}, which does not "
            "tell how long an interval is. Give whole days, or write clocks such as 17:30."
        )
    if first and largest < size and size == 24 and edge_in_title(title) != "end":
        warn(
            f"{table.label}: {title!r} has neither hour 0 nor hour 24, so hour {largest} is read "
            f"as {largest:02}:00. If it ends then, each reading's time is an hour late."
        )
        first = 0
    return first, size
