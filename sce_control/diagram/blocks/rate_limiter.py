"""The rate limiter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sce_control.arrays import Array
from sce_control.diagram.blocks.building import Block, Names
from sce_control.diagram.element import FREE, Affine, Element, Exit, Mode
from sce_control.diagram.form import integrating
from sce_control.diagram.system import Diagram


@dataclass(frozen=True, eq=False)
class RateLimiter(Element):
    falling: Array
    rising: Array

    kind = "rate limiter"
    follows = True
    ports = 2

    def modes(self, ports: Sequence[Affine], output: Affine) -> Mapping[str, Mode]:
        (y, u), rate = ports, output
        too_fast = [Exit(rate - self.falling, ("falling",)), Exit(self.rising - rate, ("rising",))]
        return {
            FREE: Mode(y - u, too_fast, jumps=(np.isinf(self.falling), np.isinf(self.rising))),
            "rising": Mode(rate - self.rising, [Exit(u - y, (FREE, "falling"))]),
            "falling": Mode(rate - self.falling, [Exit(y - u, (FREE, "rising"))]),
        }


def rate_limiter(
    falling: ArrayLike,
    rising: ArrayLike,
    initial: ArrayLike = 0,
    *,
    inputs: Names = None,
    outputs: Names = None,
    name: str | None = None,
) -> Diagram:
    """The output follows the input, at a rate between `falling` and `rising`.

    The output is the block's state, and starts at `initial`. It switches to 'rising', 'falling'
    and 'release'. Give ``falling <= 0 <= rising``; an infinite rate is no limit.

    Examples
    --------
    >>> print(sce.hybrid_response(sce.rate_limiter(-0.5, 0.5), [0, 1, 4, 5], inputs=2).outputs)
    [0.  0.5 2.  2. ]
    """
    given = {"falling": falling, "rising": rising, "initial": initial}
    block = Block("rate_limiter", inputs, outputs, name, **given)
    down, up = (block.numbers(rate, infinite=True) for rate in ("falling", "rising"))
    block.require((down <= 0) & (up >= 0), "give falling <= 0 <= rising")
    element = RateLimiter(block.channels, down, up)
    return block.made_of(integrating(element, block.numbers("initial")))
