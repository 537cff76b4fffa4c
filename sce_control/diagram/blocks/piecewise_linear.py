"""A table of points, joined by straight lines."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sce_control.arrays import Array, real_array
from sce_control.diagram.blocks.building import Block, Names
from sce_control.diagram.element import Affine, Element, Exit, Mode
from sce_control.diagram.form import through
from sce_control.diagram.system import Diagram
from sce_control.errors import InputError

MOST_POINTS = 10_000


@dataclass(frozen=True, eq=False)
class PiecewiseLinear(Element):
    x: Array
    y: Array

    kind = "table"
    memoryless = True

    @property
    def names(self) -> list[str]:
        return ["lower", *(f"segment {k}" for k in range(len(self.x) - 1)), "upper"]

    @property
    def start(self) -> Any:
        return self.names[self.x.searchsorted(0, side="right")]

    @property
    def output_range(self) -> tuple[Any, Any]:
        return self.y.min(), self.y.max()

    def modes(self, ports: Sequence[Affine], output: Affine) -> Mapping[str, Mode]:
        u, names, modes = ports[0], self.names, {}
        slopes = [0.0, *np.diff(self.y) / np.diff(self.x), 0.0]
        for k, slope in enumerate(slopes):
            exits = [Exit(u - self.x[k - 1], (names[k - 1],))] if k else []
            exits += [Exit(self.x[k] - u, (names[k + 1],))] if k < len(self.x) else []
            point = max(k - 1, 0)
            modes[names[k]] = Mode(output - self.y[point] - (u - self.x[point]) * slope, exits)
        return modes


def piecewise_linear(
    x: ArrayLike,
    y: ArrayLike,
    *,
    inputs: Names = None,
    outputs: Names = None,
    name: str | None = None,
) -> Diagram:
    """The straight lines through the points ``(x[k], y[k])``, flat beyond the first and the last.

    `x` must increase. Every channel has the same table. It switches to 'lower', 'upper', and
    'segment k', which starts at ``x[k]``.

    Examples
    --------
    >>> valve = sce.piecewise_linear([0, 1, 2], [0, 0.25, 1])
    >>> print(sce.hybrid_response(valve, [0, 1, 2], inputs=[0.5, 1.5, 3]).outputs)
    [0.125 0.625 1.   ]
    """
    x, y = real_array("x", x), real_array("y", y)
    if x.ndim != 1 or x.shape != y.shape or not 2 <= len(x) <= MOST_POINTS:
        raise InputError(
            f"x and y have the shapes {x.shape} and {y.shape}. Give two lists of equal length, "
            f"with 2 to {MOST_POINTS:,} points."
        )
    for k in np.flatnonzero(np.diff(x) <= 0)[:1]:
        raise InputError(
            f"x must increase, but x[{k + 1}] = {x[k + 1]:g} follows {x[k]:g}. Sort the points; "
            "for a jump, add a relay."
        )
    block = Block("piecewise_linear", inputs, outputs, name)
    return block.made_of(through(PiecewiseLinear(block.channels, x, y)), x=x.tolist(), y=y.tolist())
