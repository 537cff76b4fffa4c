"""A diagram as numbers: one linear system, with the elements of its blocks wired round it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sce_control.arrays import Array
from sce_control.diagram.element import Delay, Element, Sampler
from sce_control.diagram.timed import Clock, Timed


class Part(NamedTuple):
    """An element, the name of its block, and the indices of its own states."""

    name: str
    element: Element
    states: Array


class Place(NamedTuple):
    """A part's `ports` in ``v``, by port and channel, and its `channels` in ``w``."""

    part: Part
    ports: Array
    channels: Array


@dataclass(frozen=True, eq=False)
class Form:
    """``x' = A x + B [u, w]`` and ``[y, v] = C x + D [u, w]``; the `parts` make ``w`` from ``v``.

    `initial` is the state that a run starts from by default, before it is clipped into `bounds`.
    The matrices are arrays. A form that is only wired and run may have sparse ones instead.
    """

    A: Any
    B: Any
    C: Any
    D: Any
    parts: tuple[Part, ...] = ()
    initial: Array = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if len(self.initial) != self.nstates:
            object.__setattr__(self, "initial", np.zeros(self.nstates))

    @property
    def nstates(self) -> int:
        return int(self.A.shape[0])

    @cached_property
    def nchannels(self) -> int:
        """The width of ``w``."""
        return sum(part.element.channels for part in self.parts)

    @cached_property
    def nports(self) -> int:
        """The width of ``v``."""
        return sum(part.element.channels * part.element.ports for part in self.parts)

    @property
    def ninputs(self) -> int:
        return int(self.B.shape[1]) - self.nchannels

    @property
    def noutputs(self) -> int:
        return int(self.C.shape[0]) - self.nports

    @cached_property
    def places(self) -> tuple[Place, ...]:
        places, port, channel = [], 0, 0
        for part in self.parts:
            count, each = part.element.channels, part.element.ports
            ports = np.arange(port, port := port + count * each).reshape(each, count)
            places.append(Place(part, ports, np.arange(channel, channel := channel + count)))
        return tuple(places)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The fixed lower and upper bound of each state; infinite where there is none."""
        lower, upper = np.full(self.nstates, -np.inf), np.full(self.nstates, np.inf)
        for _, element, states in self.parts:
            low, high = element.state_range
            lower[states] = np.maximum(lower[states], low)
            upper[states] = np.minimum(upper[states], high)
        return lower, upper

    def delays(self) -> Iterator[tuple[Delay, Place]]:
        return ((p.part.element, p) for p in self.places if isinstance(p.part.element, Delay))

    def samplers(self) -> Iterator[tuple[Sampler, Place]]:
        return ((p.part.element, p) for p in self.places if isinstance(p.part.element, Sampler))

    @cached_property
    def switching(self) -> tuple[Place, ...]:
        """The parts that are neither delays nor clocks."""
        return tuple(p for p in self.places if not isinstance(p.part.element, Delay | Sampler))

    @property
    def is_timed(self) -> bool:
        """Whether there is a delay or a clock."""
        return len(self.switching) < len(self.parts)

    def channel_labels(self, states: Sequence[str], block: str = "") -> list[str]:
        """What users call each channel of ``w``. A part without a name is the `block` itself.

        Modes are chosen by these labels, so one that stands twice is numbered.
        """
        labels = [
            label
            for name, element, own in self.parts
            for label in element.labels(name or block, [states[i] for i in own])
        ]
        taken, seen = set(labels), set()
        for index, label in enumerate(labels if len(taken) < len(labels) else ()):
            if label in seen:
                numbered = (f"{label}_{k}" for k in range(1, len(labels) + 1))
                labels[index] = next(each for each in numbered if each not in taken)
                taken.add(labels[index])
            seen.add(label)
        return labels

    def keeping(self, places: Sequence[Place]) -> Form:
        """This form with the given parts alone, in that order; the others give zero."""
        rows = joined([np.arange(self.noutputs), *(self.noutputs + p.ports for p in places)])
        columns = joined([np.arange(self.ninputs), *(self.ninputs + p.channels for p in places)])
        parts = tuple(place.part for place in places)
        B, C, D = self.B[:, columns], self.C[rows], self.D[np.ix_(rows, columns)]
        return replace(self, B=B, C=C, D=D, parts=parts)

    def with_part(self, part: Part, drives: Array, reads: Array) -> Form:
        """One more part, with the matrices by which it `drives` and `reads` the states."""
        if sparse.issparse(self.A):
            B, C = sparse.hstack([self.B, drives], "csr"), sparse.vstack([self.C, reads], "csr")
            D = sparse.block_diag([self.D, np.zeros((len(reads), drives.shape[1]))], "csr")
        else:
            B, C = np.hstack([self.B, drives]), np.vstack([self.C, reads])
            D = np.pad(self.D, ((0, len(reads)), (0, drives.shape[1])))
        return replace(self, B=B, C=C, D=D, parts=(*self.parts, part))

    def timed(self, states: Sequence[str] = ()) -> Timed:
        """A form that has no switching parts, as the analyses take it."""
        delays, samplers, clocks, held = list(self.delays()), list(self.samplers()), [], 0
        for sampler, (part, _, _) in samplers:
            channels = np.arange(held, held := held + sampler.channels)
            timing = sampler.period, sampler.offset
            clocks.append(Clock(part.name, *timing, channels, part.states, sampler.A, sampler.B))
        ordered = self.keeping([place for _, place in (*delays, *samplers)])
        times = np.concatenate([np.zeros(0), *(delay.time for delay, _ in delays)])
        matrices = ordered.A, ordered.B, ordered.C, ordered.D
        return Timed(*matrices, times, tuple(clocks), tuple(states))


def joined(indices: Sequence[Array]) -> Array:
    """Several arrays of indices, or none, as one."""
    return np.concatenate([np.zeros(0, dtype=int), *(np.ravel(each) for each in indices)])


def through(element: Element, name: str = "") -> Form:
    """The element alone: the inputs are its ports, and the outputs its own."""
    count, ports = element.channels, element.channels * element.ports
    D = np.roll(np.eye(count + ports), count, axis=0)
    part = Part(name, element, np.zeros(0, dtype=int))
    return Form(np.zeros((0, 0)), np.zeros((0, len(D))), np.zeros((len(D), 0)), D, (part,))


def integrating(element: Element, initial: Array) -> Form:
    """An element that gives the rate of the block's outputs, and reads them as its first port."""
    count, ports = element.channels, element.channels * element.ports
    B = np.eye(count, ports, k=ports - count)
    C = np.vstack([np.eye(count), np.eye(ports, count)])
    D = np.zeros((count + ports, ports))
    D[2 * count :, : ports - count] = np.eye(ports - count)
    return Form(np.zeros((count, count)), B, C, D, (Part("", element, np.arange(count)),), initial)
