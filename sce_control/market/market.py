"""The agents of a market."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sce_control.arrays import Array, Immutable, read_only, real_array, real_number, sized_vector
from sce_control.errors import InputError, listing, require_choice, require_type, suggestion
from sce_control.market.feeders.feeder import Feeder, bus_name, in_unit, positions
from sce_control.market.units import SIZES, amount

Buses: TypeAlias = Iterable[str | int] | Mapping[str, str | int]


class Market(Immutable):
    """Agents who trade energy, at one price or along a feeder.

    Agent ``i`` generates ``a[i]``, consumes ``x[i]``, and has the utility
    ``-q[i] x[i]**2 / 2 - c[i] x[i]``.

    Parameters
    ----------
    q, c, a : array_like
        One value for each agent. No `q` is negative; a loop needs every `q` above zero.
    names : sequence of str, optional
        Distinct names; ``'agent 1'``, ``'agent 2'`` and so on by default.
    x_min, x_max : float or array_like, optional
        Limits on consumption. An infinite limit is no limit.
    price_floor : float, optional
        What spilled energy is worth. With it, an agent may spill up to its generation.
    feeder : Feeder, optional
        The lines between the agents. Their limits are converted to `unit` if both have one, and
        else taken in the unit of `x` and `a`.
    bus : sequence of str, or dict, optional
        Each agent's bus, in order or by the agent's name. By default the bus of its own name.
    unit : str, optional
        The unit of `x` and `a`, such as ``'kWh'`` or ``'MW'``.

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
    price_floor: float | None
    feeder: Feeder | None
    bus: tuple[str, ...] | None
    unit: str | None
    _names: tuple[str, ...] | None
    _bus_numbers: Array

    def __init__(
        self,
        q: ArrayLike,
        c: ArrayLike,
        a: ArrayLike,
        names: Iterable[str] | None = None,
        x_min: ArrayLike | None = None,
        x_max: ArrayLike | None = None,
        *,
        price_floor: float | None = None,
        feeder: Feeder | None = None,
        bus: Buses | None = None,
        unit: str | None = None,
    ) -> None:
        if unit is not None:
            require_choice("unit", unit, list(SIZES))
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
            price_floor=None if price_floor is None else real_number("price_floor", price_floor),
            feeder=feeder,
            bus=None,
            unit=unit,
        )
        if feeder is not None:
            self._place(feeder, bus)
        elif bus is not None:
            raise InputError("bus is given without a feeder. Add feeder=, or leave bus out.")
        if (self.q < 0).any():
            raise InputError(
                f"q must be positive or zero, but is not for {name_agents(self, self.q < 0)}. "
                "Give each agent a concave utility: q >= 0."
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
        table = pd.DataFrame({"agent": self.names} | {key: getattr(self, key) for key in columns})
        return table if self.bus is None else table.assign(bus=self.bus)

    def _place(self, feeder: Feeder, bus: Buses | None) -> None:
        self._set(feeder=in_unit(feeder, self.unit))
        buses = buses_of(self.names, bus)
        numbers = positions(feeder, buses)
        lost = np.flatnonzero(numbers < 0)
        if len(lost):
            unknown = list(dict.fromkeys(repr(buses[agent]) for agent in lost))
            raise InputError(
                f"The feeder has no bus {listing(unknown)}, for {name_agents(self, lost)}. "
                + (
                    "Give each agent's bus (bus=), or name it after its bus. "
                    if bus is None
                    else ""
                )
                + suggestion(buses[lost[0]], feeder.buses[:2000])
            )
        self._set(bus=buses, _bus_numbers=read_only(numbers))

    def __len__(self) -> int:
        return len(self.q)

    def __repr__(self) -> str:
        limited = int((np.isfinite(self.x_min) | np.isfinite(self.x_max)).sum())
        limits = f", {limited:,} with limits" if limited else ""
        agents = "1 agent" if len(self) == 1 else f"{len(self):,} agents"
        floor = "" if self.price_floor is None else f", price floor {self.price_floor:.6g}"
        feeder = "" if self.feeder is None else f", on a feeder from {self.feeder.head!r}"
        generation = amount(self.a.sum(), self.unit)
        return f"<Market: {agents}{limits}, total generation {generation}{floor}{feeder}>"


def require_market(market: object) -> None:
    """Refuse anything but a `Market`."""
    require_type("market", market, Market, "Use Market(q, c, a), read_market or Meters.market.")


def require_curvature(market: Market, purpose: str) -> None:
    """Refuse a market whose `q` cannot be divided by, for a `purpose` such as ``'A loop'``."""
    require_market(market)
    if market.q.min() == 0:
        raise InputError(
            f"{purpose} needs q > 0, but q is zero for {name_agents(market, market.q == 0)}. "
            "Give a small q (for a supplier, quadratic_cost), or use competitive_equilibrium, "
            "which takes linear costs."
        )
    with np.errstate(all="ignore"):
        slopes = 1 / market.q
        in_range = 0 < np.square(slopes).dot(slopes) < np.inf
    if not in_range:
        raise InputError("q is too large or too small to compute with. Use other units.")


def checked_cap(market: Market, price_cap: object) -> float:
    """`price_cap` as a number, which is not below the market's floor."""
    require_market(market)
    cap = real_number("price_cap", price_cap)
    if market.price_floor is not None and market.price_floor > cap:
        raise InputError(
            f"The price floor {market.price_floor:g} is above the price cap {cap:g}. "
            "Lower the floor, or raise the cap."
        )
    return cap


def replaced(market: Market, **changes: Any) -> Market:
    """`market` with some of its arguments changed, and the rest kept."""
    kept = ("q", "c", "a", "x_min", "x_max", "price_floor", "feeder", "bus", "unit")
    arguments: dict[str, Any] = {name: getattr(market, name) for name in kept}
    arguments["names"] = market._names
    return Market(**(arguments | changes))


def spillable(market: Market) -> Array:
    """The most that each agent may spill."""
    return np.zeros(len(market)) if market.price_floor is None else market.a.clip(0)


def bus_numbers(market: Market) -> Array:
    """Each agent's place in ``market.feeder.buses``; without a feeder, all are at bus 0."""
    return np.broadcast_to(0, len(market)) if market.feeder is None else market._bus_numbers


def buses_of(names: tuple[str, ...], bus: Buses | None) -> tuple[str, ...]:
    """The bus of each of the named agents, from a `bus` argument."""
    if bus is None:
        return names
    if isinstance(bus, pd.Series) and set(bus.index) == set(names):
        bus = bus.to_dict()
    if isinstance(bus, Mapping):
        by_name = {str(name): value for name, value in bus.items()}
        for name in sorted(by_name.keys() - set(names)):
            raise InputError(f"bus names the unknown agent {name!r}. {suggestion(name, names)}")
        bus = [by_name.get(name, name) for name in names]
    if isinstance(bus, str) or not isinstance(bus, Iterable):
        raise InputError(f"bus must be a list with one bus for each agent; got {bus!r:.80}.")
    given = tuple(bus_name(value, "Each of bus") for value in bus)
    if len(given) != len(names):
        raise InputError(
            f"bus has length {len(given)}, for {len(names)} agents. Give one bus each."
        )
    return given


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
