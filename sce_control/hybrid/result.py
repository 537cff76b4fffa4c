"""What a simulation returns: a time response with its switches."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import control as ct
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sce_control.arrays import Array
from sce_control.hybrid.switching import Run
from sce_control.plots.time import Lines, draw_panels

Kind = Literal["lower", "upper", "release"]
_KINDS: dict[int, Kind] = {-1: "lower", 1: "upper", 0: "release"}


@dataclass(frozen=True)
class Switch:
    """At `time`, the state labelled `state` reaches a bound or is released from one.

    `kind` is ``'lower'``, ``'upper'`` or ``'release'``.
    """

    time: float
    state: str
    kind: Kind


class HybridResponse(ct.TimeResponseData):
    """A `control.TimeResponseData` with the switches of the run.

    Attributes
    ----------
    switches : list of Switch
        In order of time. The starting mode is not a switch.
    initially_held : dict
        ``'lower'`` or ``'upper'`` for each state that is held at the start.
    final_state : ndarray
        Every state at the end, fit to start another run.
    method : str
        Which flows ran: ``'modal'``, ``'taylor'``, or both.
    """

    def __init__(self, run: Run, label: Callable[[int], str], **data: Any) -> None:
        super().__init__(run.times, success=run.failure is None, message=run.failure, **data)
        label = cache(label)
        self.switches = [Switch(e.time, label(e.state), _KINDS[e.after]) for e in run.events]
        self.initially_held = {
            label(i): _KINDS[run.initially_held[i]]
            for i in run.initially_held.nonzero()[0].tolist()
        }
        self.final_state: Array = run.state
        self.method = run.flows

    def to_pandas(self) -> pd.DataFrame:
        """One column for the time and for each signal.

        A signal that shares its name with a different one gets its kind added to the name.
        """
        columns = {"time": self.time}
        plain = self(squeeze=False, transpose=False)
        for kind in ("output", "input", "state"):
            labels = getattr(self, f"{kind}_labels")
            if labels:
                for label, values in zip(
                    labels, np.asarray(getattr(plain, f"{kind}s")), strict=True
                ):
                    clash = label in columns and not np.array_equal(columns[label], values)
                    columns[f"{label} ({kind})" if clash else label] = values
        return pd.DataFrame(columns)

    def plot(self, *fmt: Any, ax: Any = None, **options: Any) -> ct.ControlPlot:
        """python-control's time response plot; given a single `ax`, all outputs are drawn in it."""
        if not isinstance(ax, Axes):
            return super().plot(*fmt, ax=ax, **options)
        return draw_panels(self.time, [Lines("output", self.y, self.output_labels)], ax)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: t = {self.time[0]:g} to {self.time[-1]:g}, "
            f"{len(self.time):,} points, {len(self.switches):,} switches, {self.method}>"
        )
