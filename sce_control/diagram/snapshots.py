"""What a diagram keeps of its blocks, and when it is a plain `StateSpace` after all."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.composition import constant_gain, require_system, wiring_of
from sce_control.diagram.connections import Wiring, labels_of, state_space
from sce_control.diagram.form import Form
from sce_control.diagram.modes.laws import Laws


def kept_wiring(wiring: Wiring, converted: Callable[[Any], Any]) -> Wiring:
    """`wiring` with blocks that can be pickled, and that later changes to the user's do not reach.

    `converted` makes a diagram of python-control's own interconnection.
    """

    def kept(block: Any) -> Any:
        require_system(block)
        if (gain := constant_gain(block)) is not None:
            return state_space((gain[:0, :0], gain[:0], gain[:, :0], gain), None, labels_of(block))
        if isinstance(block, ct.StateSpace):
            inner, matrices = wiring_of(block), [np.array(getattr(block, n)) for n in "ABCD"]
            if isinstance(block, ct.InterconnectedSystem) and inner is not None:
                inner = kept_wiring(inner, converted)
            return state_space(matrices, block.dt, labels_of(block), inner)
        if isinstance(block, ct.InterconnectedSystem):
            return converted(block)
        copy = object.__new__(type(block))
        copy.__dict__.update(block.__dict__)
        return copy

    return replace(wiring, blocks=tuple(map(kept, wiring.blocks)))


def shared_matrices(form: Form, wiring: Wiring) -> tuple[list[Array], float] | None:
    """The matrices and the ``dt`` of a diagram whose blocks are linear, on one time base."""
    if not form.parts:
        return [form.A, form.B, form.C, form.D], 0
    periods = {block.dt for block in wiring.blocks if block.dt is not None}
    linear = all(isinstance(block, ct.StateSpace | ct.TransferFunction) for block in wiring.blocks)
    ticking = sum(len(sampler.A) for sampler, _ in form.samplers())
    if not linear or len(periods) != 1 or form.switching or ticking != form.nstates:
        return None
    laws = Laws(form, np.zeros(form.ninputs), np.arange(form.ninputs))
    law, space = laws.of(laws.table.start, np.ones(form.nchannels, dtype=bool)), laws.space
    update = np.zeros((form.nstates, space.size))
    for sampler, (part, _, channels) in form.samplers():
        update[part.states] = sampler.B @ law.elements[channels]
        update[np.ix_(part.states, part.states)] += sampler.A
    columns = space.states, space.varying
    return [rows[:, part] for rows in (update, law.outputs) for part in columns], periods.pop()
