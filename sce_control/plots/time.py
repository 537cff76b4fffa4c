"""Panels of signals over time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import control as ct
import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from sce_control.arrays import Array
from sce_control.plots.canvas import BLUE, GREY, ORANGE, RED, control_plot, legend, stacked_axes

_MOST_NAMED = 8
_MOST_POINTS = 400_000
_BUCKETS = 1200


@dataclass(frozen=True)
class Lines:
    """One line for each row of `values`, an optional dashed `reference`, and `shaded` spans."""

    title: str
    values: Array
    names: Sequence[str]
    reference: tuple[str, Array] | None = None
    shaded: tuple[str, Sequence[tuple[Any, Any]]] | None = None
    logarithmic: bool = False
    steps: bool = False


@dataclass(frozen=True)
class Bands:
    """The spans of time in which each of `names` holds."""

    title: str
    names: Sequence[str]
    spans: Sequence[Sequence[tuple[float, float]]]


def draw_panels(time: Array, panels: Sequence[Lines | Bands], ax: Any = None) -> ct.ControlPlot:
    """Draw `panels` one below the other; `time` holds numbers or dates."""
    heights = [1.1 if isinstance(panel, Bands) else 2.3 for panel in panels]
    axes = stacked_axes([3.6] if heights == [2.3] else heights, ax)
    drawn = []
    for each, panel in zip(axes, panels, strict=True):
        if isinstance(panel, Bands):
            drawn.append(_draw_bands(each, panel))
        else:
            drawn.append(_draw_lines(each, time, panel, outside=ax is None))
        each.set_ylabel(panel.title)
        # The margin keeps an early peak off the frame.
        each.set_xmargin(0.01)
    if time.dtype.kind == "M":
        locator = axes[-1].xaxis.get_major_locator()
        axes[-1].xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    else:
        axes[-1].set_xlabel("time")
    return control_plot(axes, drawn)


def _draw_lines(ax: Axes, time: Array, panel: Lines, outside: bool) -> list[Any]:
    style: dict[str, Any] = {
        "linewidth": 1.0,
        "drawstyle": "steps-post" if panel.steps else "default",
    }
    count = len(panel.values)
    moments, values = _thinned(time, panel.values)
    if count > _MOST_NAMED:
        style |= {"color": BLUE, "linewidth": 0.6, "alpha": min(0.7, 3 / np.sqrt(count))}
    lines = ax.plot(moments, values.T, **style)
    handles: list[Any] = list(lines)
    labels = list(panel.names)
    if count > _MOST_NAMED:
        handles, labels = handles[:1], [f"each of {count:,}"]
    if panel.reference:
        name, level = panel.reference
        level = np.broadcast_to(level, time.shape)
        # Under a stepped line, which would otherwise vanish wherever it sits on the reference.
        dashed = {"drawstyle": style["drawstyle"], "zorder": 1.5 if panel.steps else 2.5}
        handles += ax.plot(time, level, "--", color=RED, linewidth=1.2, **dashed)
        labels.append(name)
    if panel.shaded and panel.shaded[1]:
        for start, stop in panel.shaded[1]:
            ax.axvspan(start, stop, color=GREY, alpha=0.15, linewidth=0)
        handles.append(Patch(color=GREY, alpha=0.15))
        labels.append(panel.shaded[0])
    if panel.logarithmic and (panel.values > 0).any():
        ax.set_yscale("log", nonpositive="mask")
    if labels and labels != [panel.title]:
        legend(ax, handles, labels, None if outside else "upper right")
    return list(lines)


def _thinned(time: Array, values: Array) -> tuple[Array, Array]:
    """Keep the lowest and highest value of each short bucket, so that no swing is lost."""
    if values.size <= _MOST_POINTS or len(time) < 4 * _BUCKETS:
        return time, values
    starts = np.linspace(0, len(time), _BUCKETS, endpoint=False).astype(int)
    extremes = [pick.reduceat(values, starts, axis=1) for pick in (np.minimum, np.maximum)]
    return np.repeat(time[starts], 2), np.stack(extremes, axis=2).reshape(len(values), -1)


def _draw_bands(ax: Axes, panel: Bands) -> list[Any]:
    drawn = []
    for row, spans in enumerate(panel.spans):
        colour = (BLUE, ORANGE)[row % 2]
        bars = [(start, stop - start) for start, stop in spans]
        # The edge keeps a very short span visible.
        drawn.append(ax.broken_barh(bars, (row - 0.35, 0.7), color=colour, linewidth=0.4))
    ax.set_yticks(range(len(panel.names)), panel.names)
    ax.set_ylim(-0.6, len(panel.names) - 0.4)
    return drawn
