"""The pieces of a modal solution: simple modes in closed form, and clusters by their series.

Each solves ``y' = T y + drive + ramp t`` and encloses ``Re(rows @ y)``. On an interval, what is
slow is expanded into a polynomial; what is fast leaves its steady part in the polynomial and
its amplitude in the slack. So a stiff system is searched in long steps.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.flows.flow import Enclosure
from sce_control.hybrid.flows.polynomial import INVERSE_FACTORIALS, REACH, TERMS
from sce_control.hybrid.flows.series import growth_rate, plain_exponential_times, taylor_terms

LARGEST_BATCH = 32

_CHUNK = 2**16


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


class Offset(NamedTuple):
    """The part ``level + slope t`` of some curves, and the size of the terms of `level`."""

    level: Array
    size: Array
    slope: Array | None


class Push(NamedTuple):
    """What the forcing and the held states add to an arc, whatever its start."""

    drive: Array
    ramp: Array | None
    drive_size: Array
    terms: Array
    """The sizes behind `drive`, for each state; `ramp_terms` are those behind `ramp`."""
    ramp_terms: Array | None
    held_values: Array
    guards: Offset
    watched: Offset


class Basis(NamedTuple):
    """The way from a state to modal coordinates, and from those to what an arc reports."""

    left: Array
    left_sizes: Array
    right: Array
    to_state: Array
    guards: Rows
    watched: Rows
    to_recorded: Array
    resolution: float
    batch: int
    span: float

    def sampled(self, coordinates: Callable[[Array], Array], times: Array) -> Array:
        """The recorded signals, in chunks that stay in the cache."""
        chunk = _CHUNK // len(self.left) + 64
        if len(times) > chunk:
            pieces = np.split(times, range(chunk, len(times), chunk))
            return np.concatenate([self.sampled(coordinates, piece) for piece in pieces])
        samples: Array = coordinates(times[:, None]).view(float).dot(self.to_recorded)
        return samples


class Tables:
    """What enclosing simple modes on intervals of one width needs, whatever the start."""

    def __init__(self, values: Array, width: float) -> None:
        self.values, self.width = values, width
        self.times = np.arange(LARGEST_BATCH)[:, None] * width
        self.growth = np.exp(values * self.times)
        fast = np.abs(values) * width > REACH
        self.fast = fast if fast.any() else None
        # Row j is the polynomial of exp(value * t) for a slow mode j, and zero for a fast one.
        self.powers = np.vander(np.where(fast, 0, values * width), TERMS, increasing=True)
        self.powers[fast] = 0
        sizes, step = np.abs(self.growth), np.exp(values.real * width)
        self.envelope = sizes * np.maximum(step, 1)
        # A fast mode's noise counts as at the interval's end, or it would hide a late switch.
        self.state_noise = np.where(fast, sizes * step, self.envelope)

    @cached_property
    def from_amplitude(self) -> Array:
        return as_real(self.powers * INVERSE_FACTORIALS)

    @cached_property
    def from_slope(self) -> Array:
        return as_real(self._integrated(1))

    @cached_property
    def from_ramp(self) -> Array:
        series = self._integrated(2)
        if self.fast is not None:
            series[self.fast, 1] = -self.width / self.values[self.fast]
        return series

    @cached_property
    def integral(self) -> Array:
        integral: Array = np.expm1(self.values * self.times) / self.values
        return integral

    @cached_property
    def drive_noise(self) -> Array:
        gathered = np.minimum(self.times + self.width, 2 / np.abs(self.values))
        noise: Array = gathered * np.maximum(self.envelope, 1)
        return noise

    def _integrated(self, order: int) -> Array:
        series = np.zeros_like(self.powers)
        series[:, order:] = self.powers[:, :-order] * INVERSE_FACTORIALS[order:] * self.width**order
        return series


def as_real(series: Array) -> Array:
    """The matrix that takes complex numbers, viewed as pairs, to the real part of the product."""
    pairs: Array = np.conjugate(series.T, order="C", dtype=complex).view(float)
    return pairs.T.copy()


def expanded(factors: Array, weights: Array, series: Array) -> Array:
    """``Re(sum(factor * weight * series))`` over the modes, for each interval and row."""
    weighted = np.multiply(factors[:, None], weights, order="C").view(float)
    polynomials: Array = weighted.reshape(-1, len(series)).dot(series)
    return polynomials.reshape(len(factors), -1, TERMS)


class SimpleModes:
    """Modes with an eigenvalue each to themselves."""

    def __init__(self, values: Array, slowest: float) -> None:
        # expm1(v t) / v is t to the last bit for so small a v, so zero needs no case of its own.
        self.values = np.where(np.abs(values) < 1e-40 * slowest, -1e-40 * slowest, values)
        self.inverse, sizes = 1 / self.values, np.abs(self.values)
        self.rate = float(sizes.max())
        self.gathering = 2 / sizes
        self._tables: dict[float, Tables] = {}

    def tables(self, width: float) -> Tables:
        if width not in self._tables:
            self._tables[width] = Tables(self.values, width)
        return self._tables[width]

    def at(self, start: Start, times: Array | float) -> Array:
        """The coordinates at one time, or at a column of times."""
        exponents, offset = self.values * times, start.drive * self.inverse
        coordinates: Array = np.exp(exponents) * start.state + np.expm1(exponents) * offset
        if start.ramp is not None:
            coordinates += _second_integral(exponents) * times**2 * start.ramp
        return coordinates

    def enclose(self, start: Start, rows: Rows, time: float, width: float, count: int) -> Enclosure:
        values, tables = self.values, self.tables(width)
        state, drive, ramp, state_size, drive_size = self._moved(start, time) if time else start
        growth, integral = tables.growth[:count], tables.integral[:count]
        levels, slopes = growth * state + integral * drive, growth * (values * state + drive)
        sizes = tables.state_noise[:count] * state_size + tables.drive_noise[:count] * drive_size
        if ramp is not None:
            times = tables.times[:count]
            levels += _second_integral(values * times) * times**2 * ramp
            slopes += integral * ramp
            sizes += tables.drive_noise[:count] * (times + width) * np.abs(ramp)
            drive = drive + ramp * (times + self.inverse)
        slack = None
        if tables.fast is not None:
            steady = -drive * self.inverse
            swing = np.abs(state - (steady if ramp is None else steady[0])) * tables.fast
            slack = (tables.envelope[:count] * swing) @ np.abs(rows.weights).T
            levels = np.where(tables.fast, steady, levels)
        polynomials = expanded(slopes, rows.weights, tables.from_slope)
        polynomials[:, :, 0] = (levels @ rows.weights.T).real
        if ramp is not None:
            polynomials += ((rows.weights * ramp) @ tables.from_ramp).real
        return Enclosure(polynomials, sizes @ rows.sizes.T, slack)

    def _moved(self, start: Start, time: float) -> Start:
        drive, drive_size = start.drive, start.drive_size
        if start.ramp is not None:
            drive, drive_size = drive + start.ramp * time, drive_size + np.abs(start.ramp) * time
        envelope = np.exp(self.values.real * time)
        gathered = drive_size * np.minimum(time, self.gathering)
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
        self.block, self.values = block, block.diagonal()
        self.rate = growth_rate(np.abs(block))
        self.abscissa = float(block.diagonal().real.max())
        self.coupling = np.abs(np.triu(block, 1))
        self._largest: dict[float, Array] = {}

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

    def largest_exponential(self, length: float) -> Array:
        """A bound on each entry of ``expm(block t)`` up to `length`."""
        if length not in self._largest:
            self._largest[length] = self._largest_swing(np.eye(len(self)), length).T
        return self._largest[length]

    def _solve(self, matrix: Array, state: Array, times: Array) -> Array:
        start = np.append(state, [1, 0])[:, None]
        return plain_exponential_times(matrix, start, times, self.rate)[:, :, 0]

    def _largest_swing(self, swing: Array, width: float) -> Array:
        """Bound the free motion by ``exp(abscissa t) sum((coupling t)**k / k!)``, term by term."""
        total: Array = swing * np.exp(max(self.abscissa, 0) * width)
        for k in range(1, len(self)):
            swing = swing @ self.coupling.T / k
            if not swing.any():
                break
            peak = min(width, -k / self.abscissa) if self.abscissa < 0 else width
            with np.errstate(divide="ignore"):
                total = total + np.exp(np.log(swing) + k * np.log(peak) + self.abscissa * peak)
        return total


Parts = list[tuple[slice, SimpleModes | Cluster]]


def _augmented(block: Array, drive: Array, ramp: Array | None) -> Array:
    """The block with two more states, the constant 1 and the time, that carry the forcing."""
    size = len(block)
    matrix = np.zeros((size + 2, size + 2), dtype=block.dtype)
    matrix[:size, :size], matrix[:size, size], matrix[-1, -2] = block, drive, 1
    if ramp is not None:
        matrix[:size, -1] = ramp
    return matrix
