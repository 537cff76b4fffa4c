"""Points of rest of a limited system: a search over which states are held."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Any

import control as ct
import numpy as np

from sce_control.arrays import Array
from sce_control.errors import InputError, listing

MOST_MODES = 2200
"""The most modes that the search tries; enough for every mode of seven limited states."""

# A bound or a balance of forces is met if it is missed by less than this share of its terms.
_TOLERANCE = 1e-11


class OperatingPoint(ct.OperatingPoint):
    """An equilibrium: python-control's `states`, `inputs` and `outputs`, and its mode.

    Attributes
    ----------
    held : dict
        ``'lower'`` or ``'upper'`` for each state that sits at a bound.
    grazing : tuple of str
        Those of them with no force on them, so that the point lies on a switching surface.
    """

    def __init__(
        self,
        states: Array,
        inputs: Array,
        outputs: Array,
        held: dict[str, str],
        grazing: tuple[str, ...],
    ) -> None:
        super().__init__(states, inputs, outputs)
        self.held, self.grazing = held, grazing

    def __repr__(self) -> str:
        held = listing([f"{label} ({side})" for label, side in self.held.items()]) or "nothing"
        states = np.array2string(self.states, threshold=12)
        return f"<OperatingPoint: states {states}, holding {held}>"


def solve_equilibrium(sys: Any, inputs: Array) -> OperatingPoint:
    """Pivot from mode to mode toward one whose own point of rest respects it."""
    drive = sys.B @ inputs
    pinned = np.where(sys.lower == sys.upper, -1, 0).astype(np.int8)
    pending, every_mode = [pinned], _every_mode(sys, pinned)
    tried: set[bytes] = set()
    while len(tried) < MOST_MODES:
        held = pending.pop() if pending else next(every_mode, None)
        if held is None:
            raise InputError(
                "The system has no equilibrium under these inputs: in every mode some state "
                "drifts. Look for an integrator whose input cannot reach zero."
            )
        if held.tobytes() in tried:
            continue
        tried.add(held.tobytes())
        state, wanted, at_rest = _examine(sys, drive, held)
        if at_rest:
            return _operating_point(sys, state.clip(sys.lower, sys.upper), inputs)
        # All changes at once are usually right; the first one alone is Murty's rule.
        for index in np.flatnonzero(wanted != held)[:1]:
            pending += [np.where(np.arange(len(held)) == index, wanted, held), wanted]
    raise InputError(
        f"No equilibrium was found in {MOST_MODES:,} modes; there may be none. "
        "Simulate with hybrid_response to see where the system goes."
    )


def _every_mode(sys: Any, pinned: Array) -> Iterator[Array]:
    choices = [
        [side] if side else [0] + [-1] * int(low > -np.inf) + [1] * int(high < np.inf)
        for side, low, high in zip(pinned, sys.lower, sys.upper, strict=True)
    ]
    return (np.array(sides, dtype=np.int8) for sides in product(*choices))


def _forces(sys: Any, state: Array, drive: Array) -> Array:
    """The right-hand sides, with those lost in rounding set to zero."""
    force = sys.A @ state + drive
    terms = np.abs(sys.A) @ np.abs(state) + np.abs(drive)
    return np.where(np.abs(force) <= _TOLERANCE * terms, 0.0, force)


def _examine(sys: Any, drive: Array, held: Array) -> tuple[Array, Array, bool]:
    """The mode's point of rest, the mode that it asks for, and whether it is an equilibrium."""
    free = held == 0
    state = np.where(held < 0, sys.lower, np.where(held > 0, sys.upper, 0.0))
    state[free] = state[free].clip(sys.lower[free], sys.upper[free])
    matrix = sys.A[free][:, free]
    rows = 1 / np.where(matrix.any(axis=1), np.abs(matrix).max(axis=1, initial=0), 1)
    scaled = matrix * rows[:, None]
    columns = 1 / np.where(scaled.any(axis=0), np.abs(scaled).max(axis=0, initial=0), 1)
    inverse = columns[:, None] * np.linalg.pinv(scaled * columns, rcond=1e-14) * rows
    for _ in range(3):
        state[free] -= inverse @ (sys.A @ state + drive)[free]
    # A state that is only the rounding error of the solve is zero, or is at its bound.
    error = np.zeros(len(state))
    error[free] = 1e-14 * np.abs(inverse) @ (np.abs(sys.A) @ np.abs(state) + np.abs(drive))[free]
    error[free] += 1e-28 * columns * np.abs(state[free] / columns).max(initial=0)
    for level in (np.zeros(len(state)), sys.lower, sys.upper):
        state = np.where(np.abs(state - level) <= error, level, state)
    force = _forces(sys, state, drive)
    falls = (state < sys.lower) | (force < 0) & np.isfinite(sys.lower)
    rises = (state > sys.upper) | (force > 0) & np.isfinite(sys.upper)
    stays = (force * held >= 0) | (sys.lower == sys.upper)
    wanted = np.where(free, np.where(falls, -1, rises), held * stays).astype(np.int8)
    return state, wanted, bool((wanted == held).all() and not force[free].any())


def _operating_point(sys: Any, state: Array, inputs: Array) -> OperatingPoint:
    labels = sys.state_labels
    at_bound = np.flatnonzero((state == sys.lower) | (state == sys.upper))
    held = {labels[i]: "lower" if state[i] == sys.lower[i] else "upper" for i in at_bound}
    unforced = (_forces(sys, state, sys.B @ inputs) == 0) & (sys.lower < sys.upper)
    grazing = tuple(labels[i] for i in at_bound if unforced[i])
    return OperatingPoint(state, inputs, sys.C @ state + sys.D @ inputs, held, grazing)
