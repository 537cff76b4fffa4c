"""The Taylor series of an agent, which is linear in its row."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.crowd.agents import Crowd
from sce_control.hybrid.flows.flow import NOISE, Enclosure
from sce_control.hybrid.flows.polynomial import INVERSE_FACTORIALS, POWERS, TERMS


class Series:
    """Tables for steps of `unit`.

    A basis has an axis for the places of a row, one for what is given, and one for the powers of
    the time. It gives the places of the states, and last what decides a switch.
    """

    def __init__(self, crowd: Crowd, unit: float) -> None:
        self.order = crowd.order
        self._own, self._driven = self._tables(crowd, crowd.matrix, unit)
        own, driven = self._tables(crowd, np.abs(crowd.matrix), unit)
        self._own_noise = NOISE * own[:, -1]
        self._driven_noise = (
            NOISE * driven.reshape(len(driven), TERMS, 2, *own.shape[1:])[..., -1, :]
        )
        self._driven_noise = self._driven_noise.reshape(len(driven), TERMS, 2 * TERMS)

    def basis(self, signals: Array) -> Array:
        """The basis, from the derivatives of the inputs' `signals`."""
        driven = signals[self.order :, None] @ self._driven
        return np.concatenate([self._own, driven.reshape(-1, *self._own.shape[1:])])

    def noise(self, sizes: Array) -> Array:
        """The rounding errors of what decides a switch, from the `sizes` of the signals' terms."""
        driven = sizes[self.order :, None] @ self._driven_noise
        return np.concatenate([self._own_noise, driven.reshape(-1, TERMS)])

    @staticmethod
    def _tables(crowd: Crowd, matrix: Array, unit: float) -> tuple[Array, Array]:
        """What the states and the constants give; and each derivative of the other signals."""
        order, count = crowd.entering.shape
        own = np.zeros((order, 2, 2 * order + 1, TERMS))
        driven = np.zeros((count, TERMS, 2, 2 * order + 1, TERMS))
        lags = POWERS - POWERS[:, None] - 1
        for held, moving in enumerate(crowd.moving[:, :, None] * unit):
            reads = np.zeros((2 * order + 1, order))
            reads[held:-1:2], reads[-1] = np.eye(order), matrix[0] if held else np.eye(order)[0]
            powers, step = [reads], moving * matrix
            for _ in range(TERMS - 1):
                powers.append(powers[-1].dot(step))
            stacked = np.array(powers)
            own[:, held] = stacked.T
            late = (stacked @ (moving * crowd.entering))[lags] * (lags >= 0)[:, :, None, None]
            driven[:, :, held] = late.transpose(3, 0, 2, 1)
        driven[:, :, 1, -1] += crowd.entering[0, :, None, None] * np.eye(TERMS)
        own = np.concatenate([own, driven[:order, 0]]).reshape(4 * order, -1, TERMS)
        driven = driven[order:] * INVERSE_FACTORIALS
        return own * INVERSE_FACTORIALS, driven.reshape(count - order, TERMS, 2 * own[0].size)


class Watched(NamedTuple):
    """The `core`'s polynomials, and then the limited state of each of `rows`, formed on demand."""

    resolution: float
    core: Array
    rows: Array
    basis: Array
    batch: int = 1

    def enclose(self, start: float, width: float, count: int) -> Enclosure:
        series = np.concatenate([self.core, self.rows @ self.basis])[None]
        return Enclosure(series, NOISE * np.abs(series[..., :1]))
