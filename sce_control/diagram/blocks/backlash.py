"""Backlash."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from sce_control.arrays import Array
from sce_control.diagram.blocks.building import Block, Names
from sce_control.diagram.element import Affine, Element, Exit, Mode
from sce_control.diagram.form import integrating
from sce_control.diagram.system import Diagram


@dataclass(frozen=True, eq=False)
class Backlash(Element):
    width: Array

    kind = "backlash"
    follows = True
    ports = 2
    start = "slack"

    def modes(self, ports: Sequence[Affine], output: Affine) -> Mapping[str, Mode]:
        (y, u), rate = ports, output
        behind, ahead = y - (u - self.width / 2), (u + self.width / 2) - y
        return {
            "slack": Mode(rate, [Exit(behind, ("rising",)), Exit(ahead, ("falling",))]),
            "rising": Mode(behind, [Exit(rate, ("slack",))], jumps=(False, True)),
            "falling": Mode(ahead, [Exit(-rate, ("slack",))], jumps=(True, False)),
        }


def backlash(
    width: ArrayLike,
    initial: ArrayLike = 0,
    *,
    inputs: Names = None,
    outputs: Names = None,
    name: str | None = None,
) -> Diagram:
    """The output stands still until the input is ``width / 2`` away, and is then dragged along.

    The output is the block's state, and starts at `initial`. It switches to 'rising', 'falling'
    and 'slack'.

    Examples
    --------
    >>> print(sce.hybrid_response(sce.backlash(1), [0, 1, 2, 3], inputs=[0, 2, 1.25, 0]).outputs)
    [0.  1.5 1.5 0.5]
    """
    block = Block("backlash", inputs, outputs, name, width=width, initial=initial)
    gap = block.numbers("width")
    block.require(gap >= 0, "the width cannot be negative")
    return block.made_of(integrating(Backlash(block.channels, gap), block.numbers("initial")))
