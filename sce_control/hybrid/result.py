"""What a simulation returns: a time response with its switches."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import control as ct
import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.errors import counted
from sce_control.hybrid.switching import Run
from sce_control.plots.response import LabelledPanels, Panels, plot_response


@dataclass(frozen=True)
class Switch:
    """At `time`, the limited state or the block labelled `state` changes its mode.

    For a bound, `kind` is ``'lower'``, ``'upper'`` or ``'release'``; each other block lists its
    own kinds. Channel ``k`` of a block with several is ``'name[k]'``.
    """

    time: float
    state: str
    kind: str

    @property
    def block(self) -> str:
        """The label `state`, under the name that suits a block."""
        return self.state


class HybridResponse(ct.TimeResponseData):
    """A `control.TimeResponseData` with the switches of the run.

    Attributes
    ----------
    switches : list of Switch
        In order of time. The starting mode is not a switch.
    initially_held : dict
        ``'lower'`` or ``'upper'`` for each state that is held at the start, and the mode of each
        switching block that acts then.
    final_state : ndarray
        Every state at the end, fit to start another run. Delays, holds and relays start afresh.
    method : str
        Which flows ran: ``'modal'``, ``'squaring'``, ``'taylor'``, or several.
    error_estimate : float
        The largest error that one stretch of the run adds to a state, as a share of that state's
        size. Above 1e-9 the run warns.
    """

    def __init__(self, run: Run, label: Callable[[int], str], **data: Any) -> None:
        super().__init__(run.times, success=run.failure is None, message=run.failure, **data)
        label = cache(label)
        self.switches = [Switch(e.time, label(e.state), run.kinds[e.after]) for e in run.events]
        self.initially_held = {
            label(i): run.kinds[run.initially_held[i]]
            for i in (run.initially_held != 0).nonzero()[0].tolist()
        }
        self.final_state: Array = run.state
        self.method, self.error_estimate = run.flows, run.error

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

    def plot(
        self, *what: Any, signals: Any = None, ax: Any = None, **options: Any
    ) -> ct.ControlPlot:
        """Draw one panel for each signal; a vector signal's channels share theirs.

        Parameters
        ----------
        signals : str or list of str, optional
            Outputs, inputs or states, by label or by base name (``'x'`` for all ``x[i]``). They
            may also come first, without the keyword. By default the outputs and the inputs;
            beside vector signals, only the inputs that vary.
        ax : Axes or array of Axes, optional
            One for each panel. A single one takes all the lines, by default the outputs.
        *what, **options
            A Matplotlib format such as ``'r--'``, properties of the lines, and python-control's
            `label`, `title`, `time_label`, `show_legend` and `legend_loc`. A word that is both
            a signal and a format, such as ``'y'``, means the signal. Any other option of
            `control.time_response_plot`, such as `plot_inputs`, gives that function's layout.

        Examples
        --------
        >>> response = sce.hybrid_response(ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0), 5, [1, 2])
        >>> response.plot(['y', 'u[0]'], linewidth=2).axes.shape
        (2, 1)
        """
        return plot_response(self, self._panels(), what, signals, ax, options)

    def _panels(self) -> Panels:
        return LabelledPanels(self)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: t = {self.time[0]:g} to {self.time[-1]:g}, "
            f"{len(self.time):,} points, {counted(len(self.switches), 'switch', 'switches')}, "
            f"{self.method}>"
        )
