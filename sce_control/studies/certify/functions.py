"""A Lyapunov function as a proof shows it to its reader."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.certificates.certificate import Certificate
from sce_control.certificates.lure import Lure


class Terms(NamedTuple):
    """The matrices that a certificate is checked with; a row of the last four for each multiplier.

    ``z' = dynamics @ [z, w]``. `left` and `right` are the factors of each product, as rows over
    ``[z, w]``. In a region, ``relief @ z`` is taken from `right`, and stays within `reach`.
    """

    dynamics: Array
    left: Array
    right: Array
    relief: Array
    reach: Array


class Function(Protocol):
    """``V``. Its matrices may be made on demand, since a market can be too large for them."""

    @property
    def P(self) -> Array: ...

    @property
    def multipliers(self) -> pd.Series: ...

    @property
    def terms(self) -> Terms: ...

    @property
    def decay_rate(self) -> float | None: ...

    def value(self, z: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Solved:
    """A certificate for the whole diagram."""

    certificate: Certificate

    @property
    def P(self) -> Array:
        return self.certificate.P

    @property
    def multipliers(self) -> pd.Series:
        return labelled(self.certificate.lure, self.certificate.multipliers)

    @property
    def terms(self) -> Terms:
        return terms_of(self.certificate.lure, self.certificate.relief)

    @property
    def decay_rate(self) -> float | None:
        return self.certificate.decay_rate

    def value(self, z: Array) -> Array:
        return self.certificate.value(z)


def labelled(lure: Lure, multipliers: Array) -> pd.Series:
    """`multipliers` by limit and kind."""
    levels = [[each.label for each in lure.products], [each.kind for each in lure.products]]
    index = pd.MultiIndex.from_arrays(levels, names=["limit", "kind"])
    return pd.Series(np.array(multipliers), index, name="multiplier")


def terms_of(lure: Lure, relief: Array) -> Terms:
    return Terms(*map(np.array, (lure.dynamics, lure.left, lure.right, relief, lure.reach)))
