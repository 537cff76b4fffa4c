"""Panels of signals over time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import control as ct
import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from sce_control.arrays import Array
from sce_control.plots import canvas
from sce_control.plots.canvas import AS_TEXT, BLUE, GREY, ORANGE, RED
from sce_control.plots.look import Look

_MOST_NAMED = 8
_MOST_POINTS = 400_000
_BUCKETS = 1200
_PLAIN_LOOK = Look()


@dataclass(frozen=True)
class Lines:
    """One line for each row of `values`, an optional dashed `reference`, and `shaded` spans.

    `ranges` has, by the row of a line, the name and the two edges of a band in its colour.
    """

    title: str
    values: Array
    names: Sequence[str]
    reference: tuple[str, Array] | None = None
    shaded: tuple[str, Sequence[tuple[Any, Any]]] | None = None
    logarithmic: bool = False
    steps: bool = False
    unit: str | None = None
    ranges: Mapping[int, tuple[str, Array, Array]] = field(default_factory=dict)


@dataclass(frozen=True)
class Bands:
    """The spans of time in which each of `names` holds, on an axis that covers `extent`."""

    title: str
    names: Sequence[str]
    spans: Sequence[Sequence[tuple[Any, Any]]]
    extent: Array | None = None


def draw_panels(
    time: Array, panels: Sequence[Lines | Bands], ax: Any = None, look: Look = _PLAIN_LOOK
) -> ct.ControlPlot:
    """Draw `panels` one below the other; `time` holds numbers or dates."""
    height = 3.6 if len(panels) == 1 else float(np.clip(10 / len(panels), 1.2, 2.0))
    heights = [
        max(1.1, 0.2 * len(panel.names)) if isinstance(panel, Bands) else height for panel in panels
    ]
    axes = canvas.stacked_axes(heights, ax)
    drawn = []
    for each, panel in zip(axes, panels, strict=True):
        if isinstance(panel, Bands):
            drawn.append(_draw_bands(each, panel))
        else:
            drawn.append(_draw_lines(each, time, panel, look, outside=ax is None))
        unit = f" ({panel.unit})" if isinstance(panel, Lines) and panel.unit else ""
        each.set_ylabel(canvas.plain(panel.title) + unit, **AS_TEXT)
        # The margin keeps an early peak off the frame.
        each.set_xmargin(0.01)
    if time.dtype.kind == "M":
        locator = axes[-1].xaxis.get_major_locator()
        # Matplotlib would name the date of the last tick, which for a whole day is the next one.
        dates = matplotlib.dates.ConciseDateFormatter(locator, show_offset=False)  # type: ignore[no-untyped-call]
        dates.formats[2] = "%b-%d"  # a bare day would read as an hour
        axes[-1].xaxis.set_major_formatter(dates)
        axes[-1].set_xlabel(f"{look.time_label}, from {time[0].astype('datetime64[D]')}")
    else:
        axes[-1].set_xlabel(look.time_label)
    if look.title is not None:
        (axes[0].figure.suptitle if ax is None else axes[0].set_title)(look.title)
    return canvas.control_plot(axes, drawn)


def _draw_lines(ax: Axes, time: Array, panel: Lines, look: Look, outside: bool) -> list[Any]:
    handles, labels, math = canvas.legend_so_far(ax)
    drawstyle = "steps-post" if panel.steps else "default"
    style: dict[str, Any] = {"linewidth": 1.0, "drawstyle": drawstyle}
    count = len(panel.values)
    moments, values = _thinned(time, panel.values)
    if count > _MOST_NAMED:
        style |= {"linewidth": 0.6, "alpha": min(0.7, 3 / np.sqrt(count))}
        style |= {} if look.has_colour else {"color": BLUE}
    given = look.labels(panel.names)
    lines = ax.plot(moments, values.T, *look.fmt, **(style | dict(look.line)))
    for line, label in zip(lines, given, strict=True):
        line.set_label(label)
    texts = _line_texts(panel, look)
    math += texts * (look.label is not None)
    entries: list[tuple[Any, str]] = list(zip(lines, texts, strict=False))
    for row, (name, low, high) in panel.ranges.items():
        fill: dict[str, Any] = {"color": lines[row].get_color(), "alpha": 0.22, "linewidth": 0}
        band = ax.fill_between(time, low, high, step="post" if panel.steps else None, **fill)
        entries.append((band, name))
    if panel.reference:
        name, level = panel.reference
        # Under a stepped line, which would otherwise vanish wherever it sits on the reference.
        dashed: dict[str, Any] = {"drawstyle": drawstyle, "zorder": 1.5 if panel.steps else 2.5}
        for each in np.atleast_2d(level):
            level = np.broadcast_to(each, time.shape)
            (line,) = ax.plot(time, level, "--", color=RED, linewidth=1.2, **dashed)
        entries += [(line, name)] * (name not in labels)
    if panel.shaded and panel.shaded[1]:
        for start, stop in panel.shaded[1]:
            ax.axvspan(start, stop, color=GREY, alpha=0.15, linewidth=0)
        entries.append((Patch(color=GREY, alpha=0.15), panel.shaded[0]))
    if panel.logarithmic and (panel.values > 0).any():
        ax.set_yscale("log", nonpositive="mask")
    handles += [handle for handle, _ in entries]
    labels += [label for _, label in entries]
    if labels and (labels != [panel.title] if look.show_legend is None else look.show_legend):
        corner = look.legend_loc or (None if outside else "upper right")
        canvas.legend(ax, handles, labels, corner, math)
    return list(lines)


def _line_texts(panel: Lines, look: Look) -> list[str]:
    """What the legend says of the lines: one text for all, if they look alike."""
    count = len(panel.values)
    if not isinstance(look.label, str):
        return [f"each of {count:,}"] if count > _MOST_NAMED else look.labels(panel.names)
    if count == 1 or count > _MOST_NAMED or look.has_colour:
        return [look.label]
    escaped = (canvas.plain(name).replace("$", r"\$") for name in panel.names)
    return [f"{name}, {look.label}" for name in escaped]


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
    ax.set_yticks(range(len(panel.names)), [canvas.plain(n) for n in panel.names], **AS_TEXT)
    if panel.extent is not None:
        ax.set_xlim(*panel.extent)
    ax.set_ylim(-0.6, len(panel.names) - 0.4)
    return drawn
