"""The flow in modal form: any time is reached in one step, however stiff the mode."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.dynamics import Dynamics, Guards, dense
from sce_control.hybrid.flows.decomposition import decompose
from sce_control.hybrid.flows.flow import NOISE, Arc, Enclosure, Forcing
from sce_control.hybrid.flows.modal_parts import (
    LARGEST_BATCH,
    Basis,
    Cluster,
    Offset,
    Push,
    Rows,
    SimpleModes,
    Start,
    as_real,
)
from sce_control.hybrid.flows.polynomial import REACH
from sce_control.hybrid.flows.steady import SteadyState

Parts = list[tuple[slice, SimpleModes | Cluster]]

# An unstable arc restarts after this many time constants, so that its noise bound stays tight.
_LONGEST_GROWTH = 5.0
# With no mode slower than the rest by more, a motion about the steady state loses no digits.
_WIDEST_STEADY_SPREAD = 256


class ModalFlow:
    """One mode, decomposed. Held states are constants, which act on the others as a drive."""

    def __init__(self, dynamics: Dynamics, held: Array, guards: Guards, slowest: float) -> None:
        self.dynamics, self.guards, self.is_held = dynamics, guards, (held != 0).astype(float)
        (free,) = (held == 0).nonzero()
        values, clusters, *vectors = decompose(dense(dynamics.matrix)[free][:, free], slowest)
        self.parts = _parts(values, clusters, slowest)
        left = np.zeros((len(vectors[1]), dynamics.size), dtype=complex)
        right = np.zeros(left.shape[::-1], dtype=complex)
        right[free], left[:, free] = vectors
        self.from_held = dynamics.matrix[:, held != 0]
        self.held_states = np.flatnonzero(held)

        values_of = np.zeros((len(dynamics.limited), dynamics.size))
        values_of[np.arange(len(values_of)), dynamics.limited] = 1
        probes = np.concatenate([values_of, dense(dynamics.limited_rows)])
        rows = probes[guards.probe] * guards.sign[:, None]
        self.guard_of_held = rows[:, self.held_states]
        self.guard_of_drive = guards.sign * guards.of_held
        watched, recorded = right[None, dynamics.watched].copy(), dynamics.record(right.T)

        rate = max([part.rate for _, part in self.parts] + [dynamics.rate / 4, slowest])
        growth = max([values.real.max(initial=0)] + [c.diagonal().real.max() for c in clusters])
        self.basis = Basis(
            left,
            np.abs(left),
            right,
            Rows(rows @ right, np.abs(rows) @ np.abs(right)),
            Rows(watched, np.abs(watched)),
            as_real(recorded),
            # Just under the reach, so that rounding cannot make the fastest mode count as fast.
            resolution=0.999 * REACH / rate,
            batch=min(max(2**15 // (len(rows) * len(left) + 1), 4), LARGEST_BATCH),
            span=_LONGEST_GROWTH / growth if growth > 0 else np.inf,
        )
        sizes = np.abs(values)
        self._steady = not clusters and _WIDEST_STEADY_SPREAD * sizes.min() >= max(
            sizes.max(), slowest
        )
        self._forcing: Forcing | None = None
        self._launch: Callable[[Array], Arc]

    def arc(self, state: Array, forcing: Forcing, time: float) -> Arc:
        if forcing is not self._forcing or forcing.ramp is not None:
            push, modes = self._pushed(forcing, time, state), self.parts[0][1]
            constant = self.dynamics.record(push.held_values)
            if self._steady and push.ramp is None and isinstance(modes, SimpleModes):
                self._launch = SteadyState(self.basis, modes, push, constant).arc
            else:
                self._launch = partial(ModalArc, self.basis, self.parts, push, constant)
            self._forcing = forcing
        return self._launch(state)

    def _pushed(self, forcing: Forcing, time: float, state: Array) -> Push:
        drive, ramp, drive_size = forcing.at(time), forcing.ramp, forcing.size_at(time)
        guards, bounds = self.guards, state[self.held_states]
        own = drive[guards.state] * self.guard_of_drive
        level = self.guard_of_held @ bounds + own - guards.offset
        size = np.abs(self.guard_of_held) @ np.abs(bounds) + np.abs(guards.offset)
        size += drive_size[guards.state] * guards.of_held
        slope = None if ramp is None else ramp[guards.state] * self.guard_of_drive
        constant = state * self.is_held
        watched = constant[[self.dynamics.watched]]
        return Push(
            self.basis.left @ (drive + self.from_held @ bounds),
            None if ramp is None else self.basis.left @ ramp,
            self.basis.left_sizes @ (drive_size + abs(self.from_held) @ np.abs(bounds)),
            constant,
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

    def __init__(
        self, basis: Basis, parts: Parts, push: Push, constant: Array, state: Array
    ) -> None:
        self.basis, self.parts, self.push, self.constant = basis, parts, push, constant
        self.span, size = basis.span, basis.left_sizes.dot(np.abs(state))
        self.start = Start(basis.left.dot(state), push.drive, push.ramp, size, push.drive_size)

    def guards(self) -> ModalCurves:
        return self._curves(self.basis.guards, self.push.guards)

    def watched(self) -> ModalCurves:
        return self._curves(self.basis.watched, self.push.watched)

    def state(self, time: float) -> Array:
        state: Array = self.basis.right.dot(self._coordinates(time)).real + self.push.held_values
        return state

    def recorded(self, times: Array) -> Array:
        samples = self.basis.sampled(self._coordinates, times)
        samples += self.constant
        return samples

    def _coordinates(self, times: Array | float) -> Array:
        parts, start = self.parts, self.start
        if len(parts) == 1:
            return parts[0][1].at(start, times)
        return np.concatenate([part.at(start.part(where), times) for where, part in parts], axis=-1)

    def _curves(self, rows: Rows, offset: Offset) -> ModalCurves:
        basis = self.basis
        return ModalCurves(basis.resolution, basis.batch, self.parts, self.start, rows, offset)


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
