"""The paths of poles over a parameter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import control as ct
import numpy as np

from sce_control.arrays import Array
from sce_control.plots.canvas import BLUE, GREY, RED, control_plot, legend, stacked_axes
from sce_control.plots.poles import half_plane, unit_circle

# Matplotlib's usual colours, without the red that marks the edge.
_COLOURS = (BLUE, "C1", "C2", "C4", "C5", "C6", "C8", "C9")
_MOST_LABELS = 6


def draw_locus(
    paths: Array, ends: tuple[float, float], marks: Mapping[float, complex], discrete: bool, ax: Any
) -> ct.ControlPlot:
    """A line for each column of `paths`, with the pole that `marks` each crossing."""
    (axes,) = stacked_axes([4.6], ax)
    lines = [
        axes.plot(path.real, path.imag, color=_COLOURS[k % len(_COLOURS)], linewidth=1.3)[0]
        for k, path in enumerate(paths.T)
    ]
    if discrete:
        edge = unit_circle(axes)
    else:
        # The scale follows the ends, since a pole at a crossing has a real part of almost zero.
        edge = half_plane(axes, paths[np.isfinite(paths)].real, paths[[0, -1]].real)
    handles = [
        *axes.plot(paths[0].real, paths[0].imag, "x", color="k", markersize=6),
        *axes.plot(paths[-1].real, paths[-1].imag, "s", color=GREY, markersize=3.5),
    ]
    labels = [f"start, at {ends[0]:.6g}", f"end, at {ends[1]:.6g}"]
    for count, (value, pole) in enumerate(marks.items()):
        mark = axes.plot([pole.real] * 2, [pole.imag, -pole.imag], "D^v<>*"[count % 6], color=RED)
        if count < _MOST_LABELS:
            handles, labels = [*handles, *mark], [*labels, f"crossing, at {value:.6g}"]
    legend(
        axes, [*handles, edge], [*labels, "stability edge"], None if ax is None else "upper left"
    )
    return control_plot([axes], [lines])


def draw_growth(
    rates: Mapping[float, float], crossings: Sequence[float], ax: Any
) -> ct.ControlPlot:
    """The decay rate against the parameter."""
    (axes,) = stacked_axes([3.6], ax)
    lines = axes.plot(list(rates), list(rates.values()), color=BLUE)
    axes.axhline(0, color=RED, linewidth=1, linestyle="--")
    axes.plot(crossings, np.zeros(len(crossings)), "D", color=RED, markersize=5)
    for value in crossings[:_MOST_LABELS]:
        axes.annotate(f"{value:.6g}", (value, 0), (4, 6), textcoords="offset points", color=RED)
    if 0 < 300 * min(rates) < max(rates):
        axes.set_xscale("log")
    axes.set(xlabel="value", ylabel="decay rate (stable above zero)")
    return control_plot([axes], [lines])
