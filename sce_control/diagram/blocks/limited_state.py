"""A state that stops at its bounds. The element's output is the force that holds it there."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.blocks.bounds import Bounded
from sce_control.diagram.element import FREE, Affine, Exit, Mode
from sce_control.diagram.form import Form, Part


@dataclass(frozen=True, eq=False)
class LimitedState(Bounded):
    """The first port is the state. A bound that jumps past it takes it along."""

    kind = "limited state"

    @property
    def memoryless(self) -> bool:
        return self.ports == 1

    @property
    def start(self) -> Any:
        return np.where(self.pinned, "lower", FREE)

    @property
    def state_range(self) -> tuple[Any, Any]:
        return self.fixed_bounds

    def modes(self, ports: Sequence[Affine], output: Affine) -> Mapping[str, Mode]:
        state, force = ports[0], output
        lower, upper, in_order = self.bounds(ports)
        never = np.where(self.pinned, np.inf, 0.0)
        hits = [Exit(state - lower, ("lower",)), Exit(upper - state, ("upper",))]
        return {
            FREE: Mode(force, [*in_order, *hits]),
            "lower": Mode(state - lower, [*in_order, Exit(force + never, (FREE,))], (False, True)),
            "upper": Mode(state - upper, [*in_order, Exit(-force, (FREE,))], (True, False)),
        }

    def labels(self, name: str, states: Sequence[str]) -> Sequence[str]:
        return states


def with_bounds(form: Form, lower: Array, upper: Array) -> Form:
    """`form` with these fixed bounds on its states, in place of those that it has."""
    wanted = np.isfinite(lower) | np.isfinite(upper)
    parts = []
    for part in form.parts:
        if isinstance(part.element, LimitedState) and part.element.memoryless:
            element = LimitedState(len(part.states), lower[part.states], upper[part.states])
            part, wanted[part.states] = part._replace(element=element), False
        parts.append(part)
    form, (states,) = replace(form, parts=tuple(parts)), wanted.nonzero()
    if not len(states):
        return form
    part = Part("", LimitedState(len(states), lower[states], upper[states]), states)
    picks = np.equal.outer(states, np.arange(form.nstates)).astype(float)
    return form.with_part(part, picks.T, picks)


def only_fixed_bounds(form: Form) -> bool:
    """Whether `form` is a linear system with fixed bounds on its states, and nothing more."""
    return not form.D[:, form.ninputs :].nonzero()[0].size and all(
        isinstance(part.element, LimitedState)
        and part.element.memoryless
        and form.B[:, form.ninputs + channels].nonzero()[0].size == len(channels)
        for part, _, channels in form.places
    )
