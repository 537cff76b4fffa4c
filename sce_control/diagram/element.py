"""What a block adds to a linear system: modes, a delay, or a clock.

An element has several independent channels. Each reads a few signals, its ports, and gives one.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sce_control.arrays import Array

FREE = "free"
"""The mode in which a block does not act, as a saturation within its bounds."""


@dataclass(frozen=True, eq=False)
class Affine:
    """``weights @ [ports, output] + constant``, for each channel."""

    weights: Array
    constant: Any = 0.0

    __array_ufunc__ = None

    def __add__(self, other: Term) -> Affine:
        if isinstance(other, Affine):
            return Affine(self.weights + other.weights, self.constant + other.constant)
        return Affine(self.weights, self.constant + other)

    def __mul__(self, factor: float | Array) -> Affine:
        return Affine(self.weights * np.asarray(factor)[..., None], self.constant * factor)

    def __neg__(self) -> Affine:
        return self * -1.0

    def __sub__(self, other: Term) -> Affine:
        return self + -other

    def __rsub__(self, other: Term) -> Affine:
        return -self + other

    __radd__, __rmul__ = __add__, __mul__


Term = Affine | Array | float


class Exit(NamedTuple):
    """A mode holds while `guard` is not negative. An infinite guard never fails."""

    guard: Affine
    targets: tuple[str, ...]
    """The modes to go to, the likeliest first."""
    on_touch: Any = False
    """Whether to leave at zero already; for all channels, or for each."""
    fault: str = ""
    """If there is no mode to go to: what has gone wrong."""


class Mode(NamedTuple):
    """``equation = 0``. If it lacks the output, the output is whatever keeps it true."""

    equation: Affine
    exits: Sequence[Exit] = ()
    jumps: tuple[Any, Any] = (False, False)
    """Whether the output may be an impulse, down and up, that makes the equation true at once."""


@dataclass(frozen=True, eq=False)
class Element:
    """A wire, which subclasses turn into something else."""

    channels: int

    kind: ClassVar[str] = "wire"
    continuous: ClassVar[bool] = True
    """Whether the output stays continuous when the mode changes."""
    follows: ClassVar[bool] = False
    """Whether its own state, the first port, either stands apart or moves with the last port."""

    @property
    def ports(self) -> int:
        """How many signals each channel reads."""
        return 1

    @property
    def memoryless(self) -> bool:
        """Whether states and inputs alone fix the output, so that any ODE solver can run it."""
        return False

    @property
    def start(self) -> Any:
        """The mode to try first; one name, or one for each channel."""
        return FREE

    @property
    def output_range(self) -> tuple[Any, Any]:
        """Bounds that the output never passes."""
        return -np.inf, np.inf

    @property
    def state_range(self) -> tuple[Any, Any]:
        """Bounds that the element's own states never pass."""
        return -np.inf, np.inf

    def modes(self, ports: Sequence[Affine], output: Affine) -> Mapping[str, Mode]:
        """The modes, by name."""
        return {FREE: Mode(output - ports[0])}

    def labels(self, name: str, states: Sequence[str]) -> Sequence[str]:
        """What to call the channels of the block `name`, whose own states are `states`."""
        return [name] if self.channels == 1 else [f"{name}[{i}]" for i in range(self.channels)]


@dataclass(frozen=True, eq=False)
class Delay(Element):
    """The output is the port `time` earlier, and `initial` until then.

    An `initial` of None stands for the port's value at the start.
    """

    time: Array
    initial: Array | None

    kind = "delay"


@dataclass(frozen=True, eq=False)
class Sampler(Element):
    """The output is the port at the last tick, and `initial` before the first, as in `Delay`.

    At each later tick, the element's own states first become ``A states + B output``.
    """

    period: float
    offset: float
    initial: Array | None
    A: Array
    B: Array

    kind = "clock"
