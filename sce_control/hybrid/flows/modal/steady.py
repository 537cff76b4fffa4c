"""The modal flow in its commonest case: simple modes that swing about a steady state.

What does not depend on the start is computed once, so that an arc costs a few small products.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.flows.flow import NOISE, Curves, Enclosure
from sce_control.hybrid.flows.modal.parts import Basis, Offset, Push, Rows, SimpleModes, expanded

_EVEN_SAMPLES = 48
_CHUNK = 2**16


class _Lines(NamedTuple):
    """Linear functions ``level + Re(weights @ swing)``, and the noise of both terms."""

    weights: Array
    level: Array
    weight_noise: Array
    level_noise: Array
    modes: SimpleModes
    resolution: float
    batch: int


class SteadyState:
    """Where one mode would rest under one constant forcing."""

    def __init__(self, basis: Basis, modes: SimpleModes, push: Push, constant: Array) -> None:
        self.basis, self.modes = basis, modes
        self.coordinates = rest = -push.drive * modes.inverse
        self.state = basis.right.dot(rest).real + push.held_values
        self.recorded = rest.view(float).dot(basis.to_recorded) + constant
        rest_size = push.drive_size * modes.gathering

        shared = modes, basis.resolution, basis.batch

        def lines(rows: Rows, offset: Offset) -> _Lines:
            level = rows.weights.dot(rest).real + offset.level
            level_noise = NOISE * (rows.sizes.dot(rest_size) + offset.size)
            return _Lines(rows.weights, level, NOISE * rows.sizes.T, level_noise, *shared)

        self._spacing, self._turns = 0.0, np.zeros(0)
        self.guards = lines(basis.guards, push.guards)
        self.watched = lines(basis.watched, push.watched)

    def turns(self, spacing: float) -> Array:
        """What the modes are multiplied by in 0, 1, 2, ... times `spacing`."""
        if spacing != self._spacing:
            exponents = self.modes.values * (spacing * np.arange(_EVEN_SAMPLES)[:, None])
            self._spacing, self._turns = spacing, np.exp(exponents)
        return self._turns


class SteadyArc:
    """The solution from one state: `swing` is its distance from rest, in modal coordinates."""

    __slots__ = ("estimate", "rest", "size", "span", "swing")

    def __init__(self, rest: SteadyState, coordinates: Array, size: Array) -> None:
        self.rest, self.swing, self.size = rest, coordinates - rest.coordinates, size
        self.span, self.estimate = rest.basis.span, np.inf

    def error(self, length: float) -> float:
        return self.estimate

    def guards(self) -> Curves:
        return SteadyCurves(self.rest.guards, self.swing, self.size)

    def watched(self) -> SteadyCurves:
        return SteadyCurves(self.rest.watched, self.swing, self.size)

    def state(self, time: float) -> Array:
        state: Array = self._swing_at(time).view(float).dot(self.rest.basis.to_state)
        state += self.rest.state
        return state

    def recorded(self, times: Array) -> Array:
        samples = self.rest.basis.sampled(self._swing_at, times)
        samples += self.rest.recorded
        return samples

    def recorded_evenly(self, first: float, spacing: float, samples: Array) -> None:
        """Fill `samples`, for times `spacing` apart. Products replace most of the exponentials."""
        rest, count = self.rest, len(samples)
        turns, to_recorded = rest.turns(spacing), rest.basis.to_recorded
        if count <= len(turns):
            swings = turns[:count] * self._swing_at(first)
            np.add(swings.view(float).dot(to_recorded), rest.recorded, out=samples)
            return
        chunk = (_CHUNK // turns.size + 1) * len(turns)
        for start in range(0, count, chunk):
            part = samples[start : start + chunk]
            times = first + spacing * np.arange(start, start + len(part), len(turns))
            swings = (self._swing_at(times[:, None, None]) * turns).reshape(-1, turns.shape[1])
            swings[: len(part)].view(float).dot(to_recorded, out=part)
            part += rest.recorded

    def _swing_at(self, times: Array | float) -> Array:
        swing: Array = np.exp(self.rest.modes.values * times) * self.swing
        return swing


class SteadyCurves:
    """`lines` along an arc. It keeps no eigenvectors alive."""

    __slots__ = ("batch", "lines", "resolution", "size", "swing")

    def __init__(self, lines: _Lines, swing: Array, size: Array) -> None:
        self.lines, self.swing, self.size = lines, swing, size
        self.resolution, self.batch = lines.resolution, lines.batch

    def enclose(self, start: float, width: float, count: int) -> Enclosure:
        weights, level, weight_noise, level_noise, modes, _, _ = self.lines
        tables, swing, size = modes.tables(width), self.swing, self.size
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
