"""A proven region, with the limits and some runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import control as ct
import numpy as np
from matplotlib.axes import Axes

from sce_control.arrays import Array
from sce_control.plots.canvas import (
    AS_TEXT,
    BLUE,
    GREY,
    ORANGE,
    RED,
    control_plot,
    legend,
    plain,
    stacked_axes,
)

_SHADE: dict[str, Any] = {"facecolor": "#d5e6f5", "linewidth": 1.2, "zorder": 0}
_SWITCH: dict[str, Any] = {"color": ORANGE, "linestyle": "--", "linewidth": 1.1}
_TITLES = {
    "global": "Proven to converge from every start",
    "regional": "Proven to converge from the shaded region",
    "none": "Nothing is proven",
}
# Points this many windows away are left out, since Matplotlib overflows on a run that does.
_FAR = 1e3


class Scene(NamedTuple):
    """One or two states. `window` and `bounds` have the lower values first; paths have a row for
    each state. A switching line is ``row @ (state - centre) = value``."""

    labels: Sequence[str]
    scope: str
    centre: Array
    window: Array
    bounds: Array
    edge: Array | None
    switches: Sequence[tuple[Array, float]]
    runs: Sequence[Array]
    away: Array | None
    cycle: Array | None
    is_slice: bool


def draw_region(scene: Scene, ax: Any) -> ct.ControlPlot:
    """The plane of two states."""
    (axes,) = stacked_axes([5.0], ax)
    shown: dict[str, Any] = {}
    if scene.edge is not None:
        (shown["proven region"],) = axes.fill(*scene.edge, edgecolor=BLUE, **_SHADE)
    elif scene.scope == "global":
        x, y = scene.bounds.clip(*scene.window).T
        (shown["proven region"],) = axes.fill(x[[0, 1, 1, 0]], y[[0, 0, 1, 1]], **_SHADE)
    spans = np.ptp(scene.window, axis=0)
    for row, value in scene.switches:
        normal = row * spans
        point = scene.centre + spans * normal * value / (normal @ normal)
        ahead = point + spans * np.array([-normal[1], normal[0]]) / np.linalg.norm(normal)
        ends = (scene.window - scene.centre) * row
        if ends.min(axis=0).sum() <= value <= ends.max(axis=0).sum():
            shown["saturation or corner"] = axes.axline(tuple(point), tuple(ahead), **_SWITCH)
    for draw, bounds, (low, high) in zip(
        (axes.axvline, axes.axhline), scene.bounds.T, scene.window.T, strict=True
    ):
        for bound in bounds[(low <= bounds) & (bounds <= high)]:
            shown["limit of a state"] = draw(bound, color=ORANGE, linewidth=1.4)
    paths = [_near(path, scene) for path in scene.runs]
    away = None if scene.away is None else _near(scene.away, scene)
    lines = _draw_runs(axes, paths, away, shown)
    if scene.is_slice and away is not None:
        # Its start may look as if it were in the region, but it is not in this plane.
        lines[-1].set(markerfacecolor="white", markersize=6)
        shown["counterexample (off plane)"] = shown.pop("counterexample")
    if scene.cycle is not None:
        (shown["limit cycle"],) = axes.plot(*scene.cycle, color="k", linewidth=1.8)
    (shown["equilibrium"],) = axes.plot(*scene.centre, "k+", markersize=11, markeredgewidth=1.6)
    axes.set(xlim=scene.window[:, 0], ylim=scene.window[:, 1])
    axes.set_xlabel(plain(scene.labels[0], 60), **AS_TEXT)
    axes.set_ylabel(plain(scene.labels[1], 60), **AS_TEXT)
    return _finished(axes, scene, shown, lines, ax)


def draw_band(scene: Scene, times: Array, ax: Any) -> ct.ControlPlot:
    """One state against time."""
    (axes,) = stacked_axes([3.8], ax)
    shown: dict[str, Any] = {}
    if scene.scope != "none":
        ends = scene.bounds.clip(*scene.window)[:, 0] if scene.edge is None else scene.edge[0]
        shown["proven region"] = axes.axhspan(*ends, **_SHADE)
    for row, value in scene.switches:
        shown["saturation or corner"] = axes.axhline(scene.centre[0] + value / row[0], **_SWITCH)
    for bound in scene.bounds[np.isfinite(scene.bounds)]:
        shown["limit of a state"] = axes.axhline(bound, color=ORANGE, linewidth=1.4)

    def in_time(path: Array) -> Array:
        return np.vstack([times[: path.shape[1]], _near(path, scene)])

    away = None if scene.away is None else in_time(scene.away)
    lines = _draw_runs(axes, [in_time(path) for path in scene.runs], away, shown)
    axes.set(xlim=times[[0, -1]], ylim=scene.window[:, 0], xlabel="time")
    axes.set_ylabel(plain(scene.labels[0], 60), **AS_TEXT)
    return _finished(axes, scene, shown, lines, ax)


def _near(path: Array, scene: Scene) -> Array:
    far = np.abs(path.T - scene.centre) > _FAR * np.ptp(scene.window, axis=0)
    return np.where(far.T, np.nan, path)


def _draw_runs(
    axes: Axes, runs: Sequence[Array], away: Array | None, shown: dict[str, Any]
) -> list[Any]:
    start: dict[str, Any] = {"marker": "o", "markevery": [0], "markersize": 4}
    lines = [axes.plot(*path, color=BLUE, linewidth=0.8, **start)[0] for path in runs]
    shown["runs"] = lines[0]
    if away is not None:
        lines += axes.plot(*away, color=RED, linewidth=1.1, **start)
        shown["counterexample"] = lines[-1]
    return lines


def _finished(
    axes: Axes, scene: Scene, shown: dict[str, Any], lines: list[Any], ax: Any
) -> ct.ControlPlot:
    axes.set_title(_TITLES[scene.scope], loc="left", fontsize="medium")
    if scene.is_slice:
        note = "other states at rest;\nruns are projected"
        axes.set_title(note, loc="right", fontsize="x-small", color=GREY)
    legend(axes, list(shown.values()), list(shown), None if ax is None else "upper right")
    return control_plot([axes], [lines])
