"""Elements with a lower and an upper bound, each of which is fixed or a signal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.element import Affine, Element, Exit, Term


@dataclass(frozen=True, eq=False)
class Bounded(Element):
    """A bound of None is a signal, which the element reads at a port after its first."""

    lower: Array | None
    upper: Array | None

    @property
    def ports(self) -> int:
        return 1 + (self.lower is None) + (self.upper is None)

    @property
    def fixed_bounds(self) -> tuple[Any, Any]:
        return -np.inf if self.lower is None else self.lower, (
            np.inf if self.upper is None else self.upper
        )

    @property
    def pinned(self) -> Array:
        """The channels whose fixed bounds are equal."""
        return np.broadcast_to(np.equal(*self.fixed_bounds), self.channels)

    def bounds(self, ports: Sequence[Affine]) -> tuple[Term, Term, list[Exit]]:
        """Both bounds, and the guard that keeps them in order if one is a signal."""
        lower = ports[1] if self.lower is None else self.lower
        upper = ports[-1] if self.upper is None else self.upper
        gap = upper - lower
        if not isinstance(gap, Affine):
            return lower, upper, []
        return lower, upper, [Exit(gap, (), fault="the lower bound passes the upper one")]
