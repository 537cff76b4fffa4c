"""Axes, legends and colours shared by the plots."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sce_control.errors import InputError

BLUE, ORANGE, RED, GREY = "#0b62a4", "#e08214", "#c0272d", "#6b6b6b"
GREEN, PURPLE = "#1b7837", "#762a83"

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""The properties that keep Matplotlib from reading a name as a formula."""

_LONGEST_LABEL = 28
_OFF_SCREEN = ContextVar("off_screen", default=False)


@contextmanager
def off_screen() -> Iterator[None]:
    """Keep this thread's new figures from pyplot, whose windows belong to the main thread."""
    token = _OFF_SCREEN.set(True)
    try:
        yield
    finally:
        _OFF_SCREEN.reset(token)


def new_figure(width: float, height: float, layout: Any = "constrained") -> Figure:
    """An empty figure of this size, in inches."""
    make: Any = Figure if _OFF_SCREEN.get() else plt.figure
    figure: Figure = make(figsize=(width, height), layout=layout)
    return figure


def stacked_axes(heights: Sequence[float], ax: Any) -> list[Axes]:
    """The user's axes, or a new figure with one row for each of `heights`, in inches."""
    if ax is None:
        figure = new_figure(8.5, sum(heights) + 0.6)
        grid = figure.subplots(len(heights), squeeze=False, sharex=True, height_ratios=heights)
        return list(grid[:, 0])
    axes = list(np.ravel(ax))
    if len(axes) != len(heights) or not all(isinstance(each, Axes) for each in axes):
        raise InputError(
            f"This plot needs {len(heights)} Matplotlib axes; ax has {len(axes)} item(s). "
            "Give one for each panel, or leave ax out."
        )
    return axes


def plain(text: str, longest: int = _LONGEST_LABEL) -> str:
    """A user's `text`, on one line and short enough to draw."""
    shown = "".join(char if char.isprintable() else " " for char in text)
    return shown if len(shown) <= longest else shown[: longest - 1] + "…"


def legend(
    ax: Axes, handles: Sequence[Any], labels: Sequence[str], corner: Any, math: Sequence[str] = ()
) -> None:
    """A legend whose labels stay text, whatever ``$`` or leading ``_`` they hold.

    It goes in a `corner` of the user's axes, or for None beside ours. The labels in `math` were
    written for Matplotlib, and are left to it.
    """
    place: dict[str, Any] = {"loc": corner}
    if corner is None:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    box = ax.legend(handles, ["label"] * len(labels), fontsize="small", **place)
    for text, label in zip(box.get_texts(), labels, strict=True):
        if label in math:
            text.set_text(label)
        else:
            text.set(text=plain(label), **AS_TEXT)


def legend_so_far(ax: Axes) -> tuple[list[Any], list[str], list[str]]:
    """The handles, labels and `math` labels of what `ax` already shows."""
    box = ax.get_legend()
    if box is None:
        handles, labels = ax.get_legend_handles_labels()
        return handles, labels, [label for label in labels if label != ax.get_ylabel()]
    texts = box.get_texts()
    math = [text.get_text() for text in texts if text.get_parse_math()]
    return list(box.legend_handles), [text.get_text() for text in texts], math


def control_plot(axes: Sequence[Axes], lines: Sequence[Sequence[Any]]) -> ct.ControlPlot:
    """python-control's plot object for a column of `axes`."""
    table = np.empty((len(axes), 1), dtype=object)
    for row, (each, drawn) in enumerate(zip(axes, lines, strict=True)):
        table[row, 0] = list(drawn)
        each.grid(True, color="0.9", linewidth=0.6)
        each.set_axisbelow(True)
    return ct.ControlPlot(table, np.array(axes, dtype=object)[:, None], axes[0].figure)
