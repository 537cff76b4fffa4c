"""Run the loop through a span of meter readings."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sce_control.arrays import positive_number
from sce_control.errors import SimulationError, require_type
from sce_control.loop.controllers.table import NO_CONTROLLER, controller_kind
from sce_control.loop.gains import Gains
from sce_control.loop.links import Links, real_links
from sce_control.loop.plant import require_known
from sce_control.market.cost import Outcome, account
from sce_control.market.equilibrium import competitive_equilibrium
from sce_control.market.feeders.feeder import Feeder
from sce_control.market.market import Buses, checked_cap
from sce_control.market.meters import Meters, TimeLike, readings_between
from sce_control.studies.day.diagnosis import failure_advice
from sce_control.studies.day.lines import LineLog
from sce_control.studies.day.result import DayResponse
from sce_control.studies.day.run import Carrier, Plan, is_open
from sce_control.studies.progress import with_progress
from sce_control.studies.runs.result import MarketResponse

_NUMBERS = (
    "competitive_price", "equilibrium_price", "price", "uncontrolled_price", "above_cap",
    "uncontrolled_above_cap", "peak_price", "lowest_price", "cap_holds_from", "peak_imbalance",
    "spill", "x_settling_time", "x_error",
)  # fmt: skip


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
    controller: Any = None,
    loop_time: float = 300,
    progress: bool | None = None,
    price_floor: float | None = None,
    links: Links | None = None,
    feeder: Feeder | None = None,
    bus: Buses | None = None,
) -> DayResponse:
    """Run the loop through meter readings, carrying its state from each to the next.

    A reading with nothing to trade is closed: the state waits for the next one.

    Parameters
    ----------
    meters : Meters
    price_cap : float
    start, end : str or datetime, optional
        The first and last reading; all by default. A date as `end` includes that whole day.
    tariff, elasticity, x_min, supply, price_floor, feeder, bus
        As in `Meters.market`.
    gains : Gains, optional
        Balanced gains by default.
    controller : str, system or callable, optional
        As in `closed_loop`. A function is called with the market of each reading.
    links : Links, optional
        As in `closed_loop`. Messages on their way carry over into the next reading.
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
    require_type("meters", meters, Meters, "Read them with read_meters(path).")
    span = readings_between(meters, start, end)
    times, duration = meters.times[span.start : span.stop], positive_number("loop_time", loop_time)
    options: dict[str, Any] = {"tariff": tariff, "elasticity": elasticity, "x_min": x_min}
    options |= {"supply": supply, "price_floor": price_floor, "feeder": feeder, "bus": bus}
    first = meters.market(times[0], **options)
    kind = controller_kind(controller, first)
    require_known(first, kind.title, kind.honours_floor, kind.knows_lines)
    gains = Gains.balanced(first) if gains is None else gains
    cap, links = checked_cap(first, price_cap), real_links(links)
    return _run(Plan(meters, times, options, cap, gains, controller, links, duration), progress)


def _run(plan: Plan, progress: bool | None) -> DayResponse:
    # With no controller nothing spills and nothing knows a line.
    bare = plan.without("price_floor", "feeder", "bus")
    without = replace(plan, options=bare, controller=NO_CONTROLLER, links=None)
    if plan.options["feeder"] is not None:
        without = replace(without, gains=Gains.balanced(without.market(plan.times[0])))
    controlled, uncontrolled = Carrier(plan), Carrier(without, measured=False)
    first, rows = plan.market(plan.times[0]), list[dict[str, Any]]()
    x, u, prices = np.full((3, len(first), len(plan.times)), np.nan)
    cost = account(first, (0.0, first.a), (0.0, first.a)) * 0
    lines = LineLog(first.feeder, len(plan.times))
    for index, time in enumerate(with_progress(plan.times, len(plan.times), "Readings", progress)):
        market = plan.market(time)
        rows.append({"time": time, "open": is_open(market), "settled": True})
        if not rows[-1]["open"]:
            continue
        try:
            run = controlled.run(time)
        except SimulationError as error:
            advice = failure_advice(plan, time)
            raise SimulationError(f"{error} {advice}".strip(), error.response) from None
        plain, competitive = uncontrolled.run(time), competitive_equilibrium(market)
        before, after = _outcome(plain), _outcome(run)
        if market.price_floor is not None or market.feeder is not None:
            before = Outcome(competitive.prices, competitive.x, competitive.spill)
        x[:, index], u[:, index], prices[:, index] = after.x, run.u[:, -1], after.price
        cost += account(market, before, after)
        lines.add(index, run)
        rows[-1] |= controlled.figures(run) | {
            "competitive_price": competitive.price,
            "uncontrolled_price": plain.price[-1],
            "uncontrolled_above_cap": plain.time_above(plan.above_cap) / plan.loop_time,
        }
    table = pd.DataFrame(rows, columns=["time", "open", *_NUMBERS, "settled"])
    table = table.astype(dict.fromkeys(_NUMBERS, float))
    loop = controlled.last.loop if controlled.last else None
    return DayResponse(table, x, u, cost, loop, prices, plan, lines)


def _outcome(response: MarketResponse) -> Outcome:
    return Outcome(response.prices[:, -1], response.x[:, -1], response.spill[:, -1])
