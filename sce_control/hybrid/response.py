"""The time response of any diagram."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sce_control.arrays import Array
from sce_control.diagram import signals
from sce_control.diagram.system import LimitedSystem, as_diagram
from sce_control.errors import InputError, LoopWarning, SimulationError
from sce_control.hybrid import grid
from sce_control.hybrid.bounded import simulate
from sce_control.hybrid.dynamics import Dynamics
from sce_control.hybrid.flows.accuracy import TOLERANCE, error_of_sums
from sce_control.hybrid.piecewise import run_diagram
from sce_control.hybrid.result import HybridResponse
from sce_control.hybrid.switching import MAX_SWITCHES, Run


def switch_limit(max_switches: object) -> int:
    """`max_switches`, checked."""
    if not isinstance(max_switches, int | np.integer) or max_switches < 0:
        raise InputError(f"max_switches must be a whole number, 0 or more; got {max_switches!r}.")
    return int(max_switches)


def require_finished(response: HybridResponse, stacklevel: int = 2) -> None:
    """Raise, with the run so far, if `response` was cut short; warn if it is not accurate.

    `stacklevel` counts from the caller.
    """
    if not response.success:
        raise SimulationError(
            f"{response.message} The run so far is in this error's `response`.", response
        )
    if response.error_estimate > TOLERANCE:
        warnings.warn(
            f"A state or output may be off by {response.error_estimate:.0e} of its own size, where "
            f"{TOLERANCE:.0e} is the aim: it is the small difference of far larger terms. "
            "Choose other or fewer states, leave out the fastest poles, or end the run earlier.",
            LoopWarning,
            stacklevel=stacklevel + 1,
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
    """Simulate a block or a diagram, exactly and with every switch.

    Parameters
    ----------
    sys : Diagram, StateSpace or TransferFunction
        Continuous or discrete, or anything that `interconnect` makes.
    timepts : array_like
        Increasing times, evenly spaced or not, or a final time. They say where the inputs are
        given and the result is reported; the accuracy does not depend on them.
    inputs : float, array_like or dict
        Constants, or samples at `timepts` with one row for each input. A list may mix both. A
        dict gives inputs by name, and the others are zero.
    initial_state : array_like, optional
        Within the limits. By default zero, or a block's `initial`, clipped into them.
    interpolation : {'linear', 'hold'}
        Whether inputs run straight between their samples, or keep each value until the next.
    squeeze, transpose, return_states
        As in `control.input_output_response`.
    max_switches : int
        The run ends with an error when it needs more.

    Raises
    ------
    SimulationError
        At `max_switches`, when the state overflows, when a lower bound passes its upper one, and
        when no mode can go on. Its `response` is the run so far.

    Examples
    --------
    >>> tank = sce.limited(ct.ss(-1, 1, 1, 0, states='level'), {'level': (0, np.inf)})
    >>> response = sce.hybrid_response(tank, [0, 2], inputs=-1, initial_state=1)
    >>> [(s.kind, round(s.time, 9)) for s in response.switches]
    [('lower', 0.693147181)]
    """
    system, times = as_diagram(sys), grid.time_points(timepts)
    count = system.nstates + system.ninputs + system.noutputs
    grid.refuse_large_record(count, len(times), "Use fewer timepts; accuracy does not need them.")
    if transpose and not isinstance(inputs, Mapping | list | tuple):
        inputs = np.transpose(inputs)
    table = signals.input_table(inputs, system.input_labels, len(times))
    simulated = _limited_run if isinstance(system, LimitedSystem) else _diagram_run
    run, labels = simulated(
        system, times, table, interpolation, initial_state, switch_limit(max_switches)
    )
    outputs, states = np.split(run.samples.T, [system.noutputs])
    table = np.broadcast_to(table, (system.ninputs, len(times)))[:, : len(run.times)]
    response = HybridResponse(
        run,
        labels.__getitem__,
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


def _limited_run(
    system: Any, times: Array, table: Array, interpolation: str, start: Any, max_switches: int
) -> tuple[Run, list[str]]:
    knots, labels = grid.breakpoints(times, [table], interpolation), system.state_labels
    table = np.broadcast_to(table, (system.ninputs, len(times)))
    run = simulate(
        Dynamics(system.A, system.lower, system.upper, outputs=system.C),
        signals.starting_state(start, system.lower, system.upper, labels.__getitem__),
        grid.forcings(times, knots, lambda k: system.B @ table[:, k], interpolation),
        times,
        max_switches=max_switches,
    )
    with np.errstate(over="ignore", invalid="ignore"):
        outputs = system.C @ run.samples.T + system.D @ table[:, : len(run.times)]
        error = max(run.error, error_of_sums(system.C, run.samples.T, outputs))
    return replace(run, samples=np.hstack([outputs.T, run.samples]), error=error), labels


def _diagram_run(
    system: Any, times: Array, table: Array, interpolation: str, start: Any, max_switches: int
) -> tuple[Run, list[str]]:
    form, labels = system.form, system.channel_labels
    start = form.initial.clip(*form.bounds) if start is None else start
    state = signals.starting_state(
        start, system.lower, system.upper, system.state_labels.__getitem__
    )
    run = run_diagram(form, labels, times, table, interpolation, state, max_switches=max_switches)
    return run, labels
