"""The poles of a loop over any parameter."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import control as ct
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sce_control.arrays import Array, read_only, real_array
from sce_control.errors import InputError, LoopWarning, listing, require_choice
from sce_control.linear.poles.branches import follow
from sce_control.linear.poles.edges import sign_changes
from sce_control.linear.poles.found import UNKNOWN
from sce_control.plots.locus import draw_growth, draw_locus
from sce_control.studies.stability.judge import stability

# Past this many poles, the copies that identical agents add are left out, and then the fastest.
_MOST_POLES = 1000


@dataclass(frozen=True, eq=False, repr=False)
class PoleLocus:
    """The poles of a loop at each value of a parameter.

    Attributes
    ----------
    values : ndarray
    poles : ndarray
        A row for each value, and a column for each branch. A branch is NaN where its pole does not
        exist or, with delays, is too far left to be listed.
    crossings : ndarray
        The values at which the verdict changes, rising, to about 12 digits.
    decay_rates : ndarray
        At each value; negative where the loop is unstable.
    verdicts : tuple of str
    discrete : bool
        Whether `poles` are in the z-plane, as they are for discrete systems and sampled diagrams.
    """

    values: Array
    poles: Array
    crossings: Array
    decay_rates: Array
    verdicts: tuple[str, ...]
    discrete: bool
    _paths: Array
    _marks: dict[float, complex]
    _rates: dict[float, float]

    def plot(self, ax: Any = None, *, kind: str = "poles") -> ct.ControlPlot:
        """The branches in the complex plane; or, for ``kind='decay'``, the decay rate by value."""
        require_choice("kind", kind, ("poles", "decay"))
        if kind == "decay":
            return draw_growth(self._rates, list(self._marks), ax)
        ends = float(self.values[0]), float(self.values[-1])
        return draw_locus(self._paths, ends, self._marks, self.discrete, ax)

    def to_pandas(self) -> pd.DataFrame:
        """One row for each value."""
        columns = {"verdict": self.verdicts, "decay_rate": self.decay_rates}
        return pd.DataFrame(columns, pd.Index(self.values, name="value"))

    def __repr__(self) -> str:
        changes = listing([f"{value:.6g}" for value in self.crossings])
        course = f"the verdict changes at {changes}" if changes else "no change was found"
        return (
            f"<PoleLocus: {self.verdicts[0]} at {self.values[0]:g}, {self.verdicts[-1]} at "
            f"{self.values[-1]:g}; {course}>"
        )


def pole_locus(
    function: Callable[[Any], Any], values: ArrayLike, *, inputs: Any = None
) -> PoleLocus:
    """Follow the poles over a parameter, and find where stability is lost or won.

    Parameters
    ----------
    function : callable
        From a value to anything that `stability` takes. It is also called between the `values`,
        unless they are integers and it refuses a fraction.
    values : array_like
        Rising or falling. A window of stability or instability that is much narrower than their
        steps can be missed.
    inputs : float, array_like or dict, optional
        The operating point, as in `stability`.

    Examples
    --------
    >>> plant = ct.tf(1, [1, 3, 2, 0])
    >>> sce.pole_locus(lambda k: ct.feedback(k * plant), [1, 4, 10]).crossings.round(9)
    array([6.])
    """
    if not callable(function) or isinstance(function, ct.InputOutputSystem):
        raise InputError(
            "function must make a loop from a value, as lambda k: control.feedback(k * plant) "
            f"does; got {type(function).__name__}."
        )
    grid = real_array("values", values)
    if grid.ndim != 1 or len(grid) < 2 or abs(np.sign(np.diff(grid)).sum()) != len(grid) - 1:
        raise InputError(
            "values must be two or more numbers that rise, or fall, from each to the next."
        )
    whole_numbers = np.asarray(values).dtype.kind in "iu"
    given = (grid.astype(int) if whole_numbers else grid).tolist()
    seen = _Seen(function, inputs)
    points = [seen[value] for value in given]
    between = not whole_numbers or seen.takes(min(given) + 0.5)
    discrete = all(point.sampled for point in points if point.verdict != UNKNOWN)
    discrete &= any(point.sampled for point in points)

    def poles_at(value: float) -> Array:
        poles = seen[value].eigenvalues if discrete else seen[value].poles
        return poles[np.isfinite(poles)]

    crossings = sign_changes(lambda value: seen[value].growth, given, between=between)
    located = [value for value in crossings if not np.isnan(value)]
    stops = sorted({*given, *located}, reverse=given[0] > given[1])
    used, paths = follow(poles_at, stops, between=between, whole=all(p.whole for p in points))
    table = paths[np.isin(used, grid)]
    _warn_of_unknown(seen, given, len(located) < len(crossings))
    return PoleLocus(
        grid,
        read_only(table[:, ~np.isnan(table).all(axis=0)]),
        read_only(np.array(crossings, dtype=float)),
        read_only(np.array([0.0 - point.growth for point in points])),
        tuple(point.verdict for point in points),
        discrete,
        paths,
        {value: complex(*poles_at(value)[:1]) for value in located},
        {value: -seen[value].growth for value in sorted(seen)},
    )


class _Point(NamedTuple):
    verdict: str
    reason: str
    growth: float
    poles: Array
    eigenvalues: Array
    sampled: bool
    whole: bool


class _Seen(dict[float, _Point]):
    """The verdict at each value, found when it is first asked for."""

    def __init__(self, function: Callable[[Any], Any], inputs: Any) -> None:
        self.function, self.inputs = function, inputs

    def __missing__(self, value: float) -> _Point:
        try:
            found = stability(self.function(value), self.inputs)
        except Exception as error:
            error.add_note(f"This happened at the value {value!r}.")
            raise
        mode = found.modes[found.mode]
        kept = np.arange(len(mode.poles))
        if len(kept) > _MOST_POLES:
            kept = np.sort(np.unique(mode.poles, return_index=True)[1])[:_MOST_POLES]
        self[value] = _Point(
            found.verdict, found.reason, 0.0 - found.decay_rate, mode.poles[kept],
            mode.eigenvalues[kept], mode.period is not None and found.rest is None,
            mode.listed_right_of == -np.inf,
        )  # fmt: skip
        return self[value]

    def takes(self, value: float) -> bool:
        """Whether the function takes a fraction, and so is not one of a count."""
        try:
            self.function(value)
        except (TypeError, ValueError, LookupError):
            return False
        return True


def _warn_of_unknown(seen: _Seen, given: list[float], hidden: bool) -> None:
    unknown = [value for value in (seen if hidden else given) if seen[value].verdict == UNKNOWN]
    if unknown:
        warnings.warn(
            f"There is no verdict at {listing([f'{value:.6g}' for value in unknown])}, so a "
            f"crossing there is NaN, or is missed. {seen[unknown[0]].reason}",
            LoopWarning,
            stacklevel=3,
        )
