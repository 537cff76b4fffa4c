"""The blocks of a loop that are not made of terms: a user's, a saturation, a link."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.blocks.improper import Derivative
from sce_control.diagram.composition import form_of
from sce_control.diagram.connections import Wiring
from sce_control.diagram.editing.finding import base_name
from sce_control.diagram.form import Form, joined
from sce_control.diagram.snapshots import kept_wiring
from sce_control.diagram.system import as_diagram
from sce_control.loop.parts import AGENT_SIGNALS, Part


class Kept:
    """A user's block, safe from later changes to theirs, and fit for pickling."""

    def __init__(self, block: Any) -> None:
        form_of(block)
        nothing = np.zeros((0, 0))
        self._wiring = kept_wiring(Wiring((block,), nothing, nothing, nothing), as_diagram)

    @property
    def block(self) -> Any:
        return self._wiring.blocks[0]


def proper_states(form: Form) -> Array:
    """The states of a block, less those that only stand for an ideal derivative."""
    gone = [part.states for part in form.parts if isinstance(part.element, Derivative)]
    return np.setdiff1d(np.arange(form.nstates), joined(gone))


def is_switching(form: Form) -> bool:
    """Whether a block has a limit or a switching element."""
    return any(not isinstance(place.part.element, Derivative) for place in form.switching)


def relabelled(block: Any, name: str, inputs: Collection[str], outputs: Collection[str]) -> Any:
    """`block` under other names."""
    copy = object.__new__(type(block))
    copy.__dict__.update(block.__dict__, name=name)
    copy.set_inputs(list(inputs))
    copy.set_outputs(list(outputs))
    return copy


@dataclass(frozen=True, eq=False)
class Ready:
    """`block`, with these labels for its inputs and outputs. `vectors` are the agents' signals."""

    name: str
    block: Any
    input_labels: tuple[str, ...]
    output_labels: tuple[str, ...]
    vectors: frozenset[str] = frozenset()

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(base_name, self.input_labels)))

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(base_name, self.output_labels)))

    @cached_property
    def form(self) -> Form:
        return form_of(self.block)[0]

    def labels_of(self, signal: str) -> list[str]:
        return [label for label in self.output_labels if base_name(label) == signal]

    def size(self, agents: int) -> int:
        return len(proper_states(self.form))

    def reads(self, signal: str, targets: Collection[str] | None = None) -> bool:
        return signal in self.inputs

    def reading(self, signal: str, new: str, targets: Collection[str] | None = None) -> Ready:
        """This block with `new` in the place of its input `signal`."""
        labels = [
            new + label[len(signal) :] if base_name(label) == signal else label
            for label in self.input_labels
        ]
        vectors = self.vectors | {new} if signal in self.vectors else self.vectors
        return replace(self, input_labels=tuple(labels), vectors=vectors)

    def system(self, agents: int) -> Any:
        return relabelled(self.block, self.name, self.input_labels, self.output_labels)


def ready(block: Any, name: str | None = None) -> Ready:
    """`block`, wired by the names of its own signals."""
    inputs, outputs = tuple(block.input_labels), tuple(block.output_labels)
    vectors = AGENT_SIGNALS & {base_name(label) for label in (*inputs, *outputs) if "[" in label}
    return Ready(name or block.name, block, inputs, outputs, vectors)


@dataclass(frozen=True, eq=False)
class Repeated:
    """The same block on each agent's channel of a signal. `make` gives it for a width."""

    name: str
    make: Callable[[int], Any]
    source: str
    target: str

    @property
    def inputs(self) -> tuple[str, ...]:
        return (self.source,)

    @property
    def outputs(self) -> tuple[str, ...]:
        return (self.target,)

    @property
    def vectors(self) -> frozenset[str]:
        return frozenset((self.source, self.target))

    @cached_property
    def form(self) -> Form:
        """That of one channel."""
        return form_of(self.make(1))[0]

    @property
    def is_linear(self) -> bool:
        starts = [getattr(part.element, "initial", None) for part in self.form.parts]
        return not is_switching(self.form) and not any(s is not None and s.any() for s in starts)

    def size(self, agents: int) -> int:
        return agents * len(proper_states(self.form))

    def reads(self, signal: str, targets: Collection[str] | None = None) -> bool:
        return signal == self.source

    def reading(self, signal: str, new: str, targets: Collection[str] | None = None) -> Repeated:
        return replace(self, source=new)

    def system(self, agents: int) -> Any:
        labels = ([f"{name}[{i}]" for i in range(agents)] for name in (self.source, self.target))
        return relabelled(self.make(agents), self.name, *labels)


Piece = Part | Ready | Repeated
