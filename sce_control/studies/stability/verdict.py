"""The result of a stability study."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.linear.spectrum import VERDICTS
from sce_control.plots.poles import draw_poles
from sce_control.studies.stability.checks import Check

NO_PROOF = "not even a local proof: switching between stable modes can be unstable."


@dataclass(frozen=True, eq=False, repr=False)
class ModeStability:
    """One linear mode.

    Attributes
    ----------
    verdict : str
    eigenvalues : ndarray
        Real parts within rounding of zero are exactly zero.
    decay_rate, frequency : float
        Of the slowest pole, leaving out oscillations of held agents that the price never meets.
    """

    verdict: str
    eigenvalues: Array
    decay_rate: float
    frequency: float
    _solution: Array | Callable[[], Array | None] | None

    @cached_property
    def lyapunov_matrix(self) -> Array | None:
        """``P`` with ``A'P + PA = -I``, or None if there is none or it cannot be verified."""
        return self._solution() if callable(self._solution) else self._solution

    def __repr__(self) -> str:
        pole = f"decay rate {self.decay_rate:.6g} at {self.frequency:.6g} rad/s"
        return f"<Mode: {self.verdict}, {pole}>"


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """A verdict with its evidence.

    Attributes
    ----------
    verdict : {'asymptotically stable', 'marginally stable', 'unstable'}
        Of the mode at the equilibrium; on a switching surface, of the worse one.
    converges : bool
        Whether ``x`` and the price converge; for another system, its state.
    decay_rate, frequency : float
        Of the slowest pole of that mode.
    mode : str
        The key of that mode in `modes`.
    scope : {'global', 'local'}
        Whether the verdict is proven from every start, or holds near the equilibrium.
    reason : str
        The verdict in words, with what is proven and what is not.
    checks : tuple of Check
    modes : dict of ModeStability
    """

    verdict: str
    converges: bool
    decay_rate: float
    frequency: float
    mode: str
    scope: str
    reason: str
    checks: tuple[Check, ...]
    modes: dict[str, ModeStability]

    @property
    def time_constant(self) -> float:
        """The time in which the slowest motion shrinks by a factor ``e``."""
        return 1 / self.decay_rate if self.decay_rate > 0 else np.inf

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """The poles of each mode."""
        return draw_poles({name: self.modes[name].eigenvalues for name in sorted(self.modes)}, ax)

    def to_pandas(self) -> pd.DataFrame:
        """One row for each check."""
        return pd.DataFrame([asdict(check) for check in self.checks])

    def __repr__(self) -> str:
        return f"<Stability: {self.verdict} ({self.scope}). {self.reason}>"


def worst(modes: dict[str, ModeStability]) -> str:
    """The name of the least stable of `modes`."""
    return min(modes, key=lambda k: (-VERDICTS.index(modes[k].verdict), modes[k].decay_rate))


def decay_sentence(mode: ModeStability) -> str:
    """The end of a sentence on the slowest pole of a stable mode."""
    return (
        f"the slowest pole decays at {mode.decay_rate:.6g} (time constant "
        f"{1 / mode.decay_rate:.4g}), at {mode.frequency:.6g} rad/s."
    )
