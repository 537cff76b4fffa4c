"""Bounds on the states of a linear system, and the limited integrator."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from sce_control.arrays import Array, real_number
from sce_control.diagram.blocks.building import Block, Names
from sce_control.diagram.blocks.limited_state import LimitedState, with_bounds
from sce_control.diagram.connections import labels_of
from sce_control.diagram.form import integrating
from sce_control.diagram.signals import find_signals
from sce_control.diagram.system import Diagram, LimitedSystem, as_diagram, diagram_of
from sce_control.errors import InputError, LoopWarning

Limits = Mapping[str | int, tuple[float | None, float | None]]

_LARGEST_CONVERTED = 30


def limited(sys: Any, limits: Limits) -> Any:
    """Put bounds on states of a linear system.

    Parameters
    ----------
    sys : StateSpace or diagram
        A continuous-time system. Limits that it has on other states are kept.
    limits : dict
        ``(lower, upper)`` by state label, base name (``'x'`` for every ``x[i]``) or index.
        None or an infinite bound is no bound.

    Examples
    --------
    >>> tank = sce.limited(ct.ss(-0.1, 1, 1, 0, states='level'), {'level': (0, 2)})
    >>> dict(tank.limits)
    {'level': (0.0, 2.0)}
    """
    if isinstance(sys, ct.TransferFunction):
        raise InputError(
            "The states of a TransferFunction have no fixed meaning or scale, so a bound on one "
            "has none either. Write the block with control.ss(A, B, C, D)."
        )
    base = as_diagram(sys)
    if not isinstance(limits, Mapping):
        raise InputError(f"limits must be a dict such as {{'x[0]': (0, 1)}}; got {limits!r:.80}.")
    lower, upper = base.lower.copy(), base.upper.copy()
    for key, bounds in limits.items():
        indices = find_signals([key], base.state_labels, "state")
        lower[indices], upper[indices] = _bounds(key, bounds)
    _check_states(sys, base, np.flatnonzero((lower != base.lower) | (upper != base.upper)))
    if isinstance(base, LimitedSystem):
        return LimitedSystem((base.A, base.B, base.C, base.D), lower, upper, **labels_of(base))
    return diagram_of(with_bounds(base.form, lower, upper), **labels_of(base))


def _check_states(sys: Any, base: Diagram, bounded: Array) -> None:
    labels = base.state_labels
    parts = () if isinstance(base, LimitedSystem) else base.form.parts
    for name, element, states in parts:
        for index in () if element.memoryless else np.intersect1d(states, bounded):
            raise InputError(
                f"{labels[index]!r} belongs to the {element.kind} of {name or base.name!r}, and "
                "cannot take a bound of its own. Put a saturation on the block's signal instead."
            )
    if not isinstance(sys, ct.StateSpace) or not _is_converted(sys):
        return
    shown = np.abs(sys.C[np.count_nonzero(sys.C, axis=1) == 1]) == 1
    for index in bounded[~shown[:, bounded].any(axis=0)][:1]:
        warnings.warn(
            f"{sys.name!r} has the states that control.ss gives a transfer function, in a scale of "
            f"its own: the bound on {labels[index]!r} does not bound the output. Write the block "
            "with control.ss(A, B, C, D, states=...) and states of your choice, or put "
            "sce.saturation behind it.",
            LoopWarning,
            stacklevel=3,
        )


def _is_converted(sys: ct.StateSpace) -> bool:
    """Whether python-control made `sys` from a transfer function, as far as one can tell."""
    if "$converted" in sys.name:
        return True
    unnamed = sys.state_labels == [f"x[{k}]" for k in range(sys.nstates)]
    if not (unnamed and sys.issiso() and 0 < sys.nstates <= _LARGEST_CONVERTED):
        return False
    # It makes a companion form: the input enters the first state, and each drives the next.
    chain = sys.A[1:].copy()
    np.fill_diagonal(chain, 0)
    if chain.any() or sys.B[1:].any():
        return False
    again = ct.ss(ct.tf(sys))
    return again.nstates == sys.nstates and bool(np.allclose(abs(again.B), abs(sys.B), 1e-6, 0))


def _bounds(key: object, bounds: Any) -> tuple[float, float]:
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise InputError(f"The limits of {key!r} must be (lower, upper); got {bounds!r}.") from None
    low = real_number(f"The lower bound of {key!r}", -np.inf if low is None else low, infinite=True)
    high = real_number(
        f"The upper bound of {key!r}", np.inf if high is None else high, infinite=True
    )
    if low > high or low == np.inf or high == -np.inf:
        raise InputError(
            f"The limits ({low:g}, {high:g}) leave no room for {key!r}. Give lower <= upper."
        )
    return low, high


def limited_integrator(
    lower: ArrayLike | None = 0,
    upper: ArrayLike | None = np.inf,
    gain: ArrayLike = -1,
    inputs: Names = "nu",
    outputs: Names = "mu",
    name: str | None = None,
) -> Any:
    """``y' = gain * u``, with ``y`` held between `lower` and `upper`.

    The defaults are the paper's projection, ``mu' = -nu`` with ``mu >= 0``. The state has the
    name of the output. Bounds are as in `saturation`: one that is a signal and passes the state
    takes it along.

    Examples
    --------
    >>> valve = sce.limited_integrator(0, 1, gain=2, inputs='error', outputs='opening')
    >>> dict(valve.limits)
    {'opening': (0.0, 1.0)}
    """
    name = ct.InputOutputSystem().name if name is None else name
    block = Block("limited_integrator", inputs, outputs, name, lower=lower, upper=upper, gain=gain)
    element, gains = LimitedState(block.channels, *block.bounds()), block.numbers("gain")
    held = integrating(element, np.zeros(block.channels))
    B = np.hstack([np.diag(gains), held.B])
    D = np.hstack([np.zeros((len(held.D), block.channels)), held.D])
    return block.made_of(replace(held, B=B, D=D))
