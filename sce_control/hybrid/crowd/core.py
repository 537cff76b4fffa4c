"""The core of a crowd: a small diagram, some of whose states are sums over the agents."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.form import joined
from sce_control.diagram.modes.laws import Law, Laws
from sce_control.hybrid.crowd.agents import Crowd
from sce_control.hybrid.crowd.series import Series
from sce_control.hybrid.delays.history import History, rescaled
from sce_control.hybrid.delays.steps import Recurrence, StepArc, StepFlow
from sce_control.hybrid.flows.polynomial import TERMS
from sce_control.hybrid.motion import Motion


class CoupledLaws(Laws):
    """Laws in which the sums move as the agents in them do.

    The form gives the sums no rates. No element differentiates them, so these can be put in later,
    and a switch of an agent changes a few entries of the matrix and nothing else.
    """

    def attach(self, crowd: Crowd) -> None:
        self.crowd, self.version, self.places = crowd, 0, crowd.sums.ravel()
        self.weights = np.zeros((len(crowd.weights), 2 * crowd.entering.shape[1]))
        """The weights of the sums' inputs, as in the row of an agent."""
        self._local = np.zeros((*crowd.sums.shape, self.space.size))
        for held, moving in enumerate(crowd.moving):
            for block, sums in zip(self._local, crowd.sums, strict=True):
                block[:, held, sums[:, held]] = moving[:, None] * crowd.matrix
        self._local = self._local.reshape(len(self.places), -1)
        self._entering = crowd.entering[:, None] * crowd.moving.T[:, :, None]

    def couple(self, weights: Array) -> None:
        self.weights, self.version = weights, self.version + 1

    def signals(self, law: Law) -> Array:
        """The signal of each of an agent's inputs, as a row over ``z``."""
        if "signals" not in law.kept:
            constants = np.zeros((self.crowd.order, self.space.size))
            constants[:, self.space.one] = 1
            law.kept["signals"] = np.vstack([constants, law.outputs[self.crowd.signals]])
        signals: Array = law.kept["signals"]
        return signals

    def of(self, modes: Array, wires: Array | None = None) -> Law:
        law = super().of(modes, wires)
        if law.kept.get("version") != self.version:
            law.matrix[self.places] = self._rates(self.weights, self.signals(law))
            law.kept["version"] = self.version
            law.kept.pop("probes", None)
        return law

    def strongest(self, law: Law, inputs: Array) -> Law:
        """`law` with rates that bound those of the sums, whoever is held."""
        weights = (np.abs(self.crowd.weights) @ np.abs(inputs).T).repeat(2, axis=1)
        weights[:, : 2 * self.crowd.order] = 0
        matrix = law.matrix.copy()
        matrix[self.places] = self._rates(weights, np.abs(self.signals(law)))
        return replace(law, matrix=matrix, kept={})

    def _rates(self, weights: Array, signals: Array) -> Array:
        each = weights.reshape(len(weights), 1, -1, 2).swapaxes(2, 3) * self._entering
        rates: Array = self._local + each.reshape(len(self.places), -1).dot(signals)
        return rates


class CoreFlow(StepFlow):
    """Taylor steps of the core in one of its own modes, and the `series` of an agent beside it."""

    def __init__(
        self, laws: CoupledLaws, law: Law, motion: Motion, inputs: Array, longest: float
    ) -> None:
        strongest = laws.strongest(law, inputs)
        ports = law.ports[joined([place.ports for _, place in laws.form.delays()])]
        super().__init__(strongest, motion.field(strongest), laws.space, ports, longest)
        own = self.own
        self.law, self.matrix, self.driven = law, law.matrix[:own, :own], law.matrix[:own, own:]
        self.signals, self.series = laws.signals(law), Series(laws.crowd, self.unit)
        self.signal_sizes, self.version = np.abs(self.signals), -1

    def step(self, state: Array, history: History | None, time: float) -> StepArc:
        """The solution from `state`, as if no agent switched and the delays' pieces went on."""
        if self.version != self.law.kept["version"]:
            self.recurrence = Recurrence(self.matrix * self.unit)
            self.version = self.law.kept["version"]
        if history:
            return self.arc(state, history, time, self.unit)
        terms = np.zeros((TERMS, len(state)))
        terms[0] = state
        for level, power in enumerate(self.recurrence.doubled):
            terms[: 1 << level].dot(power, out=terms[1 << level : 2 << level])
        if not self.recurrence.doubled:
            self.recurrence.summed(terms)
        return StepArc(self, terms, self.unit, time)

    def inputs(self, arc: StepArc, sizes: bool = False) -> Array:
        """The derivatives of the agents' signals, scaled to `unit`; or their terms' `sizes`."""
        found: Array = (
            arc.magnitudes.dot(self.signal_sizes.T)
            if sizes
            else arc.derivatives.dot(self.signals.T)
        )
        return (found if arc.span == self.unit else rescaled(found, self.unit / arc.span)).T
