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
from sce_control.errors import InputError
from sce_control.linear.participation import Participation
from sce_control.linear.spectrum import VERDICTS
from sce_control.plots.poles import draw_poles
from sce_control.studies.stability.checks import Check
from sce_control.studies.stability.rest import MarketRest

NO_PROOF = "not even a local proof: switching between stable modes can be unstable."


@dataclass(frozen=True, eq=False, repr=False)
class ModeStability:
    """One linear mode.

    Attributes
    ----------
    verdict : str
    eigenvalues : ndarray
        Rightmost first. Real parts within rounding of zero are exactly zero.
    decay_rate, frequency : float
        Of the slowest pole, leaving out oscillations of held agents that the price never meets.
    """

    verdict: str
    eigenvalues: Array
    decay_rate: float
    frequency: float
    _solution: Array | Callable[[], Array | None] | None
    _participation: Callable[[Array], Participation] | None = None
    """Gives the factors of the eigenvalues that it is passed."""

    def __post_init__(self) -> None:
        values = self.eigenvalues
        order = np.lexsort((-values.imag, np.abs(values.imag), -values.real))
        object.__setattr__(self, "eigenvalues", values[order])

    def participation(self) -> pd.DataFrame:
        """Which states make each pole: a row for each state, a column for each of `eigenvalues`.

        A column holds the sizes of the participation factors, as shares that add up to 1.
        They do not depend on the units of the states.

        Examples
        --------
        >>> lags = ct.ss([[-1, 0], [1, -5]], [[1], [0]], [[0, 1]], 0, states=['slow', 'fast'])
        >>> sce.stability(lags).modes['free'].participation().idxmax().tolist()
        ['slow', 'fast']
        """
        if self._participation is None:
            raise InputError("This mode has no poles to share out. See the verdict's reason.")
        shares, states = self._participation(self.eigenvalues)
        poles = pd.Index(self.eigenvalues, name="pole")
        return pd.DataFrame(shares, pd.Index(states, name="state"), poles)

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
    operating_point : control.OperatingPoint or None
        The `inputs` and `states` of the equilibrium that was judged. None for a linear system,
        whose verdict holds at every one.
    rest : MarketRest or None
        For a market loop: its price and ``x`` at rest, and how far they are from the socially
        acceptable equilibrium.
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
    operating_point: ct.OperatingPoint | None = None
    rest: MarketRest | None = None

    @property
    def time_constant(self) -> float:
        """The time in which the slowest motion shrinks by a factor ``e``."""
        return 1 / self.decay_rate if self.decay_rate > 0 else np.inf

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """The poles of each mode."""
        return draw_poles({name: self.modes[name].eigenvalues for name in sorted(self.modes)}, ax)

    def to_pandas(self) -> pd.DataFrame:
        """One row for each check."""
        return _WholeTable([asdict(check) for check in self.checks])

    def __repr__(self) -> str:
        return f"<Stability: {self.verdict} ({self.scope}). {self.reason}>"


class _WholeTable(pd.DataFrame):
    """pandas would fit the long details to the terminal by dropping the column ``passed``."""

    def __repr__(self) -> str:
        return str(self.to_string())


def worst(modes: dict[str, ModeStability]) -> str:
    """The name of the least stable of `modes`."""
    return min(modes, key=lambda k: (-VERDICTS.index(modes[k].verdict), modes[k].decay_rate))


def decay_sentence(mode: ModeStability) -> str:
    """The end of a sentence on the slowest pole of a stable mode."""
    return (
        f"the slowest pole decays at {mode.decay_rate:.6g} (time constant "
        f"{1 / mode.decay_rate:.4g}), at {mode.frequency:.6g} rad/s."
    )
