"""What a search for poles found, and how far that can be trusted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sce_control.arrays import Array
from sce_control.linear.spectrum import MARGINAL, STABLE, UNSTABLE

UNKNOWN = "unknown"


class UndecidedError(Exception):
    """The poles cannot be found. The message says why, as a clause."""


@dataclass(frozen=True, eq=False)
class Poles:
    """Rates ``s`` of motions ``exp(s t)``. A real part within rounding of zero is exactly zero."""

    values: Array
    factors: Callable[[], Array]
    """Gives the sizes of the participation factors, as states by values."""
    secular: bool = False
    """A pole on the axis is defective, so that the state grows like a power of time."""
    line: float = -np.inf
    """Delays give infinitely many poles. A count shows that all to the right of this are listed."""
    chain: float = -np.inf
    """In a neutral loop, the real part that poles approach as their frequency grows."""
    period: float | None = None
    """That of the clocks, if they share one. Frequencies are only known up to its aliases."""
    doubt: str = ""
    """Why a pole that is not listed might grow."""

    @property
    def abscissa(self) -> float:
        """The largest real part that is known."""
        return float(self.values.real.max(initial=self.chain))

    @property
    def verdict(self) -> str:
        if self.secular or self.abscissa > 0:
            return UNSTABLE
        if self.doubt:
            return UNKNOWN
        return MARGINAL if self.abscissa == 0 else STABLE
