"""A certificate for a large market, from one for the few virtual agents of its reduction.

What the virtual agents do not carry follows each class's own stable block, and meets no limit.
So ``V`` is that of the small loop, plus a quadratic in the remainder.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sce_control.arrays import Array
from sce_control.certificates.certificate import Certificate
from sce_control.certificates.lure import Lure
from sce_control.certificates.scope import fits_solver
from sce_control.certificates.search import search_everywhere
from sce_control.diagram.system import LimitedSystem
from sce_control.loop.closed import MarketLoop, is_structured
from sce_control.loop.equations import Equations
from sce_control.loop.parts import require_dense
from sce_control.loop.structured.reduction import Reduction, reduce_classes
from sce_control.loop.structured.views import equations_of
from sce_control.studies.certify.functions import Function, Solved, Terms
from sce_control.studies.certify.result import StabilityProof
from sce_control.studies.certify.subject import Subject
from sce_control.studies.certify.system import proof_of

# Each class takes a few small solves.
_MOST_CLASSES = 16
# The remainder never meets a limit, so a region may reach far along it.
_REMAINDER_WEIGHT = 1e-4


@dataclass(frozen=True, eq=False)
class Classes:
    """The `core`'s state is ``onto @ (state / scale)``. `blocks` prove each class's remainder."""

    whole: Subject
    core: Subject
    equations: Equations
    reduction: Reduction
    onto: Any
    blocks: list[Certificate]

    def function(self, of_core: Certificate) -> Function:
        return Lifted(self, Solved(of_core))

    def proof(self) -> StabilityProof:
        """The core's proof, in the states of the whole loop."""
        proof = proof_of(self.core, as_function=self.function)
        start, cycle = proof.counterexample, proof.limit_cycle
        count = self.reduction.core.agents
        return StabilityProof(
            proof.scope,
            f"{proof.reason} The agents were reduced exactly to {count} virtual ones.",
            self.whole,
            proof._function,
            None if start is None else self._states(start).clip(*self.whole.bounds),
            cycle and replace(cycle, states=self._states(cycle.states)),
        )

    def _states(self, of_core: Array) -> Array:
        offsets = self.onto.T @ (of_core.T - self.core.state).T
        return np.asarray((offsets.T * self.equations.scale() + self.whole.state).T)


@dataclass(frozen=True, eq=False)
class Lifted:
    """``V`` of the whole loop."""

    classes: Classes
    core: Function

    @property
    def P(self) -> Array:
        require_dense(len(self._scale), "the matrix P", "Use lyapunov(state), which needs none.")
        onto = self.classes.onto.toarray()
        beside = np.eye(len(self._scale)) - onto.T @ onto
        P = onto.T @ self.core.P @ onto + beside @ (self._weights @ beside)
        return np.asarray((P + P.T) / 2 / np.outer(self._scale, self._scale))

    @property
    def multipliers(self) -> pd.Series:
        return self.core.multipliers

    @property
    def terms(self) -> Terms:
        require_dense(len(self._scale), "the terms of its certificate", "Use fewer agents.")
        onto, small = self.classes.onto.toarray(), self.core.terms
        count, down = len(onto), onto / self._scale
        forces = self._scale[:, None] * (onto.T @ small.dynamics[:, count:])
        left, right = (np.hstack([m[:, :count] @ down, m[:, count:]]) for m in small[1:3])
        dynamics = np.hstack([self.classes.equations.array(), forces])
        return Terms(dynamics, left, right, small.relief @ down, small.reach)

    @property
    def decay_rate(self) -> float | None:
        rates = [self.core.decay_rate, *(block.decay_rate for block in self.classes.blocks)]
        return min(rate or 0.0 for rate in rates) or None

    def value(self, z: Array) -> Array:
        scaled = (z.T / self._scale).T
        carried = self.classes.onto @ scaled
        rest = scaled - self.classes.onto.T @ carried
        return np.asarray(self.core.value(carried) + (rest * (self._weights @ rest)).sum(axis=0))

    @cached_property
    def _scale(self) -> Array:
        return self.classes.equations.scale()

    @cached_property
    def _weights(self) -> Any:
        """Each class's own matrix, for each of its members."""
        equations, size = self.classes.equations, len(self._scale)
        firsts = np.array([equations.layout[name].start for name in equations.local])
        weight, total = (
            _REMAINDER_WEIGHT * self.core.P.diagonal().mean(),
            sparse.csr_array((size,) * 2),
        )
        for agents, block in zip(self.classes.reduction.classes, self.classes.blocks, strict=True):
            states = firsts + agents.members[:, None]
            rows, columns, values = np.broadcast_arrays(
                states[:, :, None], states[:, None, :], weight * block.P / block.P.max()
            )
            total += sparse.csr_array(
                (values.ravel(), (rows.ravel(), columns.ravel())), total.shape
            )
        return total


def classes_of(loop: MarketLoop, whole: Subject) -> Classes | None:
    """The reduction of `loop`, if it has one that the solver can take."""
    if not is_structured(loop) or loop.market.has_limits or whole.state is None:
        return None
    equations = equations_of(loop)
    reduction, scale = reduce_classes(equations.scaled()), equations.scale()
    core = reduction.core
    if not 0 < len(reduction.classes) <= _MOST_CLASSES or not fits_solver(core.size, 1):
        return None
    blocks = [
        search_everywhere(Lure(agents.block, (), np.arange(len(agents.block))))
        for agents in reduction.classes
    ]
    if not all(blocks):
        return None
    parts = [reduction.basis.T if name in equations.local else [[1.0]] for name in equations.states]
    onto = sparse.csr_array(sparse.block_diag(parts))
    lower, upper = (
        core.stack({name: (bound / scale)[equations.layout[name]] for name in core.shared}, default)
        for bound, default in zip(whole.bounds, (-np.inf, np.inf), strict=True)
    )
    market = loop.market
    drive = onto @ (
        equations.drive({"c": market.c, "a": market.a, "price_cap": loop.price_cap}) / scale
    )
    matrices = core.array(), drive[:, None], np.zeros((1, core.size)), np.zeros((1, 1))
    system = LimitedSystem(
        matrices, lower, upper, inputs=1, outputs=1, states=core.labels(core.states)
    )
    state = (onto @ (whole.state / scale)).clip(lower, upper)
    small = Subject(system, np.ones(1), state, (lower, upper), np.arange(core.size))
    return Classes(whole, small, equations, reduction, onto, [each for each in blocks if each])
