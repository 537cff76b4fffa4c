"""Gain, phase, delay and disk margins of a feedback loop."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import control as ct
import numpy as np
import pandas as pd

from sce_control.algebra.half_plane import PoleTest, locate_poles
from sce_control.algebra.realization import Realization, realize
from sce_control.algebra.threads import one_blas_thread
from sce_control.arrays import Array, read_only
from sce_control.errors import InputError, listing
from sce_control.linear.channels import independent_loops
from sce_control.linear.crossings import SAME, Crossing, Crossings, UnresolvedError, find_crossings
from sce_control.linear.loci import DATA_ROUNDING, ClosedLoop
from sce_control.linear.norms import peak_gain

# Larger loops would take many minutes.
MOST_STATES = 500
MOST_STATES_TIMES_CHANNELS = 50_000
# Crossovers this close, relatively, are listed once: repeated eigenvalues cross together.
SAME_FREQUENCY = 1e-12
# `reason` names a margin whose estimated relative error is larger than this.
ACCURATE = 1e-6
# The closed-loop poles are checked at these shares of the gain and phase margins.
CHECKED_SHARES = (0.25, 0.5, 0.75, 0.999)

_UNITS = {"gain": "factor", "gain_down": "factor", "phase": "deg", "delay": "s", "disk": ""}


@dataclass(frozen=True, eq=False, repr=False)
class Margins:
    """The margins of a loop, from `margins`.

    Each is the smallest change at which the loop is no longer asymptotically stable. It is
    infinite if there is none, and NaN if the loop is not `stable` to begin with.

    Attributes
    ----------
    stable : bool
        Whether the closed loop is asymptotically stable, beyond doubt from rounding.
    reason : str
        The verdict in words, with any caveat on the numbers.
    poles : ndarray
        The poles of the closed loop, rightmost first.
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
        return "\n".join(lines)


class _Limit(NamedTuple):
    value: float
    frequency: float = np.nan
    crossing: Crossing | None = None


@one_blas_thread()
def margins(L: ct.StateSpace | ct.TransferFunction) -> Margins:
    """The stability margins of the loop that closes `L` by negative feedback.

    With several channels, the gain, phase and delay margins are for one change common to all of
    them. The disk margin allows independent and coupled changes, so it depends on their units.

    Parameters
    ----------
    L : StateSpace or TransferFunction
        The loop transfer: continuous, proper and square. It may be unstable itself.

    Returns
    -------
    Margins

    Raises
    ------
    InputError
        If `L` is not such a system, has more than 500 states, or its states times its channels
        exceed 50,000.

    Examples
    --------
    >>> sce.margins(ct.tf(4, [1, 3, 3, 1]))
    Margins: The closed loop is asymptotically stable.
      gain       2 at 1.73205 rad/s
      gain_down  0
      phase      27.14163 deg at 1.23282 rad/s
      delay      0.3842502 s at 1.23282 rad/s
      disk       0.3776579 at 1.38966 rad/s
      crossovers 1.23282 rad/s
    """
    loop = realize("L", L)
    _require_square_and_small(loop)
    if not _is_well_posed(loop.D):
        reason = "The loop is ill-posed: I + L is singular at infinite frequency."
        return Margins(False, reason, np.empty(0, complex))
    closed = ClosedLoop(loop)
    test = locate_poles(closed.system.A, closed.magnitude.A)
    if not test.stable:
        return Margins(False, f"The closed loop {test.fault}.", test.poles)

    notes = ["The closed loop is asymptotically stable."]
    try:
        found = [find_crossings(ClosedLoop(part)) for part in independent_loops(loop)]
    except UnresolvedError as error:
        notes.append(f"Only its disk margin is known: {error}.")
        found, limits = [], {}
    else:
        limits = _gain_limits(found) | _phase_limits(found)
    if any(_is_contradicted(loop, name, limit.value) for name, limit in limits.items()):
        notes.append("Only its disk margin is known: the poles contradict the frequency sweep.")
        found, limits = [], {}
    for name, limit in limits.items():
        if limit.crossing is not None:
            notes += _caveats(name, limit.crossing)
    limits["disk"] = _disk_limit(closed.system, test)
    numbers = {name: float(limit.value) for name, limit in limits.items()}
    numbers |= {f"{name}_frequency": float(limit.frequency) for name, limit in limits.items()}
    return Margins(True, " ".join(notes), test.poles, crossovers=_crossovers(found), **numbers)


