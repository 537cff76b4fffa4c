"""The result of a stability study."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
import pandas as pd

from sce_control.arrays import EPS, Array
from sce_control.errors import InputError
from sce_control.linear.participation import Participation
from sce_control.linear.poles.found import UNKNOWN
from sce_control.linear.spectrum import MARGINAL, STABLE, UNSTABLE
from sce_control.plots.poles import draw_poles
from sce_control.studies.stability.checks import Check
from sce_control.studies.stability.rest import MarketRest

NO_PROOF = "not even a local proof: switching between stable modes can be unstable."
TRY_CERTIFY = "certify looks for a proof from far away, or for a run that does not converge."


@dataclass(frozen=True, eq=False, repr=False)
class ModeStability:
    """One linear mode.

    Attributes
    ----------
    verdict : str
    eigenvalues : ndarray
        Least stable first. With a `period` they are those of the map over it, in the z-plane.
    poles : ndarray
        The same in the s-plane: ``log(z) / period``. Real parts within rounding of zero are zero.
    period : float or None
        That of a discrete system, or the one that a diagram's clocks share.
    listed_right_of : float
        Delays give infinitely many poles. All with a larger real part than this are listed.
    decay_rate, frequency : float
        Of the slowest pole, leaving out oscillations of held agents that the price never meets.
    """

    verdict: str
    poles: Array
    decay_rate: float
    frequency: float
    _solution: Array | Callable[[], Array | None] | None
    _participation: Callable[[Array], Participation] | None = None
    """Gives the factors of the poles that it is passed."""
    period: float | None = None
    listed_right_of: float = -np.inf

    def __post_init__(self) -> None:
        object.__setattr__(self, "poles", self.poles[least_stable_first(self.poles)])

    @cached_property
    def eigenvalues(self) -> Array:
        if self.period is None:
            return self.poles
        with np.errstate(over="ignore"):
            sizes, angles = np.exp(self.poles.real * self.period), self.poles.imag * self.period
        turns = np.exp(1j * angles)
        turns.imag[np.abs(turns.imag) <= 4 * EPS * np.abs(angles)] = 0
        return np.asarray(sizes * turns)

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
        shares, states = self._participation(self.poles)
        poles = pd.Index(self.eigenvalues, name="pole")
        return pd.DataFrame(shares, pd.Index(states, name="state"), poles)

    @cached_property
    def lyapunov_matrix(self) -> Array | None:
        """``P`` with ``A'P + PA = -I``, or ``A'PA - P = -I`` for a discrete system.

        None if there is none, if it cannot be verified, and for a diagram with delays or clocks.
        """
        return self._solution() if callable(self._solution) else self._solution

    def __repr__(self) -> str:
        pole = f"decay rate {self.decay_rate:.6g} at {self.frequency:.6g} rad/s"
        return f"<Mode: {self.verdict}, {pole}>"


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """A verdict with its evidence.

    Attributes
    ----------
    verdict : {'asymptotically stable', 'marginally stable', 'unstable', 'unknown'}
        Of the mode at the equilibrium; on a switching surface, of the worse one.
        ``'unknown'`` where it cannot be judged; `reason` then says why, and the rates are NaN.
    converges : bool
        Whether ``x`` and the price converge; for another system, its state.
    decay_rate, frequency : float
        Of the slowest pole of that mode. Where delays leave only a bound on the rate, the
        frequency is NaN.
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
    gain_bound : float or None
        For a market loop that has one: the integral gain below which convergence from every
        start is proven.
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
    gain_bound: float | None = None

    @property
    def time_constant(self) -> float:
        """The time in which the slowest motion shrinks by a factor ``e``."""
        return np.inf if self.decay_rate <= 0 else 1 / self.decay_rate

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """The poles of each mode; in the z-plane for a discrete system or a sampled diagram."""
        modes = sorted(self.modes.items())
        # A market's links tick so fast that its poles would all be drawn at z = 1.
        discrete = self.rest is None and all(mode.period for _, mode in modes)
        poles = {name: mode.eigenvalues if discrete else mode.poles for name, mode in modes}
        return draw_poles(poles, ax, discrete)

    def to_pandas(self) -> pd.DataFrame:
        """One row for each check."""
        return _WholeTable([asdict(check) for check in self.checks])

    def __repr__(self) -> str:
        return f"<Stability: {self.verdict} ({self.scope}). {self.reason}>"


class _WholeTable(pd.DataFrame):
    """pandas would fit the long details to the terminal by dropping the column ``passed``."""

    def __repr__(self) -> str:
        return str(self.to_string())


def least_stable_first(poles: Array) -> Array:
    """The order that puts the rightmost of `poles` first, and conjugates side by side."""
    return np.lexsort((-poles.imag, np.abs(poles.imag), -poles.real))


def worst(modes: dict[str, ModeStability]) -> str:
    """The name of the least stable of `modes`."""
    order = (UNSTABLE, UNKNOWN, MARGINAL, STABLE)
    return min(modes, key=lambda k: (order.index(modes[k].verdict), modes[k].decay_rate))


def decay_sentence(mode: ModeStability) -> str:
    """The end of a sentence on the slowest pole of a stable mode."""
    return (
        f"the slowest pole decays at {mode.decay_rate:.6g} (time constant "
        f"{1 / mode.decay_rate:.4g}), at {mode.frequency:.6g} rad/s."
    )
