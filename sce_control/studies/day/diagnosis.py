"""What went wrong in a run through readings. Every cause and every remedy is checked on them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.errors import InputError, SimulationError
from sce_control.loop.closed import controller_of, loop_warnings
from sce_control.loop.controllers.table import CONTROLLERS, controller_kind
from sce_control.market.equilibrium import competitive_equilibrium
from sce_control.studies.advice import controller_changes, gain_changes
from sce_control.studies.day.run import Carrier, Plan, is_open
from sce_control.studies.runs.horizon import default_horizon
from sce_control.studies.runs.transient import switch_budget

_LONGER = (3, 10, 30, 100)
# A remedy is tried on all readings up to this many times agents, and beyond on the worst few.
_LARGEST_WHOLE_TRIAL = 5000
_FEW = 3


def warnings_of(plan: Plan, table: pd.DataFrame, x: Array) -> tuple[str, ...]:
    """The warnings on a run of `plan`, which gave the readings `table` and the consumption `x`."""
    first = plan.market(plan.times[0])
    acts, rest = controller_kind(plan.controller, first).acts, table["equilibrium_price"]
    negative = ((x < 0) & np.isinf(first.x_min)[:, None]).any(axis=0)
    # A loop that swings wildly says nothing about the homes.
    negative &= ~(table["x_error"].to_numpy() > 1)
    findings = (
        (~table["open"], _closed),
        (~table["settled"], _unsettled),
        (negative, _negative_consumption),
        (rest < -1e-9 * plan.price_scale, _negative_price),
        (acts & (rest > plan.above_cap), _rests_above),
    )
    notes = [
        f"{int(chosen.sum()):,} of {len(table):,} readings {words(plan, table, table[chosen])}"
        for chosen, words in findings
        if chosen.any()
    ]
    if table["open"].any():
        loop = plan.loop(plan.market(table["time"][table["open"]].iloc[0]))
        # The controller's own warnings are about one reading, and the counts above replace them.
        notes += [
            note for note in loop_warnings(loop) if note not in controller_of(loop).warnings()
        ]
    return tuple(notes)


def failure_advice(plan: Plan, time: pd.Timestamp) -> str:
    """A change under which the reading at `time`, whose run failed, settles."""
    words = next((words for words, other in _changes(plan, time) if _settles(other, [time])), None)
    return f"Run on its own, that reading settles with {words}." if words else ""


def _closed(plan: Plan, table: pd.DataFrame, closed: pd.DataFrame) -> str:
    markets = map(plan.market, closed["time"])
    least = plan.options["supply"] + max(each.x_min.sum() - each.a.sum() for each in markets)
    unit = f" {plan.meters.unit}" if plan.meters.unit else ""
    return (
        "are closed, because they have nothing to trade: generation does not exceed the homes' "
        f"least consumption. A firm supply above {least:.6g}{unit} opens them (supply=, --supply)."
    )


def _unsettled(plan: Plan, table: pd.DataFrame, late: pd.DataFrame) -> str:
    if late["equilibrium_price"].isna().any():
        lost = int(late["equilibrium_price"].isna().sum())
        return f"are not known to settle: in {lost:,} of them no equilibrium of the loop was found."
    gaps = (late["price"] - late["equilibrium_price"]).abs()
    worst = late["time"][(gaps / plan.price_scale + late["x_error"]).nlargest(_FEW).index]
    text = (
        f"end before the loop has settled: the price is up to {gaps.max():.3g} from its "
        f"equilibrium, and x up to {100 * late['x_error'].max():.3g}%."
    )
    opened = pd.DatetimeIndex(table["time"][table["open"]])
    whole = len(opened) * len(plan.meters.names) <= _LARGEST_WHOLE_TRIAL
    judged = late["time"] if whole else worst
    rates = [default_horizon(plan.loop(plan.market(time)), 1).decay_rate for time in judged]
    restless = [rate for rate in rates if rate is not None and rate <= 0]
    among = "them" if whole else f"the worst {len(worst)}"
    if restless:
        kind = "is unstable" if min(restless) < 0 else "has an undamped oscillation"
        text += f" In {len(restless):,} of {among} the loop {kind}, so more time does not help."
    # A reading starts where the one before it ended, so that one runs too.
    runs = [opened] if whole else [opened[: opened.get_loc(time) + 1][-2:] for time in worst]
    longer = [
        (
            f"{span:g} time units for each reading (loop_time=, --loop-time)",
            replace(plan, loop_time=span),
        )
        for span in plan.loop_time * np.array(() if restless else _LONGER)
    ]
    cures = [
        next((words for words, other in kind if all(_settles(other, run) for run in runs)), None)
        for kind in (longer, _changes(plan, worst.iloc[0]))
    ]
    if not any(cures):
        return f"{text} No change that was tried settles {among}."
    subject = "All readings" if whole else among.capitalize()
    return f"{text} {subject} settle with {', or with '.join(filter(None, cures))}."


def _changes(plan: Plan, time: pd.Timestamp) -> Iterator[tuple[str, Plan]]:
    loop = plan.loop(plan.market(time))
    for words, changes in (*gain_changes(loop), *controller_changes(loop)):
        yield words, replace(plan, **changes)


def _settles(plan: Plan, times: Sequence[pd.Timestamp] | pd.DatetimeIndex) -> bool:
    carrier = Carrier(plan, switch_budget(plan.market(times[0])), measured=False)
    try:
        return all(carrier.ending(carrier.run(time)).settled for time in times)
    except (InputError, SimulationError):
        return False


def _negative_consumption(plan: Plan, table: pd.DataFrame, chosen: pd.DataFrame) -> str:
    limited = replace(plan, options={**plan.options, "x_min": 0})
    closing = sum(not is_open(limited.market(time)) for time in table["time"][table["open"]])
    cost = f"; without more supply, that closes {closing:,} of the readings" if closing else ""
    return f"have a home with negative consumption. Rule it out (x_min=0, --nonnegative){cost}."


def _negative_price(plan: Plan, table: pd.DataFrame, chosen: pd.DataFrame) -> str:
    text = (
        "have a negative price: the model has no export to a grid, so a surplus must be consumed."
    )
    if plan.options["price_floor"] is not None or plan.price_cap < 0:
        return text
    floored = replace(plan, options={**plan.options, "price_floor": 0.0})
    if any(competitive_equilibrium(floored.market(time)).price < 0 for time in chosen["time"]):
        return text
    return f"{text} With a floor of 0 (price_floor=, --price-floor) it is spilled instead."


def _rests_above(plan: Plan, table: pd.DataFrame, chosen: pd.DataFrame) -> str:
    text = f"come to rest above the cap, at up to {chosen['equilibrium_price'].max():.4g}."
    for name, kind in CONTROLLERS.items():
        other = replace(plan, controller=name, gains=plan.gains.replace(integral=None))
        rests = (other.loop(other.market(time)).equilibrium_price for time in chosen["time"])
        with suppress(InputError):
            if kind.holds_cap_with_limits and all(price <= plan.above_cap for price in rests):
                return f"{text} With {kind.title} their equilibrium is at the cap."
    return text
