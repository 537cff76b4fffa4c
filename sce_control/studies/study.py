"""The whole study of one loop: equilibria, transient, stability, robustness and warnings."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sce_control.arrays import Array
from sce_control.errors import InputError, SimulationError
from sce_control.linear.margins import Margins, margins
from sce_control.linear.norms import Norms
from sce_control.loop.closed import (
    MarketLoop,
    changed,
    controller_of,
    has_rest,
    mode_names,
    network_of,
)
from sce_control.loop.rest import price_size
from sce_control.market.cost import CapCost, cap_cost
from sce_control.market.market import name_agents
from sce_control.studies import robustness
from sce_control.studies.advice import controller_changes, gain_advice, gain_changes
from sce_control.studies.day.run import ABOVE_CAP
from sce_control.studies.frequency import frequency_response
from sce_control.studies.opening import small_transfer
from sce_control.studies.runs.horizon import default_horizon
from sce_control.studies.runs.result import MarketResponse
from sce_control.studies.runs.transient import default_run, market_response, settling_time_of
from sce_control.studies.stability.judge import stability
from sce_control.studies.stability.verdict import Stability

VERY_SLOW = 1000
"""A time constant above this earns a warning."""

# The most states, after the reduction, for which a study waits for each answer.
_LARGEST_FOR_LINKS = 110
_LARGEST_FOR_MARGINS = 210
_LARGEST_FOR_NORMS = 600
_MOST_INPUTS_DRAWN = 300


@dataclass(frozen=True, eq=False)
class ModeRobustness:
    """The margins of one mode. What is None was not computed, or does not apply.

    `too_large` says that the size of the loop is why the margins at the links are left out.
    """

    at_u: Margins | None
    at_links: Margins | None
    hold_period: float | None
    euler_step: float | None
    converges: bool
    too_large: bool
    generation_to_price: Norms | None


@dataclass(frozen=True, eq=False)
class Study:
    """All findings. `start` is the beginning of `response` on a finer grid.

    `gain_curves` has, for each mode, frequencies and the gain to the price from the generation
    of `drawn_inputs` agents. From `cap_holds_from` on, the run's price is not above
    `highest_price`, which still counts as the cap.
    `alternative` names another controller that was found to cure this one's trouble.
    """

    loop: MarketLoop
    cost: CapCost
    stability: Stability
    response: MarketResponse
    start: MarketResponse
    robustness: dict[str, ModeRobustness]
    gain_curves: dict[str, tuple[Array, Array]]
    drawn_inputs: int
    warnings: list[str]
    highest_price: float
    cap_holds_from: float | None
    rests_above_cap: bool
    alternative: str


def study(loop: MarketLoop) -> Study:
    """Ask every question of `loop`."""
    cost, verdict = cap_cost(loop.market, loop.price_cap), stability(loop)
    has_modes = has_rest(loop) and verdict.verdict != "unknown"
    modes = sorted(mode_names(loop) if has_modes else (), key=lambda m: m != loop.equilibrium_mode)
    response, complaint = default_run(loop)
    few = len(loop.market) <= _MOST_INPUTS_DRAWN
    inputs = [f"a[{i}]" for i in (range(len(loop.market)) if few else response.agents)]
    # With a clock, gains hold at its ticks alone, which the report's picture would not say.
    drawn = () if network_of(loop).clocks else modes
    found = {mode: _if_defined(partial(_gain_curve, loop, inputs, mode)) for mode in drawn}
    curves = {mode: curve for mode, curve in found.items() if curve}
    notes = _market_warnings(cost)
    if verdict.verdict == "unknown":
        complaint = f"{verdict.reason} {complaint or ''}".strip()
    elif not verdict.converges:
        complaint = f"The loop does not converge. {verdict.reason}"
    elif verdict.time_constant > VERY_SLOW and not complaint:
        complaint = f"The loop is very slow: its time constant is {verdict.time_constant:.4g}."
    if complaint:
        to_beat = response.settling_time if verdict.converges else None
        if not any(words in complaint for words, _ in gain_changes(loop)):
            complaint += f" {gain_advice(loop, settling_time_of, to_beat)}"
        notes.append(complaint.strip())
    margins_by_mode = {
        mode: _robustness(loop, mode, verdict.modes[mode].decay_rate > 0) for mode in modes
    }
    end, level = response.time[-1], _highest_price(cost, loop.price_cap)
    opening = min(max(4 * response.peak_time, end / 500), end / 4)
    start = market_response(loop, np.linspace(0, opening, 2001))
    rests_above = has_rest(loop) and loop.equilibrium_price > level
    troubled = controller_of(loop).acts and (complaint or response.peak_price > level)
    return Study(
        loop, cost, verdict, response, start, margins_by_mode, curves, len(inputs), notes,
        level, None if rests_above else _holds_from(response, level), rests_above,
        _alternative(loop, level) if troubled else "",
    )  # fmt: skip


def _highest_price(cost: CapCost, cap: float) -> float:
    """What still counts as the cap. For one next to zero, the market's own prices set the scale."""
    scale = abs(cap) if abs(cap) > 1e-3 * abs(cost.before.price) else abs(cost.before.price) / 10
    return cap + ABOVE_CAP * (scale or price_size(cost.before.market) / 10)


