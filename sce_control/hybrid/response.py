"""The time response of a linear system with limited states."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sce_control.diagram import signals
from sce_control.diagram.system import as_limited
from sce_control.errors import InputError, SimulationError
from sce_control.hybrid import grid
from sce_control.hybrid.bounded import simulate
from sce_control.hybrid.dynamics import Dynamics
from sce_control.hybrid.result import HybridResponse
from sce_control.hybrid.switching import MAX_SWITCHES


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
    system, times = as_limited(sys), grid.time_points(timepts)
    count = system.nstates + system.ninputs + system.noutputs
    grid.refuse_large_record(count, len(times), "Use fewer timepts; accuracy does not need them.")
    if transpose and not isinstance(inputs, Mapping | list | tuple):
        inputs = np.transpose(inputs)
    table = signals.input_table(inputs, system.input_labels, len(times))
    knots = grid.breakpoints(times, [table], interpolation)
    table = np.broadcast_to(table, (system.ninputs, len(times)))
    label = system.state_labels.__getitem__
    run = simulate(
        Dynamics(system.A, system.lower, system.upper),
        signals.starting_state(initial_state, system.lower, system.upper, label),
        grid.forcings(times, knots, lambda k: system.B @ table[:, k], interpolation),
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
