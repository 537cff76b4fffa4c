"""A feeder in words and pictures."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from sce_control.app.document import (
    MOST_ROWS,
    Picture,
    Section,
    Table,
    column,
    in_unit,
    number,
    quantity,
    rows_of,
)
from sce_control.arrays import Array
from sce_control.errors import counted
from sce_control.market.cost import CapCost, cap_cost
from sce_control.market.equilibrium import Equilibrium, competitive_equilibrium
from sce_control.market.feeders.feeder import Feeder, tree_of
from sce_control.market.market import bus_numbers
from sce_control.market.meters import time_text
from sce_control.plots.time import Bands, draw_panels
from sce_control.plots.tree import State, draw_trees
from sce_control.studies.day.result import DayResponse, edges_of, spans_of
from sce_control.studies.study import Study

# A line that does not bind is listed if it is among this many of the fullest.
_FULLEST = 8
_MOST_DRAWN = 30


def of_study(study: Study) -> list[Section]:
    """The lines that bind or come close, and the tree; nothing without a feeder."""
    cost, feeder, unit = study.cost, study.loop.market.feeder, study.loop.market.unit
    if feeder is None:
        return []
    loading = np.array([_loading(each.flows, feeder) for each in (cost.before, cost.after)])
    worst = np.nan_to_num(loading.max(axis=0), nan=-1)
    count = min(max(int((worst >= 1).sum()), _FULLEST), int((worst >= 0).sum()), MOST_ROWS)
    lines = np.argsort(-worst, kind="stable")[:count]
    before, after = (loading >= 1).sum(axis=1)
    text = (
        f"Of {counted(len(worst), 'line', 'lines')}, {counted(before, 'binds', 'bind')} without "
        f"the cap and {after:,} with it. The congestion rent goes from {number(cost.rent_before)} "
        f"to {number(cost.rent_after)}. The fullest lines are listed; a flow is positive away from "
        f"the head, {feeder.head}."
    )
    columns = {
        in_unit("limit", unit): column(feeder.limits[lines], 4),
        in_unit("flow before", unit): column(cost.before.flows[lines], 4),
        in_unit("flow after", unit): column(cost.after.flows[lines], 4),
        "shadow price before": column(cost.before.shadow_prices[lines], 4),
        "shadow price after": column(cost.after.shadow_prices[lines], 4),
    }
    table = Table(["line", *columns], rows_of(_numbered(feeder, lines), *columns.values()))
    picture = _tree(cost, feeder, lines, "The feeder")
    return [
        Section("Feeder", [text], table if count else None, [picture]),
        _overloads(study.response.overloads, feeder, unit),
    ]


def of_day(day: DayResponse) -> list[Section]:
    """Which lines bind and when, and the tree at the worst reading; nothing without a feeder."""
    feeder, readings = day._lines.feeder, day.readings
    if feeder is None:
        return []
    binding, found, unit = day._lines.binding, day.lines, day._plan.meters.unit
    found["time_overloaded"] *= day._plan.loop_time * readings["open"].sum()
    count = int(binding.any(axis=1).sum())
    lines = np.argsort(-binding.sum(axis=1), kind="stable")[: min(count, MOST_ROWS)]
    text = f"Of {counted(len(binding), 'line', 'lines')}, none binds at a reading's equilibrium."
    if count:
        text = (
            f"Of {counted(len(binding), 'line', 'lines')}, {counted(count, 'binds', 'bind')} at a "
            f"reading's equilibrium. That happens in {binding.any(axis=0).sum():,} of "
            f"{counted(len(readings), 'reading', 'readings')}."
        )
    columns = {
        "when": [_when(day, binding[line]) for line in lines],
        in_unit("limit", unit): column(feeder.limits[lines], 4),
        "readings": column(binding[lines].sum(axis=1), 1),
    }
    table = Table(["line", *columns], rows_of(_numbered(feeder, lines), *columns.values()), 2)
    times = readings["time"][binding.any(axis=0) if count else readings["open"]]
    time = max(times, key=lambda t: competitive_equilibrium(day._plan.market(t)).prices.max())
    which = f"the {'congested ' * bool(count)}reading with the highest competitive price"
    cost = cap_cost(day._plan.market(time), day.price_cap)
    pictures = [_tree(cost, feeder, lines, f"The feeder at {time_text(time)}, {which}")]
    if len(lines):
        edges, drawn = edges_of(readings["time"]), lines[:_MOST_DRAWN][::-1]
        names = _numbered(feeder, lines[:_MOST_DRAWN])[::-1]
        bands = Bands(
            "line", names, [spans_of(edges, binding[line]) for line in drawn], edges[[0, -1]]
        )
        draw = partial(draw_panels, edges, [bands])
        some = (
            "each line" if len(lines) <= _MOST_DRAWN else f"each of the first {_MOST_DRAWN} lines"
        )
        pictures.insert(0, Picture("lines.png", f"The readings in which {some} binds.", draw))
    return [
        Section("Feeder", [text], table if count else None, pictures),
        _overloads(found, feeder, unit),
    ]


def caution(found: pd.DataFrame) -> str:
    """What a verdict on the price must not hide: that some of the lines `found` are overloaded."""
    count = int((found["time_overloaded"] > 0).sum())
    return f"On the way, {counted(count, 'line is', 'lines are')} overloaded." if count else ""


def _overloads(found: pd.DataFrame, feeder: Feeder, unit: str | None) -> Section:
    """The lines that pass their limits on the way, the worst first."""
    peaks, times = found["overload"].to_numpy(), found["time_overloaded"].to_numpy()
    if not times.any():
        return Section("Overloads", ["No flow passes its line's limit by more than 1%."])
    text = (
        f"{caution(found)} The largest overload is {quantity(peaks.max(), unit, 3)}, and the "
        f"longest lasts {number(times.max(), 3)} time units in all. That includes the start from "
        "zero, when nothing is consumed yet."
    )
    order = np.argsort(-peaks, kind="stable")
    lines = order[times[order] > 0][:MOST_ROWS]
    columns = {
        in_unit("limit", unit): column(feeder.limits[lines], 4),
        in_unit("peak overload", unit): column(peaks[lines], 3),
        "time overloaded": column(times[lines], 4),
    }
    table = Table(["line", *columns], rows_of(_names(feeder, lines), *columns.values()))
    return Section("Overloads", [text], table)


def _when(day: DayResponse, binds: Array) -> str:
    """The first spans of readings in which a line binds."""
    times = day.readings["time"]
    edges = np.flatnonzero(np.diff(np.pad(binds, 1))).reshape(-1, 2)
    one_day = times.iloc[0].date() == times.iloc[-1].date()
    spans = []
    for first, stop in edges[:2]:
        start, end = times.iloc[first], times.iloc[stop - 1]
        text = f"{start:%H:%M}" if one_day else time_text(start)
        same = start.date() == end.date()
        spans.append(text + f" to {f'{end:%H:%M}' if same else time_text(end)}" * (end != start))
    return ", ".join(spans) + f" and {len(edges) - 2:,} more" * (len(edges) > 2)


def _names(feeder: Feeder, lines: Array) -> list[str]:
    """Each line, named in the direction of a positive flow."""
    tree, buses = tree_of(feeder), feeder.buses
    return [f"{buses[tree.above[far]]} to {buses[far]}" for far in tree.far[lines]]


def _numbered(feeder: Feeder, lines: Array) -> list[str]:
    return [f"{k}: {name}" for k, name in enumerate(_names(feeder, lines), 1)]


def _loading(flows: Array, feeder: Feeder) -> Array:
    limits, sizes = feeder.limits, np.abs(flows)
    shares = np.divide(sizes, limits, out=np.ones(len(limits)), where=sizes < limits)
    return np.where(np.isinf(limits), np.nan, shares)


def _tree(cost: CapCost, feeder: Feeder, lines: Array, subject: str) -> Picture:
    tree = tree_of(feeder)

    def state(found: Equilibrium) -> State:
        loading = np.full(len(tree), np.nan)
        loading[tree.far] = _loading(found.flows, feeder)
        return State(found.bus_prices, loading)

    states = {"Without the cap": state(cost.before), "With the cap": state(cost.after)}
    inhabited = np.isin(np.arange(len(tree)), bus_numbers(cost.after.market))
    numbers = {int(tree.far[line]): k for k, line in enumerate(lines, 1)}
    caption = f"{subject}. Its head, {feeder.head}, is on the left."
    if any((each.loading >= 1).any() for each in states.values()):
        caption += " A line that binds is thick, with its number in the table."
    if np.isinf(feeder.limits).any():
        caption += " A hairline has no limit."
    if not inhabited.all():
        caption += " A small bus has no agent."
    draw = partial(draw_trees, tree.above, feeder.buses, inhabited, states, numbers)
    return Picture("feeder.png", caption, draw)