def _holds_from(response: MarketResponse, level: float) -> float | None:
    """A price that came down late in the run may only be between two swings."""
    since = response._last_above(level)
    if since is None or not response._is_recent(since):
        return since
    onwards = response._onwards.run(response.agents[:0]).trace
    return None if next(onwards.crossings(level / response._price_scale), None) else since


def _alternative(loop: MarketLoop, level: float) -> str:
    """A sentence on another controller, if it never passes `level` and settles in good time."""
    for words, arguments in controller_changes(loop):
        with suppress(InputError, SimulationError):
            other = changed(loop, **arguments)
            response, complaint = default_run(other, agents=[])
            decay = default_horizon(other, 1).decay_rate
            if complaint or response.peak_price > level or (decay and decay * VERY_SLOW < 1):
                continue
            if (settling := response.x_settling_time) is not None:
                return (
                    f"With {words}, the price never passes the cap, and consumption settles by "
                    f"t = {settling:.3g}; that was simulated too."
                )
    return ""


def _gain_curve(loop: MarketLoop, inputs: list[str], mode: str) -> tuple[Array, Array]:
    response = frequency_response(loop, inputs=inputs, mode=mode)
    return response.omega, np.linalg.norm(response.frdata[0], axis=0)


def _robustness(loop: MarketLoop, mode: str, converges: bool) -> ModeRobustness:
    """What a loop with delays or clocks does not have, or is too large for, is left out."""
    at_u = _if_defined(lambda: small_transfer(loop, "u", mode, _LARGEST_FOR_MARGINS))
    at_links = _if_defined(lambda: small_transfer(loop, "links", mode, _LARGEST_FOR_MARGINS))
    hold = at_links and _if_defined(lambda: robustness.sampling_limit(loop, "hold", mode))
    euler = _if_defined(lambda: robustness.sampling_limit(loop, "euler", mode))
    has_few_states = at_links and at_links.nstates <= _LARGEST_FOR_LINKS
    has_norms = network_of(loop).size <= _LARGEST_FOR_NORMS and not network_of(loop).clocks
    return ModeRobustness(
        at_u and _if_defined(lambda: margins(at_u)),
        _if_defined(lambda: margins(at_links)) if has_few_states else None,
        hold,
        euler,
        converges,
        not has_few_states and network_of(loop).size > _LARGEST_FOR_LINKS,
        _if_defined(lambda: robustness.norms(loop, mode=mode)) if has_norms else None,
    )


def _if_defined(compute: Callable[[], Any]) -> Any:
    try:
        return compute()
    except InputError:
        return None


def _market_warnings(cost: CapCost) -> list[str]:
    market, notes = cost.after.market, []
    unbounded = np.isinf(market.x_min) & (market.x_max > 0)
    for name, found in (("acceptable", cost.after), ("competitive", cost.before)):
        negative = (found.x < 0) & unbounded
        if negative.any():
            notes.append(
                f"Consumption is negative in the {name} equilibrium for {negative.sum():,} of "
                f"{len(market):,} agents: {name_agents(market, negative)}. The paper's model "
                "allows that; rule it out with --nonnegative or an x_min column."
            )
            break
    if cost.after.price < 0:
        notes.append(
            f"The price is negative ({cost.after.price:.6g}): the model has no export to a grid, "
            "so a surplus must be consumed."
        )
    if not cost.before.price_is_unique:
        low, high = cost.before.price_range
        notes.append(
            f"The competitive price is not unique: any from {low:.6g} to {high:.6g} clears, since "
            "every agent sits at a limit. For homes without generation, add --supply."
        )
    if not cost.after.proven_minimum:
        notes.append(
            "The adjustment is feasible but not a proven minimum, since without it an agent would "
            "sit at x_max (a supplier, at its least output) when the price is the cap."
        )
    return notes
