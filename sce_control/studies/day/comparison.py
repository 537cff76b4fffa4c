"""The controllers side by side, on the same readings."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sce_control.errors import InputError, SimulationError
from sce_control.linear.margins import margins
from sce_control.loop.closed import changed, has_rest, held_agents
from sce_control.loop.controllers.base import Controller
from sce_control.loop.controllers.table import CONTROLLERS
from sce_control.studies.day.result import DayResponse
from sce_control.studies.day.run import Carrier, Plan
from sce_control.studies.opening import small_transfer
from sce_control.studies.progress import with_progress
from sce_control.studies.transient import switch_budget

# The most states, after the reduction, of a loop whose margin is waited for.
_LARGEST_FOR_MARGIN = 110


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
    # The margins are taken where the cap presses hardest, in between, and not at all.
    by_price = opened.sort_values("competitive_price")["time"]
    probes = list(dict.fromkeys(by_price.iloc[[-1, len(by_price) // 2, 0]]))
    others = [
        kind for name, kind in CONTROLLERS.items() if kind.acts and name != day.loop.controller
    ]
    return [
        _score(day.loop.controller, day._plan, opened, probes, []),
        *(_rival(kind, day._plan, opened["time"], probes, progress) for kind in others if rivals),
    ]


def _rival(
    kind: type[Controller], plan: Plan, times: pd.Series, probes: list[Any], progress: bool | None
) -> Score:
    notes = []
    if plan.options["feeder"] is not None and not kind.knows_lines:
        return Score(kind.name, ["It knows no lines, so it was not run."])
    if plan.options["price_floor"] is not None and not kind.honours_floor:
        plan = replace(plan, options=plan.without("price_floor"))
        notes.append("It cannot honour a floor, and ran without.")
    links, gains = plan.links, plan.gains.replace(integral=None)
    # Short delays take far more steps than the readings are worth; the margin tells what they do.
    plan = replace(plan, controller=kind.name, gains=gains, links=None)
    carrier = Carrier(plan, switch_budget(plan.market(probes[0])))
    try:
        counted = with_progress(times, len(times), kind.name, progress)
        readings = pd.DataFrame([carrier.figures(carrier.run(time)) for time in counted])
    except (InputError, SimulationError) as error:
        return Score(kind.name, [f"Its run failed. {str(error).partition('. ')[0]}."])
    score = _score(kind.name, plan, readings, probes, notes)
    if links is not None:
        fails = score.delay_margin is not None and score.delay_margin < links.delay
        notes.insert(0, "It ran with ideal links" + ", and does not stand this delay" * fails + ".")
    return score


def _score(
    name: str, plan: Plan, readings: pd.DataFrame, probes: list[Any], notes: list[str]
) -> Score:
    settling = readings["x_settling_time"].astype(float).fillna(np.inf)
    middle = float(settling.median())
    if plan.options["x_min"] is not None and _has_hidden_oscillation(plan, probes):
        notes.append(
            "Its delay leaves out the rho and eps of held agents, whose oscillation never reaches "
            "the price but grows with any delay."
        )
    return Score(
        name,
        notes,
        float(readings["above_cap"].mean()),
        float(readings["peak_price"].max()),
        float(readings["lowest_price"].min()),
        float(readings["peak_imbalance"].max()),
        middle if np.isfinite(middle) else None,
        int((~readings["settled"].astype(bool) | np.isinf(settling)).sum()),
        float(readings["spill"].sum()),
        _delay_margin(plan, probes, notes),
    )


def _has_hidden_oscillation(plan: Plan, probes: Iterable[Any]) -> bool:
    loops = (plan.loop(plan.market(time)) for time in probes)
    return any(not loop.reduced and held_agents(loop) is not None for loop in loops)


def _delay_margin(plan: Plan, probes: Iterable[Any], notes: list[str]) -> float | None:
    """The delay at which the loop, with the gains that it ran with, first turns unstable."""
    found = []
    for time in probes:
        loop = plan.loop(plan.market(time))
        ideal = changed(loop, gains=loop.gains, links=None)
        try:
            opened = (
                small_transfer(ideal, "links", None, _LARGEST_FOR_MARGIN)
                if has_rest(ideal)
                else None
            )
            result = None if opened is None else margins(opened)
        except InputError:
            result = None
        if result is None or (result.stable and np.isnan(result.delay)):
            notes.append(
                "Its delay margin is not known: the loop is too large, or has no linear mode."
            )
            return None
        found.append(result.delay if result.stable else 0.0)
    return float(min(found))
