"""Run the loop through a span of meter readings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from sce_control.arrays import Array, positive_number, real_number
from sce_control.errors import require_choice
from sce_control.loop.closed import MarketLoop, bounds_of, equations_of
from sce_control.loop.controllers.table import CONTROLLERS
from sce_control.loop.gains import Gains, same_pace
from sce_control.market.clearing import balance
from sce_control.market.cost import account
from sce_control.market.equilibrium import competitive_equilibrium
from sce_control.market.market import Market
from sce_control.market.meters import Meters, TimeLike, readings_between
from sce_control.plots.time import Lines, draw_panels
from sce_control.studies.market_result import MarketResponse
from sce_control.studies.progress import with_progress
from sce_control.studies.transient import market_response

ABOVE_CAP = 0.01
"""A price counts as above the cap when it exceeds it by this share: a settling one grazes it."""

SETTLED = 0.01
"""A reading has settled when it ends within this share of its equilibrium price."""


@dataclass(frozen=True, eq=False, repr=False)
class DayResponse:
    """A market loop run through meter readings, with and without its controller.

    Attributes
    ----------
    readings : DataFrame
        One row for each reading: `time`; whether the market was `open`; its `competitive_price`
        and `equilibrium_price`; the `price` and the `uncontrolled_price` at its end; and the
        shares of it spent above the cap, `above_cap` and `uncontrolled_above_cap`.
    x, u : ndarray
        Consumption and adjustment at the end of each reading, by home; NaN while closed.
    cost : DataFrame
        For each home, the sums over the open readings of the columns of `cap_cost`.
    warnings : tuple of str
    loop : MarketLoop or None
        The loop of the last open reading.
    """

    readings: pd.DataFrame
    x: Array
    u: Array
    cost: pd.DataFrame
    warnings: tuple[str, ...]
    price_cap: float
    loop: MarketLoop | None

    @property
    def time_above_cap(self) -> float:
        """The share of the open time in which the price was more than 1% above the cap."""
        return float(self.readings["above_cap"].mean())

    def to_pandas(self) -> pd.DataFrame:
        """The `readings`."""
        return self.readings.copy()

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """The prices, the adjustments and the time above the cap; the prices alone in one `ax`."""
        times = pd.DatetimeIndex(self.readings["time"])
        # A fixed offset keeps the axis running forward when the clocks go back.
        starts = (times[0].tz_localize(None) + (times - times[0])).to_numpy()
        last = starts[-1] - starts[-2] if len(starts) > 1 else np.timedelta64(1, "h")
        edges = np.append(starts, starts[-1] + last)
        changes = np.flatnonzero(np.diff(np.pad(~self.readings["open"].to_numpy(), 1)))
        closed = ("closed", list(zip(edges[changes[::2]], edges[changes[1::2]], strict=True)))
        both = ["uncontrolled", "controlled"]

        def panel(title: str, values: Array, names: list[str], **options: Any) -> Lines:
            held = np.column_stack([values, values[:, -1]])
            return Lines(title, held, names, shaded=closed, steps=True, **options)

        prices = self.readings[["uncontrolled_price", "price"]].to_numpy().T
        above = 100 * self.readings[["uncontrolled_above_cap", "above_cap"]].to_numpy().T
        panels = [
            panel("price", prices, both, reference=("price cap", np.array(self.price_cap))),
            panel("adjustment u", self.u, list(self.cost.index)),
            panel("time above the cap (%)", above, both),
        ]
        return draw_panels(edges, panels[:1] if isinstance(ax, Axes) else panels, ax)

    def __repr__(self) -> str:
        return (
            f"<DayResponse: {len(self.readings):,} readings, {self.readings['open'].sum():,} open, "
            f"above the cap {self.time_above_cap:.1%} of the time>"
        )


def day_response(
    meters: Meters,
    price_cap: float,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    *,
    tariff: float = 0.22,
    elasticity: float = 0.1,
    x_min: ArrayLike | None = None,
    supply: float = 0,
    gains: Gains | None = None,
    controller: str | None = None,
    loop_time: float = 300,
    progress: bool | None = None,
) -> DayResponse:
    """Run the loop through meter readings, carrying its state from each to the next.

    A reading with nothing to trade is closed: the state waits for the next one.

    Parameters
    ----------
    meters : Meters
    price_cap : float
    start, end : str or datetime, optional
        The first and last reading; all by default. A date as `end` includes that whole day.
    tariff, elasticity, x_min, supply
        As in `Meters.market`.
    gains : Gains, optional
        Balanced gains by default.
    controller : str, optional
        As in `closed_loop`.
    loop_time : float
        How much of the loop's time one reading lasts.
    progress : bool, optional
        Whether to show a progress bar; by default, in a terminal or a notebook.

    Examples
    --------
    >>> day = sce.day_response(
    ...     sce.cases.homes(), 0.40, '2017-06-15 17:00', '2017-06-15 18:00', x_min=0, supply=10
    ... )
    >>> day.readings['price'].round(2).tolist()
    [0.4, 0.4]
    """
    span = readings_between(meters, start, end)
    cap, duration = real_number("price_cap", price_cap), positive_number("loop_time", loop_time)
    times = meters.times[span.start : span.stop]
    first = meters.market(times[0], tariff, elasticity, x_min, supply)
    gains = Gains.balanced(first) if gains is None else gains
    controller = controller or ("integral" if first.has_limits else "primal-dual")
    require_choice("controller", controller, list(CONTROLLERS))
    controlled, uncontrolled = (
        _Carrier(cap, gains, name, duration) for name in (controller, "off")
    )

    rows: list[dict[str, Any]] = []
    x, u = np.full((2, len(first), len(times)), np.nan)
    cost = account(first, (0.0, first.a), (0.0, first.a)) * 0
    for index, time in enumerate(with_progress(times, len(times), "Readings", progress)):
        market = meters.market(time, tariff, elasticity, x_min, supply)
        rows.append({"time": time, "open": balance(market.x_min, market.a) < 0})
        if not rows[-1]["open"]:
            continue
        run, plain = controlled.run(market), uncontrolled.run(market)
        x[:, index], u[:, index] = run.x[:, -1], run.u[:, -1]
        cost += account(market, (plain.price[-1], plain.x[:, -1]), (run.price[-1], run.x[:, -1]))
        level = cap + ABOVE_CAP * abs(cap)
        rows[-1] |= {
            "competitive_price": competitive_equilibrium(market).price,
            "equilibrium_price": run.loop.equilibrium_price,
            "price": run.price[-1],
            "uncontrolled_price": plain.price[-1],
            "above_cap": run.time_above(level) / duration,
            "uncontrolled_above_cap": plain.time_above(level) / duration,
        }
    numbers = ["competitive_price", "equilibrium_price", "price", "uncontrolled_price"]
    numbers += ["above_cap", "uncontrolled_above_cap"]
    table = pd.DataFrame(rows, columns=["time", "open", *numbers]).astype(
        dict.fromkeys(numbers, float)
    )
    notes = _warnings(table, x, first, cap, gains)
    return DayResponse(table, x, u, cost, notes, cap, controlled.loop)


class _Carrier:
    """One loop, whose state is handed from reading to reading."""

    def __init__(self, cap: float, gains: Gains, controller: str, duration: float) -> None:
        self.cap, self.gains, self.controller, self.duration = cap, gains, controller, duration
        self.state: Array | None = None
        self.loop: MarketLoop | None = None

    def run(self, market: Market) -> MarketResponse:
        self.loop = loop = MarketLoop(market, self.cap, self.gains, False, self.controller)
        if self.state is not None:
            # The most that nu may be differs from reading to reading.
            upper = bounds_of(loop, market.c[:, None], np.array(self.cap))[1]
            self.state = np.minimum(self.state, equations_of(loop).stack(upper, np.inf))
        response = market_response(loop, [0, self.duration], self.state, agents="all")
        self.state = response.final_state
        return response


def _warnings(
    table: pd.DataFrame, x: Array, market: Market, cap: float, gains: Gains
) -> tuple[str, ...]:
    rest = table["equilibrium_price"]
    gaps = (table["price"] - rest).abs()
    faster = "" if same_pace(gains, Gains.balanced(market)) else ", or use balanced gains"
    counts = {
        "are closed, because they have nothing to trade: generation does not exceed the homes' "
        "least consumption. Add a firm supply (supply=, --supply)": ~table["open"],
        f"end before the price has settled, by up to {gaps.max():.3g}. Give each more time "
        f"(loop_time=, --loop-time){faster}": gaps > SETTLED * rest.abs().clip(abs(cap)),
        "have a home with negative consumption. Rule it out (x_min=0, --nonnegative)": (
            (x < 0) & np.isinf(market.x_min)[:, None]
        ).any(axis=0),
        "have a negative price: the model has no export to a grid, so a surplus must be "
        "consumed": rest < 0,
        "come to rest above the cap. With limits, only the integral controller holds it": rest
        > cap + ABOVE_CAP * abs(cap),
    }
    return tuple(
        f"{int(chosen.sum()):,} of {len(table):,} readings {text}."
        for text, chosen in counts.items()
        if chosen.any()
    )
