"""The dead zone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from sce_control.diagram.blocks.bounds import Bounded
from sce_control.diagram.blocks.building import Block, Names
from sce_control.diagram.element import Affine, Exit, Mode
from sce_control.diagram.form import through
from sce_control.diagram.system import Diagram


@dataclass(frozen=True, eq=False)
class DeadZone(Bounded):
    kind = "dead zone"
    memoryless = True
    start = "dead"

    def modes(self, ports: Sequence[Affine], output: Affine) -> Mapping[str, Mode]:
        u, y = ports[0], output
        lower, upper, in_order = self.bounds(ports)
        edges = [Exit(u - lower, ("lower",)), Exit(upper - u, ("upper",))]
        return {
            "dead": Mode(y, [*in_order, *edges]),
            "lower": Mode(y - (u - lower), [*in_order, Exit(lower - u, ("dead",))]),
            "upper": Mode(y - (u - upper), [*in_order, Exit(u - upper, ("dead",))]),
        }


def dead_zone(
    lower: ArrayLike | None,
    upper: ArrayLike | None,
    *,
    inputs: Names = None,
    outputs: Names = None,
    name: str | None = None,
) -> Diagram:
    """``y = u - min(max(u, lower), upper)``: zero between the bounds, and of slope 1 beyond.

    The arguments are those of `saturation`. It switches to 'lower', 'dead' and 'upper'.

    Examples
    --------
    >>> print(sce.hybrid_response(sce.dead_zone(-1, 1), [0, 1, 4], inputs=[-3, 0.5, 2]).outputs)
    [-2.  0.  1.]
    """
    block = Block("dead_zone", inputs, outputs, name, lower=lower, upper=upper)
    return block.made_of(through(DeadZone(block.channels, *block.bounds())))
