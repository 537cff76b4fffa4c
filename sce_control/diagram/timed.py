"""A linear system with delays and clocks: one mode of a diagram, ready for analysis."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array


class Clock(NamedTuple):
    """A sampler that ticks at ``offset + k period``, with the discrete system behind it.

    At a tick, ``x[states]`` first becomes ``A x[states] + B held``, from the values held so far.
    Then the `channels` take new samples. Samples of one instant see one another's new values.
    """

    name: str
    period: float
    offset: float
    channels: Array
    """Its places among all the held values."""
    states: Array
    """The states that it updates. Between ticks they stand still."""
    A: Array
    B: Array


@dataclass(frozen=True, eq=False)
class Timed:
    """``x' = A x + B [u, d, h]`` and ``[y, p, s] = C x + D [u, d, h]``.

    Channel ``k`` of ``d`` is ``p[k]``, late by ``delays[k] > 0``. The held values ``h`` are samples
    of ``s``, taken by the `clocks`. With neither, this is a plain state-space system.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    delays: Array = field(default_factory=lambda: np.zeros(0))
    clocks: tuple[Clock, ...] = ()
    states: tuple[str, ...] = ()
    """The labels of the states."""

    @property
    def held(self) -> int:
        """The number of held values."""
        return sum(len(clock.channels) for clock in self.clocks)

    @property
    def ninputs(self) -> int:
        """The width of ``u``."""
        return int(self.B.shape[1]) - len(self.delays) - self.held

    @property
    def noutputs(self) -> int:
        """The width of ``y``."""
        return len(self.C) - len(self.delays) - self.held
