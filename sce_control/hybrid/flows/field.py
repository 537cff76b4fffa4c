"""One mode as the flows see it: a linear vector field, and the signals that are read off it."""

from __future__ import annotations

from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sce_control.arrays import Array
from sce_control.hybrid.flows.layout import Layout, find_layout
from sce_control.hybrid.flows.series import growth_rate

# Below this size a dense product is faster than a sparse one.
LARGEST_DENSE_PRODUCT = 150

_NO_STATES = np.zeros(0, dtype=int)


def dense(matrix: Any) -> Array:
    """`matrix` as an array."""
    result: Array = matrix.toarray() if sparse.issparse(matrix) else matrix
    return result


def for_products(matrix: Any) -> Any:
    """`matrix` in the form, dense or sparse, that multiplies a state faster."""
    count, size = matrix.shape
    if size <= LARGEST_DENSE_PRODUCT:
        return dense(matrix)
    if sparse.issparse(matrix) or np.count_nonzero(matrix) < count * size / 5:
        return sparse.csr_array(matrix)
    return matrix


class Signals:
    """Linear functions of the state: the states `picks` themselves, and then ``rows @ state``."""

    def __init__(self, rows: Any, picks: Array = _NO_STATES) -> None:
        self.rows, self.picks = rows, picks

    def __len__(self) -> int:
        return len(self.picks) + int(self.rows.shape[0])

    @cached_property
    def magnitudes(self) -> Signals:
        return Signals(abs(self.rows), self.picks)

    def of(self, states: Array) -> Array:
        """The signals of `states`. Both are on the first axis."""
        sums: Array = self.rows.dot(states)
        return np.concatenate([states[self.picks], sums]) if len(self.picks) else sums

    def matrix(self) -> Any:
        """One sparse row for each signal."""
        identity = sparse.eye_array(self.rows.shape[1], format="csr")
        return sparse.vstack([identity[self.picks], sparse.csr_array(self.rows)], format="csr")

    def states_read(self) -> Array:
        return np.union1d(self.picks, self.rows.nonzero()[1])


class Guards(NamedTuple):
    """One function for each way out of a mode, never negative in it.

    Guard ``k`` is ``sign[k] * (probe + forcing) - offset[k]``. The probe is signal ``probe[k]``
    of `probes`, which modes may share. The forcing is that on ``state[k]``, where ``forced[k]``
    is 1.
    """

    probes: Signals
    probe: Array
    sign: Array
    offset: Array
    state: Array
    forced: Array

    @classmethod
    def of(cls, rows: Any) -> Guards:
        """The guards ``rows @ state``."""
        count = rows.shape[0]
        zeros, probes = np.zeros(count), Signals(for_products(rows))
        return cls(probes, np.arange(count), np.ones(count), zeros, zeros.astype(int), zeros)

    def linear(self, states: Array) -> Array:
        """The part that depends on the state, for `states` in columns."""
        values: Array = self.probes.of(states)[self.probe] * self.sign[:, None]
        return values

    def terms(self, sizes: Array) -> Array:
        """The sum of the sizes of the terms of `linear`."""
        terms: Array = self.probes.magnitudes.of(sizes)[self.probe]
        return terms


class Field:
    """``z' = matrix @ z + forcing``, except that the states marked `still` do not move.

    `guards`, `recorded` and `watched` are matrices with a row for each signal, dense or sparse.
    By default there is no guard, every state is recorded, and nothing is watched. Recorded
    signals are sampled; watched ones can be followed between the samples. `sizes` are typical
    magnitudes of the states, for a caller who knows that rounding errors reach every state.
    `outputs` are rows that the caller will sum from the states, and wants as accurate as those.
    """

    def __init__(
        self,
        matrix: Any,
        still: Array,
        guards: Any = None,
        *,
        recorded: Any = None,
        watched: Any = None,
        sizes: Array | None = None,
        outputs: Any = None,
    ) -> None:
        self.size = size = len(still)
        self.matrix, self.still = for_products(matrix), still
        self.magnitudes = abs(self.matrix)
        nothing = np.zeros((0, size))
        guards = nothing if guards is None else guards
        self.guards: Guards = guards if isinstance(guards, Guards) else Guards.of(guards)
        self.recorded = _signals(recorded, Signals(nothing, np.arange(size)))
        self.watched = _signals(watched, Signals(nothing))
        self.sizes = np.zeros(size) if sizes is None else sizes
        self.outputs = nothing if outputs is None else outputs
        (moving,) = (~still).nonzero()
        self.rate = growth_rate(
            self.magnitudes[moving][:, moving] if still.any() else self.magnitudes
        )
        self.layout: Layout | None = None
        if sparse.issparse(self.matrix):
            read = [self.guards.probes.states_read(), self.watched.states_read()]
            needed = np.concatenate([*read, self.recorded.picks])
            self.layout = find_layout(self.magnitudes, needed, self.recorded.rows.shape[0])

    def holding(self, still: Array, guards: Guards) -> Field:
        """This field with more states `still`, and other `guards` on the same probes."""
        field = copy(self)
        field.still, field.guards = still, guards
        return field

    def record(self, states: Array) -> Array:
        """The recorded signals of `states`, which are on the last axis."""
        return self.recorded.of(states.T).T


def _signals(given: Any, default: Signals) -> Signals:
    if given is None:
        return default
    return given if isinstance(given, Signals) else Signals(for_products(given))
