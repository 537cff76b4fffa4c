"""The sizes against which a structured loop's rounding errors are measured."""

from __future__ import annotations

import numpy as np

from sce_control.arrays import EPS
from sce_control.loop.equations import Equations

# Where x moves u by less than this share, the controller's states are far below the plant's.
_LOPSIDED = 1e-4
# Holding them to their own sizes takes a slower flow: for so many states, and radians of a swing.
_MOST_STATES, _MOST_RADIANS = 120, 1000


def error_shares(scaled: Equations) -> dict[str, float]:
    """In scaled coordinates rounding errors spread evenly over the states, except as given here.

    The gain of a ``nu`` that acts on ``x`` directly does not tell its units; its pull on ``x``,
    beside that of the price, does.
    """
    terms = scaled.terms
    if ("x", "nu") not in terms:
        return {}
    if ("x", "rho") in terms:
        price = np.max(np.abs(terms["x", "rho"]))
    else:
        price = np.linalg.norm(np.broadcast_to(terms["x", "price"], scaled.agents))
    return {"nu": float(price / np.linalg.norm(terms["x", "nu"]))}


def lopsided_error(scaled: Equations) -> float:
    """What the controller's states lose if they share the plant's rounding errors; mostly 0.

    With a tiny ``q`` at unit gains, ``u`` is damped so hard that ``pi`` falls with ``q**2``.
    """
    terms = scaled.terms
    share = float(np.max(terms["u", "x"] / terms["u", "u"])) if ("u", "u") in terms else 1.0
    return EPS / max(share, EPS) ** 2 if share < _LOPSIDED else 0.0


def affords_own_sizes(scaled: Equations, span: float) -> bool:
    """Whether a lopsided run is small enough to hold each state to its own size."""
    swing = np.linalg.norm(np.broadcast_to(scaled.terms["pi", "nu"], scaled.agents))
    return scaled.size <= _MOST_STATES and bool(swing * span <= _MOST_RADIANS)
