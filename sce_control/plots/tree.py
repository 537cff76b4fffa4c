"""A feeder as a tree: buses coloured by their price, and lines by their loading."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize

from sce_control.arrays import Array
from sce_control.plots.canvas import AS_TEXT, ORANGE, RED, control_plot, new_figure, plain

_LOADING = LinearSegmentedColormap.from_list("loading", ["#c4ccd4", "#b9b09a", ORANGE, RED])
_MOST_NAMED, _MOST_NUMBERED, _DEEPEST_NAMED = 40, 30, 10
_WIDTH, _TALLEST = 8.5, 6.0


class State(NamedTuple):
    """By bus: its price, and the `loading` of the line that feeds it; NaN if that has no limit."""

    prices: Array
    loading: Array


def tree_places(above: Array) -> tuple[Array, Array]:
    """The depth and the row of each bus. The longest branch runs straight on.

    `above` has the bus that feeds each one, which comes before it. A side branch takes the first
    row below all that it would pass, so short branches share rows.
    """
    parents, count = above.tolist(), len(above)
    depth, reach = [0] * count, [0] * count
    children: list[list[int]] = [[] for _ in parents]
    for bus in range(1, count):
        depth[bus] = depth[parents[bus]] + 1
        children[parents[bus]].append(bus)
    for bus in range(count - 1, 0, -1):
        reach[parents[bus]] = max(reach[parents[bus]], reach[bus] + 1)
    row, lowest, waiting = np.zeros(count, int), np.full(reach[0] + 1, -1), [0]
    while waiting:
        branch = [waiting.pop()]
        while following := sorted(children[branch[-1]], key=lambda bus: -reach[bus]):
            waiting += following[:0:-1]
            branch.append(following[0])
        passed = slice(max(depth[branch[0]] - 1, 0), depth[branch[-1]] + 1)
        row[branch] = lowest[passed] = lowest[passed].max() + 1
    return np.array(depth), row


def draw_trees(
    above: Array,
    names: Sequence[str],
    inhabited: Array,
    states: Mapping[str, State],
    numbers: Mapping[int, int],
) -> ct.ControlPlot:
    """One tree for each of `states`, on the same colour scales.

    `numbers` marks lines, each by the bus that it feeds. A bus that is not `inhabited` is small.
    """
    depth, row = tree_places(above)
    height = float(np.clip(0.3 * (row.max() + 2) + 0.4, 1.7, _TALLEST))
    figure = new_figure(_WIDTH, height * len(states) + 0.8)
    grid = figure.subplots(len(states), squeeze=False)
    prices = np.concatenate([state.prices for state in states.values()])
    spare = 0.05 * (np.abs(prices).max() or 1.0) * (np.ptp(prices) <= 1e-9 * np.abs(prices).max())
    by_price = ScalarMappable(Normalize(prices.min() - spare, prices.max() + spare), "viridis")
    by_loading = ScalarMappable(Normalize(0, 100), _LOADING)
    # The room for one bus, in points.
    room = min(72 * (_WIDTH - 0.5) / (depth.max() + 1), 72 * (height - 0.4) / (row.max() + 2), 20)
    sizes = (np.where(inhabited, 0.5, 0.25) * max(room, 3)) ** 2
    drawn = []
    for axes, (title, state) in zip(grid[:, 0], states.items(), strict=True):
        lines = _draw_lines(axes, above, depth, row, state.loading, by_loading, room)
        colours = by_price.to_rgba(state.prices)
        buses = axes.scatter(depth, row, sizes, colours, linewidths=room / 60, ec="black", zorder=3)
        _write(axes, names, depth, row, state, numbers)
        ends = dict.fromkeys(f"{price:.4g}" for price in (state.prices.min(), state.prices.max()))
        axes.set_title(f"{title}: price {' to '.join(ends)}", loc="left", fontsize="medium")
        axes.set(
            xlim=(-0.02 * depth.max() - 0.3, 1.02 * depth.max() + 0.4), ylim=(row.max() + 0.7, -0.9)
        )
        axes.set_axis_off()
        drawn.append([lines, buses])
    for scale, label, left in (
        (by_price, "price at the bus", 0.04),
        (by_loading, "loading of the line (%)", 0.54),
    ):
        bar = grid[-1, 0].inset_axes((left, -0.2 / height, 0.42, 0.12 / height))
        figure.colorbar(scale, bar, orientation="horizontal", label=label)
    return control_plot(list(grid[:, 0]), drawn)


def _draw_lines(
    axes: Axes, above: Array, depth: Array, row: Array, loading: Array, scale: Any, room: float
) -> LineCollection:
    x, start, end, loads = depth[1:], row[above[1:]], row[1:], loading[1:]
    # An upright part is the bus itself, which its branches share.
    axes.vlines((x - 1)[start < end], start[start < end], end[start < end], "0.25", linewidth=1)
    paths = np.transpose([[x - 1, end], [x, end]], (2, 0, 1))
    widths = np.where(loads >= 1, 3.6, np.where(np.isnan(loads), 0.8, 1.8)) * max(room / 20, 0.5)
    colours = scale.to_rgba(100 * np.nan_to_num(loads))
    lines = LineCollection(list(paths), colors=colours, linewidths=widths)
    axes.add_collection(lines)
    return lines


def _write(
    axes: Axes,
    names: Sequence[str],
    depth: Array,
    row: Array,
    state: State,
    numbers: Mapping[int, int],
) -> None:
    style: dict[str, Any] = {
        "textcoords": "offset points",
        "ha": "center",
        "va": "bottom",
        **AS_TEXT,
    }
    few = len(names) <= _MOST_NAMED and depth.max() <= _DEEPEST_NAMED
    for bus in range(len(names) if few else 0):
        axes.annotate(plain(names[bus], 12), (depth[bus], row[bus]), (0, 5.5), fontsize=7, **style)
    for bus, number in numbers.items():
        if state.loading[bus] >= 1 and number <= _MOST_NUMBERED:
            where = depth[bus] - 0.5, row[bus]
            axes.annotate(
                str(number), where, (0, 2.5), fontsize=8, color=RED, weight="bold", **style
            )
