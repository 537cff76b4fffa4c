"""A static block seen from the equilibrium: how far its output leaves the line that it rests on."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.element import Affine, Element

# Slopes that differ by less than this share are those of one straight line, but for rounding.
_STRAIGHT = 1e-13
# No layer is made for less than this share of a table's slopes.
_THINNEST = 0.01


class Side(NamedTuple):
    """Going out from the equilibrium: the `distances` of the corners, and the `slopes` after."""

    distances: Array
    slopes: Array

    @property
    def heights(self) -> Array:
        rises = self.slopes[:-1] * np.diff(self.distances)
        return np.append(0.0, rises.cumsum())[: len(self.slopes)]

    def area(self, distance: Array) -> Array:
        """The integral of the curve up to `distance`."""
        if not len(self.slopes):
            return np.zeros_like(distance)
        heights = self.heights
        areas = np.append(
            0.0, ((heights[:-1] + heights[1:]) / 2 * np.diff(self.distances)).cumsum()
        )
        k = (self.distances.searchsorted(distance, side="right") - 1).clip(0)
        past = np.maximum(distance - self.distances[k], 0)
        return np.asarray(areas[k] + past * (heights[k] + self.slopes[k] * past / 2))


@dataclass(frozen=True, eq=False)
class Curve:
    """A continuous ``q(v)`` of straight pieces, which is zero up to the first corner each way."""

    below: Side
    above: Side

    @property
    def slopes(self) -> Array:
        return np.concatenate([[0.0], self.below.slopes, self.above.slopes])

    @property
    def chords(self) -> Array:
        """``q(v) / v`` at each corner; zero for one at the equilibrium."""
        sides = self.below, self.above
        return np.concatenate([s.heights / np.where(s.distances, s.distances, 1) for s in sides])

    @property
    def sector(self) -> tuple[float, float]:
        """The tightest bounds on ``q(v) / v``."""
        ratios = np.concatenate(
            [[0.0], self.chords, self.below.slopes[-1:], self.above.slopes[-1:]]
        )
        return float(ratios.min()), float(ratios.max())

    @property
    def reach(self) -> float:
        """The distance to the nearest corner at which it leaves zero."""
        sides = self.below, self.above
        return float(min(side.distances[side.slopes != 0].min(initial=np.inf) for side in sides))

    @property
    def steepest(self) -> float:
        """The slope of the largest size; zero if there are slopes of both signs."""
        low, high = self.slopes.min(), self.slopes.max()
        return 0.0 if low < 0 < high else float(low + high)

    def stays_above(self, slope: float) -> bool:
        """Whether ``q(v) / v > slope`` at every finite ``v``."""
        return bool(self.reach > 0 and (self.chords > slope).all() and self.sector[0] >= slope < 0)

    def integral(self, v: Array) -> Array:
        return np.where(v > 0, self.above.area(np.abs(v)), self.below.area(np.abs(v)))

    def layers(self, most: int) -> list[Curve]:
        """Curves that add up to this one, each with one band of its slopes, and so of one sign.

        The steeper bands start farther out, which a region can use. The widest comes first.
        """
        levels = np.unique(self.slopes)
        low, high = levels[0], levels[-1]
        if low == high:
            return [self]
        ends, step = np.array([low, 0, high]), _THINNEST * (high - low)
        inner = levels[np.unique(np.round(levels / step), return_index=True)[1]]
        levels = np.union1d(inner[np.abs(inner - ends[:, None]).min(axis=0) > step], ends)
        if len(levels) > most + 1:
            falling = int(np.clip(round(most * low / (low - high)), low < 0, most - (high > 0)))
            levels = np.union1d(
                np.linspace(0, low, falling + 1), np.linspace(0, high, most - falling + 1)
            )
        bands = sorted(pairwise(levels), key=lambda band: band[0] - band[1])
        return [self._band(*band) for band in bands]

    def _band(self, low: float, high: float) -> Curve:
        inner = low if low >= 0 else high
        sides = self.below, self.above
        return Curve(*(Side(s.distances, s.slopes.clip(low, high) - inner) for s in sides))


class Shape(NamedTuple):
    """A continuous function but for a constant: its `corners`, and the `slopes` round them."""

    corners: Array
    slopes: Array

    def seen_from(self, rest: float, noise: float) -> Shape:
        """With its argument measured from `rest`. A corner within `noise` counts as there."""
        offsets = self.corners - rest
        return Shape(np.where(np.abs(offsets) <= noise, 0.0, offsets), self.slopes)

    def split(self) -> tuple[float, Curve]:
        """The slope at zero, on a corner the steeper one; and the curve that is left."""
        corners, slopes = self
        k = int(corners.searchsorted(0, side="right"))
        if k and not corners[k - 1] and abs(slopes[k - 1]) > abs(slopes[k]):
            k -= 1
        left = slopes - slopes[k]
        below = Side(np.abs(corners[:k][::-1]), left[:k][::-1])
        return float(slopes[k]), Curve(below, Side(corners[k:], left[k + 1 :]))

    def then(self, gain: float, outer: Shape) -> Shape:
        """``outer(gain * self(v))``. This one must not fall, and both are zero at zero."""
        points = np.union1d(self.corners, 0.0)
        slopes = np.append(self.slopes[0], self.slopes[self.corners.searchsorted(points, "right")])
        rises, zero = slopes[1:-1] * np.diff(points), int(points.searchsorted(0))
        heights = np.concatenate([-rises[:zero][::-1].cumsum()[::-1], [0], rises[zero:].cumsum()])
        levels = outer.corners / gain
        piece = heights.searchsorted(levels)
        levels, piece = levels[slopes[piece] > 0], piece[slopes[piece] > 0]
        near = piece.clip(max=len(points) - 1)
        corners = np.union1d(points, points[near] + (levels - heights[near]) / slopes[piece])
        beyond = np.abs(corners).max() + 1
        middles = np.concatenate([[-2 * beyond], (corners[1:] + corners[:-1]) / 2, [2 * beyond]])
        piece = points.searchsorted(middles)
        near = piece.clip(max=len(points) - 1)
        values = gain * (heights[near] + slopes[piece] * (middles - points[near]))
        return _shape(
            corners, gain * slopes[piece] * outer.slopes[outer.corners.searchsorted(values)]
        )


def shapes(element: Element) -> list[Shape]:
    """That of each channel of a static `element`, read from its modes."""
    port, output = (Affine(row) for row in np.eye(2))
    count, columns = element.channels, []
    for equation, exits, _ in element.modes([port], output).values():
        start, end = np.full(count, -np.inf), np.full(count, np.inf)
        for guard, *_ in exits:
            weight = guard.weights[..., 0]
            start = np.maximum(start, np.where(weight > 0, -guard.constant / weight, -np.inf))
            end = np.minimum(end, np.where(weight < 0, -guard.constant / weight, np.inf))
        slope = 0.0 - equation.weights[..., 0] / equation.weights[..., 1]
        columns.append([start, end, np.broadcast_to(slope, count)])
    found = []
    for start, end, slope in np.transpose(columns, (2, 1, 0)):
        order = [k for k in np.argsort(start) if start[k] < end[k]]
        found.append(_shape(start[order[1:]], slope[order]))
    return found


def _shape(corners: Array, slopes: Array) -> Shape:
    turns = np.abs(np.diff(slopes)) > _STRAIGHT * np.abs(slopes[1:])
    return Shape(corners[turns], slopes[np.append(True, turns)])
