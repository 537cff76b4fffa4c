"""The start of a steady arc from tables, for a small mode that is entered again and again.

The hulls of the guards, their noise and the arc's error are all linear in the start, or in its
magnitudes. So two products replace the check and the first batch of the search.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.flows.flow import Enclosure, Opening
from sce_control.hybrid.flows.modal.parts import as_real
from sce_control.hybrid.flows.modal.steady import SteadyArc, SteadyState
from sce_control.hybrid.flows.polynomial import TERMS, bernstein

MOST_ENTRIES = 256
"""The most guards times modes for which tables are faster."""

_MOST_PANELS = 48


class Frequent:
    """Tables for the arcs about `rest`. They serve once `certify` has bounded their error."""

    def __init__(self, rest: SteadyState) -> None:
        self.rest, self.width = rest, rest.basis.resolution
        tables, (weights, level, weight_noise, level_noise, *_) = (
            rest.modes.tables(self.width),
            rest.guards,
        )
        count = _MOST_PANELS // len(level) + 1
        growth = np.exp(rest.modes.values * (self.width * np.arange(count)[:, None]))
        self.reach = count * self.width
        # A row for each panel: each guard on the first interval, then on the second, and so on.
        self.factors = (growth[:, None] * weights).reshape(-1, weights.shape[1])
        self.to_polynomial, self.to_hull = tables.from_amplitude, bernstein(tables.from_amplitude)
        envelope = np.abs(growth) * tables.envelope[0]
        to_noise = (envelope[:, None] * weight_noise.T).reshape(self.factors.shape)
        self.to_coordinates, sizes = as_real(rest.basis.left.conj()), rest.basis.left_sizes
        # Rows for the noise of the swing on each panel, for the error, and for each mode's size.
        self.to_sizes = np.concatenate([to_noise.dot(sizes), sizes[:1], sizes])
        self.levels: list[float] = level.tolist()
        self.level_noise: list[float] = level_noise.tolist()
        self.floors = np.tile(-level - level_noise, count).repeat(TERMS).reshape(-1, TERMS)
        self.span = self.least_error = self.tolerance = 0.0

    def certify(self, span: float, least_error: float, per_state: Array, tolerance: float) -> None:
        """Up to `span`, the error is at most ``least_error + per_state @ abs(state)``."""
        self.span, self.least_error, self.tolerance = span, least_error, tolerance
        self.to_sizes[len(self.factors)] = per_state

    def arc(self, state: Array) -> SteadyArc | None:
        """The arc from `state`, unless its error needs a closer look."""
        sizes, panels = self.to_sizes.dot(np.abs(state)), len(self.factors)
        estimate = self.least_error + sizes.item(panels)
        if not estimate <= self.tolerance:
            return None
        coordinates = self.to_coordinates.dot(state).view(complex)
        arc = FrequentArc(self.rest, coordinates, sizes[panels + 1 :].copy())
        arc.tables, arc.span, arc.estimate = self, self.span, estimate
        arc.opening = self._opening(arc.swing, sizes)
        return arc

    def recorded(self, arcs: Sequence[SteadyArc], owners: Array, times: Array) -> Array:
        """The recorded signals at each of `times`, on the arc that its entry of `owners` picks."""
        swings, rest = np.array([arc.swing for arc in arcs])[owners], self.rest
        swings *= np.exp(rest.modes.values * times[:, None])
        samples: Array = swings.view(float).dot(rest.basis.to_recorded) + rest.recorded
        return samples

    def _opening(self, swing: Array, noises: Array) -> Opening:
        amplitudes = (self.factors * swing).view(float)
        # The swing's noise is left out at first, which can only add to the doubts.
        hulls = amplitudes.dot(self.to_hull)
        doubts, count, after = (hulls < self.floors).tobytes(), len(self.levels), 0
        while (first := doubts.find(1, after)) >= 0:
            panel = first // TERMS
            interval, row = divmod(panel, count)
            after, noise = (panel + 1) * TERMS, noises.item(panel) + self.level_noise[row]
            hull = hulls[panel] + (self.levels[row] + noise)
            if hull.item(first % TERMS) >= 0 and hull.min() >= 0:
                continue
            if doubts.find(1, after, (interval + 1) * count * TERMS) >= 0:
                return Opening(interval * self.width)
            polynomial = amplitudes[panel].dot(self.to_polynomial).tolist()
            polynomial[0] += self.levels[row]
            return Opening(interval * self.width, (row, polynomial, noise, hull))
        return Opening(self.reach)


class FrequentArc(SteadyArc):
    """A steady arc from `tables`. It stands for its own guards too."""

    __slots__ = ("opening", "tables")
    opening: Opening
    tables: Frequent

    @property
    def resolution(self) -> float:
        return self.tables.width

    @property
    def batch(self) -> int:
        return self.rest.guards.batch

    def guards(self) -> FrequentArc:
        return self

    def enclose(self, start: float, width: float, count: int) -> Enclosure:
        return super().guards().enclose(start, width, count)
