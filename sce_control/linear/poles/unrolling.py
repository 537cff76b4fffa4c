"""A sampled loop with delays, rewritten exactly as one without them.

Followed back from a sampler, every path through delays ends at a held value. So each continuous
state is needed only at a few fixed lags. It gets one copy for each, which runs that much behind
the clock, and is driven by held values that reach it through a queue.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.sparse.csgraph import connected_components

from sce_control.arrays import Array
from sce_control.diagram.timed import Timed
from sce_control.linear.poles.found import UndecidedError

LARGEST_MAP = 2000
"""The most states of a period's map, counting held values and those in transit."""

SAME_TIME = 1e-12
"""Times that differ by less than this share of their size are one instant."""


class Queue(NamedTuple):
    """``reads @ z`` is taken at ``phase + k period``, and becomes ``z[targets]`` after `lag`."""

    reads: Array
    targets: Array
    phase: float
    period: float
    lag: float


@dataclass(frozen=True, eq=False)
class Unrolled:
    """``z`` holds the copies, then the discrete states and held values, then the late values."""

    flow: Array
    """The derivative of the copies, from ``z``."""
    samples: Array
    """What each held value would sample, from ``z``."""
    places: Array
    """The place in ``z`` of each state's leading copy, then of each held value."""
    queues: list[Queue]
    memory: float
    """The longest lag."""


def unroll(timed: Timed, period: float) -> Unrolled:
    """Unroll `timed`, which has no inputs or outputs, and whose clocks share `period`."""
    n, m = len(timed.A), len(timed.delays)
    whole = np.block([[timed.A, timed.B], [timed.C, timed.D]])
    nodes = [np.append(clock.states, n + m + clock.channels).astype(int) for clock in timed.clocks]
    registers = np.concatenate(nodes)
    moving = np.setdiff1d(np.arange(n), registers)
    _refuse_continuous_delay_loops(whole, moving, np.arange(n, n + m))
    paths = _Paths(whole, n, timed.delays, period)
    samples = [paths.terms(node, 0.0) for node in range(n + m, len(whole))]
    flows = paths.follow(samples, moving.tolist())

    columns = {key: k for k, key in enumerate([*flows, *((int(node), 0.0) for node in registers)])}
    live = len(columns)
    rows = [*flows.values(), *samples]
    for key in (key for row in rows for key in row):
        columns.setdefault(key, len(columns))
    matrix = np.zeros((len(rows), len(columns)))
    for index, row in enumerate(rows):
        matrix[index, [columns[key] for key in row]] = list(row.values())

    parts, queues, size = [matrix[:, :live]], [], live
    for clock, own in zip(timed.clocks, nodes, strict=True):
        for lag in paths.lags[1:]:
            if sources := [int(node) for node in own if (node, lag) in columns]:
                spread, mix = _narrowest(matrix[:, [columns[node, lag] for node in sources]])
                reads = np.zeros((len(mix), live))
                reads[:, [columns[node, 0.0] for node in sources]] = mix
                queues.append(
                    Queue(reads, size + np.arange(len(mix)), clock.offset, clock.period, lag)
                )
                parts.append(spread)
                size += len(mix)
    leading = dict.fromkeys(registers.tolist(), 0.0)
    for node, lag in sorted(flows):
        if lag != leading.setdefault(node, lag):
            # Left alone, two copies could differ, which would add the open loop's poles.
            reads = np.eye(1, live, columns[node, leading[node]])
            queues.append(
                Queue(
                    reads,
                    np.array([columns[node, lag]]),
                    leading[node],
                    period,
                    lag - leading[node],
                )
            )
    matrix = np.hstack(parts)
    places = np.array([columns[node, leading[node]] for node in sorted(leading)])
    return Unrolled(matrix[: len(flows)], matrix[len(flows) :], places, queues, max(paths.lags))


Terms = dict[tuple[int, float], float]
"""Coefficients, by state or held value and its lag."""


class _Paths:
    """Follows signals back through the delays."""

    def __init__(self, whole: Array, nstates: int, delays: Array, period: float) -> None:
        self.whole, self.nstates, self.delays, self.period = whole, nstates, delays, period
        self.lags = [0.0]
        self._known: dict[tuple[int, float], Terms] = {}

    def terms(self, node: int, lag: float) -> Terms:
        """The equation of `node`, as it stood `lag` ago."""
        if (node, lag) not in self._known:
            if len(self._known) > 5 * LARGEST_MAP:
                raise UndecidedError("the paths through the delays have too many different lengths")
            total: Terms = {}
            for source in np.flatnonzero(self.whole[node]).tolist():
                inner = {(source, lag): 1.0}
                if 0 <= source - self.nstates < len(self.delays):
                    inner = self.terms(source, self._lag(lag + self.delays[source - self.nstates]))
                for key, value in inner.items():
                    total[key] = total.get(key, 0.0) + self.whole[node, source] * value
            self._known[node, lag] = total
        return self._known[node, lag]

    def follow(self, samples: list[Terms], moving: list[int]) -> dict[tuple[int, float], Terms]:
        """The equation of each copy of the `moving` states that the `samples` need."""
        flows: dict[tuple[int, float], Terms] = {}
        pending, is_moving = [key for row in samples for key in row], set(moving)
        unseen = set(moving)
        while pending or unseen:
            node, lag = key = pending.pop() if pending else (min(unseen), 0.0)
            if node in is_moving and key not in flows:
                unseen.discard(node)
                flows[key] = self.terms(node, lag)
                pending += flows[key]
        return flows

    def _lag(self, lag: float) -> float:
        for known in self.lags:
            if abs(lag - known) <= SAME_TIME * max(lag, self.period):
                return known
        self.lags.append(float(lag))
        return float(lag)


def _refuse_continuous_delay_loops(whole: Array, moving: Array, channels: Array) -> None:
    nodes = np.append(moving, channels)
    links = whole[np.ix_(nodes, nodes)] != 0
    labels = connected_components(links, connection="strong")[1]
    if ((np.bincount(labels)[labels] > 1) | links.diagonal())[len(moving) :].any():
        raise UndecidedError(
            "a sampled loop holds an inner loop that passes a delay and no sampler, so no finite "
            "map over a period is exact. Judge the inner loop alone, and simulate the whole"
        )


def _narrowest(matrix: Array) -> tuple[Array, Array]:
    """``matrix = spread @ mix``, with as few values in between as it takes."""
    units = np.abs(matrix).max(axis=0)
    scaled = matrix / np.where(units > 0, units, 1)
    sizes = np.abs(scaled).max(axis=1)
    (used,) = sizes.nonzero()
    if not len(used):
        return matrix[:, :0], matrix[:0]
    scaled = scaled[used] / sizes[used, None]
    _, triangle, order = qr(scaled.T, mode="economic", pivoting=True)
    rank = int((np.abs(triangle.diagonal()) > 1e-15 * abs(triangle[0, 0])).sum())
    if rank == matrix.shape[1]:
        return matrix, np.eye(rank)
    spread = np.zeros((len(matrix), rank))
    spread[used[order]] = np.linalg.solve(triangle[:rank, :rank], triangle[:rank]).T
    return spread * sizes[:, None], scaled[order[:rank]] * units
