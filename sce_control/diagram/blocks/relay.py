"""The relay."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sce_control.arrays import Array
from sce_control.diagram.blocks.building import Block, Names
from sce_control.diagram.element import Affine, Element, Exit, Mode
from sce_control.diagram.form import through
from sce_control.diagram.system import Diagram
from sce_control.errors import require_choice


@dataclass(frozen=True, eq=False)
class Relay(Element):
    on: Array
    off: Array
    high: Array
    low: Array
    initial: Array

    kind = "relay"
    continuous = False

    @property
    def start(self) -> Any:
        return self.initial

    @property
    def output_range(self) -> tuple[Any, Any]:
        return np.minimum(self.low, self.high), np.maximum(self.low, self.high)

    def modes(self, ports: Sequence[Affine], output: Affine) -> Mapping[str, Mode]:
        u, y, way = ports[0], output, np.sign(self.high - self.low)
        hysteresis = self.on > self.off
        # Only a relay without hysteresis can rest on its threshold.
        threshold = np.where(hysteresis, np.inf, self.on)
        between = [Exit((y - self.low) * way, ("low",)), Exit((self.high - y) * way, ("high",))]
        return {
            "low": Mode(y - self.low, [Exit(self.on - u, ("high", "sliding"), hysteresis)]),
            "high": Mode(y - self.high, [Exit(u - self.off, ("low", "sliding"), hysteresis)]),
            "sliding": Mode(u - threshold, between),
        }


def relay(
    on: ArrayLike,
    off: ArrayLike,
    high: ArrayLike = 1,
    low: ArrayLike = -1,
    initial: str | Sequence[str] = "low",
    *,
    inputs: Names = None,
    outputs: Names = None,
    name: str | None = None,
) -> Diagram:
    """The output goes to `high` when the input rises to `on`, and to `low` when it falls to `off`.

    With ``on == off``, where both outputs drive the input back to the threshold, the relay
    slides: its output is the value in between that keeps the input there. It switches to 'high',
    'low' and 'sliding'.

    Parameters
    ----------
    on, off, high, low : float or array_like
        ``on >= off``.
    initial : {'low', 'high'}
        The output at the start, if the input then lies between `off` and `on`.

    Examples
    --------
    >>> loop = ct.feedback(ct.tf(1, [1, 1]) * sce.relay(0.5, -0.5), 1)
    >>> [(s.kind, round(s.time, 6)) for s in sce.hybrid_response(loop, [0, 2]).switches]
    [('high', 0.693147), ('low', 1.791759)]
    """
    given = {"on": on, "off": off, "high": high, "low": low}
    block = Block("relay", inputs, outputs, name, initial=initial, **given)
    starts = np.broadcast_to(np.array(initial, dtype=object), block.channels)
    for start in starts:
        require_choice("initial", start, ("low", "high"))
    on, off, high, low = map(block.numbers, given)
    block.require(on >= off, "give on >= off, and swap high and low to invert it")
    block.require(high != low, "high and low must differ")
    element = Relay(block.channels, on, off, high, low, starts)
    return block.made_of(through(element), initial=np.array(initial).tolist())
