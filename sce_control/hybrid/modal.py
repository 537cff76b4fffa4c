"""The flow in modal form: any time is reached in one step, however stiff the mode."""

from __future__ import annotations

from dataclasses import dataclass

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


class ModalFlow:
    """One mode, decomposed. Held states are constants, which act on the others as a drive."""

    name = "modal"

    def __init__(self, dynamics: Dynamics, held: Array, guards: Guards, slowest: float) -> None:
        self.dynamics, self.guards, self.is_held = dynamics, guards, (held != 0).astype(float)
        (free,) = (held == 0).nonzero()
        free_rows = dense(dynamics.matrix)[free]
        values, clusters, right, left = decompose(free_rows[:, free], slowest)
        self.parts = _parts(values, clusters, slowest)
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
        self.guard_floor = np.abs(guards.offset)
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
        return ModalArc(self, state, forcing.at(time), forcing.ramp)


def _parts(values: Array, clusters: list[Array], slowest: float) -> Parts:
    parts: Parts = [(slice(len(values)), SimpleModes(values, slowest))] if len(values) else []
    first = len(values)
    for block in clusters:
        parts.append((slice(first, first + len(block)), Cluster(block)))
        first += len(block)
    return parts


class ModalArc:
    """The solution from one state."""

    def __init__(self, flow: ModalFlow, state: Array, drive: Array, ramp: Array | None) -> None:
        self.flow, self.span, self.drive, self.ramp = flow, flow.span, drive, ramp
        self.constant = state * flow.is_held
        self.bounds = state[flow.held_states]
        drive_size = np.abs(drive)
        if self.bounds.any():
            drive = drive + flow.from_held @ self.bounds
            drive_size = drive_size + abs(flow.from_held) @ np.abs(self.bounds)
        start = Start(
            flow.left @ state,
            flow.left @ drive,
            None if ramp is None else flow.left @ ramp,
            flow.left_sizes @ np.abs(state),
            flow.left_sizes @ drive_size,
        )
        whole = len(flow.parts) == 1
        self.starts = [start if whole else start.part(where) for where, _ in flow.parts]

    def guards(self) -> ModalCurves:
        flow, guards = self.flow, self.flow.guards
        own_drive = self.drive[guards.state] * flow.guard_of_drive
        level = flow.guard_of_held @ self.bounds + own_drive - guards.offset
        size = np.abs(flow.guard_of_held) @ np.abs(self.bounds) + np.abs(own_drive)
        slope = None if self.ramp is None else self.ramp[guards.state] * flow.guard_of_drive
        return self._curves(flow.guard_rows, level, size + flow.guard_floor, slope)

    def watched(self) -> ModalCurves:
        level = self.constant[[self.flow.dynamics.watched]]
        return self._curves(self.flow.watched_rows, level, np.abs(level), None)

    def state(self, time: float) -> Array:
        state: Array = (self.flow.right @ self._coordinates(time)).real + self.constant
        return state

    def recorded(self, times: Array) -> Array:
        flow = self.flow
        chunk = max(_CHUNK // (len(flow.left) + 1), 64)
        samples = np.empty((len(times), flow.to_recorded.shape[1]))
        for first in range(0, len(times), chunk):
            coordinates = self._coordinates(times[first : first + chunk, None])
            np.matmul(coordinates.view(float), flow.to_recorded, out=samples[first : first + chunk])
        if self.bounds.any():
            samples += flow.dynamics.record(self.constant)
        return samples

    def _coordinates(self, times: Array | float) -> Array:
        parts = zip(self.flow.parts, self.starts, strict=True)
        pieces = [part.at(start, times) for (_, part), start in parts]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-1)

    def _curves(self, rows: Rows, level: Array, size: Array, slope: Array | None) -> ModalCurves:
        flow = self.flow
        return ModalCurves(
            flow.resolution, flow.batch, flow.parts, self.starts, rows, level, size, slope
        )


@dataclass(eq=False)
class ModalCurves:
    """``Re(rows @ y) + level + slope t``. It keeps no eigenvectors alive."""

    resolution: float
    batch: int
    parts: Parts
    starts: list[Start]
    rows: Rows
    level: Array
    size: Array
    slope: Array | None

    def enclose(self, start: float, width: float, count: int) -> Enclosure:
        whole = len(self.parts) == 1
        (polynomials, sizes, slack), *others = (
            part.enclose(origin, self.rows if whole else self.rows.part(where), start, width, count)
            for (where, part), origin in zip(self.parts, self.starts, strict=True)
        )
        for other in others:
            polynomials, sizes = polynomials + other.polynomials, sizes + other.noise
            if other.slack is not None:
                slack = other.slack if slack is None else slack + other.slack
        polynomials[:, :, 0] += self.level
        if self.slope is not None:
            times = start + width * np.arange(count)[:, None]
            polynomials[:, :, 0] += self.slope * times
            polynomials[:, :, 1] += self.slope * width
            sizes = sizes + np.abs(self.slope) * (times + width)
        return Enclosure(polynomials, (NOISE * (sizes + self.size))[:, :, None], slack)
