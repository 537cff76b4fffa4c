"""The flow in modal form: any time is reached in one step, however stiff the mode."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.decomposition import decompose
from sce_control.hybrid.dynamics import Dynamics, Guards, dense
from sce_control.hybrid.flow import NOISE, Enclosure, Forcing
from sce_control.hybrid.modal_parts import LARGEST_BATCH, Cluster, Rows, SimpleModes, Start
from sce_control.hybrid.polynomial import REACH

Parts = list[tuple[slice, SimpleModes | Cluster]]

# An unstable arc restarts after this many time constants, so that its noise bound stays tight.
_LONGEST_GROWTH = 5.0
# Samples are computed in chunks of about this many numbers, to stay in the cache.
_CHUNK = 2**16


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
    held_values: Array | None
    guards: Offset
    watched: Offset


class ModalFlow:
    """One mode, decomposed. Held states are constants, which act on the others as a drive."""

    def __init__(self, dynamics: Dynamics, held: Array, guards: Guards, slowest: float) -> None:
        self.dynamics, self.guards, self.is_held = dynamics, guards, (held != 0).astype(float)
        (free,) = (held == 0).nonzero()
        free_rows = dense(dynamics.matrix)[free]
        values, clusters, right, left = decompose(free_rows[:, free], slowest)
        self.parts = _parts(values, clusters, slowest)
        self._forcing: Forcing | None = None
        self.right = np.zeros((dynamics.size, len(left)), dtype=complex)
        self.left = np.zeros((len(left), dynamics.size), dtype=complex)
        self.right[free], self.left[:, free] = right, left
        self.left_sizes = np.abs(self.left)
        self.from_held = dynamics.matrix[:, held != 0]
        self.held_states = np.flatnonzero(held)

        values_of = np.zeros((len(dynamics.limited), dynamics.size))
        values_of[np.arange(len(values_of)), dynamics.limited] = 1
        probes = np.concatenate([values_of, dense(dynamics.limited_rows)])
        rows = probes[guards.probe] * guards.sign[:, None]
        self.guard_rows = Rows(rows @ self.right, np.abs(rows) @ np.abs(self.right))
        self.guard_of_held = rows[:, self.held_states]
        self.guard_of_drive = guards.sign * guards.of_held
        watched = self.right[None, dynamics.watched].copy()
        self.watched_rows = Rows(watched, np.abs(watched))
        recorded = dynamics.record(self.right.T)
        self.to_recorded = np.stack([recorded.real, -recorded.imag], axis=1)
        self.to_recorded = self.to_recorded.reshape(2 * len(left), recorded.shape[1])

        rate = max([part.rate for _, part in self.parts] + [dynamics.rate / 4, slowest])
        # Just under the reach, so that rounding cannot make the fastest mode count as fast.
        self.resolution = 0.999 * REACH / rate
        growth = max([values.real.max(initial=0)] + [c.diagonal().real.max() for c in clusters])
        self.span = _LONGEST_GROWTH / growth if growth > 0 else np.inf
        self.batch = int(np.clip(2**15 // (len(rows) * len(left) + 1), 4, LARGEST_BATCH))

    def arc(self, state: Array, forcing: Forcing, time: float) -> ModalArc:
        if forcing is not self._forcing or forcing.ramp is not None:
            self._forcing, self._push = forcing, self._pushed(forcing.at(time), forcing.ramp, state)
        return ModalArc(self, state, self._push)

    def _pushed(self, drive: Array, ramp: Array | None, state: Array) -> Push:
        guards, bounds = self.guards, state[self.held_states]
        own = drive[guards.state] * self.guard_of_drive
        level = self.guard_of_held @ bounds + own - guards.offset
        size = np.abs(self.guard_of_held) @ np.abs(bounds) + np.abs(own) + np.abs(guards.offset)
        slope = None if ramp is None else ramp[guards.state] * self.guard_of_drive
        constant = state * self.is_held
        watched = constant[[self.dynamics.watched]]
        return Push(
            self.left @ (drive + self.from_held @ bounds),
            None if ramp is None else self.left @ ramp,
            self.left_sizes @ (np.abs(drive) + abs(self.from_held) @ np.abs(bounds)),
            constant if bounds.any() else None,
            Offset(level, size, slope),
            Offset(watched, np.abs(watched), None),
        )


def _parts(values: Array, clusters: list[Array], slowest: float) -> Parts:
    parts: Parts = [(slice(len(values)), SimpleModes(values, slowest))] if len(values) else []
    first = len(values)
    for block in clusters:
        parts.append((slice(first, first + len(block)), Cluster(block)))
        first += len(block)
    return parts


class ModalArc:
    """The solution from one state."""

    def __init__(self, flow: ModalFlow, state: Array, push: Push) -> None:
        self.flow, self.span, self.push = flow, flow.span, push
        size = flow.left_sizes.dot(np.abs(state))
        self.start = Start(flow.left.dot(state), push.drive, push.ramp, size, push.drive_size)

    def guards(self) -> ModalCurves:
        return self._curves(self.flow.guard_rows, self.push.guards)

    def watched(self) -> ModalCurves:
        return self._curves(self.flow.watched_rows, self.push.watched)

    def state(self, time: float) -> Array:
        state: Array = self.flow.right.dot(self._coordinates(time)).real
        return state if self.push.held_values is None else state + self.push.held_values

    def recorded(self, times: Array) -> Array:
        flow = self.flow
        chunk = max(_CHUNK // len(flow.left), 64)
        if len(times) > chunk:
            pieces = range(0, len(times), chunk)
            return np.concatenate([self.recorded(times[k : k + chunk]) for k in pieces])
        samples: Array = self._coordinates(times[:, None]).view(float).dot(flow.to_recorded)
        if self.push.held_values is not None:
            samples += flow.dynamics.record(self.push.held_values)
        return samples

    def _coordinates(self, times: Array | float) -> Array:
        parts, start = self.flow.parts, self.start
        if len(parts) == 1:
            return parts[0][1].at(start, times)
        return np.concatenate([part.at(start.part(where), times) for where, part in parts], axis=-1)

    def _curves(self, rows: Rows, offset: Offset) -> ModalCurves:
        flow = self.flow
        return ModalCurves(flow.resolution, flow.batch, flow.parts, self.start, rows, offset)


class ModalCurves(NamedTuple):
    """``Re(rows @ y)`` plus an offset. It keeps no eigenvectors alive."""

    resolution: float
    batch: int
    parts: Parts
    origin: Start
    rows: Rows
    offset: Offset

    def enclose(self, start: float, width: float, count: int) -> Enclosure:
        polynomials, sizes, slack = self._summed(start, width, count)
        level, size, slope = self.offset
        polynomials[:, :, 0] += level
        if slope is not None:
            times = start + width * np.arange(count)[:, None]
            polynomials[:, :, 0] += slope * times
            polynomials[:, :, 1] += slope * width
            sizes = sizes + np.abs(slope) * (times + width)
        return Enclosure(polynomials, (NOISE * (sizes + size))[:, :, None], slack)

    def _summed(self, start: float, width: float, count: int) -> Enclosure:
        if len(self.parts) == 1:
            return self.parts[0][1].enclose(self.origin, self.rows, start, width, count)
        pieces = [
            part.enclose(self.origin.part(where), self.rows.part(where), start, width, count)
            for where, part in self.parts
        ]
        slacks = [piece.slack for piece in pieces if piece.slack is not None]
        return Enclosure(
            np.sum([piece.polynomials for piece in pieces], axis=0),
            np.sum([piece.noise for piece in pieces], axis=0),
            np.sum(slacks, axis=0) if slacks else None,
        )
