"""Solve the equations of one mode for the outputs ``w`` of the elements.

All functions are rows over ``[w, z]``, where ``z`` holds the states and whatever drives them.
An equation that does not fix its output is a constraint on ``z``, as when a state is held or a
relay slides. Its derivative takes its place, as in Luenberger's shuffle algorithm.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sce_control.arrays import EPS, Array
from sce_control.diagram.form import Form

# What a cancellation leaves is zero if it is below this share of the terms.
_CANCELLED = 16 * EPS


class Unsolvable(Exception):
    """The equations of these `channels` have no solution for their outputs, or many."""

    def __init__(self, channels: Array) -> None:
        super().__init__(channels)
        self.channels = channels


class Frame(NamedTuple):
    """A form in terms of ``[w, z]``."""

    rates: Any
    """The derivative of ``z``."""
    outputs: Any
    signals: Array
    """The rows of ``[v, w, 1]``."""
    opaque: Array
    """The entries of ``z`` whose derivative is not known."""


def entries(rows: Array, columns: Array, shape: tuple[int, int], values: Any = 1.0) -> Any:
    """A sparse matrix with one entry in each of `rows`, which increase."""
    starts = np.searchsorted(rows, np.arange(shape[0] + 1))
    return sparse.csr_array((np.full(len(rows), values, dtype=float), columns, starts), shape)


def frame_of(form: Form, inputs: Any, one: Array, rates: Any, opaque: Array) -> Frame:
    """`inputs`, which is sparse, and `one` are rows over ``z``, which starts with the states.

    `rates` is the sparse matrix of the rest of ``z``.
    """
    states, count, size = form.nstates, form.nchannels, len(one)
    if sparse.issparse(form.A):
        moving, read = _sparse_rows(form, inputs, rates)
    else:
        of_inputs = np.concatenate([form.B, form.D])
        rows = np.zeros((len(of_inputs), count + size))
        rows[:, :count] = of_inputs[:, form.ninputs :]
        rows[:, count : count + states] = np.concatenate([form.A, form.C])
        given = np.repeat(np.arange(form.ninputs), np.diff(inputs.indptr))
        np.add.at(rows.T, count + inputs.indices, (of_inputs[:, given] * inputs.data).T)
        moving, read = np.zeros((size, count + size)), rows[states:]
        moving[:, count:] = rates.toarray()
        moving[:states] += rows[:states]
    ports = read[form.noutputs :]
    ports = ports.toarray() if sparse.issparse(ports) else ports
    signals = np.vstack([ports, np.eye(count, count + size), np.append(np.zeros(count), one)])
    return Frame(moving, read[: form.noutputs], signals, opaque)


def _sparse_rows(form: Form, inputs: Any, rates: Any) -> tuple[Any, Any]:
    """The derivative of ``z``, and ``[y, v]``."""
    states, count, size = form.nstates, form.nchannels, rates.shape[0]
    from_z = sparse.eye_array(size, count + size, k=count, format="csr")
    from_states, from_inputs = from_z[:states], inputs @ from_z
    if count:
        from_inputs = sparse.vstack([from_inputs, sparse.eye_array(count, count + size)], "csr")
    moving, read = (
        of_states @ from_states + of_inputs @ from_inputs
        for of_states, of_inputs in ((form.A, form.B), (form.C, form.D))
    )
    padding = entries(np.arange(states), np.arange(states), (size, states))
    return padding @ moving + rates @ from_z, read


class Solution(NamedTuple):
    """``w = outputs @ z``, wherever ``constraints @ z = 0``."""

    outputs: Array
    constraints: Array
    owners: Array
    """The channel of each constraint. A channel's own comes before its derivatives."""

    def over_states(self, rows: Any) -> Any:
        """`rows` with ``w`` put in."""
        count = len(self.outputs)
        if sparse.issparse(rows):
            base, left, right = rows[:, count:], rows[:, :count], sparse.csr_array(self.outputs)
            total, terms = base + left @ right, abs(base) + abs(left) @ abs(right)
            return sparse.csr_array(total.multiply(abs(total) > _CANCELLED * terms))
        return sum_of_products(rows[:, count:], rows[:, :count], self.outputs)


def solve(frame: Frame, equations: Array) -> Solution:
    """Solve `equations`, one row for each channel; raises `Unsolvable`."""
    count, width = len(equations), frame.rates.shape[0]
    rows, pivots = equations.copy(), np.full(count, -1)
    constraints, owners = [np.zeros((0, width))], [np.zeros(0, dtype=int)]
    for _ in range(width + 1):
        _eliminate(rows, pivots)
        (left,) = (pivots < 0).nonzero()
        if not len(left):
            outputs = np.empty((count, width))
            outputs[pivots] = 0.0 - rows[:, count:]
            return Solution(outputs, np.concatenate(constraints), np.concatenate(owners))
        found = rows[left, count:]
        derivatives = sum_of_products(0.0, found, frame.rates)
        hopeless = ~derivatives.any(axis=1) | found[:, frame.opaque].any(axis=1)
        if hopeless.any():
            raise Unsolvable(left[hopeless])
        constraints.append(found)
        owners.append(left)
        (solved,) = (pivots >= 0).nonzero()
        rows[left] = sum_of_products(derivatives, -derivatives[:, pivots[solved]], rows[solved])
        rows[left] /= _power_of_two(rows[left])
    raise Unsolvable(left)


def sum_of_products(base: Array | float, left: Array, right: Any) -> Array:
    """``base + left @ right``, with zero wherever only rounding is left of a cancellation."""
    used = np.flatnonzero(left.any(axis=0))
    left, right = left[:, used], right[used]
    total: Array = base + left @ right
    total[np.abs(total) <= _CANCELLED * (np.abs(base) + np.abs(left) @ abs(right))] = 0
    return total


def _eliminate(rows: Array, pivots: Array) -> None:
    """Gauss-Jordan, in place.

    Rows with one unknown go first, so that exact zeros stay exact. A row that holds its own
    channel's output goes before one that does not, so that a constraint stays with its owner.
    """
    count = len(rows)
    while len(left := np.flatnonzero(pivots < 0)):
        block = np.abs(rows[left, :count])
        unknowns = np.count_nonzero(block, axis=1)
        if not unknowns.any():
            return
        own = block[np.arange(len(left)), left] > 0
        if (own & (unknowns == 1)).any():
            chosen = columns = left[own & (unknowns == 1)]
        else:
            block = block * own[:, None] if own.any() else block
            row, column = np.unravel_index(block.argmax(), block.shape)
            chosen, columns = left[[row]], np.array([column])
        rows[chosen] /= rows[chosen, columns][:, None]
        pivots[chosen] = columns
        reads = np.count_nonzero(rows[:, columns], axis=1) > 0
        reads[chosen] = False
        rows[reads] = sum_of_products(rows[reads], -rows[reads][:, columns], rows[chosen])


def _power_of_two(rows: Array) -> Array:
    sizes: Array = np.ldexp(1.0, np.frexp(np.abs(rows).max(axis=1, keepdims=True))[1])
    return sizes
