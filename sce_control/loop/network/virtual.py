"""The class reduction of `reduction.py`, for a loop with any blocks on its scalar signals.

A linear block that is the same on every agent's channel commutes with the change of basis, so
links and filters on the agents' signals carry over to the virtual agents as they are.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sce_control.arrays import Array
from sce_control.loop.equations import Terms
from sce_control.loop.network.network import Network
from sce_control.loop.network.pieces import Piece, Ready, Repeated
from sce_control.loop.parts import Part
from sce_control.loop.structured.reduction import VirtualAgents, virtual_agents

# Formulas that are matrices may bring a virtual agent for each channel; more do not pay.
_MOST_CHANNELS = 300


def is_reducible(network: Network) -> bool:
    """Whether every block that meets the agents' signals is linear, and treats all alike."""
    matrices = (v for part in network.parts for v in part.formulas.values() if sparse.issparse(v))
    return sum(min(matrix.shape) for matrix in matrices) <= _MOST_CHANNELS and not any(
        (isinstance(piece, Ready) and piece.vectors)
        or (isinstance(piece, Repeated) and not piece.is_linear)
        for piece in network.pieces
    )


def carries_a_run(network: Network) -> bool:
    """Whether it `is_reducible`, and the agents have no states but those of the parts."""
    repeats = (piece for piece in network.pieces if isinstance(piece, Repeated))
    return is_reducible(network) and not any(piece.form.nstates for piece in repeats)


@dataclass(frozen=True, eq=False)
class Virtual:
    """A network in scaled coordinates, and the virtual agents that stand for its real ones."""

    scaled: Network
    scales: Mapping[str, Array]
    found: VirtualAgents

    @cached_property
    def core(self) -> Network:
        """The loop of the virtual agents."""
        return self.with_models([])

    def with_models(self, models: Iterable[int]) -> Network:
        """`core`, and beside it an uncoupled agent like each of `models`."""
        chosen = np.append(self.found.models, np.array(list(models), dtype=int))
        vectors, count = self.scaled.vectors, self.scaled.agents

        def reduced(terms: Terms) -> Terms:
            result = dict(terms)
            for key, value in terms.items():
                if vectors.issuperset(key):
                    result[key] = np.broadcast_to(value, count)[chosen]
                elif not vectors.isdisjoint(key) and sparse.issparse(value):
                    block = self.found.basis.T @ (value if key[0] in vectors else value.T)
                    block = sparse.csr_array(block)
                    block.resize(len(chosen), block.shape[1])
                    result[key] = block if key[0] in vectors else block.T
                elif not vectors.isdisjoint(key):
                    weights = self.found.basis.T @ np.broadcast_to(value, count)
                    result[key] = np.pad(weights, (0, len(chosen) - len(weights)))
            return result

        pieces = [
            replace(p, terms=reduced(p.terms), formulas=reduced(p.formulas))
            if isinstance(p, Part)
            else p
            for p in self.scaled.pieces
        ]
        return self._of(pieces, chosen)

    def alone(self, agent: int) -> Network:
        """One agent, as if the scalar signals stood still: the remainder of its class."""
        vectors, count = self.scaled.vectors, self.scaled.agents

        def own(terms: Terms) -> Terms:
            return {
                key: np.broadcast_to(value, count)[[agent]]
                for key, value in terms.items()
                if vectors.issuperset(key)
            }

        pieces = [
            replace(p, terms=own(p.terms), formulas=own(p.formulas)) if isinstance(p, Part) else p
            for p in self.scaled.pieces
            if not isinstance(p, Ready)
        ]
        return self._of([piece for piece in pieces if piece.outputs], np.array([agent]))

    def inward(self, signal: str, values: Array) -> Array:
        """The virtual agents' share of a signal, which has a row for each real agent."""
        share: Array = self.found.basis.T @ (values.T / self.scales[signal]).T
        return share

    def outward(self, signal: str, values: Array, agents: Any = None) -> Array:
        """A signal of the virtual agents, as that of the given real `agents`, or of all."""
        basis, scale = self.found.basis, self.scales[signal]
        if agents is not None:
            basis, scale = basis[agents], scale[agents]
        real: Array = ((basis @ values).T * scale).T
        return real

    def signal_map(
        self, signals: Sequence[tuple[str, int]], power: int
    ) -> tuple[list[tuple[str, int]], Array]:
        """The core's channels behind some channels of the loop, and a row of weights for each.

        `power` is 1 for outputs and -1 for inputs.
        """
        core, places = self.core, dict[str, int]()
        inner: list[tuple[str, int]] = []
        for name in dict.fromkeys(name for name, _ in signals):
            places[name] = len(inner)
            inner += [(name, k) for k in range(core.width(core.shown.get(name, name)))]
        weights, indices = np.zeros((len(signals), len(inner))), np.array([k for _, k in signals])
        for name, first in places.items():
            rows = np.flatnonzero([each == name for each, _ in signals])
            if (signal := core.shown.get(name, name)) in core.vectors:
                scale = self.scales[signal][indices[rows], None] ** power
                basis = self.found.basis[indices[rows]].toarray()
                weights[rows, first : first + core.agents] = scale * basis
            else:
                weights[rows, first + indices[rows]] = 1
        return inner, weights

    def core_state(self, state: Array) -> Array:
        """The share of the whole loop's `state` that the core carries."""
        return self._converted(state, self.scaled, self.inward)

    def whole_state(self, state: Array) -> Array:
        """A state of the core, as one of the whole loop."""
        return self._converted(state, self.core, self.outward)

    def _converted(self, state: Array, network: Network, convert: Any) -> Array:
        own = [
            convert(name, state[where]) if name in network.vectors else state[where]
            for name, where in network.state_slices.items()
        ]
        return np.concatenate([*own, state[network.own_size :]])

    def _of(self, pieces: list[Piece], agents: Array) -> Network:
        held = None if self.scaled.held is None else self.scaled.held[agents]
        return replace(self.scaled, pieces=tuple(pieces), agents=len(agents), held=held)


