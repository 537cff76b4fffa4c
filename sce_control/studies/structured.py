"""Dense systems from the equations of a structured loop: opened, and without hidden states."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import control as ct
import numpy as np
from scipy import sparse

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.loop.closed import MarketLoop
from sce_control.loop.equations import OPERATOR, ORDER, Equations
from sce_control.loop.structured.reduction import reduce_classes, visible_basis
from sce_control.loop.structured.views import mode_equations


def open_each_adjustment(equations: Equations, source: str, share: Array) -> ct.StateSpace:
    """`equations` opened at ``u = share * source``, with a channel for each free agent."""
    if source == "u":
        return open_adjustment(equations)
    free = free_agents(equations)
    entry = equations.stack({"x": equations.coefficient("x", source) / share})
    B = sparse.diags_array(entry).tocsr()[:, free]
    C = sparse.csr_array(np.outer(share[free], equations.stack({source: 1.0})))
    labels = equations.labels(["u"], free.tolist())
    return realize(equations, _cut(equations, [("x", source)]), B, -C, labels, labels)


def open_adjustment(equations: Equations) -> ct.StateSpace:
    """`equations` opened where the controller acts on ``x``."""
    if ("x", "nu") in equations.terms:
        return _opened(equations, [("x", "nu")])
    return _opened(equations, [("x", "u")], free_agents(equations))


def open_links(equations: Equations) -> ct.StateSpace:
    """`equations` opened at every term that joins an agent to the operator."""
    crossing = [
        (target, source)
        for target, source in equations.terms
        if source in equations.states and (target in OPERATOR) != (source in OPERATOR)
    ]
    return _opened(equations, crossing)


def free_agents(equations: Equations) -> Array:
    free = (
        np.arange(equations.agents) if equations.held is None else np.flatnonzero(~equations.held)
    )
    if not len(free):
        raise InputError("Every agent is held at a limit, so u moves nothing. Use at='links'.")
    return free


def _cut(equations: Equations, keys: list[tuple[str, str]]) -> Any:
    return replace(equations, terms=equations.terms | dict.fromkeys(keys, 0.0)).matrix()


def _opened(
    equations: Equations, keys: list[tuple[str, str]], channels: Array | None = None
) -> ct.StateSpace:
    sources = [name for name in ORDER if name in equations.states and name in {s for _, s in keys}]
    indices = [np.arange(equations.size)[equations.layout[name]] for name in sources]
    if not indices:
        # The integral controller is clamped: its nu is no state, and nothing comes back.
        return ct.ss([], [], [], [[0.0]])
    states = np.concatenate(indices) if channels is None else indices[0][channels]
    opened = _cut(equations, keys)
    B = (equations.matrix() - opened)[:, states]
    C = sparse.eye_array(equations.size, format="csr")[states]
    labels = [equations.label(index) for index in states.tolist()]
    return realize(equations, opened, B, -C, labels, labels)


def realize(
    equations: Equations, A: Any, B: Any, C: Any, inputs: list[str], outputs: list[str]
) -> ct.StateSpace:
    """The system on the states that are neither held nor hidden."""
    basis, hidden = visible_basis(equations.scaled())
    states = None
    if len(hidden):
        scale = equations.scale()
        left, right = basis.T @ sparse.diags_array(1 / scale), sparse.diags_array(scale) @ basis
    else:
        left, right = basis.T, basis
        states = [equations.label(index) for index in equations.kept().tolist()]
    matrices = [
        sparse.csr_array(each).toarray() for each in (left @ A @ right, left @ B, C @ right)
    ]
    return ct.ss(
        *matrices, 0, 0, inputs=inputs, outputs=outputs, states=states, remove_useless_states=False
    )


def equivalent_equations(loop: MarketLoop, mode: str | None) -> Equations:
    """A small loop that any change common to all channels affects just as it does the mode.

    It has the virtual agents of the class reduction, and one uncoupled agent for the remainder
    of each class that is not held.
    """
    scaled = mode_equations(loop, mode).scaled()
    reduction = reduce_classes(scaled)
    core = reduction.core
    models = np.array([each.members[0] for each in reduction.classes if not each.held], dtype=int)
    terms = dict(core.terms)
    for key, value in core.terms.items():
        if np.ndim(value):
            own = np.broadcast_to(scaled.terms[key], scaled.agents)[models]
            terms[key] = np.append(value, own * (set(key) <= set(core.local)))
    held = None if core.held is None else np.append(core.held, np.zeros(len(models), dtype=bool))
    return Equations(core.agents + len(models), terms, {}, held)