def _require_square_and_small(loop: Realization) -> None:
    states, (outputs, inputs) = len(loop.A), loop.D.shape
    if outputs != inputs:
        raise InputError(
            f"L must be square to be fed back; it has {inputs} inputs and {outputs} outputs. "
            "Give the product of everything around the loop."
        )
    if states > MOST_STATES or states * inputs > MOST_STATES_TIMES_CHANNELS:
        raise InputError(
            f"L has {states:,} states and {inputs:,} channels. Margins are computed for up to "
            f"{MOST_STATES} states, and up to {MOST_STATES_TIMES_CHANNELS:,} states times "
            "channels. Reduce the model first."
        )


def _is_well_posed(D: Array) -> bool:
    """Whether ``I + D`` stays invertible under rounding, in whatever units the channels are."""
    identity = np.eye(len(D))
    try:
        growth = np.abs(np.linalg.inv(identity + D)) @ (identity + np.abs(D))
        return bool(np.abs(np.linalg.eigvals(growth)).max() * SAME * DATA_ROUNDING < 1)
    except np.linalg.LinAlgError:
        return False


def _gain_limits(found: list[Crossings]) -> dict[str, _Limit]:
    # I + k L is singular where the closed loop has the eigenvalue t = 1 / (1 - k).
    limits = [
        _Limit((at.value.real - 1) / at.value.real, at.frequency, at)
        for part in found
        for at in part.axis
    ]
    up = [limit for limit in limits if limit.crossing and limit.crossing.value.real < 0]
    down = [limit for limit in limits if limit.crossing and limit.crossing.value.real > 0]
    return {
        "gain": min(up, key=lambda limit: limit.value, default=_Limit(np.inf)),
        "gain_down": max(down, key=lambda limit: limit.value, default=_Limit(0.0)),
    }


def _phase_limits(found: list[Crossings]) -> dict[str, _Limit]:
    phases, delays = [_Limit(np.inf)], [_Limit(np.inf)]
    for part in found:
        for at in part.circle:
            # A lag of 2 atan2(1/2, -y) turns the eigenvalue of L with t = 1/2 + jy into -1.
            angle = 2 * np.arctan2(0.5, abs(at.value.imag))
            phases.append(_Limit(np.degrees(angle), at.frequency, at))
            if 0 < at.frequency < np.inf:
                lag = 2 * np.arctan2(0.5, -at.value.imag)
                delays.append(_Limit(lag / at.frequency, at.frequency, at))
        if (part.at_infinity.values.real >= 0.5 - part.at_infinity.errors).any():
            delays.append(_Limit(0.0, np.inf))
    return {
        "phase": min(phases, key=lambda limit: limit.value),
        "delay": min(delays, key=lambda limit: limit.value),
    }


def _disk_limit(closed: Realization, test: PoleTest) -> _Limit:
    # T - I/2 is I/2 - S.
    shifted = closed._replace(D=closed.D - np.eye(len(closed.D)) / 2)
    peak, frequency = peak_gain(shifted.balanced(), test.poles)
    return _Limit(1 / peak, frequency) if peak else _Limit(np.inf)


def _crossovers(found: list[Crossings]) -> Array:
    points = [at for part in found for at in part.circle if not at.constant]
    frequencies = np.unique([at.frequency for at in points if at.frequency < np.inf])
    return np.compress(np.diff(frequencies, prepend=-1) > SAME_FREQUENCY * frequencies, frequencies)


def _is_contradicted(loop: Realization, name: str, margin: float) -> bool:
    """Whether the closed loop is surely unstable somewhere inside a gain or phase `margin`."""
    shares = np.array(CHECKED_SHARES)
    if name == "delay":
        return False
    if name == "phase":
        factors = np.exp(-1j * np.radians(min(margin, 180)) * shares)
    elif 0 < margin < np.inf:
        factors = margin**shares
    else:
        factors = (1 - shares) ** (-1 if margin else 1)
    for factor in factors:
        changed = loop._replace(C=factor * loop.C, D=factor * loop.D)
        if _is_well_posed(changed.D):
            closed = ClosedLoop(changed)
            if locate_poles(closed.system.A, closed.magnitude.A).unstable.size:
                return True
    return False


def _caveats(name: str, crossing: Crossing) -> list[str]:
    if crossing.touch:
        return [
            f"At its {name} margin the poles touch the imaginary axis to within rounding, "
            "and may not cross it."
        ]
    error = crossing.error / abs(crossing.value)
    if name.startswith("gain"):
        error /= abs(crossing.value - 1)
    elif name == "delay":
        error += crossing.frequency_error / crossing.frequency
    if error > ACCURATE:
        return [f"Rounding may change its {name} margin by about {error:.0e} of its value."]
    return []