def reduce_network(network: Network, data: Iterable[tuple[str, Array]] = ()) -> Virtual:
    """Reduce a network that `is_reducible`.

    The virtual agents also carry the `data`, values of the agents' signals. If those are all its
    inputs and its whole start, there is no remainder.
    """
    scales, count = _scales(network), network.agents
    pieces = [
        _scaled(p, scales, network.held) if isinstance(p, Part) else p for p in network.pieces
    ]
    scaled = replace(network, pieces=tuple(pieces))
    terms = [item for p in scaled.parts for item in (*p.terms.items(), *p.formulas.items())]
    features = [value for key, value in terms if network.vectors.issuperset(key)]
    weights = [
        vector
        for key, value in terms
        if not (network.vectors.issuperset(key) or network.vectors.isdisjoint(key))
        for vector in _by_agent(value, key[0] in network.vectors, count)
    ]
    weights += [values / scales[signal] for signal, values in data if values.any()]
    return Virtual(scaled, scales, virtual_agents(features, weights, count))


def _by_agent(value: Any, reaches_agents: bool, count: int) -> list[Array]:
    """The agents' weights in a term, for each channel on its other side."""
    if not sparse.issparse(value):
        return [np.broadcast_to(value, count)]
    return [row for row in (value.T if reaches_agents else value).toarray() if row.any()]


def _scales(network: Network) -> dict[str, Array]:
    """A state scales as the root of its gain, and another signal so as to cancel its reader's."""
    roots: dict[str, Any] = {}
    for part in network.parts:
        roots |= {name: np.sqrt(part.gains.get(name, 1.0)) for name in part.states}
    for part in network.parts:
        for target, source in part.terms:
            if network.vectors.issuperset((target, source)) and network.root(source) not in roots:
                roots[network.root(source)] = 1 / roots[target]
    return {
        name: np.broadcast_to(roots.get(network.root(name), roots["x"]), network.agents)
        for name in network.vectors
    }


def _scaled(part: Part, scales: Mapping[str, Array], held: Array | None) -> Part:
    def scaled(terms: Terms, gains: Mapping[str, Any]) -> Terms:
        result = {}
        for (target, source), value in terms.items():
            factor = gains.get(target, 1.0) * scales.get(source, 1.0) / scales.get(target, 1.0)
            if held is not None and "x" in (target, source):
                factor = np.where(held, 0.0, factor)
            if sparse.issparse(value) and np.ndim(factor):
                value, factor = value.multiply(factor[:, None] if target in scales else factor), 1.0
            result[target, source] = value * factor
        return result

    terms, formulas = scaled(part.terms, part.gains), scaled(part.formulas, {})
    return replace(part, terms=terms, formulas=formulas, gains={})
