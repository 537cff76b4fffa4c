"""The pieces of a modal solution: simple modes in closed form, and clusters by their series.

Each solves ``y' = T y + drive + ramp t`` and encloses ``Re(rows @ y)``. On an interval, what is
slow is expanded into a polynomial; what is fast leaves its steady part in the polynomial and
its amplitude in the slack. So a stiff system is searched in long steps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.flow import Enclosure
from sce_control.hybrid.polynomial import INVERSE_FACTORIALS, POWERS, REACH, TERMS
from sce_control.hybrid.series import exponential_times, growth_rate, taylor_terms

LARGEST_BATCH = 32


class Start(NamedTuple):
    """Modal coordinates at the start of an arc, and the sizes of the terms behind them."""

    state: Array
    drive: Array
    ramp: Array | None
    state_size: Array
    drive_size: Array

    def part(self, where: slice) -> Start:
        ramp = None if self.ramp is None else self.ramp[where]
        state, drive, _, state_size, drive_size = self
        return Start(state[where], drive[where], ramp, state_size[where], drive_size[where])


class Rows(NamedTuple):
    """Linear functions of the modal coordinates, and the sizes of their terms."""

    weights: Array
    sizes: Array

    def part(self, where: slice) -> Rows:
        return Rows(self.weights[:, where], self.sizes[:, where])


class _Tables:
    """What enclosing simple modes on intervals of one width needs, whatever the start."""

    def __init__(self, values: Array, width: float) -> None:
        self.times = times = np.arange(LARGEST_BATCH)[:, None] * width
        self.growth = np.exp(values * times)
        self.integral = np.expm1(values * times) / values
        fast = np.abs(values) * width > REACH
        self.fast = fast if fast.any() else None
        scaled = np.where(fast, 0, values * width)[:, None] ** POWERS
        # Row j of `series` takes the slope of mode j to its polynomial; `bend` takes its ramp.
        series, self.bend = np.zeros((2, len(values), TERMS), dtype=complex)
        series[:, 1:] = scaled[:, :-1] * INVERSE_FACTORIALS[1:] * width
        self.bend[:, 2:] = scaled[:, :-2] * INVERSE_FACTORIALS[2:] * width**2
        series[fast] = self.bend[fast] = 0
        self.bend[fast, 1] = -width / values[fast]
        self.series = np.stack([series.real, -series.imag], axis=1).reshape(-1, TERMS)
        self.envelope = np.abs(self.growth) * np.exp(np.maximum(values.real, 0) * width)
        # A fast mode's noise counts as at the interval's end, or it would hide a late switch.
        self.state_noise = np.where(
            fast, np.abs(self.growth * np.exp(values * width)), self.envelope
        )
        self.drive_noise = np.minimum(times + width, 2 / np.abs(values)) * np.maximum(
            self.envelope, 1
        )


class SimpleModes:
    """Modes with an eigenvalue each to themselves."""

    def __init__(self, values: Array, slowest: float) -> None:
        # expm1(v t) / v is t to the last bit for so small a v, so zero needs no case of its own.
        self.values = np.where(np.abs(values) < 1e-40 * slowest, -1e-40 * slowest, values)
        self.rate = float(np.abs(values).max(initial=0))
        self._tables: dict[float, _Tables] = {}

    def __len__(self) -> int:
        return len(self.values)

    def at(self, start: Start, times: Array | float) -> Array:
        """The coordinates at one time, or at a column of times."""
        exponents = self.values * times
        coordinates: Array = np.exp(exponents) * start.state
        coordinates += np.expm1(exponents) * (start.drive / self.values)
        if start.ramp is not None:
            coordinates += _second_integral(exponents) * times**2 * start.ramp
        return coordinates

    def enclose(self, start: Start, rows: Rows, time: float, width: float, count: int) -> Enclosure:
        if width not in self._tables:
            self._tables[width] = _Tables(self.values, width)
        tables, values = self._tables[width], self.values
        state, drive, ramp, state_size, drive_size = self._moved(start, time) if time else start
        growth = tables.growth[:count]
        levels = growth * state + tables.integral[:count] * drive
        slopes = growth * (values * state + drive)
        sizes = tables.state_noise[:count] * state_size + tables.drive_noise[:count] * drive_size
        if ramp is not None:
            times = tables.times[:count]
            levels += _second_integral(values * times) * times**2 * ramp
            slopes += tables.integral[:count] * ramp
            sizes += tables.drive_noise[:count] * (times + width) * np.abs(ramp)
            drive = drive + ramp * (times + 1 / values)
        slack = None
        if tables.fast is not None:
            steady = -drive / values
            swing = np.abs(state - (steady if ramp is None else steady[0])) * tables.fast
            slack = (tables.envelope[:count] * swing) @ np.abs(rows.weights).T
            levels = np.where(tables.fast, steady, levels)
        weighted = np.multiply(slopes[:, None], rows.weights, order="C").view(float)
        polynomials = weighted.reshape(-1, 2 * len(values)) @ tables.series
        polynomials = polynomials.reshape(count, -1, TERMS)
        polynomials[:, :, 0] = (levels @ rows.weights.T).real
        if ramp is not None:
            polynomials += ((rows.weights * ramp) @ tables.bend).real
        return Enclosure(polynomials, sizes @ rows.sizes.T, slack)

    def _moved(self, start: Start, time: float) -> Start:
        drive, drive_size = start.drive, start.drive_size
        if start.ramp is not None:
            drive, drive_size = drive + start.ramp * time, drive_size + np.abs(start.ramp) * time
        envelope = np.exp(self.values.real * time)
        gathered = drive_size * np.minimum(time, 2 / np.abs(self.values))
        state_size = envelope * (start.state_size + gathered)
        return Start(self.at(start, time), drive, start.ramp, state_size, drive_size)


def _second_integral(exponents: Array) -> Array:
    """``(exp(x) - 1 - x) / x**2``, without the cancellation near zero."""
    small = np.abs(exponents) < 1
    near, far = np.where(small, exponents, 0), np.where(small, 1, exponents)
    series = np.polynomial.polynomial.polyval(near, INVERSE_FACTORIALS[2:20])
    return np.where(small, series, (np.expm1(far) / far - 1) / far)


class Cluster:
    """Modes whose eigenvalues are too close to separate: an upper triangular block."""

    def __init__(self, block: Array) -> None:
        self.block = block
        self.rate = growth_rate(np.abs(block))
        self.abscissa = float(block.diagonal().real.max())
        self.coupling = np.abs(np.triu(block, 1))

    def __len__(self) -> int:
        return len(self.block)

    def at(self, start: Start, times: Array | float) -> Array:
        """The coordinates at one time, or at a column of times."""
        matrix = _augmented(self.block, start.drive, start.ramp)
        coordinates = self._solve(matrix, start.state, np.ravel(times))[:, :-2]
        return coordinates.reshape(*np.shape(times)[:1], -1)

    def enclose(self, start: Start, rows: Rows, time: float, width: float, count: int) -> Enclosure:
        times = time + width * np.arange(count + 1)
        matrix = _augmented(self.block, start.drive, start.ramp)
        coordinates = self._solve(matrix, start.state, times[:-1])
        ramp = np.zeros(len(self)) if start.ramp is None else start.ramp
        majorant = self.coupling + np.diag(self.block.diagonal().real)
        sizes = self._solve(
            _augmented(majorant, start.drive_size, np.abs(ramp)), start.state_size, times
        )[:, :-2]
        if self.rate * width <= REACH:
            terms = taylor_terms(matrix * width, coordinates.T)[:, :-2]
            noise = np.maximum(sizes[:-1], sizes[1:]) @ rows.sizes.T
            return Enclosure((rows.weights @ terms).real.T, noise)
        polynomials = np.zeros((count, len(rows.weights), TERMS))
        noise = sizes[1:] @ rows.sizes.T
        if not self.block.diagonal().all():
            return Enclosure(polynomials, noise, np.full(noise.shape, np.inf))
        drift = -np.linalg.solve(self.block, ramp)
        steady = np.linalg.solve(self.block, drift - start.drive) + times[:-1, None] * drift
        polynomials[:, :, 0] = (steady @ rows.weights.T).real
        polynomials[:, :, 1] = (rows.weights @ drift).real * width
        swing = self._largest_swing(np.abs(coordinates[:, :-2] - steady), width)
        return Enclosure(polynomials, noise, swing @ np.abs(rows.weights).T)

    def _solve(self, matrix: Array, state: Array, times: Array) -> Array:
        start = np.append(state, [1, 0])[:, None]
        return exponential_times(matrix, start, times, self.rate)[:, :, 0]

    def _largest_swing(self, swing: Array, width: float) -> Array:
        """Bound the free motion by ``exp(abscissa t) sum((coupling t)**k / k!)``, term by term."""
        total: Array = swing * np.exp(max(self.abscissa, 0) * width)
        for k in range(1, len(self)):
            swing = swing @ self.coupling.T / k
            peak = min(width, -k / self.abscissa) if self.abscissa < 0 else width
            total = total + np.exp(np.log(swing) + k * np.log(peak) + self.abscissa * peak)
        return total


def _augmented(block: Array, drive: Array, ramp: Array | None) -> Array:
    """The block with two more states, the constant 1 and the time, that carry the forcing."""
    size = len(block)
    matrix = np.zeros((size + 2, size + 2), dtype=block.dtype)
    matrix[:size, :size], matrix[:size, size], matrix[-1, -2] = block, drive, 1
    if ramp is not None:
        matrix[:size, -1] = ramp
    return matrix
