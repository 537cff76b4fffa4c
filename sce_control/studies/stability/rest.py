"""The operating point that a verdict is about, and its sentence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sce_control.arrays import Array
from sce_control.errors import listing

# A loop rests at the acceptable equilibrium if it misses it by less than this share of its size.
_SAME = 1e-8


@dataclass(frozen=True, eq=False, repr=False)
class MarketRest:
    """Where a market loop is at rest, beside the socially acceptable equilibrium.

    Attributes
    ----------
    price_cap, price : float
    x : ndarray
    acceptable_price : float
    acceptable_x : ndarray
    """

    price_cap: float
    price: float
    x: Array
    acceptable_price: float
    acceptable_x: Array

    @property
    def price_error(self) -> float:
        """The price at rest, less the acceptable one."""
        return self.price - self.acceptable_price

    @property
    def x_error(self) -> float:
        """The largest distance of an agent's ``x`` from its acceptable value."""
        return float(np.abs(self.x - self.acceptable_x).max())

    @property
    def acceptable(self) -> bool:
        """Whether both errors are only rounding."""
        return not self._misses_price and not self._misses_x

    @property
    def _misses_price(self) -> bool:
        return abs(self.price_error) > _SAME * max(abs(self.acceptable_price), abs(self.price_cap))

    @property
    def _misses_x(self) -> bool:
        return self.x_error > _SAME * float(np.abs(self.acceptable_x).max())

    def __str__(self) -> str:
        where = f"With a cap of {self.price_cap:g}, the equilibrium price is {self.price:.6g}"
        if self.acceptable:
            return f"{where}: the socially acceptable equilibrium."
        misses = [f"by {self.price_error:+.4g} in the price"] * self._misses_price
        misses += [f"by up to {self.x_error:.4g} in x"] * self._misses_x
        cap = ", above the cap" if self._misses_price and self.price > self.price_cap else ""
        return (
            f"{where}{cap}. It misses the socially acceptable equilibrium {' and '.join(misses)}."
        )

    def __repr__(self) -> str:
        return f"<MarketRest: {self}>"


def describe_inputs(labels: Sequence[str], values: Array) -> str:
    """Constant inputs by name, with a vector signal as one."""
    signals: dict[str, list[str]] = {}
    for label, value in zip(labels, values, strict=True):
        signals.setdefault(label.partition("[")[0], []).append(f"{value + 0:.6g}")
    texts = [
        f"{name} = {parts[0]}" if len(set(parts)) == 1 else f"{name} = [{listing(parts, 4)}]"
        for name, parts in signals.items()
    ]
    return listing(texts, 8)
