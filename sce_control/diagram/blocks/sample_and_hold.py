"""The sample-and-hold."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from sce_control.arrays import positive_number, real_number
from sce_control.diagram.blocks.building import Block, Names
from sce_control.diagram.element import Sampler
from sce_control.diagram.form import through
from sce_control.diagram.system import Diagram


def sample_and_hold(
    period: float,
    offset: float = 0,
    initial: ArrayLike | None = 0,
    *,
    inputs: Names = None,
    outputs: Names = None,
    name: str | None = None,
) -> Diagram:
    """The output is the input at the last of the times ``offset + k period``, for k = 0, 1, ...

    At a tick, a response shows the new sample. Ticks are not switches. If the offset is less than
    a period, a run that starts before zero also has the ticks of negative k.

    Parameters
    ----------
    period, offset : float
    initial : float, array_like or None
        The output until the first tick. None stands for the input's value at the start.

    Examples
    --------
    >>> times = np.array([0, 0.5, 1, 1.5, 2])
    >>> print(sce.hybrid_response(sce.sample_and_hold(1), times, inputs=times).outputs)
    [0. 0. 1. 1. 2.]
    """
    block = Block("sample_and_hold", inputs, outputs, name, initial=initial)
    period, offset = positive_number("period", period), real_number("offset", offset)
    start, count = None if initial is None else block.numbers("initial"), block.channels
    element = Sampler(count, period, offset, start, np.zeros((0, 0)), np.zeros((0, count)))
    given = {"period": period, "offset": offset, "initial": block.arguments.get("initial")}
    return block.made_of(through(element), **given)
