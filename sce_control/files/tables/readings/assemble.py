"""From readings to `Meters`, in which every home has a number at every time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sce_control.errors import InputError
from sce_control.files.tables import limits
from sce_control.files.tables.cells.agents import summary_agent, summary_error
from sce_control.files.tables.cells.table import row_list, warn
from sce_control.files.tables.options import Options
from sce_control.files.tables.readings.differences import Differences, counter_warnings
from sce_control.files.tables.readings.holes import complete_part, why_missing
from sce_control.files.tables.readings.intervals import warn_of_steps
from sce_control.files.tables.readings.registers import load_and_generation, registers_of
from sce_control.files.tables.readings.series import Readings
from sce_control.files.tables.readings.units import in_one_unit
from sce_control.files.tables.titles.header import quoted, rename_option
from sce_control.files.tables.titles.quantities import SIDES
from sce_control.market.meters import Meters


def assemble(readings: Readings, options: Options) -> tuple[Meters, list[str]]:
    """The `Meters` of `readings`, and notes on what was done to the numbers."""
    _require_load(readings)
    _require_within_limit(readings)
    readings = _without_spare_registers(readings)
    readings, unit, notes = in_one_unit(readings, bool(options.named.keys() & SIDES.keys()))
    registers = registers_of(readings)
    times = readings.times.distinct
    differences = Differences(readings, registers, unit) if options.cumulative else None
    if differences:
        wanted, warnings = differences.wanted, differences.warnings
        notes.append("differences of counters")
    else:
        wanted = np.ones(len(times), dtype=bool)
        warnings = counter_warnings(readings, registers) if options.cumulative is None else []
    load, generation, stand_ins = load_and_generation(readings, registers)
    del registers
    total = summary_agent(readings.names, (np.nansum(grid, axis=1) for grid in [load]))
    if total is not None:
        raise summary_error(readings.place_of(0, total), readings.names[total])

    def explain(home: int, time: int) -> str:
        if differences is None:
            return str(why_missing(readings, home, [time]))
        both = [time, time + differences.other_end]
        return differences.why_unknown(home, time) or str(why_missing(readings, home, both))

    whole = ~np.isnan(load) & ~np.isnan(generation)
    homes, kept = complete_part(readings, whole, wanted, options.drop, explain)
    warn_of_steps(readings)
    for message in warnings + stand_ins + _negative_warnings(readings):
        warn(message)
    if not (homes.all() and kept.all()):
        load, generation = (grid[np.ix_(homes, kept)] for grid in (load, generation))
    names = [name for name, is_kept in zip(readings.names, homes, strict=True) if is_kept]
    return Meters(times[kept], names, load, generation, unit=unit), notes


def _require_load(readings: Readings) -> None:
    if not any(SIDES[one.quantity.role] == "load" for one in readings.series):
        names = list(dict.fromkeys(one.name for one in readings.series))
        fact = f", only generation in {quoted(names, 3)}" if names else ""
        others = quoted(readings.other_titles, 12)
        choice = "*" if len(names) > 2 else "YOURS"
        raise InputError(
            f"{readings.label} has no column load{fact}. "
            + (f"Other columns found: {others}. " if others else "")
            + f"Name the load with {rename_option('load', choice)}, or add the file that has it."
        )


def _require_within_limit(readings: Readings) -> None:
    homes, times = len(readings.names), len(readings.times.distinct)
    if homes * times > max(
        limits.MAX_READINGS, 2 * sum(len(one.values) for one in readings.series)
    ):
        raise InputError(
            f"{readings.label} has {homes:,} homes and {times:,} distinct times, and most of their "
            "readings are missing. Give all homes the same times, and check the column of names."
        )
    limits.require_within(readings.label, homes * times, limits.MAX_READINGS, "readings")


def _without_spare_registers(readings: Readings) -> Readings:
    """Import and export are not needed if every home has load and generation."""
    gross = [one for one in readings.series if one.quantity.role in SIDES.values()]
    if len(gross) == len(readings.series):
        return readings
    has = {side: np.zeros(len(readings.names), dtype=bool) for side in SIDES.values()}
    for one in gross:
        has[one.quantity.role][one.homes[~np.isnan(one.values)]] = True
    return replace(readings, series=gross) if all(map(np.all, has.values())) else readings


def _negative_warnings(readings: Readings) -> list[str]:
    first = {one.quantity.role: one for one in readings.series[::-1] if (one.values < 0).any()}
    return [
        f"{one.label}, {row_list(one.rows[one.values < 0])}: {one.name!r} is negative, and is used "
        "as it stands. Load and generation both count as positive."
        for one in reversed(first.values())
    ]
