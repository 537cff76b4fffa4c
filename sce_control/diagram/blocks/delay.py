"""The delay."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from sce_control.diagram.blocks.building import Block, Names
from sce_control.diagram.element import Delay
from sce_control.diagram.form import Form, Part
from sce_control.diagram.system import Diagram


def delay(
    time: ArrayLike,
    initial: ArrayLike | None = 0,
    *,
    inputs: Names = None,
    outputs: Names = None,
    name: str | None = None,
) -> Diagram:
    """``y(t) = u(t - time)``, exactly. A delay of zero is a wire.

    Parameters
    ----------
    time : float or array_like
    initial : float, array_like or None
        The output until `time` has passed. None stands for the input's value at the start.

    Examples
    --------
    >>> late = ct.tf(1, [1, 0]) * sce.delay(0.25)
    >>> print(sce.hybrid_response(late, [0, 0.2, 1], inputs=1).outputs)
    [0.   0.   0.75]
    """
    block = Block("delay", inputs, outputs, name, time=time, initial=initial)
    times = block.numbers("time")
    block.require(times >= 0, "the time cannot be negative")
    (late,) = times.nonzero()
    start = None if initial is None else block.numbers("initial")[late]
    picks, count = np.eye(block.channels)[late], len(late)
    D = np.block([[np.diag(times == 0), picks.T], [picks, np.zeros((count, count))]])
    parts = (Part("", Delay(count, times[late], start), late[:0]),) if count else ()
    form = Form(np.zeros((0, 0)), D[:0], D[:, :0], D, parts)
    return block.made_of(form, initial=block.arguments.get("initial"))
