"""The watched signals along a whole run, as the flows give them: peaks and level crossings."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.flows.flow import Curves, Enclosure, Panel, doubtful_panels
from sce_control.hybrid.flows.polynomial import (
    bernstein,
    sign_changes,
    turning_points,
    value_and_slope,
)


class Stretch(NamedTuple):
    """The signals from `start`, for `length`."""

    start: float
    length: float
    curves: Curves


class _Row(NamedTuple):
    """One of several curves."""

    resolution: float
    batch: int
    curves: Curves
    row: slice

    def enclose(self, start: float, width: float, count: int) -> Enclosure:
        polynomials, noise, slack = self.curves.enclose(start, width, count)
        row = self.row
        return Enclosure(
            polynomials[:, row], noise[:, row], None if slack is None else slack[:, row]
        )


@dataclass
class Trace:
    """The stretches of a run, in order. `row` says which watched signal is meant."""

    stretches: list[Stretch] = field(default_factory=list)

    def peak(
        self, time: float, value: float, sign: float = 1.0, row: int = 0
    ) -> tuple[float, float]:
        """The time and value of the maximum (of the minimum, for `sign` -1).

        The search starts from a known point of the signal, the higher the better.
        """
        best = sign * value

        def margin(enclosure: Enclosure) -> Array:
            highest = bernstein(sign * enclosure.polynomials).max(axis=-1)
            room: Array = best + enclosure.noise[..., 0] - highest
            return room

        for panel, end in self._panels(margin, row):
            polynomial = sign * panel.polynomials[0]
            for point in [0.0, *(p for p in turning_points(polynomial) if p < end), end]:
                height = value_and_slope(polynomial.tolist(), point)[0]
                if height > best:
                    time, best = panel.start + point * panel.width, height
        return time, sign * best

    def crossings(
        self, level: float, after: float = -np.inf, row: int = 0
    ) -> Iterator[tuple[float, bool]]:
        """The times at which the signal passes `level`, each with whether it is rising."""

        def margin(enclosure: Enclosure) -> Array:
            hull = bernstein(enclosure.polynomials) - level
            distance: Array = np.maximum(hull.min(axis=-1), -hull.max(axis=-1))
            return distance

        for panel, end in self._panels(margin, row, after):
            polynomial = panel.polynomials[0].copy()
            polynomial[0] -= level
            rising = bool(polynomial[0] < 0)
            for point in sign_changes(polynomial):
                time = panel.start + point * panel.width
                if point <= end and time >= after:
                    yield time, rising
                rising = not rising

    def _panels(
        self, margin: Callable[[Enclosure], Array], row: int, after: float = -np.inf
    ) -> Iterator[tuple[Panel, float]]:
        """Panels in the run's time, each with the share of it that the run covers."""
        for start, length, curves in self.stretches:
            if start + length < after:
                continue
            skipped = max(after - start, 0) // curves.resolution * curves.resolution
            one = _Row(curves.resolution, curves.batch, curves, slice(row, row + 1))
            for panel in doubtful_panels(one, skipped, length, margin):
                end = min((length - panel.start) / panel.width, 1.0)
                yield panel._replace(start=start + panel.start), end
