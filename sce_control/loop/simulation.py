"""Run a market loop by the cheapest exact path."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram import signals
from sce_control.loop.closed import (
    MarketLoop,
    bounds_under,
    controller_of,
    insertions_of,
    is_structured,
    network_of,
)
from sce_control.loop.feeder.running import run_on_feeder, with_flows_at_risk
from sce_control.loop.network.crowded import as_crowd, run_crowd
from sce_control.loop.network.running import Request, run_network
from sce_control.loop.record import LoopRun, Schedule
from sce_control.loop.structured.running import run_structured

_MOST_WATCHED_WHOLE = 20


def run_loop(
    loop: MarketLoop,
    schedule: Schedule,
    initial_state: object,
    agents: Array,
    max_switches: int,
    *,
    watch_all: bool = False,
    resumable: bool = False,
    resume: Any = None,
) -> LoopRun:
    """Simulate `loop`, recording `agents`.

    The trace follows the price. With `watch_all` its further rows are the imbalance and the ``x``
    of each recorded agent. A `resumable` run keeps what is on its way through delays and holds,
    as ``run.memory``; a later run that starts at its end takes that as `resume`.
    """
    law, network, tables = controller_of(loop), network_of(loop), schedule.tables
    bounds = dict(bounds_under(loop, tables["c"], tables["price_cap"]))
    lower, upper = network.limits({k: v for k, v in bounds.items() if k not in law.anti_windup})
    if initial_state is None:
        state = np.zeros(network.size)
        state[network.own_size :] = network.others.initial
        state.clip(*(network.limits(bounds) if law.anti_windup else (lower, upper)), out=state)
    else:
        state = signals.starting_state(initial_state, lower, upper, network.state_label)
    for name in bounds.keys() & law.anti_windup:
        start = state[network.state_slices[name]]
        bounds[name] = min(bounds[name][0], start.min()), max(bounds[name][1], start.max())
    request = Request(
        schedule, agents, max_switches, watch_all, resumable or resume is not None, resume
    )
    scheduled = replace(schedule, tables={**tables, **law.scheduled_signals(tables["a"])})
    given = request._replace(schedule=scheduled)
    crowd = None if law.controls_lines else as_crowd(network, bounds, given)
    # Only the network's reduction can follow a real agent, and limits leave nothing to reduce.
    reducible = not loop.market.has_limits and len(loop.market) > _MOST_WATCHED_WHOLE
    if is_structured(loop) and not (watch_all and reducible) and not crowd:
        return run_structured(
            loop, schedule, state, (lower, upper), agents, max_switches, watch_all
        )

    if law.controls_lines:
        result = run_on_feeder(loop, bounds, state, request)
    else:
        result = (
            run_crowd(network, crowd, bounds, state, given)
            if crowd
            else run_network(network, bounds, state, given)
        )
        a = tables["a"][:, : len(result.run.times)]
        result = replace(result, spill=law.spill(result.signals, a, agents))
        if watch_all and loop.market.feeder is not None:
            result = with_flows_at_risk(result, loop, bounds, state, request)
    if insertions_of(loop):
        return result
    limits = law.price_range(tables["price_cap"][:, : len(result.run.times)])
    for name in result.signals.keys() & {"price", "prices", "line_price"}:
        np.clip(result.signals[name], *limits, out=result.signals[name])
    low, high = law.price_range(tables["price_cap"])
    return replace(result, price_range=(np.min(low), np.max(high)))
