"""The time response of a linear system with limited states."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import control as ct
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from sce_control.arrays import Array
from sce_control.errors import InputError, SimulationError
from sce_control.hybrid import signals
from sce_control.hybrid.dynamics import Dynamics
from sce_control.hybrid.switching import MAX_SWITCHES, Run, simulate
from sce_control.hybrid.wiring import as_limited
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


def switch_limit(max_switches: object) -> int:
    """`max_switches`, checked."""
    if not isinstance(max_switches, int | np.integer) or max_switches < 0:
        raise InputError(f"max_switches must be a whole number, 0 or more; got {max_switches!r}.")
    return int(max_switches)


def require_finished(response: HybridResponse) -> None:
    """Raise, with the run so far, if `response` was cut short."""
    if not response.success:
        raise SimulationError(
            f"{response.message} The run so far is in this error's `response`.", response
        )


def hybrid_response(
    sys: Any,
    timepts: ArrayLike,
    inputs: Any = 0,
    initial_state: ArrayLike | None = None,
    interpolation: str = "linear",
    *,
    squeeze: bool | None = None,
    transpose: bool = False,
    return_states: bool = False,
    max_switches: int = MAX_SWITCHES,
) -> HybridResponse:
    """Simulate a linear system with limited states, exactly and with every switch.

    Parameters
    ----------
    sys : LimitedSystem, StateSpace or TransferFunction
    timepts : array_like
        Increasing times, evenly spaced or not, or a final time. They say where the inputs are
        given and the result is reported; the accuracy does not depend on them.
    inputs : float, array_like or dict
        Constants, or samples at `timepts` with one row for each input. A list may mix both. A
        dict gives inputs by name, and the others are zero.
    initial_state : array_like, optional
        Within the limits. By default zero, clipped into them.
    interpolation : {'linear', 'hold'}
        Whether inputs run straight between their samples, or keep each value until the next.
    squeeze, transpose, return_states
        As in `control.input_output_response`.
    max_switches : int
        The run ends with an error when it needs more.

    Raises
    ------
    SimulationError
        At `max_switches`, or when the state overflows. Its `response` is the run so far.

    Examples
    --------
    >>> tank = sce.limited(ct.ss(-1, 1, 1, 0, states='level'), {'level': (0, np.inf)})
    >>> response = sce.hybrid_response(tank, [0, 2], inputs=-1, initial_state=1)
    >>> [(s.kind, round(s.time, 9)) for s in response.switches]
    [('lower', 0.693147181)]
    """
    system, times = as_limited(sys), signals.time_points(timepts)
    count = system.nstates + system.ninputs + system.noutputs
    signals.refuse_large_record(
        count, len(times), "Use fewer timepts; accuracy does not need them."
    )
    if transpose and not isinstance(inputs, Mapping | list | tuple):
        inputs = np.transpose(inputs)
    table = signals.input_table(inputs, system.input_labels, len(times))
    knots = signals.breakpoints(times, [table], interpolation)
    table = np.broadcast_to(table, (system.ninputs, len(times)))
    label = system.state_labels.__getitem__
    run = simulate(
        Dynamics(system.A, system.lower, system.upper),
        signals.starting_state(initial_state, system.lower, system.upper, label),
        signals.forcings(times, knots, lambda k: system.B @ table[:, k], interpolation),
        times,
        max_switches=switch_limit(max_switches),
    )
    states, table = run.samples.T, table[:, : len(run.times)]
    with np.errstate(over="ignore", invalid="ignore"):
        outputs = system.C @ states + system.D @ table
    response = HybridResponse(
        run,
        label,
        outputs=outputs,
        states=states,
        inputs=table if system.ninputs else None,
        issiso=system.ninputs <= 1 and system.noutputs == 1,
        output_labels=system.output_labels,
        state_labels=system.state_labels,
        input_labels=system.input_labels or None,
        sysname=system.name,
        title=f"Hybrid response of {system.name}",
        squeeze=squeeze,
        transpose=transpose,
        return_x=return_states,
    )
    require_finished(response)
    return response
