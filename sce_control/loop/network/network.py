"""The blocks of a loop, joined by the names of their signals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.composition import form_of
from sce_control.diagram.element import Sampler
from sce_control.loop.equations import INPUTS, ORDER
from sce_control.loop.network.pieces import Piece, Ready, proper_states
from sce_control.loop.parts import Bounds, Part


class OtherStates(NamedTuple):
    """The labels of some states, their bounds, and where they start by default."""

    labels: list[str]
    lower: Array
    upper: Array
    initial: Array


@dataclass(frozen=True, eq=False)
class Network:
    """`pieces` for a number of `agents`. A signal that no piece gives is an input.

    The first piece is the agents.
    """

    pieces: tuple[Piece, ...]
    agents: int
    at_agents: frozenset[str]
    """The signals that are made on the agents' side of the links."""
    copies: Mapping[str, str] = field(default_factory=dict)
    """For each signal that is a filtered or a late version of another, that other."""
    internal: frozenset[str] = frozenset()
    """Signals that only serve the wiring."""
    held: Array | None = None
    """The agents whose ``x`` is fixed."""

    @cached_property
    def sources(self) -> dict[str, Piece]:
        """The piece that gives each signal."""
        return {signal: piece for piece in self.pieces for signal in piece.outputs}

    @cached_property
    def vectors(self) -> frozenset[str]:
        """The signals that have a value for each agent."""
        used = (piece.vectors & {*piece.inputs, *piece.outputs} for piece in self.pieces)
        return frozenset({"c", "a"}).union(*used)

    @cached_property
    def indices(self) -> dict[str, Array]:
        """The numbers of the channels of the other signals of the `parts` that have several."""
        return {name: index for part in self.parts for name, index in part.indices.items()}

    @property
    def parts(self) -> list[Part]:
        return [piece for piece in self.pieces if isinstance(piece, Part)]

    @cached_property
    def clocks(self) -> list[Sampler]:
        """The samplers in the pieces."""
        forms = (piece.form for piece in self.pieces if isinstance(piece, Ready))
        return [sampler for form in forms for sampler, _ in form.samplers()]

    @cached_property
    def size(self) -> int:
        """The number of states."""
        return sum(piece.size(self.agents) for piece in self.pieces)

    @cached_property
    def own_size(self) -> int:
        """The number of states of the `parts`. They come before those of other pieces."""
        return sum(part.size(self.agents) for part in self.parts)

    @cached_property
    def state_slices(self) -> dict[str, slice]:
        """Where each state of the `parts` lies."""
        where, first = {}, 0
        for part in self.parts:
            for name in part.states:
                where[name] = slice(first, first := first + part.width(name, self.agents))
        return where

    def state_label(self, index: int) -> str:
        """The label of one state."""
        for name, where in self.state_slices.items():
            if index < where.stop:
                return f"{name}[{index - where.start}]" if name in self.vectors else name
        return self.others.labels[index - self.own_size]

    def state_indices(self, agents: Array) -> Array:
        """The places of the states of the given `agents`, and of all that are no agent's."""
        own = [
            at.start + (agents if k in self.vectors else np.zeros(1, int))
            for k, at in self.state_slices.items()
        ]
        return np.concatenate([*own, np.arange(self.own_size, self.size)])

    def stack(self, values: Mapping[str, Any], default: float = 0.0) -> Array:
        """The states of the `parts`, from `values` by name."""
        vector = np.empty(self.own_size)
        for name, where in self.state_slices.items():
            vector[where] = values.get(name, default)
        return vector

    def limits(self, bounds: Bounds) -> tuple[Array, Array]:
        """Each state's lower and upper bound: `bounds` for the `parts`, and the others' own."""
        limits = np.empty((2, self.size))
        for name, where in self.state_slices.items():
            limits[0, where], limits[1, where] = bounds.get(name, (-np.inf, np.inf))
        limits[:, self.own_size :] = self.others.lower, self.others.upper
        return limits[0], limits[1]

    @cached_property
    def others(self) -> OtherStates:
        """The states of the pieces that are no `parts`."""
        labels, columns = list[str](), [np.zeros((3, 0))]
        for piece in self.pieces:
            if not isinstance(piece, Part) and piece.size(self.agents):
                form, own = form_of(piece.system(self.agents))
                kept = proper_states(form)
                labels += [f"{piece.name}_{own[k]}" for k in kept]
                columns.append(np.array([*form.bounds, form.initial])[:, kept])
        return OtherStates(labels, *np.hstack(columns))

    @cached_property
    def shown(self) -> dict[str, str]:
        """The loop's outputs, each with its signal. ``u`` is the one that reaches the agents."""
        names = [name for name in (*ORDER, *self.sources) if name in self.sources]
        shown = {name: name for name in names if name not in self.internal}
        applied = next(name for name in self.pieces[0].inputs if self.root(name) == "u")
        if applied != "u":
            shown.pop(applied, None)
            shown |= {"u": applied, "u_commanded": "u"}
        return shown

    def root(self, signal: str) -> str:
        """The signal that `signal` is a version of."""
        return self.root(self.copies[signal]) if signal in self.copies else signal

    def is_input(self, signal: str) -> bool:
        """Whether `signal` comes from outside the loop."""
        return self.root(signal) in INPUTS

    def labels(
        self, signal: str, name: str | None = None, agents: Array | None = None
    ) -> list[str]:
        """python-control's labels of `signal`; under another `name`, or for some `agents` only."""
        source, name = self.sources.get(signal), name or signal
        if signal in self.vectors:
            return [f"{name}[{i}]" for i in (range(self.agents) if agents is None else agents)]
        if signal in self.indices:
            return [f"{name}[{i}]" for i in self.indices[signal]]
        if isinstance(source, Ready):
            return [name + label[len(signal) :] for label in source.labels_of(signal)]
        if signal in self.copies:
            return self.labels(self.copies[signal], name, agents)
        return [name]

    def width(self, signal: str) -> int:
        """The number of channels of `signal`."""
        return self.agents if signal in self.vectors else len(self.labels(signal))

    def is_indexed(self, signal: str) -> bool:
        """Whether the labels of `signal` have an index."""
        return signal in self.vectors or self.labels(signal) != [signal]

    def unused_name(self, wanted: str) -> str:
        """`wanted`, numbered if a signal or a piece has that name already."""
        taken = {*self.sources, *self.copies, *(piece.name for piece in self.pieces), *INPUTS}
        names = (f"{wanted}_{k}" if k > 1 else wanted for k in range(1, len(taken) + 2))
        return next(name for name in names if name not in taken)

    def adding(self, *pieces: Piece) -> Network:
        return replace(self, pieces=(*self.pieces, *pieces))

    def with_copy(self, copy: str, signal: str, at_agents: bool, internal: bool) -> Network:
        """This network, knowing that `copy` is a version of `signal`."""
        return replace(
            self,
            copies={**self.copies, copy: signal},
            at_agents=self.at_agents | {copy} if at_agents else self.at_agents,
            internal=self.internal | {copy} if internal else self.internal,
        )
