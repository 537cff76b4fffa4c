"""The eigenvalues of a market loop's modes, through the class reduction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sce_control.arrays import EPS, Array
from sce_control.linear.spectrum import Spectrum, dissipative_spectrum
from sce_control.loop.closed import MarketLoop, mode_name
from sce_control.loop.equations import Equations
from sce_control.loop.parts import require_eigenvalues
from sce_control.loop.structured.reduction import (
    AgentClass,
    Reduction,
    reduce_classes,
    visible_basis,
)
from sce_control.loop.structured.views import mode_equations

# An agent takes part in an oscillation if its amplitude is this share of the largest.
_TAKES_PART = 1e-6


class Block(NamedTuple):
    """A part of a mode in scaled coordinates, with the map ``z -> sqrt(q) x + u / sqrt(q)``."""

    matrix: Array
    losses: Array
    copies: int = 1


@dataclass(frozen=True, eq=False)
class ModeSpectrum:
    """One mode, split into blocks: the core first, then the remainder of each class.

    `hidden` has the frequency of each oscillation of held agents that the price never meets.
    """

    blocks: list[Block]
    spectra: list[Spectrum]
    hidden: Array
    price_shares: Array
    undamped_agents: Array

    @property
    def distinct(self) -> Array:
        """The eigenvalues that are not hidden, without the copies."""
        return np.concatenate([spectrum.values for spectrum in self.spectra])

    @property
    def eigenvalues(self) -> Array:
        """All eigenvalues."""
        pairs = zip(self.blocks, self.spectra, strict=True)
        copies = [np.tile(spectrum.values, block.copies) for block, spectrum in pairs]
        return np.concatenate([*copies, 1j * self.hidden, -1j * self.hidden])

    @property
    def decay_rate(self) -> float:
        return 0.0 - float(self.distinct.real.max())


_KNOWN: WeakKeyDictionary[MarketLoop, dict[str, ModeSpectrum]] = WeakKeyDictionary()


def mode_spectrum(loop: MarketLoop, mode: str | None = None) -> ModeSpectrum:
    """The spectrum of one mode; kept for as long as the loop lives."""
    name, known = mode_name(loop, mode), _KNOWN.setdefault(loop, {})
    if name not in known:
        known[name] = _spectrum_of(reduce_classes(mode_equations(loop, name).scaled()))
    return known[name]


def core_size(loop: MarketLoop) -> int:
    """The number of states that an eigenvalue problem of `loop` has, after the reduction."""
    return len(reduce_classes(mode_equations(loop, "free").scaled()).core.kept())


def _spectrum_of(reduction: Reduction) -> ModeSpectrum:
    core = reduction.core
    require_eigenvalues(len(core.kept()))
    basis, hidden = visible_basis(core)
    blocks = [Block((basis.T @ core.matrix() @ basis).toarray(), _losses(core) @ basis)]
    shown, frequencies = [], [hidden]
    for agents in reduction.classes:
        block, frequency = _remainder(agents, core.local)
        frequencies.append(np.repeat(frequency, agents.copies))
        if len(block.matrix):
            blocks.append(block)
            shown.append(agents.members)
    # Held agents leave parts with no losses at all, where rounding must not pass for damping.
    floor = 0.0 if core.held is None else 64 * EPS
    spectra = [dissipative_spectrum(block.matrix, block.losses, floor) for block in blocks]

    vectors = spectra[0].vectors
    undamped = (basis @ vectors[:, spectra[0].values.real == 0])[core.layout["x"]]
    amplitudes = np.abs(reduction.basis @ undamped).max(axis=1, initial=0)
    involved = amplitudes > _TAKES_PART * amplitudes.max()
    for members, spectrum in zip(shown, spectra[1:], strict=True):
        involved[members] |= (spectrum.values.real == 0).any()
    price_shares = np.abs(basis[[core.layout["price"].start]] @ vectors)[0]
    slim = [Spectrum(spectrum.values, np.zeros((0, 0))) for spectrum in spectra]
    return ModeSpectrum(
        blocks, slim, np.concatenate(frequencies), price_shares, involved.nonzero()[0]
    )


def _losses(scaled: Equations) -> Array:
    """One row for each agent, from the damping of its ``x`` and its ``u``."""
    losses, agents = np.zeros((scaled.agents, scaled.size)), np.arange(scaled.agents)
    for name in {"x", "u"} & set(scaled.local):
        losses[agents, scaled.layout[name].start + agents] = np.sqrt(
            -scaled.coefficient(name, name)
        )
    return losses


def _remainder(agents: AgentClass, names: tuple[str, ...]) -> tuple[Block, Array]:
    """A class's remainder, and the frequency of its hidden oscillation if the class is held."""
    kept = [i for i, name in enumerate(names) if not (agents.held and name in ("x", "rho", "eps"))]
    matrix = agents.block[kept][:, kept]
    frequency = []
    if agents.held and "eps" in names:
        frequency = [agents.block[names.index("eps"), names.index("rho")]]
    return Block(matrix, np.sqrt(-matrix.diagonal())[None], agents.copies), np.array(frequency)
