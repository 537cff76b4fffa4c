"""The margins of a loop, as a result to read, tabulate and plot."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import control as ct
import numpy as np
import pandas as pd

from sce_control.arrays import Array, read_only
from sce_control.errors import InputError, listing, require_choice

_UNITS = {"gain": "factor", "gain_down": "factor", "phase": "deg", "delay": "s", "disk": ""}


@dataclass(frozen=True, eq=False, repr=False)
class Margins:
    """The margins of a loop, from `margins`.

    Each is the smallest change at which the loop is no longer asymptotically stable. It is
    infinite if there is none. It is NaN if the loop is not `stable` to begin with, or if it could
    not be established; `reason` then says why.

    Attributes
    ----------
    stable : bool
        Whether the closed loop is asymptotically stable, beyond doubt from rounding. For a
        measured response this is assumed.
    reason : str
        The verdict in words, with any caveat on the numbers.
    poles : ndarray
        The poles of the closed loop, least stable first. They are values of ``z`` for a discrete
        or sampled loop, and the rightmost ones for a loop with delays.
    gain, gain_down : float
        The factors on the gain, above and below 1. `gain_down` is 0 if any reduction is safe.
    phase : float
        The phase lag or lead, in degrees, at most 180.
    delay : float
        The delay, in the time unit of the loop.
    disk : float
        The balanced disk margin, ``1 / ||S - I/2||_inf`` with ``S = inv(I + L)``.
    gain_frequency, gain_down_frequency, phase_frequency, delay_frequency, disk_frequency : float
        Where each margin is set, in rad/s; NaN if nowhere.
    crossovers : ndarray
        The frequencies at which an eigenvalue of ``L(jw)`` has size 1, in rad/s, ascending.
        Empty if the loop is not `stable`.
    sensitivity_peak, sensitivity_frequency : float
        ``||S||_inf``, and where it is reached. With one channel, it is one over the least
        distance of the Nyquist curve from -1.
    """

    stable: bool
    reason: str
    poles: Array
    gain: float = np.nan
    gain_down: float = np.nan
    phase: float = np.nan
    delay: float = np.nan
    disk: float = np.nan
    gain_frequency: float = np.nan
    gain_down_frequency: float = np.nan
    phase_frequency: float = np.nan
    delay_frequency: float = np.nan
    disk_frequency: float = np.nan
    crossovers: Array = field(default_factory=lambda: np.empty(0))
    sensitivity_peak: float = np.nan
    sensitivity_frequency: float = np.nan
    _loci: Callable[[], tuple[Array, Array]] | None = None

    def __post_init__(self) -> None:
        read_only(self.poles)
        read_only(self.crossovers)

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def to_pandas(self) -> pd.DataFrame:
        """One row for each margin, with its `value`, `unit` and `frequency`."""
        return pd.DataFrame(
            [
                (getattr(self, name), unit, getattr(self, f"{name}_frequency"))
                for name, unit in _UNITS.items()
            ],
            index=pd.Index(list(_UNITS), name="margin"),
            columns=["value", "unit", "frequency"],
        )

    def plot(self, kind: str = "nyquist", *, ax: Any = None) -> ct.ControlPlot:
        """Draw ``L``, or its eigenvalues if it has several channels, with the margins marked.

        The frequencies include those of the search for the margins, so no resonance is missed.
        An unstable loop is drawn too, without marks.

        Parameters
        ----------
        kind : {'nyquist', 'bode'}
        ax : matplotlib Axes, optional
            One for ``'nyquist'``. Two for ``'bode'``: gain and phase.

        Examples
        --------
        >>> plot = sce.margins(ct.tf(4, [1, 3, 3, 1])).plot('bode')
        """
        from sce_control.plots.loci import Marks, draw_bode, draw_nyquist

        require_choice("kind", kind, ("nyquist", "bode"))
        if self._loci is None:
            raise InputError("These margins hold no loop to draw. Get them from sce.margins(L).")
        marks = Marks(
            self.stable,
            (self.gain, self.gain_frequency),
            (self.gain_down, self.gain_down_frequency),
            (self.phase, self.phase_frequency),
            (self.delay, self.delay_frequency),
            (self.sensitivity_peak, self.sensitivity_frequency),
        )
        return (draw_nyquist if kind == "nyquist" else draw_bode)(*self._loci(), marks, ax)

    def __repr__(self) -> str:
        lines = [f"Margins: {self.reason}"]
        if self.stable:
            for name, unit in _UNITS.items():
                value, frequency = getattr(self, name), getattr(self, f"{name}_frequency")
                suffix = f" {unit}" if unit in ("deg", "s") and np.isfinite(value) else ""
                place = "" if np.isnan(frequency) else f" at {frequency:.6g} rad/s"
                lines.append(f"  {name:<11}{value:.7g}{suffix}{place}")
            shown = listing([f"{frequency:.6g}" for frequency in self.crossovers])
            lines.append(f"  crossovers {shown + ' rad/s' if shown else 'none'}")
            where = self.sensitivity_frequency
            place = "" if np.isnan(where) else f" at {where:.6g} rad/s"
            lines.append(f"  peak of S  {self.sensitivity_peak:.7g}{place}")
        return "\n".join(lines)
