"""The paper's ``V``, for the controllers under which it never rises.

A limit only ever lowers ``V``. So a run ends where no limit acts but those that hold at the
equilibrium, and that linear mode decides: this is LaSalle's principle, also with limits on agents.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.certificates.certificate import MARGIN
from sce_control.certificates.channels import SECTOR
from sce_control.certificates.lure import Lure
from sce_control.loop.closed import MarketLoop, rest_point
from sce_control.loop.parts import require_dense
from sce_control.loop.structured.reduction import reduce_classes
from sce_control.loop.structured.views import equations_of
from sce_control.studies.certify.functions import Terms, labelled, terms_of
from sce_control.studies.certify.result import GLOBAL, NONE, StabilityProof
from sce_control.studies.certify.subject import Subject
from sce_control.studies.spectra import mode_spectrum


@dataclass(frozen=True, eq=False)
class Energy:
    """``V = sum(weights * z**2)``. Each limit's multiplier is the weight of its state."""

    subject: Subject
    weights: Array
    decay_rate = None

    @property
    def P(self) -> Array:
        require_dense(len(self.weights), "the matrix P", "Use lyapunov(state), which needs none.")
        return np.diag(self.weights)

    @property
    def multipliers(self) -> pd.Series:
        count = len(self.weights)
        weights = [
            (each.kind == SECTOR) * np.abs(each.left + each.right)[:count] @ self.weights
            for each in self._lure.products
        ]
        return labelled(self._lure, np.array(weights))

    @property
    def terms(self) -> Terms:
        return terms_of(self._lure, np.zeros((len(self._lure.products), len(self.weights))))

    def value(self, z: Array) -> Array:
        return np.asarray(self.weights @ z**2)

    @cached_property
    def _lure(self) -> Lure:
        return self.subject.point.lure()


def energy_proof(loop: MarketLoop, subject: Subject, claim: str) -> StabilityProof | None:
    """What the paper's ``V`` says of `loop`; None if it cannot decide."""
    rest, equations = rest_point(loop), equations_of(loop)
    if rest.grazing is not None or not rest.price_is_unique:
        return None
    spectra = [mode_spectrum(loop, mode) for mode in rest.touching or [rest.mode]]
    reduction = reduce_classes(equations.scaled())
    if not all(map(_loses, [reduction.core.array(), *(c.block for c in reduction.classes)])):
        return None
    if min(spectrum.decay_rate for spectrum in spectra) <= 0:
        reason = "Nothing is proven. At the equilibrium an oscillation is undamped: see stability."
        return StabilityProof(NONE, reason, subject)
    reason = (
        f"The paper's V = z' P z never rises, and LaSalle's condition holds. This proves that "
        f"{claim} from every start. No rate is proven."
    )
    return StabilityProof(GLOBAL, reason, subject, Energy(subject, 0.5 / equations.scale() ** 2))


def _loses(scaled: Array) -> bool:
    """Whether ``|z|**2`` never rises under a matrix in the paper's coordinates."""
    both, rounding = scaled + scaled.T, MARGIN * (np.abs(scaled) + np.abs(scaled.T))
    both[np.abs(both) <= rounding] = 0
    damped = both.diagonal() < 0
    if both[~damped].any():
        return False
    root = np.sqrt(-both.diagonal()[damped])
    losses = both[np.ix_(damped, damped)] / np.outer(root, root)
    return bool(np.linalg.eigvalsh(losses).max(initial=0) <= MARGIN * len(losses))
