"""What an arc's error is measured against: the size of each state, and of each output."""

from __future__ import annotations

import numpy as np

from sce_control.arrays import EPS, Array
from sce_control.hybrid.flows.field import Field, dense
from sce_control.hybrid.flows.flow import Forcing

TOLERANCE = 1e-9
"""The error that no arc may exceed in silence."""

CANCELLED = 1e-2
"""A difference of large terms is measured against this share of them, however small it is."""

SMALLEST = 1e-250
"""Below this size a state is about to underflow, and counts as this large."""

# A sum that stays below this share of its terms is taken to be zero by design.
_ZERO = 1e-11
# Fewer samples say too little of how large a signal gets.
_FEWEST_SAMPLES = 10
_KEPT_PER_ARC = 0.95
_FARTHEST_SPREAD = 8


def worst_ratio(errors: Array, sizes: Array) -> float:
    """The largest error for its size; infinite where one is unknown."""
    worst = float(np.maximum.reduce(errors / (sizes + SMALLEST), axis=None, initial=0))
    return worst if worst == worst else np.inf


def error_of_sums(rows: Array, states: Array, sums: Array) -> float:
    """What the rounding of sampled `states` costs the worst of their `sums`, for its size."""
    if states.shape[1] < _FEWEST_SAMPLES:
        return 0.0
    terms, sizes = np.abs(rows).dot(np.abs(states).max(axis=1)), np.abs(sums).max(axis=1)
    shown = sizes > _ZERO * terms
    return worst_ratio(8 * EPS * terms[shown], sizes[shown])


class Sizes:
    """The sizes in one mode. A state that passes through zero keeps the size it lately had."""

    def __init__(self, field: Field) -> None:
        self.field = field
        outputs = dense(field.outputs)
        # A row with one term cannot cancel.
        self.sums = outputs[(outputs != 0).sum(axis=1) > 1]
        self.shares = CANCELLED * np.abs(self.sums)
        self.recent: Array | None = None
        self.floor: Array | None = None

    def forget(self) -> None:
        """Start anew, since the inputs have changed."""
        self.recent = None

    def of(self, states: Array) -> Array:
        """The sizes that `states`, on the first axis, have by themselves; then their sums'."""
        sizes: Array = np.abs(states)
        if not len(self.sums):
            return sizes
        sums = np.maximum(np.abs(self.sums.dot(states)), self.shares.dot(sizes))
        return np.concatenate([sizes, sums])

    def at(self, state: Array) -> Array:
        """The sizes for an arc that starts from `state`."""
        sizes = self.of(state)
        if self.recent is not None:
            np.maximum(sizes, _KEPT_PER_ARC * self.recent, out=sizes)
        self.recent = sizes
        if self.floor is None:
            # The caller's sizes hold once the motion has spread, so not for a start from rest.
            if 2 * np.count_nonzero(state) < len(state):
                return sizes
            self.floor = self.of(self.field.sizes)
        return np.maximum(sizes, self.floor)

    def cancelled(self, state: Array, forcing: Forcing, time: float, step: float) -> Array:
        """For a state that barely moves since terms cancel, in it or upstream, a share of them."""
        field = self.field
        terms = field.magnitudes.dot(np.abs(state)) + forcing.size_at(time)
        rates = np.abs(field.matrix.dot(state) + forcing.at(time))
        steps = np.where(field.still, 0, step)[:, None]
        both = spread = steps * np.array([CANCELLED * terms, rates]).T
        for k in range(2, _FARTHEST_SPREAD):
            spread = steps / k * field.magnitudes.dot(spread)
            both = np.maximum(both, spread)
        share, motion = both.T
        return np.where(motion < share, share, 0)
