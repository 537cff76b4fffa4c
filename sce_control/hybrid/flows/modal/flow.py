"""One mode in modal form, and its arcs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.flows.field import Field, dense
from sce_control.hybrid.flows.flow import NOISE, Enclosure, Forcing
from sce_control.hybrid.flows.modal.decomposition import decompose
from sce_control.hybrid.flows.modal.parts import (
    LARGEST_BATCH,
    Basis,
    Cluster,
    Offset,
    Parts,
    Push,
    Rows,
    SimpleModes,
    Start,
    as_real,
)
from sce_control.hybrid.flows.modal.steady import SteadyArc, SteadyState
from sce_control.hybrid.flows.polynomial import REACH

# An unstable arc restarts after this many time constants, so that its noise bound stays tight.
_LONGEST_GROWTH = 5.0
# With no mode slower than the rest by more, a motion about the steady state loses no digits.
_WIDEST_STEADY_SPREAD = 256


class ModalFlow:
    """One mode, decomposed. Still states are constants, which act on the others as a drive."""

    def __init__(self, field: Field, slowest: float) -> None:
        self.field, guards = field, field.guards
        (free,), (self.still,) = (~field.still).nonzero(), field.still.nonzero()
        values, clusters, *vectors = decompose(dense(field.matrix)[free][:, free], slowest)
        self.parts = _parts(values, clusters, slowest)
        left = np.zeros((len(vectors[1]), field.size), dtype=complex)
        right = np.zeros(left.shape[::-1], dtype=complex)
        right[free], left[:, free] = vectors
        right_sizes = np.abs(right)

        rate = max([part.rate for _, part in self.parts] + [field.rate / 4, slowest])
        growth = max([values.real.max(initial=0)] + [c.diagonal().real.max() for c in clusters])
        to_state = as_real(right.T)
        self.basis = Basis(
            left,
            np.abs(left),
            right,
            to_state,
            Rows(guards.linear(right), guards.terms(right_sizes)),
            Rows(field.watched.of(right), field.watched.magnitudes.of(right_sizes)),
            np.ascontiguousarray(field.record(to_state)),
            # Just under the reach, so that rounding cannot make the fastest mode count as fast.
            resolution=0.999 * REACH / rate,
            batch=min(max(2**15 // (len(guards.probe) * len(left) + 1), 4), LARGEST_BATCH),
            span=_LONGEST_GROWTH / growth if growth > 0 else np.inf,
        )
        sizes = np.abs(values)
        self._steady = not clusters and _WIDEST_STEADY_SPREAD * sizes.min() >= max(
            sizes.max(), slowest
        )
        self.push: Push
        self._rest: SteadyState | None = None

    def force(self, state: Array, forcing: Forcing, time: float) -> None:
        """Take up the forcing and the still states for the arcs to come."""
        self.push, modes = self._pushed(forcing, time, state), self.parts[0][1]
        self._constant, self._rest = self.field.record(self.push.held_values), None
        if self._steady and self.push.ramp is None and isinstance(modes, SimpleModes):
            self._rest = SteadyState(self.basis, modes, self.push, self._constant)

    def arc(self, state: Array, coordinates: Array, wear: float) -> ModalArc | SteadyArc:
        """The solution from `state`, which has the modal `coordinates`.

        It has gathered `wear` times its own rounding error.
        """
        size = wear * self.basis.left_sizes.dot(np.abs(state))
        if self._rest is not None:
            return SteadyArc(self._rest, coordinates, size)
        return ModalArc(self.basis, self.parts, self.push, self._constant, coordinates, size)

    def _pushed(self, forcing: Forcing, time: float, state: Array) -> Push:
        drive, ramp, drive_size = forcing.at(time), forcing.ramp, forcing.size_at(time)
        field, guards, constant = self.field, self.field.guards, state * self.field.still
        sizes, of_drive = np.abs(constant), guards.sign * guards.forced
        level = guards.linear(constant[:, None])[:, 0] + drive[guards.state] * of_drive
        size = (
            guards.terms(sizes) + np.abs(guards.offset) + drive_size[guards.state] * guards.forced
        )
        slope = None if ramp is None else ramp[guards.state] * of_drive
        terms = drive_size + field.magnitudes.dot(sizes)
        return Push(
            self.basis.left.dot(drive + field.matrix.dot(constant)),
            None if ramp is None else self.basis.left.dot(ramp),
            self.basis.left_sizes.dot(terms),
            terms,
            ramp,
            constant,
            Offset(level - guards.offset, size, slope),
            Offset(field.watched.of(constant), field.watched.magnitudes.of(sizes), None),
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
        self,
        basis: Basis,
        parts: Parts,
        push: Push,
        constant: Array,
        coordinates: Array,
        size: Array,
    ) -> None:
        self.basis, self.parts, self.push, self.constant = basis, parts, push, constant
        self.span = basis.span
        self.start = Start(coordinates, push.drive, push.ramp, size, push.drive_size)
        self.estimate = np.inf

    def error(self, length: float) -> float:
        return self.estimate

    def states(self, times: Array) -> Array:
        """One column for each time."""
        moving: Array = self.basis.right.dot(self._coordinates(times[:, None]).T).real
        return moving + self.push.held_values[:, None]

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
