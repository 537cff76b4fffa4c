"""What `certify` returns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sce_control.arrays import Array, read_only, real_array
from sce_control.errors import InputError
from sce_control.studies.certify.counterexample import LimitCycle
from sce_control.studies.certify.functions import Function, Terms
from sce_control.studies.certify.subject import Subject

GLOBAL, REGIONAL, NONE = "global", "regional", "none"


@dataclass(frozen=True, eq=False, repr=False)
class StabilityProof:
    """From which starts a loop is proven to converge, with the proof.

    Attributes
    ----------
    scope : {'global', 'regional', 'none'}
        Every start; those with ``V <= 1``; or none.
    reason : str
        What is proven and how, what stops a wider proof, and what the simulator found.
    counterexample : ndarray or None
        An initial state whose simulated run does not converge. None proves nothing.
    limit_cycle : LimitCycle or None
        The `period`, `time` and `states` of the oscillation that the counterexample ends in.
    """

    scope: str
    reason: str
    _subject: Subject
    _function: Function | None = None
    counterexample: Array | None = None
    limit_cycle: LimitCycle | None = None

    @property
    def equilibrium(self) -> Array | None:
        """The state at rest, from which ``z`` is measured."""
        return None if self._subject.state is None else read_only(self._subject.state.copy())

    @cached_property
    def P(self) -> Array | None:
        """``V`` is ``z' P z`` plus terms that are never negative. None if there is no ``V``."""
        return read_only(np.array(self._function.P)) if self._function else None

    @property
    def multipliers(self) -> pd.Series | None:
        """By limit and kind, in the order of the rows of `terms`."""
        return self._function.multipliers if self._function else None

    @property
    def terms(self) -> Terms | None:
        """``dynamics, left, right, relief, reach``: what it takes to check `P` by hand."""
        return self._function.terms if self._function else None

    @property
    def decay_rate(self) -> float | None:
        """``V`` falls at least like ``exp(-2 decay_rate t)``. None if no rate is proven."""
        return self._function.decay_rate if self._function else None

    def lyapunov(self, state: ArrayLike) -> Any:
        """``V`` at a state, or at each column of a response's ``states``."""
        if self._function is None or self._subject.state is None:
            raise InputError("This result has no Lyapunov function. See its reason.")
        states = self._states(state)
        values = self._function.value((states.T - self._subject.state).T)
        return values if values.ndim else float(values)

    def contains(self, state: ArrayLike) -> Any:
        """Whether the run from a state is proven to converge; or from each column of an array.

        A state outside its own limits is no start, and gives False.
        """
        states, (lower, upper) = self._states(state), self._subject.bounds
        inside = ((lower <= states.T) & (upper >= states.T)).all(axis=-1) & (self.scope != NONE)
        if self.scope == REGIONAL:
            with np.errstate(over="ignore", invalid="ignore"):
                inside &= self.lyapunov(states) <= 1
        return inside if inside.ndim else bool(inside)

    def plot(self, states: Any = None, ax: Any = None) -> ct.ControlPlot:
        """The proven region in a plane of two states, with the limits and a few runs.

        The other states are at rest in that plane. A system of one state is drawn against time.

        Parameters
        ----------
        states : pair of str or int, optional
            By default the two that move the first limit most.
        ax : Axes, optional
        """
        from sce_control.studies.certify.picture import picture

        return picture(self, self._subject, states, ax)

    def _states(self, state: ArrayLike) -> Array:
        states, count = np.atleast_1d(real_array("state", state)), len(self._subject.bounds[0])
        if states.ndim > 2 or len(states) != count:
            raise InputError(
                f"state has shape {states.shape}, but the system has {count} states. Give one "
                "value for each, or an array with a row for each."
            )
        return states

    def __repr__(self) -> str:
        return f"<StabilityProof: {self.scope}. {self.reason}>"
