"""The exact path of the core through many given switches at once, for agents with one state."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtbsv

from sce_control.arrays import Array
from sce_control.hybrid.flows.flow import NOISE, Polynomials
from sce_control.hybrid.flows.polynomial import INVERSE_FACTORIALS, POWERS, TERMS
from sce_control.hybrid.trace import Stretch, Trace

# With |rate * piece| <= REACH, the first Taylor term left out is (2/3)**16 / 16! < 1e-16.
DEGREE = 15
REACH = 2 / 3
_BLOCKS = INVERSE_FACTORIALS[: DEGREE + 1].reshape(4, 4)


class Changes(NamedTuple):
    """What each of some switches does, as rows over the state."""

    rates: Array
    """What it adds to the rate of the free agents' sum."""
    free: Array
    """What it adds to that sum itself."""
    held: Array


class Path:
    """``u' = u @ matrix`` from `start`, over `cells` units of time, with switches at `times`.

    `sums` are the places of the free agents' sum and of the held ones'. The path is in pieces,
    from each of its `nodes` to the next; these are the whole times and the switches.
    """

    def __init__(
        self, matrix: Array, start: Array, sums: Array, cells: int, times: Array, changes: Changes
    ) -> None:
        nodes, size = np.append(np.arange(cells + 1.0), times), len(start)
        order = nodes.argsort(kind="stable")
        places = np.empty(len(order), dtype=int)
        places[order] = np.arange(len(order))
        self.nodes, self.grid, self.switches = (
            nodes[order],
            places[: cells + 1],
            places[cells + 1 :],
        )
        self.lengths = np.diff(self.nodes, append=self.nodes[-1])
        added = np.zeros((len(nodes), size))
        added[self.switches] = changes.rates
        self.matrix, self.free, self.added = matrix, sums[0], added.cumsum(axis=0)

        steps = matrix * self.lengths[:-1, None, None]
        steps[:, :, self.free] += self.added[:-1] * self.lengths[:-1, None]
        steps = _exponentials(steps)
        jumps = np.zeros((len(nodes), size, 2))
        jumps[self.switches, :, 0], jumps[self.switches, :, 1] = changes.free, changes.held
        jumps = steps @ jumps[1:]
        steps[:, :, sums[0]] += jumps[:, :, 0]
        steps[:, :, sums[1]] += jumps[:, :, 1]
        self.states = _chained(start, steps)
        """The state just after each node."""

    def rates(self, states: Array, pieces: Array | slice) -> Array:
        """The derivatives of `states`, one on each of the `pieces`."""
        rates: Array = states.dot(self.matrix)
        rates[:, self.free] += np.einsum("ij,ij->i", states, self.added[pieces])
        return rates

    def series(self) -> Array:
        """The Taylor coefficients in each piece's own share of time: by power, piece, state."""
        series = np.empty((DEGREE + 1, *self.states.shape))
        series[0] = self.states
        for k in range(1, DEGREE + 1):
            rates = self.rates(series[k - 1], slice(None))
            np.multiply(rates, (self.lengths / k)[:, None], out=series[k])
        return series

    def at(self, series: Array, times: Array) -> Array:
        """The states at `times`, from the `series`."""
        pieces = self.nodes.searchsorted(times, side="right") - 1
        shares = (times - self.nodes[pieces]) / np.maximum(self.lengths[pieces], 1e-300)
        powers = np.vander(np.minimum(shares, 1), DEGREE + 1, increasing=True)
        states: Array = np.einsum("ik,kij->ij", powers, series[:, pieces])
        return states

    def slopes(self, series: Array) -> tuple[Array, Array]:
        """The middle and the radius of the slopes of `series` in each cell."""
        lengths = np.where(self.lengths > 0, self.lengths, np.nan)[:, None]
        half = np.tensordot(POWERS[2 : DEGREE + 1], np.abs(series[2:]), 1) / 2
        middle = series[1] + np.tensordot(POWERS[2 : DEGREE + 1], series[2:], 1) / 2
        low = np.fmin.reduceat((middle - half) / lengths, self.grid[:-1])
        high = np.fmax.reduceat((middle + half) / lengths, self.grid[:-1])
        return (low + high) / 2, (high - low) / 2


class Pieces(NamedTuple):
    """Curves along a path, whose `series` is by power, piece and curve."""

    starts: Array
    lengths: Array
    series: Array

    def stretches(self) -> Iterator[Stretch]:
        polynomials = np.zeros((len(self.starts), 1, self.series.shape[2], TERMS))
        polynomials[:, 0, :, : DEGREE + 1] = self.series.transpose(1, 2, 0)
        noise = NOISE * np.abs(polynomials[..., :1])
        for k in self.lengths.nonzero()[0].tolist():
            length = self.lengths.item(k)
            curves = Polynomials(length, polynomials[k], noise[k])
            yield Stretch(self.starts.item(k), length, curves)


class PiecedTrace(Trace):
    """A trace of `own` stretches and those of `pieces`, which are formed only if it is read."""

    def __init__(self, own: list[Stretch], pieces: list[Pieces]) -> None:
        self.own, self.pieces = own, pieces

    @cached_property
    def stretches(self) -> list[Stretch]:  # type: ignore[override]
        others = (stretch for each in self.pieces for stretch in each.stretches())
        return sorted([*self.own, *others], key=lambda each: each[:2])


def _exponentials(matrices: Array) -> Array:
    """The Taylor polynomial of each matrix, in six products (Paterson and Stockmeyer)."""
    powers = np.empty((4, *matrices.shape))
    powers[0], powers[1] = np.eye(matrices.shape[1]), matrices
    np.matmul(matrices, matrices, out=powers[2])
    np.matmul(powers[2], matrices, out=powers[3])
    fourth, blocks = powers[2] @ powers[2], _BLOCKS.dot(powers.reshape(4, -1)).reshape(powers.shape)
    total: Array = blocks[3]
    for block in blocks[2::-1]:
        block += total @ fourth
        total = block
    return total


def _chained(start: Array, steps: Array) -> Array:
    """``states[k + 1] = states[k] @ steps[k]``, as one triangular banded solve."""
    count, size = len(steps) + 1, len(start)
    band, states = np.zeros((count, 2 * size * size)), np.zeros(count * size)
    np.negative(steps, out=band[:-1, size:].reshape(count - 1, size, -1)[:, :, :size])
    states[:size] = start
    solved: Array = dtbsv(2 * size - 1, band.reshape(-1, 2 * size).T, states, lower=1, diag=1)
    return solved.reshape(count, size)
