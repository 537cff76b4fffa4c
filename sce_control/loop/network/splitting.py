"""Split a network whose agents share their dynamics into those agents and a core of scalars."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sce_control.arrays import EPS, Array
from sce_control.loop.equations import Terms
from sce_control.loop.network.network import Network
from sce_control.loop.network.pieces import Piece
from sce_control.loop.parts import Part
from sce_control.loop.structured.reduction import equal_groups

Mix = dict[str, Any]
"""A signal of the agents: the coefficients of their states, of scalar signals and of tables."""

_PROPORTIONAL = 32 * EPS


@dataclass(frozen=True, eq=False)
class Split:
    """`network`, of which only the parts meet the agents' signals, and the `tables` it is given."""

    network: Network
    tables: Mapping[str, Array]

    @cached_property
    def states(self) -> list[str]:
        """The names of an agent's states; ``x`` is the first."""
        return [name for name in self.network.state_slices if name in self.network.vectors]

    @cached_property
    def scales(self) -> dict[str, Any]:
        """The units in which balanced agents are alike. ``x`` keeps its own."""
        return {name: np.sqrt(self._gain(name) / self._gain("x")) for name in self.states}

    def mix(self, signal: str) -> Mix:
        """`signal`, over the scaled states."""
        if signal in self.states:
            return {signal: self.scales[signal]}
        if signal in self.tables or signal not in self.network.vectors:
            return {signal: 1.0}
        return self._gathered(signal, self._source(signal).formulas)

    @cached_property
    def rates(self) -> list[Mix]:
        """The derivative of each scaled state."""
        return [
            {
                source: value * (self._gain(name) / self.scales[name])
                for source, value in self._gathered(name, self._source(name).terms).items()
            }
            for name in self.states
        ]

    @cached_property
    def matrix(self) -> Array | None:
        """The matrix of an agent's own states, if all agents have the same."""
        entries = [rate.get(name, 0.0) for rate in self.rates for name in self.states]
        groups = equal_groups(entries, self.network.agents)
        if len(groups) != 1 or len(groups[0]) < self.network.agents:
            return None
        return np.array([np.ravel(entry)[0] for entry in entries]).reshape(len(self.states), -1)

    def _gain(self, name: str) -> Any:
        return self._source(name).gains.get(name, 1.0)

    def _source(self, signal: str) -> Part:
        return next(part for part in self.network.parts if signal in part.outputs)

    def _gathered(self, signal: str, terms: Terms) -> Mix:
        total: Mix = {}
        for (target, source), factor in terms.items():
            for name, value in self.mix(source).items() if target == signal else ():
                total[name] = total.get(name, 0.0) + factor * value
        return total


class Core:
    """The `network` of the scalar signals. It reads sums over the agents, with these `weights`.

    The `sums` are its first states, and have no rates. With `clock`, the next one counts the time.
    """

    def __init__(self, split: Split, clock: bool) -> None:
        self.split, self.weights, whole = split, list[Array](), split.network
        self.tables = {k: table for k, table in split.tables.items() if k not in whole.vectors}
        pieces: list[Piece] = [
            replace(piece, terms=self._scalar(piece.terms), formulas=self._scalar(piece.formulas))
            if isinstance(piece, Part)
            else piece
            for piece in whole.pieces
        ]
        names = [
            label
            for weight in range(len(self.weights))
            for state in split.states
            for label in _sum_labels(weight, state)
        ]
        self.sums = np.arange(len(names)).reshape(len(self.weights), -1, 2)
        own = {(name, name): 0.0 for name in names}
        if clock:
            own[CLOCK, _PACE], self.tables[_PACE] = 1.0, np.ones((1, 1))
        pieces = [Part("sums over the agents", own), *(p for p in pieces if p.outputs)]
        self.network = replace(whole, pieces=tuple(pieces), agents=1)

    def _scalar(self, terms: Terms) -> Terms:
        """The `terms` of scalar signals, with what they read of the agents added up."""
        split, result = self.split, Terms()
        for (target, source), factor in terms.items():
            if target in split.network.vectors:
                continue
            if source not in split.network.vectors:
                found = {source: factor}
            else:
                found = self._summed(factor, split.mix(source))
            for name, value in found.items():
                result[target, name] = result.get((target, name), 0.0) + value
        return result

    def _summed(self, factor: Any, mix: Mix) -> Mix:
        split, found = self.split, Mix()
        for name, value in mix.items():
            weights = np.broadcast_to(factor * value, split.network.agents)
            if name in split.states:
                index, multiple = self._weight(weights)
                found |= dict.fromkeys(_sum_labels(index, name), multiple)
            elif name in split.network.vectors:
                total = f"sum {len(self.tables)} of {name}"
                found[total], self.tables[total] = 1.0, (weights @ split.tables[name])[None]
            else:
                found[name] = weights.sum()
        return found

    def _weight(self, weights: Array) -> tuple[int, float]:
        """Which of the core's weights these are a multiple of, and that multiple."""
        largest = np.abs(weights).argmax()
        multiple = float(weights[largest])
        shape = weights / (multiple or 1.0)
        for index, known in enumerate(self.weights):
            if np.allclose(shape * known[largest], known, rtol=_PROPORTIONAL, atol=0):
                return index, multiple / (known[largest] or 1.0)
        self.weights.append(shape if multiple else np.ones(len(weights)))
        return len(self.weights) - 1, multiple


CLOCK, _PACE = "time since the last knot", "pace of time"


def _sum_labels(weight: int, state: str) -> list[str]:
    return [f"sum {weight} of {mode} {state}" for mode in ("free", "held")]
