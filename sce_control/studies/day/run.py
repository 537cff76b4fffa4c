"""One loop, whose state is handed from reading to reading."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.errors import InputError, SimulationError
from sce_control.hybrid.switching import MAX_SWITCHES
from sce_control.loop.closed import MarketLoop, has_rest, network_of, rest_point
from sce_control.loop.feeder.fitting import controlled_lines, with_lines
from sce_control.loop.gains import Gains
from sce_control.loop.links import Links
from sce_control.market.clearing import balance
from sce_control.market.market import Market
from sce_control.market.meters import Meters, time_text
from sce_control.studies.runs.balance import SETTLING_BAND
from sce_control.studies.runs.result import MarketResponse
from sce_control.studies.runs.transient import continued_run

ABOVE_CAP = 0.01
"""A price counts as above the cap when it exceeds it by this share: a settling one grazes it."""

SETTLED = 0.01
"""A reading has settled when it ends within this share of its equilibrium price, and with ``x``
within the settling band."""


@dataclass(frozen=True, eq=False)
class Plan:
    """What to run. `options` are the arguments of `Meters.market`."""

    meters: Meters
    times: pd.DatetimeIndex
    options: Mapping[str, Any]
    price_cap: float
    gains: Gains
    controller: Any
    links: Links | None
    loop_time: float

    @property
    def price_scale(self) -> float:
        """What a share of the cap is taken of: the cap, unless that is next to zero."""
        return max(abs(self.price_cap), float(self.options["tariff"]) / 10)

    @property
    def above_cap(self) -> float:
        """The price beyond which the cap counts as broken."""
        return self.price_cap + ABOVE_CAP * self.price_scale

    def market(self, time: pd.Timestamp) -> Market:
        return self.meters.market(time, **self.options)

    def loop(self, market: Market) -> MarketLoop:
        loop = self._own_loop(market)
        return loop if market.feeder is None else with_lines(loop, self._controlled_lines)

    def _own_loop(self, market: Market) -> MarketLoop:
        return MarketLoop(market, self.price_cap, self.gains, False, self.controller, self.links)

    @cached_property
    def _controlled_lines(self) -> list[Array]:
        """Those of each reading. All get them all, so that one state passes through the day."""
        found = []
        for time in self.times:
            with suppress(InputError):  # its own run will say what is wrong
                found.append(controlled_lines(self._own_loop(self.market(time))))
        return found

    def without(self, *options: str) -> Mapping[str, Any]:
        """The `options`, with some of them not given."""
        return {**self.options, **dict.fromkeys(options)}


def is_open(market: Market) -> bool:
    """Whether there is anything to trade."""
    return bool(balance(market.x_min, market.a) < 0)


class Ending(NamedTuple):
    """How far from its loop's rest a reading ends: in the price, and as a share of ``x``."""

    price_gap: float
    x_gap: float
    settled: bool


class Carrier:
    """Runs the open readings of a `plan`, in the order in which it is given them.

    A run is `measured` if its `figures` will be asked for.
    """

    def __init__(self, plan: Plan, max_switches: int = MAX_SWITCHES, measured: bool = True) -> None:
        self.plan, self.max_switches, self.measured = plan, max_switches, measured
        self.last: MarketResponse | None = None

    def run(self, time: pd.Timestamp) -> MarketResponse:
        plan, where = self.plan, f"In the reading at {time_text(time)}:"
        try:
            loop = plan.loop(plan.market(time))
            self._require_same_states(loop)
            self.last = continued_run(
                loop, plan.loop_time, self.last, self.max_switches, watch_all=self.measured
            )
        except SimulationError as error:
            raise SimulationError(f"{where} {error}", error.response) from None
        except InputError as error:
            # What is wrong with the first reading is wrong with the arguments.
            raise (InputError(f"{where} {error}") if self.last else error) from None
        return self.last

    def ending(self, response: MarketResponse) -> Ending:
        if not has_rest(response.loop):
            return Ending(np.nan, np.nan, False)
        price, x = response.loop.equilibrium_price, rest_point(response.loop).values["x"]
        price_gap = abs(float(response.price[-1]) - price)
        size = max(np.abs(x).max(), SETTLED * self.plan.meters.load.mean())
        x_gap = float(np.abs(response.x[:, -1] - x).max() / size)
        near = price_gap <= SETTLED * max(abs(price), self.plan.price_scale)
        return Ending(price_gap, x_gap, near and x_gap <= SETTLING_BAND)

    def figures(self, response: MarketResponse) -> dict[str, Any]:
        """One reading's row. Its times count from its own start."""
        plan, loop, ending = self.plan, response.loop, self.ending(response)
        times = {
            "cap_holds_from": response._last_above(plan.above_cap),
            "x_settling_time": response.x_settling_time,
        }
        return {
            "equilibrium_price": loop.equilibrium_price if has_rest(loop) else np.nan,
            "price": response.price[-1],
            "above_cap": response.time_above(plan.above_cap) / plan.loop_time,
            "peak_price": response.peak_price,
            "lowest_price": response.lowest_price,
            "peak_imbalance": response.peak_imbalance,
            "spill": response.spill[:, -1].sum(),
            "x_error": ending.x_gap,
            "settled": ending.settled,
        } | {name: np.nan if t is None else t - response.time[0] for name, t in times.items()}

    def _require_same_states(self, loop: MarketLoop) -> None:
        wanted = network_of(loop).size
        if self.last is not None and (before := len(self.last.final_state)) != wanted:
            raise InputError(
                f"The loop has {wanted:,} states, but that of the reading before had {before:,}. "
                "Let the controller's function give the same states each time."
            )
