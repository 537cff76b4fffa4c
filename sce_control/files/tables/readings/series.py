"""Readings between a layout and `Meters`: series that may have holes, repeats and any unit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.errors import InputError, listing
from sce_control.files.tables.cells.table import row_list, warn
from sce_control.files.tables.cells.times import Times
from sce_control.files.tables.cells.zones import TIMEZONE_OPTION
from sce_control.files.tables.titles.quantities import Quantity


class Series(NamedTuple):
    """The cells of one column and register, with the home, the time and the row of each."""

    label: str
    title: str
    register: str
    quantity: Quantity
    homes: Array
    times: Array
    values: Array  # NaN where a cell is empty
    rows: Array

    @property
    def name(self) -> str:
        """What the user calls it."""
        return self.register or self.title

    @property
    def kind(self) -> tuple[str, str]:
        """What series of one register share."""
        return self.quantity.role, self.quantity.part

    def only(self, chosen: Array) -> Series:
        """The `chosen` cells."""
        fields = ("homes", "times", "values", "rows")
        return self._replace(**{name: getattr(self, name)[chosen] for name in fields})


@dataclass(frozen=True)
class Readings:
    """What a layout makes of a table of meter readings."""

    label: str
    names: list[str]
    times: Times
    series: list[Series]
    other_titles: Sequence[str] = ()
    notes: Sequence[str] = ()  # on how it was read

    def cells(self, home: int | None = None, time: int | None = None) -> list[Series]:
        """What the series have of one home, of one time, or of both."""
        found = []
        for one in self.series:
            chosen = np.ones(len(one.values), dtype=bool) if home is None else one.homes == home
            if time is not None:
                chosen &= one.times == time
            if chosen.any():
                found.append(one.only(chosen))
        return found

    def rows_of(self, cells: Sequence[Series]) -> str:
        """The rows of `cells`, with their file if there are several."""
        label = cells[0].label
        rows = row_list(np.concatenate([one.rows for one in cells if one.label == label]))
        return rows if label == self.label else f"{label}, {rows}"

    def place_of(self, time: int, home: int | None = None) -> str:
        """The file and the first row that has `time`, to begin a message."""
        first = (self.cells(home, time) or self.cells(home))[0]
        return f"{first.label}, row {first.rows[0]}"


def _on_one_clock(parts: Sequence[Readings]) -> list[pd.DatetimeIndex]:
    """The times of each part in one zone, and all at the starts of their intervals if any are."""
    own = [part.times.distinct for part in parts]
    zoned = [part.times.are_utc or part.times.distinct.tz is not None for part in parts]
    if len(set(zoned)) > 1:
        raise InputError(
            f"{parts[zoned.index(True)].label} has times with a zone, but "
            f"{parts[zoned.index(False)].label} without. Give the zone of the latter with "
            f"{TIMEZONE_OPTION}."
        )
    if zone := next((one.tz for one in own if one.tz), None):
        own = [(one if one.tz else one.tz_localize("UTC")).tz_convert(zone) for one in own]
    ending = [i for i, part in enumerate(parts) if part.times.edge == "end" and len(own[i]) > 1]
    if ending and any(part.times.are_starts or part.times.edge == "start" for part in parts):
        for i in ending:
            own[i] -= (own[i][1:] - own[i][:-1]).median()
        warn(
            f"The times of {listing([parts[i].label for i in ending])} end their intervals. They "
            "are moved to the starts, as in the other files."
        )
    return own


def merged(label: str, parts: Sequence[Readings]) -> Readings:
    """The readings of several files as one. Homes of one name are one home."""
    if len(parts) == 1:
        return parts[0]
    own = _on_one_clock(parts)
    times = pd.DatetimeIndex(own[0].append(own[1:])).unique().sort_values()
    names = list(dict.fromkeys(name for part in parts for name in part.names))
    numbers = {name: number for number, name in enumerate(names)}
    series = []
    for part, distinct in zip(parts, own, strict=True):
        homes = np.array([numbers[name] for name in part.names], dtype=np.int32)
        ranks = times.get_indexer(distinct).astype(np.int32)
        series += [
            one._replace(homes=homes[one.homes], times=ranks[one.times]) for one in part.series
        ]
    other_titles = list(dict.fromkeys(title for part in parts for title in part.other_titles))
    return Readings(label, names, replace(parts[0].times, distinct=times), series, other_titles)
