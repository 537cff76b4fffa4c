"""The saturation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from sce_control.diagram.blocks.bounds import Bounded
from sce_control.diagram.blocks.building import Block, Names
from sce_control.diagram.element import FREE, Affine, Exit, Mode
from sce_control.diagram.form import through
from sce_control.diagram.system import Diagram


@dataclass(frozen=True, eq=False)
class Saturation(Bounded):
    kind = "saturation"
    memoryless = True

    @property
    def output_range(self) -> tuple[Any, Any]:
        return self.fixed_bounds

    def modes(self, ports: Sequence[Affine], output: Affine) -> Mapping[str, Mode]:
        u, y = ports[0], output
        lower, upper, in_order = self.bounds(ports)
        hits = [Exit(u - lower, ("lower",)), Exit(upper - u, ("upper",))]
        return {
            FREE: Mode(y - u, [*in_order, *hits]),
            "lower": Mode(y - lower, [*in_order, Exit(lower - u, (FREE,))]),
            "upper": Mode(y - upper, [*in_order, Exit(u - upper, (FREE,))]),
        }


def saturation(
    lower: ArrayLike | None,
    upper: ArrayLike | None,
    *,
    inputs: Names = None,
    outputs: Names = None,
    name: str | None = None,
) -> Diagram:
    """``y = min(max(u, lower), upper)``. It switches to 'lower', 'upper' and 'release'.

    Parameters
    ----------
    lower, upper : float, array_like, str or None
        A number, one for each channel, or the name of a signal, which becomes a further input.
        None or an infinite bound is no bound.
    inputs, outputs, name : optional
        As in python-control. For several channels, ``inputs='u'`` means ``u[0], u[1], ...``.

    Examples
    --------
    >>> actuator = sce.saturation(-1, 1)
    >>> print(sce.hybrid_response(actuator, [0, 1, 4], inputs=[0, 0.5, 2]).outputs)
    [0.  0.5 1. ]
    """
    block = Block("saturation", inputs, outputs, name, lower=lower, upper=upper)
    return block.made_of(through(Saturation(block.channels, *block.bounds())))
