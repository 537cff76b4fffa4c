"""A feeder in words and pictures."""

from __future__ import annotations

from functools import partial

import numpy as np

from sce_control.app.document import MOST_ROWS, Picture, Section, Table, column, number, rows_of
from sce_control.arrays import Array
from sce_control.errors import counted
from sce_control.market.cost import CapCost, cap_cost
from sce_control.market.equilibrium import Equilibrium
from sce_control.market.feeders.feeder import Feeder, tree_of
from sce_control.market.market import bus_numbers
from sce_control.market.meters import time_text
from sce_control.plots.time import Bands, draw_panels
from sce_control.plots.tree import State, draw_trees
from sce_control.studies.day.result import DayResponse, edges_of, spans_of

# A line that does not bind is listed if it is among this many of the fullest.
_FULLEST = 8
_MOST_DRAWN = 30


def of_study(cost: CapCost) -> list[Section]:
    """The lines that bind or come close, and the tree; nothing without a feeder."""
    feeder, both = cost.after.market.feeder, (cost.before, cost.after)
    if feeder is None:
        return []
    loading = np.array([_loading(each.flows, feeder) for each in both])
    worst = np.nan_to_num(loading.max(axis=0), nan=-1)
    count = min(max(int((worst >= 1).sum()), _FULLEST), int((worst >= 0).sum()), MOST_ROWS)
    lines = np.argsort(-worst, kind="stable")[:count]
    before, after = (loading >= 1).sum(axis=1)
    text = (
        f"Of {counted(len(worst), 'line', 'lines')}, {before:,} bind without the cap and {after:,} "
        f"with it. The congestion rent goes from {number(cost.rent_before)} to "
        f"{number(cost.rent_after)}. The fullest lines are listed; a flow is positive away from "
        f"the head, {feeder.head}."
    )
    columns = {
        "limit": column(feeder.limits[lines], 4),
        "flow before": column(cost.before.flows[lines], 4),
        "flow after": column(cost.after.flows[lines], 4),
        "shadow price before": column(cost.before.shadow_prices[lines], 4),
        "shadow price after": column(cost.after.shadow_prices[lines], 4),
    }
    table = Table(["line", *columns], rows_of(_names(feeder, lines), *columns.values()))
    picture = _tree(cost, feeder, lines, "The feeder")
    return [Section("Feeder", [text], table if count else None, [picture])]


def of_day(day: DayResponse) -> list[Section]:
    """Which lines bind and when, and the tree at the worst reading; nothing without a feeder."""
    feeder, readings = day._lines.feeder, day.readings
    if feeder is None or not readings["open"].any():
        return []
    binding, found = day._lines.binding, day.lines
    lines = np.argsort(-binding.sum(axis=1), kind="stable")[
        : min(binding.any(axis=1).sum(), MOST_ROWS)
    ]
    text = (
        f"Of {counted(len(binding), 'line', 'lines')}, {len(lines):,} bind at the equilibrium of "
        f"some reading. That happens in {binding.any(axis=0).sum():,} of {len(readings):,}."
    )
    columns = {
        "when": [_when(day, binding[line]) for line in lines],
        "limit": column(feeder.limits[lines], 4),
        "readings": column(binding[lines].sum(axis=1), 1),
    }
    if (overloaded := found["overload"] > 0).any():
        text += (
            f" On the way, {counted(int(overloaded.sum()), 'line is', 'lines are')} overloaded: "
            f"by up to {number(found['overload'].max(), 3)}, and for up to "
            f"{found['time_overloaded'].max():.1%} of the open time."
        )
        columns["peak overload"] = column(found["overload"].to_numpy()[lines], 3)
        columns["time overloaded"] = [
            f"{v:.1%}" for v in found["time_overloaded"].to_numpy()[lines]
        ]
    table = Table(["line", *columns], rows_of(_names(feeder, lines), *columns.values()), 2)
    worst = np.lexsort((readings["competitive_price"].fillna(-np.inf), binding.sum(axis=0)))[-1]
    time = readings["time"].iloc[worst]
    cost = cap_cost(day._plan.market(time), day.price_cap)
    pictures = [
        _tree(cost, feeder, lines, f"The feeder at {time_text(time)}, when most lines bind")
    ]
    if len(lines):
        edges, drawn = edges_of(readings["time"]), lines[:_MOST_DRAWN][::-1]
        names = _names(feeder, lines[:_MOST_DRAWN])[::-1]
        bands = Bands(
            "line", names, [spans_of(edges, binding[line]) for line in drawn], edges[[0, -1]]
        )
        draw = partial(draw_panels, edges, [bands])
        some = (
            "each line" if len(lines) <= _MOST_DRAWN else f"each of the first {_MOST_DRAWN} lines"
        )
        pictures.insert(0, Picture("lines.png", f"The readings in which {some} binds.", draw))
    return [Section("Feeder", [text], table if len(lines) else None, pictures)]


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
    return [f"{k}: {' to '.join(feeder.lines[line][:2])}" for k, line in enumerate(lines, 1)]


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
    caption = f"{subject}, with the head, {feeder.head}, on the left."
    if any((each.loading >= 1).any() for each in states.values()):
        caption += " A line that binds is thick, with its number in the table."
    if np.isinf(feeder.limits).any():
        caption += " A hairline has no limit."
    if not inhabited.all():
        caption += " A small bus has no agent."
    draw = partial(draw_trees, tree.above, feeder.buses, inhabited, states, numbers)
    return Picture("feeder.png", caption, draw)
