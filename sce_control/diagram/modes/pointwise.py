"""A diagram at one state and input, as python-control's solvers and `linearize` ask for it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np

from sce_control.arrays import Array, real_array
from sce_control.diagram.form import Form
from sce_control.diagram.modes.laws import Laws
from sce_control.diagram.modes.settling import Settler, Stuck
from sce_control.errors import InputError, listing


class Pointwise:
    """The affine equations that hold at a point, for a form without delays and clocks."""

    def __init__(self, form: Form, labels: Sequence[str]) -> None:
        self.labels = labels
        self.laws = Laws(form, np.zeros(form.ninputs), np.arange(form.ninputs))
        self.settler = Settler(self.laws)

    def at(self, states: Array, inputs: Array) -> Array:
        """The rows of ``[x', y]`` over ``[x, 1, u]``."""
        form = self.laws.form
        point = self.laws.space.vector(states.clip(*form.bounds), inputs)
        try:
            law = self.settler.settle(point, self.laws.table.start, np.abs(point))[1]
        except Stuck as error:
            names = listing([repr(self.labels[k]) for k in error.channels])
            raise InputError(
                f"No mode of {names} holds at this point: {error.fault or 'each leads to another'}."
            ) from None
        return np.concatenate([law.matrix[: form.nstates], law.outputs])


def point_of(sys: Any, states: Any, inputs: Any) -> tuple[Array, Array]:
    """The arguments of `control.linearize` as two vectors."""
    if isinstance(states, ct.OperatingPoint):
        states, inputs = states.states, states.inputs if inputs is None else inputs
    return _vector("x0", states, sys.nstates), _vector("u0", inputs, sys.ninputs)


def _vector(argument: str, values: Any, size: int) -> Array:
    """As in python-control, a list may hold vectors, and a short one ends in zeros."""
    if values is None or not np.iterable(values):
        return np.full(size, real_array(argument, 0 if values is None else values))
    vector = np.concatenate([np.zeros(0), *(real_array(argument, v).ravel() for v in values)])
    if len(vector) > size:
        raise InputError(f"{argument} has {len(vector)} values, but the system needs {size}.")
    return np.pad(vector, (0, size - len(vector)))
