"""The controllers side by side, on the same readings."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sce_control.errors import InputError, SimulationError
from sce_control.linear.margins import margins
from sce_control.loop.closed import changed, has_rest, rest_point
from sce_control.loop.controllers.base import Controller
from sce_control.loop.controllers.table import CONTROLLERS
from sce_control.studies.day.result import DayResponse
from sce_control.studies.day.run import Carrier, Plan
from sce_control.studies.opening import small_transfer
from sce_control.studies.progress import with_progress
from sce_control.studies.runs.transient import switch_budget
from sce_control.studies.stability.network import network_mode

# The most states, after the reduction, of a loop whose margin is waited for.
_LARGEST_FOR_MARGIN = 110
_MOST_MODES = 100


class _NoMarginError(Exception):
    """Why a margin is not known."""


class Score(NamedTuple):
    """How one controller did. A figure is None where it is unknown; `notes` say why."""

    controller: str
    notes: list[str]
    time_above_cap: float | None = None
    peak_price: float | None = None
    lowest_price: float | None = None
    peak_imbalance: float | None = None
    median_settling_time: float | None = None
    unsettled: int | None = None
    spill: float | None = None
    delay_margin: float | None = None


def compare(day: DayResponse, rivals: bool = True, progress: bool | None = None) -> list[Score]:
    """The score of the controller that ran, and then of each other one that tries to hold a cap."""
    opened = day.readings[day.readings["open"]]
    if day.loop is None:
        return []
    others = [
        kind for name, kind in CONTROLLERS.items() if kind.acts and name != day.loop.controller
    ]
    return [
        _score(day.loop.controller, day._plan, opened, [], progress),
        *(_rival(kind, day._plan, opened["time"], progress) for kind in others if rivals),
    ]


def _rival(kind: type[Controller], plan: Plan, times: pd.Series, progress: bool | None) -> Score:
    notes = []
    if plan.options["feeder"] is not None and not kind.knows_lines:
        return Score(kind.name, ["Not run, since only the split-range controller knows lines."])
    if plan.options["price_floor"] is not None and not kind.honours_floor:
        plan = replace(plan, options=plan.without("price_floor"))
        notes.append("It cannot honour a floor, and ran without.")
    links, gains = plan.links, plan.gains.replace(integral=None)
    # Short delays take far more steps than the readings are worth; the margin tells what they do.
    plan = replace(plan, controller=kind.name, gains=gains, links=None)
    carrier = Carrier(plan, switch_budget(plan.market(times.iloc[0])))
    try:
        counted = with_progress(times, len(times), kind.name, progress)
        readings = pd.DataFrame([carrier.figures(carrier.run(time)) for time in counted])
    except (InputError, SimulationError) as error:
        return Score(kind.name, [f"Its run failed. {str(error).partition('. ')[0]}."])
    if missed := int((readings["price"] > plan.above_cap).sum()):
        notes.append(f"Its price ends above the cap in {missed:,} of {len(readings):,} readings.")
    score = _score(kind.name, plan, readings.assign(time=list(times)), notes, progress)
    if links is not None:
        fails = score.delay_margin is not None and score.delay_margin < links.delay
        notes.insert(0, "It ran with ideal links" + ", and does not stand this delay" * fails + ".")
    return score


def _score(
    name: str, plan: Plan, readings: pd.DataFrame, notes: list[str], progress: bool | None
) -> Score:
    settling = readings["x_settling_time"].astype(float).fillna(np.inf)
    middle = float(settling.median())
    # The first reading starts with nothing consumed, which is the same imbalance for all.
    imbalances = readings["peak_imbalance"].iloc[min(len(readings) - 1, 1) :]
    try:
        times = with_progress(readings["time"], len(readings), f"{name}, delay", progress)
        delay = _delay_margin(plan, times, notes)
    except _NoMarginError as why:
        delay = None
        notes.append(f"Its delay margin is not known: {why}.")
    return Score(
        name,
        notes,
        float(readings["above_cap"].mean()),
        float(readings["peak_price"].max()),
        float(readings["lowest_price"].min()),
        float(imbalances.max()),
        middle if np.isfinite(middle) else None,
        int((~readings["settled"].astype(bool) | np.isinf(settling)).sum()),
        float(readings["spill"].sum()),
        delay,
    )


def _delay_margin(plan: Plan, times: Iterable[pd.Timestamp], notes: list[str]) -> float:
    """The delay at which some reading's loop, with the gains that it ran with, turns unstable."""
    found: dict[object, float] = {}
    hidden = False
    for time in times:
        loop = plan.loop(plan.market(time))
        if not has_rest(loop):
            raise _NoMarginError("a reading has no equilibrium")
        # Readings differ in their inputs alone, so those that rest in one mode share its margin.
        rest = rest_point(loop)
        mode = rest.mode, rest.held is None or rest.held.tobytes(), *sorted(rest.acting.items())
        if mode in found:
            continue
        if len(found) == _MOST_MODES:
            notes.append(f"Its delay is the least over the first {_MOST_MODES} modes that it met.")
            break
        try:
            ideal = changed(loop, gains=loop.gains, links=None)
            if (opened := small_transfer(ideal, "links", None, _LARGEST_FOR_MARGIN)) is None:
                raise _NoMarginError("the loop is too large")
            result = margins(opened)
        except InputError:
            raise _NoMarginError("it cannot be computed for this kind of loop") from None
        found[mode] = result.delay if result.stable else 0.0
        if np.isnan(found[mode]):
            raise _NoMarginError("rounding hides it")
        if not (hidden or loop.reduced or rest.held is None):
            hidden = bool(len(network_mode(ideal, rest.mode).hidden))
    if hidden:
        notes.append(
            "Its delay leaves out the rho and eps of held agents, whose oscillation never reaches "
            "the price but grows with any delay."
        )
    return min(found.values())
