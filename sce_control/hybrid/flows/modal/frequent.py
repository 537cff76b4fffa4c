"""The start of a steady arc from tables, for a small mode that is entered again and again.

The hulls of the guards, their noise and the arc's error are all linear in the start, or in its
magnitudes. So two products replace the check and the first batch of the search.
"""

from __future__ import annotations

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.flows.flow import Opening
from sce_control.hybrid.flows.modal.parts import LARGEST_BATCH
from sce_control.hybrid.flows.modal.steady import SteadyArc, SteadyState
from sce_control.hybrid.flows.polynomial import TERMS, bernstein

MOST_ENTRIES = 256
"""The most guards times modes for which tables are faster."""

_MOST_PANELS = 64


class Frequent:
    """Tables for the arcs about `rest`. They serve once `certify` has bounded their error."""

    def __init__(self, rest: SteadyState) -> None:
        self.rest, self.width = rest, rest.basis.resolution
        tables, (weights, level, weight_noise, level_noise) = (
            rest.modes.tables(self.width),
            rest.guards,
        )
        count = min(_MOST_PANELS // len(level) + 1, LARGEST_BATCH)
        self.reach = count * self.width
        # A row for each panel: each guard on the first interval, then on the second, and so on.
        self.factors = (tables.growth[:count, None] * weights).reshape(-1, weights.shape[1])
        self.to_polynomial, self.to_hull = tables.from_amplitude, bernstein(tables.from_amplitude)
        noise = (tables.state_noise[:count, None] * weight_noise.T).dot(rest.basis.left_sizes)
        # The last row is for the error.
        self.to_noise = np.pad(noise.reshape(-1, noise.shape[-1]), ((0, 1), (0, 0)))
        self.levels: list[float] = level.tolist()
        self.level_noise: list[float] = level_noise.tolist()
        self.lifted = np.tile(level + level_noise, count).repeat(TERMS).reshape(-1, TERMS)
        self.span = self.least_error = self.tolerance = 0.0

    def certify(self, span: float, least_error: float, per_state: Array, tolerance: float) -> None:
        """Up to `span`, the error is at most ``least_error + per_state @ abs(state)``."""
        self.span, self.least_error, self.tolerance = span, least_error, tolerance
        self.to_noise[-1] = per_state

    def arc(self, state: Array) -> SteadyArc | None:
        """The arc from `state`, unless its error needs a closer look."""
        magnitudes = np.abs(state)
        noise = self.to_noise.dot(magnitudes).tolist()
        estimate = self.least_error + noise.pop()
        if not estimate <= self.tolerance:
            return None
        arc = SteadyArc(self.rest, magnitudes, self.rest.basis.left.dot(state))
        arc.span, arc.estimate = self.span, estimate
        arc.opening = self._opening(arc.swing, noise)
        return arc

    def _opening(self, swing: Array, noise: list[float]) -> Opening:
        # The state's noise is left out here, which can only add to the doubts.
        amplitudes = (self.factors * swing).view(float)
        hulls = amplitudes.dot(self.to_hull)
        hulls += self.lifted
        count, first = len(self.levels), 0
        doubts = np.signbit(hulls).tobytes()
        while (first := doubts.find(1, first)) >= 0:
            panel, first_doubt = divmod(first, TERMS)
            interval, row = divmod(panel, count)
            first = (panel + 1) * TERMS
            hull = hulls[panel] + noise[panel]
            if hull[first_doubt] >= 0 and 1 not in np.signbit(hull).tobytes():
                continue
            if doubts.find(1, first, (interval + 1) * count * TERMS) >= 0:
                return Opening(interval * self.width)
            polynomial = amplitudes[panel].dot(self.to_polynomial).tolist()
            polynomial[0] += self.levels[row]
            total = noise[panel] + self.level_noise[row]
            return Opening(interval * self.width, (row, polynomial, total, hull))
        return Opening(self.reach)
