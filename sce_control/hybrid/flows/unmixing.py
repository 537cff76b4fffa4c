"""Better coordinates for states that are badly mixed.

An arc can be exact in any coordinates, but the state that it hands on is rounded. Where the terms
of the states' rates mostly cancel, later arcs magnify that rounding a millionfold or more.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import schur

from sce_control.algebra.conditioning import turned
from sce_control.algebra.eigen import balancing_scale
from sce_control.algebra.half_plane import feedback_groups
from sce_control.algebra.realization import Realization
from sce_control.arrays import EPS, Array
from sce_control.diagram.form import Form
from sce_control.hybrid.switching import Run

# States are badly mixed if the terms of their rates are so much larger than any pole.
_MIXED = 30
_LARGEST_FORM = 120
# In a sparser group, such as a companion form, the far states start tiny. Mixing would bury them.
_DENSE = 0.4


class Unmixed(NamedTuple):
    """A `form` and its `start` in another `basis`, or as they were if that is None.

    `error` is what several arcs may lose in states that are mixed and must keep their meaning.
    """

    form: Form
    start: Array
    basis: Array | None = None
    error: float = 0.0

    def restored(self, run: Run, inputs_vary: bool) -> Run:
        """`run`, whose samples end in the states, in the user's coordinates."""
        if self.error > run.error and (inputs_vary or run.events or self.form.is_timed):
            run = replace(run, error=self.error)
        if self.basis is None:
            return run
        outputs, states = np.split(run.samples, [self.form.noutputs], axis=1)
        samples = np.hstack([outputs, states @ self.basis.T])
        return replace(run, samples=samples, state=self.basis @ run.state)


def unmixed(form: Form, start: Array, span: float) -> Unmixed:
    """Each badly mixed group of states, balanced and in its Schur form, where no terms cancel."""
    if not 1 < form.nstates <= _LARGEST_FORM:
        return Unmixed(form, start)
    owned = {state for part in form.parts for state in part.states.tolist()}
    turn, scale, error = np.eye(form.nstates), np.ones(form.nstates), 0.0
    for group in feedback_groups(form.A):
        block = form.A[where := np.ix_(group, group)]
        if len(group) == 1 or (mixing := _mixing(block, span)) <= _MIXED:
            continue
        if not owned.isdisjoint(group.tolist()):
            # As measured on random bases: the loss grows with up to the cube of the mixing.
            error = max(error, EPS * mixing**3)
        elif np.count_nonzero(block) >= _DENSE * block.size:
            scale[group] = units = balancing_scale(block)
            turn[where] = schur(block * units / units[:, None])[1]
    if np.array_equal(turn, np.eye(form.nstates)):
        return Unmixed(form, start, error=error)
    # The start is turned as one more column of B, and so to its own last digits too.
    B, D = np.column_stack([form.B, start]), np.column_stack([form.D, np.zeros(len(form.D))])
    rows = scale[:, None]
    A, B, C, _ = turned(Realization(form.A * scale / rows, B / rows, form.C * scale, D), turn)
    return Unmixed(replace(form, A=A, B=B[:, :-1], C=C), B[:, -1], rows * turn, error)


def _mixing(block: Array, span: float) -> float:
    """The size of the terms over that of the poles. It does not depend on the states' units."""
    terms, poles = (np.abs(np.linalg.eigvals(each)).max() for each in (np.abs(block), block))
    return float(terms / max(poles, 1 / span))
