"""From series to a grid for each register, and from registers to load and generation."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.errors import InputError, listing
from sce_control.files.tables.cells.table import row_list
from sce_control.files.tables.cells.zones import TIMEZONE_OPTION
from sce_control.files.tables.readings.intervals import may_be_clock_change
from sce_control.files.tables.readings.series import Readings, Series
from sce_control.files.tables.titles.header import quoted, rename_option
from sce_control.files.tables.titles.quantities import CONTROLLED, SIDES, TOTAL
from sce_control.market.meters import time_text


class Register(NamedTuple):
    """What all homes have of one quantity."""

    name: str
    role: str
    part: str
    values: Array  # by home and time; NaN where there is none

    @property
    def homes(self) -> Array:
        """Which homes have it."""
        return np.asarray(~np.isnan(self.values).all(axis=1))


def registers_of(readings: Readings) -> list[Register]:
    """The series as grids. Refuses a reading that stands twice."""
    groups = defaultdict(list)
    for one in readings.series:
        groups[one.kind].append(one)
    shape = len(readings.names), len(readings.times.distinct)
    registers = []
    for (role, part), group in groups.items():
        values, seen = np.full(shape, np.nan), np.zeros(shape, dtype=bool)
        for one in group:
            slots = _slots(one, shape[1])
            values.ravel()[slots], seen.ravel()[slots] = one.values, True
        if np.count_nonzero(seen) < sum(len(one.values) for one in group):
            raise _repeated(readings, group)
        registers.append(Register(group[0].name, role, part, values))
    return registers


def load_and_generation(
    readings: Readings, registers: Sequence[Register]
) -> tuple[Array, Array, list[str]]:
    """Load and generation by home and time, and warnings of what stands in for them."""
    shape = registers[0].values.shape
    sums = {
        role: _summed(readings, [one for one in registers if one.role == role]) for role in SIDES
    }
    grids = {
        role: np.broadcast_to(np.nan, shape) if one is None else one for role, one in sums.items()
    }
    has = {role: ~np.isnan(grid).all(axis=1) for role, grid in grids.items()}
    load, generation = (
        np.full(shape, np.nan) if sums[side] is None else grids[side]
        for side in ("load", "generation")
    )
    both_ways = has["import"] & has["export"]
    found_load = both_ways & has["generation"] & ~has["load"]
    found_generation = both_ways & has["load"] & ~has["generation"]
    imports = has["import"] & ~has["load"] & ~found_load
    exports = has["export"] & ~has["generation"] & ~found_generation
    for target, other, homes, sign in (
        (load, generation, found_load, 1),
        (generation, load, found_generation, -1),
    ):
        net = grids["import"][homes] - grids["export"][homes]
        target[homes] = (other[homes] + sign * net).round(12) + 0.0
    load[imports], generation[exports] = grids["import"][imports], grids["export"][exports]
    without = ~has["generation"] & ~has["export"]
    generation[without] = 0
    stands_in = imports | exports | any(one.quantity.is_net for one in readings.series)
    messages = (
        (found_load, "load is taken as import + generation - export{}; a battery would be in it."),
        (found_generation, "generation is taken as load - import + export{}."),
        (
            stands_in,
            "import and export count as load and generation{}. Self-consumption is unseen: what a "
            "home uses of its own generation is in neither.",
        ),
    )
    warnings = [text.format(_for(readings, homes)) for homes, text in messages if homes.any()]
    loads = [one for one in registers if SIDES[one.role] == "load"]
    if len(loads) == 1 and loads[0].part not in ("", TOTAL) and not loads[0].part.isdigit():
        warnings.append(f"{loads[0].name!r} is all that is read as load, but may be a part of it.")
    if without.any():
        warnings.append(_no_generation(readings, without))
    return load, generation, [f"{readings.label}: {text}" for text in warnings]


def _for(readings: Readings, homes: Array) -> str:
    names = [repr(readings.names[i]) for i in np.flatnonzero(homes)]
    return "" if homes.all() else f" for {listing(names)}"


def _no_generation(readings: Readings, homes: Array) -> str:
    text = f"there is no generation{_for(readings, homes)}, so it is taken as zero."
    if homes.all() and any(readings.other_titles):
        text += (
            f" If it is in one of {quoted(readings.other_titles)}, give "
            f"{rename_option('generation', 'YOURS')}."
        )
    return text


def _summed(readings: Readings, parts: Sequence[Register]) -> Array | None:
    """The sum of a role's registers. A home that has their total needs no others."""
    if len(parts) < 2:
        return parts[0].values if parts else None
    total, counts = np.zeros(parts[0].values.shape), np.zeros(parts[0].values.shape, dtype=np.int8)
    has = {one.part: one.homes for one in parts}
    for one in parts:
        known = ~np.isnan(one.values)
        if one.part != TOTAL and TOTAL in has:
            known[has[TOTAL]] = False
        if one.part not in ("", TOTAL, CONTROLLED) and "" in has and known[has[""]].any():
            whole = next(other.name for other in parts if not other.part)
            side = SIDES[one.role]
            raise InputError(
                f"{readings.label} has {whole!r} and {one.name!r}, which may or may not be a part "
                f"of it. Give {rename_option(side, whole)}, or add them up with "
                f"{rename_option(side, f'{whole}+{one.name}')}."
            )
        np.add(total, one.values, out=total, where=known)
        counts += known
    # Tariffs may take turns, so a reading is whole with as many registers as its home ever has.
    total[counts < np.maximum(counts.max(axis=1, keepdims=True), 1)] = np.nan
    return total


def _slots(series: Series, times: int) -> Array:
    return series.homes.astype(np.int64) * times + series.times


def _repeated(readings: Readings, group: Sequence[Series]) -> InputError:
    times = readings.times.distinct
    slots = np.concatenate([_slots(one, len(times)) for one in group])
    slot = slots[pd.Index(slots).duplicated().argmax()]
    home, time = divmod(int(slot), len(times))
    cells = [one.only(found) for one in group if (found := _slots(one, len(times)) == slot).any()]
    files = dict.fromkeys(one.label for one in cells)
    place = " and ".join(
        f"{label}, {row_list(np.concatenate([one.rows for one in cells if one.label == label]))}"
        for label in list(files)[:3]
    )
    remedy = "Keep one row for each time and agent."
    registers = list(dict.fromkeys(one.register for one in cells))
    if len(registers) > 1:
        side = SIDES[group[0].quantity.role]
        remedy = (
            f"Choose a register, or add them up with {rename_option(side, '+'.join(registers))}."
        )
    elif len(slots) >= 1.5 * len(pd.unique(slots)) and any(readings.other_titles):
        remedy += (
            f" If one of {quoted(readings.other_titles)} tells the rows apart, name it with "
            f"{rename_option('agent', 'YOURS')}, or likewise as the register or the time."
        )
    if may_be_clock_change(times[time]):
        remedy += f" If the clocks went back in that hour, give {TIMEZONE_OPTION}."
    return InputError(
        f"{place}: the reading of {readings.names[home]!r} at {time_text(times[time])} is "
        f"repeated. {remedy}"
    )
