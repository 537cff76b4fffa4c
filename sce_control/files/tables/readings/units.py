"""One unit for all the series of a table."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sce_control.errors import InputError
from sce_control.files.tables.cells.table import warn
from sce_control.files.tables.readings.intervals import first_change
from sce_control.files.tables.readings.series import Readings, Series
from sce_control.files.tables.titles.header import rename_option
from sce_control.files.tables.titles.quantities import SIDES
from sce_control.market.meters import reading_hours
from sce_control.market.units import SIZES, is_power


def in_one_unit(readings: Readings, is_named: bool) -> tuple[Readings, str | None, list[str]]:
    """The readings, their unit, and a note if units differed and were converted.

    A user who has named the columns, as `is_named` says, knows them to be in one unit.
    """
    by_unit = {one.quantity.unit: one for one in readings.series if not np.isnan(one.values).all()}
    units = sorted(filter(None, by_unit))
    if units and None in by_unit and units != ["kWh"]:
        known, bare = by_unit[units[0]], by_unit[None]
        fact = f"{known.label}: {known.name!r} is in {units[0]}, but {bare.name!r}"
        fact += " has no unit" if bare.label == known.label else f" of {bare.label} has no unit"
        if len(units) > 1 or not is_named:
            confirm = rename_option(SIDES[bare.quantity.role], bare.name)
            remedy = f", or if it is {units[0]} too, confirm that with {confirm}"
            raise InputError(f"{fact}. Add it to the title{remedy if len(units) == 1 else ''}.")
        warn(f"{fact}, and is taken to be in {units[0]} too.")
    if len(units) < 2:
        return readings, units[0] if units else None, []
    unit = "kW" if all(map(is_power, units)) else "kWh"
    hours = reading_hours(readings.times.distinct)
    if (
        unit == "kWh"
        and any(map(is_power, units))
        and (not hours or first_change(readings.times.distinct))
    ):
        raise InputError(
            f"{readings.label} has {' and '.join(units)}, and its readings have no one length that "
            "would turn power into energy. Give all columns in energy, or all in power."
        )
    series = [_converted(one, unit, hours or 1) for one in readings.series]
    note = f"{' and '.join(one for one in units if one != unit)} converted"
    return replace(readings, series=series), unit, [note]


def _converted(series: Series, unit: str, hours: float) -> Series:
    old = series.quantity.unit or unit
    if old == unit:
        return series
    # Dividing by 1000 rounds correctly; multiplying by 0.001 does not.
    ratio = SIZES[old] / SIZES[unit]
    values = series.values * ratio if ratio >= 1 else series.values / (SIZES[unit] / SIZES[old])
    return series._replace(values=values * hours if is_power(old) != is_power(unit) else values)
