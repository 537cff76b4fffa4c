"""The modal flow in its commonest case: simple modes that swing about a steady state.

What does not depend on the start is computed once, so that an arc costs a few small products.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.flows.flow import NOISE, Enclosure
from sce_control.hybrid.flows.modal.parts import Basis, Offset, Push, Rows, SimpleModes, expanded


class _Lines(NamedTuple):
    """Linear functions ``level + Re(weights @ swing)``, and the noise of both terms."""

    weights: Array
    level: Array
    weight_noise: Array
    level_noise: Array


class SteadyState:
    """Where one mode would rest under one constant forcing."""

    def __init__(self, basis: Basis, modes: SimpleModes, push: Push, constant: Array) -> None:
        self.basis, self.modes = basis, modes
        self.coordinates = rest = -push.drive * modes.inverse
        self.state = basis.right.dot(rest).real + push.held_values
        self.recorded = rest.view(float).dot(basis.to_recorded) + constant
        rest_size = push.drive_size * modes.gathering

        def lines(rows: Rows, offset: Offset) -> _Lines:
            level = rows.weights.dot(rest).real + offset.level
            level_noise = NOISE * (rows.sizes.dot(rest_size) + offset.size)
            return _Lines(rows.weights, level, NOISE * rows.sizes.T, level_noise)

        self.guards = lines(basis.guards, push.guards)
        self.watched = lines(basis.watched, push.watched)


class SteadyArc:
    """The solution from one state: `swing` is its distance from rest, in modal coordinates."""

    def __init__(self, rest: SteadyState, state: Array, coordinates: Array) -> None:
        self.rest, self.swing = rest, coordinates - rest.coordinates
        self.size = rest.basis.left_sizes.dot(np.abs(state))
        self.span, self.estimate = rest.basis.span, np.inf

    def error(self, length: float) -> float:
        return self.estimate

    def guards(self) -> SteadyCurves:
        return self._curves(self.rest.guards)

    def watched(self) -> SteadyCurves:
        return self._curves(self.rest.watched)

    def state(self, time: float) -> Array:
        state: Array = self.rest.basis.right.dot(self._swing_at(time)).real + self.rest.state
        return state

    def recorded(self, times: Array) -> Array:
        samples = self.rest.basis.sampled(self._swing_at, times)
        samples += self.rest.recorded
        return samples

    def _swing_at(self, times: Array | float) -> Array:
        swing: Array = np.exp(self.rest.modes.values * times) * self.swing
        return swing

    def _curves(self, lines: _Lines) -> SteadyCurves:
        basis, modes = self.rest.basis, self.rest.modes
        return SteadyCurves(basis.resolution, basis.batch, modes, lines, self.swing, self.size)


class SteadyCurves(NamedTuple):
    """`lines` along an arc. It keeps no eigenvectors alive."""

    resolution: float
    batch: int
    modes: SimpleModes
    lines: _Lines
    swing: Array
    size: Array

    def enclose(self, start: float, width: float, count: int) -> Enclosure:
        _, _, modes, (weights, level, weight_noise, level_noise), swing, size = self
        tables = modes.tables(width)
        if start:
            growth = np.exp(modes.values * start)
            swing, size = swing * growth, size * np.abs(growth)
        weights = weights * swing
        polynomials = expanded(tables.growth[:count], weights, tables.from_amplitude)
        polynomials[:, :, 0] += level
        slack = None
        if tables.fast is not None:
            slack = tables.envelope[:count].dot((np.abs(weights) * tables.fast).T)
        noise = tables.state_noise[:count].dot(weight_noise * size[:, None]) + level_noise
        return Enclosure(polynomials, noise[:, :, None], slack)
