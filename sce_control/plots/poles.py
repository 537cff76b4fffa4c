"""The pole map and the gain plot."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import control as ct
import numpy as np
from matplotlib.ticker import FuncFormatter

from sce_control.arrays import Array
from sce_control.plots.canvas import (
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    RED,
    control_plot,
    legend,
    stacked_axes,
)

_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, "black")
# Crosses only: to a control engineer a circle is a zero.
_MARKERS = "x+12"


def draw_poles(
    poles: Mapping[str, Array], ax: Any = None, discrete: bool = False
) -> ct.ControlPlot:
    """The poles of each mode. A logarithmic real axis keeps slow poles off the s-plane's edge."""
    (axes,) = stacked_axes([4.2], ax)
    distinct = [np.unique(values[np.isfinite(values)]) for values in poles.values()]
    lines = [
        axes.plot(values.real, values.imag, marker, color=colour, markersize=7)[0]
        for values, marker, colour in zip(distinct, cycle(_MARKERS), cycle(_COLOURS))
    ]
    real = np.concatenate([values.real for values in distinct])
    edge = unit_circle(axes) if discrete else half_plane(axes, real, real)
    legend(axes, [*lines, edge], [*poles, "stability edge"], None if ax is None else "upper left")
    return control_plot([axes], [lines])


def half_plane(axes: Any, real: Array, telling: Array) -> Any:
    """Fit the s-plane to the `real` parts, and return its edge.

    The axis is logarithmic down to the smallest of `telling`, if they span two decades.
    """
    sizes = np.abs(telling[np.abs(telling) > 0])
    sizes = sizes if len(sizes) else np.ones(1)
    axes.set(xlabel="real part", ylabel="imaginary part (rad/s)")
    if sizes.max() > 100 * sizes.min():
        threshold = 10 ** np.floor(np.log10(sizes.min()))
        axes.set_xscale("symlog", linthresh=threshold, linscale=0.6)
        axes.set_xlim(
            min(2 * real.min(initial=0), -threshold), max(2 * real.max(initial=0), threshold / 2)
        )
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.set_xlabel("real part (logarithmic)")
    return axes.axvline(0, color=RED, linewidth=1, linestyle="--")


def unit_circle(axes: Any) -> Any:
    """Make `axes` the z-plane, and return its edge."""
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="real part of z", ylabel="imaginary part of z")
    return axes.plot(circle.real, circle.imag, color=RED, linewidth=1, linestyle="--")[0]


def draw_gains(
    curves: Mapping[str, tuple[Array, Array]], title: str, ax: Any = None
) -> ct.ControlPlot:
    """Magnitudes against frequency, one curve for each name."""
    (axes,) = stacked_axes([3.6], ax)
    lines = [
        axes.loglog(omega, gain, linewidth=1, color=colour, zorder=3 - k / 10)[0]
        for k, ((omega, gain), colour) in enumerate(zip(curves.values(), cycle(_COLOURS)))
    ]
    axes.set_xlim(max(w[0] for w, _ in curves.values()), min(w[-1] for w, _ in curves.values()))
    axes.set(xlabel="frequency (rad/s)", ylabel=title)
    legend(axes, lines, list(curves), None if ax is None else "lower left")
    return control_plot([axes], [lines])
