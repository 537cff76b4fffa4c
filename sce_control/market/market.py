"""The agents of a market."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sce_control.arrays import Array, Immutable, real_array, sized_vector
from sce_control.errors import InputError, listing, require_type


class Market(Immutable):
    """Agents who trade energy at one price.

    Agent ``i`` generates ``a[i]``, consumes ``x[i]``, and has the utility
    ``-q[i] x[i]**2 / 2 - c[i] x[i]``.

    Parameters
    ----------
    q, c, a : array_like
        One value for each agent. Every `q` is positive.
    names : sequence of str, optional
        Distinct names; ``'agent 1'``, ``'agent 2'`` and so on by default.
    x_min, x_max : float or array_like, optional
        Limits on consumption. An infinite limit is no limit.

    Examples
    --------
    >>> sce.Market(q=[1, 2], c=[-10, -12], a=[4, 3], x_min=0)
    <Market: 2 agents, 2 with limits, total generation 7>
    """

    q: Array
    c: Array
    a: Array
    x_min: Array
    x_max: Array
    _names: tuple[str, ...] | None

    def __init__(
        self,
        q: ArrayLike,
        c: ArrayLike,
        a: ArrayLike,
        names: Iterable[str] | None = None,
        x_min: ArrayLike | None = None,
        x_max: ArrayLike | None = None,
    ) -> None:
        columns = {
            name: np.atleast_1d(real_array(name, values))
            for name, values in (("q", q), ("c", c), ("a", a))
        }
        size = _common_length(columns)
        self._set(
            **columns,
            _names=None if names is None else _distinct_names(names, size),
            x_min=sized_vector("x_min", -np.inf if x_min is None else x_min, size, infinite=True),
            x_max=sized_vector("x_max", np.inf if x_max is None else x_max, size, infinite=True),
        )
        if (self.q <= 0).any():
            raise InputError(
                f"q must be positive, but is not for {name_agents(self, self.q <= 0)}. "
                "Give each agent a strictly concave utility: q > 0."
            )
        empty = (self.x_min > self.x_max) | (self.x_min == np.inf) | (self.x_max == -np.inf)
        if empty.any():
            raise InputError(
                f"x_min and x_max leave no room for {name_agents(self, empty)}. "
                "Give limits with x_min <= x_max; a supplier's output is a negative x."
            )

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The agents' names."""
        return self._names or tuple(agent_name(self, i) for i in range(len(self)))

    @cached_property
    def has_limits(self) -> bool:
        """Whether any agent has a finite limit."""
        return bool(np.isfinite(self.x_min).any() or np.isfinite(self.x_max).any())

    def to_pandas(self) -> pd.DataFrame:
        """The market table, as `read_market` reads it."""
        columns = ("q", "c", "a", "x_min", "x_max") if self.has_limits else ("q", "c", "a")
        return pd.DataFrame({"agent": self.names} | {name: getattr(self, name) for name in columns})

    def __len__(self) -> int:
        return len(self.q)

    def __repr__(self) -> str:
        limited = int((np.isfinite(self.x_min) | np.isfinite(self.x_max)).sum())
        limits = f", {limited:,} with limits" if limited else ""
        agents = "1 agent" if len(self) == 1 else f"{len(self):,} agents"
        return f"<Market: {agents}{limits}, total generation {self.a.sum():.6g}>"


def require_market(market: object) -> None:
    """Refuse anything but a `Market`."""
    require_type("market", market, Market, "Use Market(q, c, a), read_market or Meters.market.")


def agent_name(market: Market, index: int) -> str:
    """One agent's name, without spelling out a million others."""
    return market._names[index] if market._names else f"agent {index + 1}"


def name_agents(market: Market, chosen: Array) -> str:
    """The names of the first few `chosen` agents (a mask or indices), for a message."""
    indices = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
    names = [repr(agent_name(market, int(i))) for i in indices[:6]]
    return listing(names + [""] * (len(indices) - len(names)))


def _common_length(columns: dict[str, Array]) -> int:
    for name, values in columns.items():
        if values.ndim != 1:
            raise InputError(f"{name} has shape {values.shape}. Give one number for each agent.")
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(values)}" for name, values in columns.items())
        raise InputError(f"q, c and a differ in length: {lengths}. Give one of each per agent.")
    if not len(columns["q"]):
        raise InputError("The market has no agents. Give q, c and a for at least one.")
    return len(columns["q"])


def _distinct_names(names: Iterable[str], size: int) -> tuple[str, ...]:
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise InputError(f"names must be a list with one name for each agent; got {names!r}.")
    given = tuple(str(name) for name in names)
    if len(given) != size:
        raise InputError(f"names has length {len(given)}, for {size} agents. Give one name each.")
    repeated = [repr(name) for name, count in Counter(given).items() if count > 1]
    if repeated:
        raise InputError(f"Repeated agent name: {listing(repeated)}. Give each agent its own name.")
    return given
