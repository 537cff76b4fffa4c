"""The time response of any diagram."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sce_control.arrays import Array, sized_vector
from sce_control.diagram import signals
from sce_control.diagram.form import Form
from sce_control.diagram.system import LimitedSystem, as_diagram
from sce_control.errors import InputError, LoopWarning, SimulationError
from sce_control.hybrid import grid
from sce_control.hybrid.bounded import simulate
from sce_control.hybrid.clocks import origin
from sce_control.hybrid.dynamics import Dynamics
from sce_control.hybrid.flows.accuracy import TOLERANCE, error_of_sums
from sce_control.hybrid.flows.unmixing import Unmixed, unmixed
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
    if (error := response.error_estimate) > TOLERANCE:
        amount = f"{error:.0e} of" if error < 1 else "more than"
        warnings.warn(
            f"A state or output may be off by {amount} its own size, where {TOLERANCE:.0e} is the "
            "aim: it is the small difference of far larger terms. "
            "Choose other or fewer states, leave out the fastest poles, or end the run earlier. "
            "Make a discrete block from a StateSpace: control.c2d(control.ss(G), dt).",
            LoopWarning,
            stacklevel=stacklevel + 1,
        )


def hybrid_response(
    sys: Any,
    timepts: ArrayLike,
    inputs: Any = 0,
    initial_state: ArrayLike | Mapping[str, ArrayLike] | None = None,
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
    initial_state : array_like or dict, optional
        Within the limits. By default zero, or a block's `initial`, clipped into them. A dict
        gives states by their names in ``sys.state_labels``, and the others keep that default.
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
    start, zero = _starting_state(system, initial_state), origin.origin_of(times)
    limit = switch_limit(max_switches)
    chosen, inputs_vary = Unmixed(system.form, start), bool((table != table[:, :1]).any())
    if system.form.parts or inputs_vary:  # else the run is one arc
        chosen = unmixed(system.form, start, times[-1] - times[0])
    form, since = origin.counted_from(zero, chosen.form, times)
    if isinstance(system, LimitedSystem):
        labels = system.state_labels
        run = _limited_run(form, since, table, interpolation, chosen.start, limit)
    else:
        labels = system.channel_labels
        run = run_diagram(
            form, labels, since, table, interpolation, chosen.start, max_switches=limit
        )
    run = origin.restored(chosen.restored(run, inputs_vary), zero, times)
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


def _starting_state(system: Any, given: Any) -> Array:
    labels = system.state_labels
    if given is None or isinstance(given, Mapping):
        state = system.form.initial.clip(system.lower, system.upper)
        for key, value in (given or {}).items():
            indices = signals.find_signals([key], labels, "state")
            state[indices] = sized_vector(f"initial_state[{key!r}]", value, len(indices))
        given = state
    return signals.starting_state(given, system.lower, system.upper, labels.__getitem__)


def _limited_run(
    form: Form, times: Array, table: Array, interpolation: str, start: Array, max_switches: int
) -> Run:
    knots = grid.breakpoints(times, [table], interpolation)
    table = np.broadcast_to(table, (form.ninputs, len(times)))
    inputs, shown = slice(form.ninputs), slice(form.noutputs)
    B, C, D = form.B[:, inputs], form.C[shown], form.D[shown, inputs]
    run = simulate(
        Dynamics(form.A, *form.bounds, outputs=C),
        start,
        grid.forcings(times, knots, lambda k: B @ table[:, k], interpolation),
        times,
        max_switches=max_switches,
    )
    with np.errstate(over="ignore", invalid="ignore"):
        outputs = C @ run.samples.T + D @ table[:, : len(run.times)]
        error = max(run.error, error_of_sums(C, run.samples.T, outputs))
    return replace(run, samples=np.hstack([outputs.T, run.samples]), error=error)
