"""The frequency response of any linear system, with exact delays."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np

from sce_control.algebra.threads import one_blas_thread
from sce_control.arrays import Array
from sce_control.linear.response import resolved_response
from sce_control.linear.systems import chosen_signals, ticks_note, time_invariant


@one_blas_thread()
def system_response(
    sys: Any, frequencies: Array | None, inputs: Any = None, outputs: Any = None
) -> ct.FrequencyResponseData:
    """The response between the named signals, or all; by default on a grid that resolves it."""
    proper, excess = _proper(sys)
    model, sources, sinks = chosen_signals(time_invariant("sys", proper), sys, inputs, outputs)
    if frequencies is None:
        frequencies, responses = resolved_response(model)
    else:
        responses = model.responses(frequencies)
    if excess:
        variable = np.exp(1j * frequencies * model.dt) if model.dt else 1j * frequencies + 1
        with np.errstate(invalid="ignore"):
            responses = responses * variable[:, None, None] ** excess
    dt, name = sys.dt if model.dt else 0, sys.name
    if ticks_note(model, sys):
        dt, name = model.dt, f"{name}, at the ticks"
    return ct.FrequencyResponseData(
        np.moveaxis(responses, 0, 2), frequencies, dt=dt, name=name,
        sysname=name, inputs=sources, outputs=sinks, return_magphase=True, plot_type="bode",
    )  # fmt: skip


def _proper(sys: Any) -> tuple[Any, int]:
    """An improper transfer function over the power of ``s + 1``, or ``z``, that makes it proper."""
    if not isinstance(sys, ct.TransferFunction):
        return sys, 0
    places = np.ndindex(sys.noutputs, sys.ninputs)
    excess = max(0, *(len(sys.num[i][j]) - len(sys.den[i][j]) for i, j in places))
    if not excess:
        return sys, 0
    lag = np.poly([0 if sys.isdtime(strict=True) else -1] * excess)
    bottoms = [[np.convolve(entry, lag) for entry in row] for row in sys.den]
    return ct.tf(sys.num, bottoms, sys.dt), excess
