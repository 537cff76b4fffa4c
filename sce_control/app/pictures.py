"""The pictures of the commands, as PNG."""

from __future__ import annotations

import io
from collections.abc import Callable

import control as ct
import matplotlib.pyplot as plt

from sce_control.plots.poles import draw_gains
from sce_control.studies.day.result import DayResponse
from sce_control.studies.study import Study

STUDY = ("transient.png", "start.png", "mode.png", "poles.png", "frequency.png")
DAY = ("day.png",)


def of_study(study: Study) -> dict[str, bytes]:
    """The paper's figures, their start, the mode with V, the poles and the frequency response."""
    loop, response = study.loop, study.response
    mode = ["mode"] * (loop.controller != "off")
    has_v = loop.controller != "integral" and len(response.agents) == len(loop.market)
    plots: tuple[Callable[[], ct.ControlPlot], ...] = (
        lambda: response.plot(),
        lambda: study.start.plot(["price", "u", *mode]),
        lambda: response.plot([*mode, "V" if has_v else "nu" if mode else "price"]),
        lambda: study.stability.plot(),
        lambda: draw_gains(study.gain_curves, "gain, generation to price"),
    )
    return {name: _png(plot()) for name, plot in zip(STUDY, plots, strict=True)}


def of_day(day: DayResponse) -> dict[str, bytes]:
    """Prices, adjustments and the time above the cap."""
    return dict.fromkeys(DAY, _png(day.plot()))


def _png(plot: ct.ControlPlot) -> bytes:
    buffer = io.BytesIO()
    # Long oscillating paths overflow the renderer unless they are drawn in pieces.
    with plt.rc_context({"agg.path.chunksize": 5000}):
        plot.figure.savefig(buffer, format="png", dpi=130)
    plt.close(plot.figure)
    return buffer.getvalue()
