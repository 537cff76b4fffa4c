"""Draw a laid-out diagram with Matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Polygon, Rectangle
from matplotlib.text import Text

from sce_control.arrays import Array
from sce_control.plots.canvas import (
    AS_TEXT,
    BLUE,
    GREY,
    ORANGE,
    control_plot,
    new_figure,
    plain,
    stacked_axes,
)
from sce_control.plots.diagram.parts import Box, Wire
from sce_control.plots.diagram.routes import ARROW, ROW, SIZES, Label, Layout, Outline, Route

_INK, _LINEAR, _SWITCHING = "#222222", "#f2f6fa", "#fdebd0"
_COLOURS = {"name": _INK, "detail": "#555555", "signal": BLUE, "count": GREY, "sign": _INK}
_MARGIN, _POINTS_PER_INCH = 12, 72
# A small diagram is drawn larger, and a huge one no wider than Matplotlib can render.
_LARGEST_ZOOM, _USUAL_INCHES, _MOST_INCHES = 1.3, 10, 100


class _ScaledText(Text):
    """Text whose size is in data units, so that it fits its box in any axes, at any zoom."""

    def __init__(self, label: Label) -> None:
        super().__init__(
            *label.at, label.text, color=_COLOURS[label.kind], horizontalalignment=label.align,
            verticalalignment="center_baseline", in_layout=False, clip_on=True, **AS_TEXT,
        )  # fmt: skip
        self.points = SIZES[label.kind]

    def draw(self, renderer: Any) -> None:
        self._rescale()
        super().draw(renderer)

    def get_window_extent(self, renderer: Any = None, dpi: float | None = None) -> Any:
        self._rescale()
        return super().get_window_extent(renderer, dpi)

    def _rescale(self) -> None:
        if isinstance(self.axes, Axes):
            start, end = self.axes.transData.transform([(0, 0), (self.points, 0)])[:, 0]
            size = max(abs(end - start) * _POINTS_PER_INCH / self.axes.figure.dpi, 1.0)
            if size != self.get_fontsize():
                self.set_fontsize(size)


def draw_diagram(boxes: Sequence[Box], wires: Sequence[Wire], ax: Any = None) -> ct.ControlPlot:
    """Signals run from left to right, and feedback below. `lines` has one line for each wire."""
    layout = Layout(
        [box._replace(name=plain(box.name), detail=plain(box.detail, 40)) for box in boxes],
        [wire._replace(name=plain(wire.name)) for wire in wires],
    )
    low, high = _extent(layout)
    if any(box.switching for box in boxes):
        _add_key(layout, low[0] + _MARGIN, high[1] + 2)
        high = np.maximum(high, (low[0] + 110, high[1] + ROW))
    inches = (high - low) / _POINTS_PER_INCH
    inches *= min(np.clip(_USUAL_INCHES / inches[0], 1, _LARGEST_ZOOM), _MOST_INCHES / inches.max())
    axes = new_figure(inches[0], inches[1], "none").add_axes((0, 0, 1, 1)) if ax is None else ax
    (axes,) = stacked_axes([1], axes)
    weight = _line_weight(axes, high - low)
    for outline in layout.outlines:
        _draw_outline(axes, outline, weight)
    lines = [_draw_route(axes, route, weight) for route in layout.routes]
    for label in layout.labels:
        axes.add_artist(_ScaledText(label))
    axes.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
    axes.apply_aspect()
    axes.set_axis_off()
    return control_plot([axes], [lines])


def _extent(layout: Layout) -> tuple[Array, Array]:
    points = [end for route in layout.routes for piece in route.pieces for end in piece]
    for _, (x, y), width, height, _ in layout.outlines:
        points += [(x - width / 2, y - height / 2), (x + width / 2, y + height / 2)]
    points += [label.at for label in layout.labels]
    return np.min(points, axis=0) - _MARGIN, np.max(points, axis=0) + _MARGIN


def _add_key(layout: Layout, x: float, y: float) -> None:
    layout.outlines.append(Outline(Box("", switching=True), (x + 7, y), 14, 9, False))
    layout.labels.append(Label("switching block", "detail", (x + 19, y), "left"))


def _line_weight(axes: Axes, size: Array) -> float:
    """Lines thin with a drawing that has to shrink."""
    room = np.array(axes.bbox.size) * _POINTS_PER_INCH / axes.figure.dpi
    return float(np.clip((room / size).min(), 0.35, _LARGEST_ZOOM))


def _draw_outline(axes: Axes, outline: Outline, weight: float) -> None:
    box, (x, y), width, height, is_round = outline
    style: dict[str, Any] = {"facecolor": _LINEAR, "edgecolor": _INK, "linewidth": weight}
    if box.switching:
        style |= {"facecolor": _SWITCHING, "edgecolor": ORANGE, "linewidth": 2 * weight}
    if is_round:
        axes.add_patch(Circle((x, y), width / 2, zorder=2.5, **style | {"facecolor": "white"}))
    elif box.shape != "terminal":
        corner = (x - width / 2, y - height / 2)
        axes.add_patch(Rectangle(corner, width, height, zorder=2.5, **style))


def _draw_route(axes: Axes, route: Route, weight: float) -> Any:
    thick = route.wire.channels > 1
    # A wire stops inside its arrowhead, whose tip it would otherwise blunt.
    stops = {tip: tuple(np.subtract(tip, np.multiply(aim, ARROW - 2))) for tip, aim in route.arrows}
    pieces = _merged([(start, stops.get(end, end)) for start, end in route.pieces])
    points = [point for piece in pieces for point in (*piece, (np.nan, np.nan))]
    x, y = np.reshape(points, (-1, 2)).T
    (line,) = axes.plot(x, y, "-", color=_INK, linewidth=weight * (2.1 if thick else 0.9))
    for tip, (dx, dy) in route.arrows:
        base, half = np.subtract(tip, (ARROW * dx, ARROW * dy)), np.array([dy, dx]) * (2.6 + thick)
        axes.add_patch(Polygon([tip, base + half, base - half], color=_INK, linewidth=0))
    for dot in route.dots:
        axes.add_patch(Circle(dot, 2.1 + 0.8 * thick, color=_INK, linewidth=0))
    return line


def _merged(pieces: Sequence[Sequence[Any]]) -> list[list[Any]]:
    """Level pieces that continue each other, as one: their overlapping ends would show."""
    merged: list[list[Any]] = []
    for start, end in sorted(map(sorted, pieces), key=lambda p: (p[0][1], p[1][1], p[0][0])):
        if merged and merged[-1][0][1] == start[1] == end[1] and merged[-1][1] == start:
            merged[-1][1] = end
        else:
            merged.append([start, end])
    return merged
