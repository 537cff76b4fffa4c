"""The equations of a loop that `is_structured`, whole or in one mode."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sce_control.arrays import Array
from sce_control.loop.closed import MarketLoop, mode_name, rest_point
from sce_control.loop.equations import Equations
from sce_control.loop.parts import joined


def equations_of(loop: MarketLoop) -> Equations:
    """The equations of a loop that `is_structured`, with nothing held."""
    return loop._equations


def adjustment_of(loop: MarketLoop) -> tuple[str, Array]:
    """In a loop that `is_structured`: what ``u`` is a multiple of, and each agent's factor."""
    formulas = joined("loop", loop._network.parts).formulas
    found = [(source, factor) for (target, source), factor in formulas.items() if target == "u"]
    source, factor = found[0] if found else ("u", 1.0)
    return source, np.broadcast_to(factor, len(loop.market))


def mode_equations(loop: MarketLoop, mode: str | None) -> Equations:
    """The equations of one mode of a loop that `is_structured`."""
    clamped = mode_name(loop, mode) == "clamped"
    equations = replace(equations_of(loop), held=rest_point(loop).held)
    return equations.without(str(loop._law.limited_state)) if clamped else equations
