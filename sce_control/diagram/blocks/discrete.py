"""A discrete system in continuous time: it samples at 0, dt, 2 dt, ... and holds its output."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.element import Sampler
from sce_control.diagram.form import Form, Part


def discrete_form(matrices: Sequence[Array], period: float) -> Form:
    """From tick ``k`` to the next, the states are ``x[k]`` and the outputs ``y[k]``."""
    A, B, C, D = matrices
    (states, inputs), outputs = B.shape, len(C)
    sampler = Sampler(inputs, period, 0.0, np.zeros(inputs), A, B)
    return Form(
        np.zeros_like(A),
        np.zeros((states, 2 * inputs)),
        np.vstack([C, np.zeros((inputs, states))]),
        np.vstack([np.hstack([np.zeros((outputs, inputs)), D]), np.eye(inputs, 2 * inputs)]),
        (Part("", sampler, np.arange(states)),),
    )
