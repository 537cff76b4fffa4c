"""Solve the equations of one mode for the outputs ``w`` of the elements.

All functions are rows over ``[w, z]``, where ``z`` holds the states and whatever drives them.
An equation that does not fix its output is a constraint on ``z``, as when a state is held or a
relay slides. Its derivative takes its place, as in Luenberger's shuffle algorithm.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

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

    rates: Array
    """The derivative of ``z``."""
    outputs: Array
    signals: Array
    """The rows of ``[v, w, 1]``."""
    opaque: Array
    """The entries of ``z`` whose derivative is not known."""


def frame_of(form: Form, inputs: Array, one: Array, rates: Array, opaque: Array) -> Frame:
    """`inputs` and `one` are rows over ``z``, which starts with the states.

    `rates` is the matrix of the rest of ``z``.
    """
    states, count, width = form.nstates, form.nchannels, len(one)

    def rows(of_states: Array, of_inputs: Array) -> Array:
        result = np.hstack([of_inputs[:, form.ninputs :], of_inputs[:, : form.ninputs] @ inputs])
        result[:, count : count + states] += of_states
        return result

    moving = np.hstack([np.zeros((width, count)), rates])
    moving[:states] = rows(form.A, form.B)
    read = rows(form.C, form.D)
    signals = [read[form.noutputs :], np.eye(count, count + width), np.append(np.zeros(count), one)]
    return Frame(moving, read[: form.noutputs], np.vstack(signals), opaque)


class Solution(NamedTuple):
    """``w = outputs @ z``, wherever ``constraints @ z = 0``."""

    outputs: Array
    constraints: Array
    owners: Array
    """The channel of each constraint. A channel's own comes before its derivatives."""

    def over_states(self, rows: Array) -> Array:
        """`rows` with ``w`` put in."""
        count = len(self.outputs)
        return sum_of_products(rows[:, count:], rows[:, :count], self.outputs)


def solve(frame: Frame, equations: Array) -> Solution:
    """Solve `equations`, one row for each channel; raises `Unsolvable`."""
    count, width = len(equations), len(frame.rates)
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


def sum_of_products(base: Array | float, left: Array, right: Array) -> Array:
    """``base + left @ right``, with zero wherever only rounding is left of a cancellation."""
    used = np.flatnonzero(left.any(axis=0))
    left, right = left[:, used], right[used]
    total: Array = base + left @ right
    total[np.abs(total) <= _CANCELLED * (np.abs(base) + np.abs(left) @ np.abs(right))] = 0
    return total


def _eliminate(rows: Array, pivots: Array) -> None:
    """Gauss-Jordan, in place. Rows with one unknown go first, so that exact zeros stay exact."""
    count = len(rows)
    while len(left := np.flatnonzero(pivots < 0)):
        block = np.abs(rows[left, :count])
        unknowns = np.count_nonzero(block, axis=1)
        if not unknowns.any():
            return
        if (unknowns == 1).any():
            columns, first = np.unique(block[unknowns == 1].argmax(axis=1), return_index=True)
            chosen = left[unknowns == 1][first]
        else:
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
