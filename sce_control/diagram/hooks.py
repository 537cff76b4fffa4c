"""Three places where python-control would convert or difference our blocks before we see them.

It offers no way for a system to take part in them, so each method is wrapped once. A call that
holds none of our blocks runs as before.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import wraps
from typing import Any

import control as ct
import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.modes.pointwise import point_of

# What `poles`, `damp`, `dcgain`, `c2d`, and the Bode, Nyquist and root-locus plots ask for.
_LINEAR_ONLY = {
    "poles", "zeros", "damp", "dcgain", "sample", "minreal", "frequency_response", "plot_phase",
    "response", "plot",
}  # fmt: skip


def install(ours: type, closed: Callable[[Any, Any, float], Any]) -> None:
    """Wrap the methods, for systems of the class `ours`; `closed` makes their feedback loops."""
    for linear in (ct.StateSpace, ct.TransferFunction):
        linear.feedback = _feedback(linear.feedback, ours, closed)
    interconnected = ct.InterconnectedSystem
    interconnected.__init__ = _remembering(interconnected.__init__)
    interconnected.linearize = _linearize(interconnected.linearize, ours)


def refuse_linear_methods(ours: Any) -> None:
    """python-control's linear analyses ask for attributes that `ours` lacks: say what to call."""

    def missing(self: Any, name: str) -> Any:
        message = f"{type(self).__name__!r} object has no attribute {name!r}"
        if name in _LINEAR_ONLY:
            message += (
                ". python-control's linear analyses take no limits, delays or clocks. Use "
                "sce.stability, sce.margins, sce.frequency_response or sce.pole_locus; sys.mode() "
                "is the system while nothing saturates."
            )
        raise AttributeError(message, name=name, obj=self)

    ours.__getattr__ = missing


def _feedback(method: Any, ours: type, closed: Callable[[Any, Any, float], Any]) -> Any:
    """``feedback(G, block)`` would refuse a transfer function, and any discrete ``G``."""

    @wraps(method)
    def feedback(self: Any, other: Any = 1, sign: float = -1) -> Any:
        return closed(self, other, sign) if isinstance(other, ours) else method(self, other, sign)

    return feedback


def _remembering(method: Any) -> Any:
    """Its conversion of a transfer function drops slow and cancelled poles: keep the original."""

    @wraps(method)
    def __init__(self: Any, syslist: Any, *arguments: Any, **options: Any) -> None:
        given = list(syslist)
        method(self, given, *arguments, **options)
        for original, block in zip(given, self.syslist, strict=True):
            if isinstance(original, ct.TransferFunction):
                block.converted_from = original

    return __init__


def _linearize(method: Any, ours: type) -> Any:
    """A difference across a bound gives a pole of a million, so first fix each block's mode."""

    def holds_ours(sys: Any) -> bool:
        return isinstance(sys, ours) or any(map(holds_ours, getattr(sys, "syslist", ())))

    def fixed(sys: Any, time: float, states: Array, inputs: Array) -> Any:
        if not holds_ours(sys):
            return sys
        if isinstance(sys, ours):
            return _affine(sys, states, inputs)
        ins, whole = sys._compute_static_io(time, states, inputs)[0], copy(sys)
        whole.syslist = [
            fixed(block, time, states[x : x + block.nstates], ins[u : u + block.ninputs])
            for block, x, u in zip(sys.syslist, sys.state_offset, sys.input_offset, strict=True)
        ]
        return whole

    @wraps(method)
    def linearize(
        self: Any, x0: Any, u0: Any = None, t: float = 0, *rest: Any, **named: Any
    ) -> Any:
        sys = fixed(self, t, *point_of(self, x0, u0)) if holds_ours(self) else self
        return method(sys, x0, u0, t, *rest, **named)

    return linearize


def _affine(sys: Any, states: Array, inputs: Array) -> ct.NonlinearIOSystem:
    rows, count = sys._equations(states, inputs), sys.nstates
    return ct.NonlinearIOSystem(
        lambda t, x, u, params: rows[:count] @ np.concatenate([x, [1], u]),
        lambda t, x, u, params: rows[count:] @ np.concatenate([x, [1], u]),
        states=count,
        inputs=sys.ninputs,
        outputs=sys.noutputs,
    )
