"""Simulate a market loop."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sce_control.arrays import Array, real_array
from sce_control.errors import InputError, LoopWarning, SimulationError, require_choice, suggestion
from sce_control.hybrid import grid
from sce_control.hybrid.clocks.origin import warn_if_coarse
from sce_control.hybrid.response import require_finished, switch_limit
from sce_control.hybrid.switching import MAX_SWITCHES
from sce_control.loop.closed import (
    MarketLoop,
    carried_state,
    controller_of,
    has_rest,
    is_structured,
    network_of,
    require_loop,
    rest_point,
)
from sce_control.loop.feeder.fitting import fitted_to
from sce_control.loop.record import Schedule
from sce_control.loop.simulation import run_loop
from sce_control.market.market import Market, checked_cap
from sce_control.studies.advice import gain_advice
from sce_control.studies.runs.balance import SETTLING_BAND, Rerun
from sce_control.studies.runs.horizon import Horizon, default_horizon
from sce_control.studies.runs.result import MarketResponse

MOST_AGENTS_RECORDED = 200
"""Up to this many agents, all are recorded by default."""

_FEW_AGENTS = 8
# A run of our own length stops here: a loop that still switches is far from settling.
_SWITCHES_BY_DEFAULT = 10_000
_SWITCHES_PER_AGENT = 50


def market_response(
    loop: MarketLoop,
    timepts: ArrayLike | None = None,
    initial_state: ArrayLike | None = None,
    agents: Iterable[int | str] | str | None = None,
    *,
    a: Any = None,
    c: Any = None,
    price_cap: ArrayLike | None = None,
    interpolation: str = "linear",
    max_switches: int | None = None,
) -> MarketResponse:
    """Simulate a market loop exactly, with every switch of its limited states.

    Parameters
    ----------
    loop : MarketLoop
    timepts : array_like, optional
        Increasing times, or a final time. By default the run lasts until the loop has settled;
        one that is too slow for that gets a finite run and a `LoopWarning`.
    initial_state : array_like, optional
        In the order of ``loop.equilibrium_state``. By default zero, clipped into the limits.
        Before the first time, a message on a link has the value that this state gives it.
    agents : list of int or str, or 'all', optional
        Whom to record. By default all of up to 200 agents, and else eight that span the range
        of ``q``. The price, the totals and `final_state` are always recorded.
    a, c : array_like or dict, optional
        Schedules that replace the market's values: one row for each agent and one column for
        each of `timepts`. A dict by agent name or index changes those agents alone.
    price_cap : array_like, optional
        A schedule for the cap.
    interpolation : {'linear', 'hold'}
        How schedules run between `timepts`.
    max_switches : int, optional
        The run ends with a `SimulationError` when it needs more; 100,000 by default. With
        neither this nor `timepts` given, the run is only shortened, at 10,000 switches and 50
        for each agent.

    Examples
    --------
    >>> r = sce.market_response(sce.closed_loop(sce.cases.four_agents(), price_cap=4))
    >>> len(r.switches), round(r.peak_price, 5), round(r.settling_time, 1)
    (6, 13.44532, 451.9)
    """
    require_loop(loop)
    require_choice("interpolation", interpolation, ("linear", "hold"))
    recorded = _recorded_agents(loop.market, agents)
    limit = None if max_switches is None else switch_limit(max_switches)
    given = {"c": c, "a": a, "price_cap": price_cap}
    if timepts is not None:
        times, limit = grid.time_points(timepts), MAX_SWITCHES if limit is None else limit
        warn_if_coarse(times, stacklevel=2)
        return _run(loop, times, initial_state, recorded, given, interpolation, limit)
    if any(value is not None for value in given.values()):
        raise InputError("A schedule for a, c or price_cap needs its times. Give timepts.")
    response, complaint = default_run(loop, initial_state, recorded, limit)
    if complaint:
        advice = gain_advice(loop, settling_time_of, response.settling_time)
        warnings.warn(f"{complaint} {advice}".strip(), LoopWarning, stacklevel=2)
    return response


def default_run(
    loop: MarketLoop,
    initial_state: ArrayLike | None = None,
    agents: Iterable[int | str] | None = None,
    max_switches: int | None = None,
) -> tuple[MarketResponse, str | None]:
    """A run until `loop` has settled, and what is wrong if it has not."""
    recorded, may_shorten = _recorded_agents(loop.market, agents), max_switches is None
    limit = switch_budget(loop.market) if max_switches is None else max_switches
    given = dict.fromkeys(("c", "a", "price_cap"))
    horizon = default_horizon(loop, 5 * len(recorded) + 4)
    response = _until_settled(
        lambda times: _run(loop, times, initial_state, recorded, given, "linear", limit),
        horizon,
        may_shorten,
    )
    complaint = _complaint(response, horizon)
    return response, complaint and f"{complaint} {controller_of(loop).slowness()}".strip()


def continued_run(
    loop: MarketLoop,
    duration: float,
    before: MarketResponse | None,
    max_switches: int,
    watch_all: bool,
) -> MarketResponse:
    """A run of all agents that goes on from `before`, a run of a like loop under other inputs.

    Messages on their way, held samples and relays carry over. Its time starts from zero, which
    keeps the most digits, unless clocks have to keep their phase.
    With `watch_all` it follows what `peak_imbalance` and `x_settling_time` need, to save a rerun.
    """
    memory = None if before is None else before._memory
    start = memory.time if memory is not None and memory.running else 0.0
    state = None if before is None else carried_state(loop, before.final_state)
    times, agents = np.array([start, start + duration]), np.arange(len(loop.market))
    given = dict.fromkeys(("c", "a", "price_cap"))
    return _run(
        loop,
        times,
        state,
        agents,
        given,
        "linear",
        max_switches,
        resumable=True,
        resume=memory,
        watch_all=watch_all,
    )


def settling_time_of(loop: MarketLoop) -> float | None:
    """When the price of `loop` settles; None unless the loop as a whole does."""
    response, complaint = default_run(loop, agents=[])
    return None if complaint else response.settling_time


def switch_budget(market: Market) -> int:
    """The switches allowed to a run that the user did not ask for."""
    return min(MAX_SWITCHES, _SWITCHES_BY_DEFAULT + _SWITCHES_PER_AGENT * len(market))


def _run(
    loop: MarketLoop,
    times: Array,
    initial_state: ArrayLike | None,
    recorded: Array,
    given: Mapping[str, Any],
    interpolation: str,
    max_switches: int,
    **options: Any,
) -> MarketResponse:
    count = len(network_of(loop).state_indices(recorded)) + 4
    grid.refuse_large_record(count, len(times), "Record fewer agents, or use fewer timepts.")
    tables = {name: _table(loop, name, value, len(times)) for name, value in given.items()}
    checked_cap(loop.market, tables["price_cap"].min())
    schedule = Schedule(times, tables, interpolation)
    loop, initial_state = fitted_to(loop, schedule, initial_state)
    result = run_loop(loop, schedule, initial_state, recorded, max_switches, **options)
    # A run that was cut short is repeated as far as it got.
    reached = replace(schedule, times=result.run.times)
    ready = result.run.trace if options.get("watch_all") else None
    limit = max(max_switches, MAX_SWITCHES)
    rerun = Rerun(loop, reached, deepcopy(initial_state), limit, ready, options.get("resume"))
    response = MarketResponse(loop, result, schedule, recorded, rerun)
    require_finished(response)
    return response


def _until_settled(
    run: Callable[[Array], MarketResponse], horizon: Horizon, may_shorten: bool
) -> MarketResponse:
    """A start far away, or time spent in another mode, can outlast the time constants."""
    end = horizon.end
    while True:
        try:
            response = run(horizon.times(end))
        except SimulationError as stopped:
            # The horizon was our choice, so a run that ends at the switch limit is only shorter.
            reached = float(stopped.response.time[-1])
            if not (reached and may_shorten):
                raise
            return run(horizon.times(float(f"{0.9 * reached:.2g}")))
        settling = _settled_at(response)
        settled = settling is not None and settling <= 0.8 * end and not _x_is_far(response)
        if end >= horizon.longest or settled:
            return response
        end = min(3 * end, horizon.longest)


def _settled_at(response: MarketResponse) -> float | None:
    """Where many prices clear the market, the run may end at another than the equilibrium's."""
    loop, time = response.loop, response.settling_time
    if time is not None or is_structured(loop) or not has_rest(loop):
        return time
    rest = rest_point(loop)
    return None if rest.price_is_unique and not rest.across else response.x_settling_time


def _x_is_far(response: MarketResponse) -> bool:
    """A block that holds the price at the cap can hide from it that the agents still move."""
    loop = response.loop
    if is_structured(loop) or not has_rest(loop):
        return False
    wanted = rest_point(loop).values["x"]
    size = max(np.abs(wanted).max(), np.abs(response.x).max(initial=0) * (not wanted.any()))
    return bool(np.abs(response.final_state[: len(wanted)] - wanted).max() > SETTLING_BAND * size)


def _complaint(response: MarketResponse, horizon: Horizon) -> str | None:
    """Why a run with the default horizon shows no settled loop, if it does not."""
    end, decay = response.time[-1], horizon.decay_rate
    if decay is not None and decay <= 0:
        kind = "is unstable" if decay else "has an undamped oscillation"
        return f"The loop {kind} and does not converge; the run stops at t = {end:.4g}."
    stops = f"by t = {end:g}, where the run stops"
    if decay is not None and decay * end < 4:
        subject = "The loop"
        if response.settling_time is not None:
            subject = "The price has come within 2% of its equilibrium, but the loop as a whole"
        return f"{subject} is too slow to settle {stops}, with a time constant of {1 / decay:.3g}."
    if _settled_at(response) is not None and not _x_is_far(response):
        return None
    if not has_rest(response.loop):
        return f"No equilibrium of the loop was found, and it does not settle {stops}."
    # Slow, creeping or in a limit cycle: nothing here tells which.
    near = "" if decay is None else f" Near its equilibrium its time constant is {1 / decay:.3g}."
    return f"The loop does not settle {stops}.{near}"


def _recorded_agents(market: Market, agents: Iterable[int | str] | str | None) -> Array:
    if agents is None and len(market) > MOST_AGENTS_RECORDED:
        ranks = np.linspace(0, len(market) - 1, _FEW_AGENTS).astype(int)
        # Sorting the values is several times faster than sorting the agents by them.
        ordered = np.sort(market.q)
        among_equals = ranks - ordered.searchsorted(ordered[ranks])
        pairs = zip(ordered[ranks], among_equals, strict=True)
        return np.sort([np.flatnonzero(market.q == q)[k] for q, k in pairs])
    if agents is None or (isinstance(agents, str) and agents == "all"):
        return np.arange(len(market))
    agents = agents.tolist() if isinstance(agents, np.ndarray) else agents
    keys = [agents] if isinstance(agents, str) or not isinstance(agents, Iterable) else list(agents)
    return np.array(list(dict.fromkeys(_agent_indices(market, keys))), dtype=int)


def _agent_indices(market: Market, keys: list[Any]) -> list[int]:
    named = any(isinstance(key, str) for key in keys)
    index = {name: i for i, name in enumerate(market.names)} if named else {}
    for key in keys:
        if isinstance(key, str) and key not in index:
            raise InputError(f"There is no agent {key!r}. {suggestion(key, index)}")
        whole = isinstance(key, int | np.integer) and not isinstance(key, bool)
        if not isinstance(key, str) and not (whole and -len(market) <= key < len(market)):
            raise InputError(
                f"There is no agent {key!r}. Give a name, or an index from 0 to {len(market) - 1}."
            )
    return [index[key] if isinstance(key, str) else int(key) % len(market) for key in keys]


def _table(loop: MarketLoop, name: str, value: Any, count: int) -> Array:
    """A schedule with one row for each agent (one for the cap) and `count` columns, or one."""
    base = np.array([loop.price_cap]) if name == "price_cap" else getattr(loop.market, name)
    if value is None:
        return np.asarray(base[:, None])
    if isinstance(value, Mapping) and name != "price_cap":
        table = np.repeat(base[:, None], count, axis=1)
        for row, (key, entry) in zip(
            _agent_indices(loop.market, list(value)), value.items(), strict=True
        ):
            table[row] = _fitted(f"{name}[{key!r}]", entry, 1, count)
        return table
    return _fitted(name, value, len(base), count)


def _fitted(argument: str, value: object, rows: int, count: int) -> Array:
    array = real_array(argument, value)
    if array.shape in ((), (rows,)):
        return np.broadcast_to(array, (rows,))[:, None]
    if array.shape == (rows, count) or (rows == 1 and array.shape == (count,)):
        return array.reshape(rows, count)
    wanted = f"({count},)" if rows == 1 else f"({rows}, {count}), agents by timepts, or ({rows},)"
    raise InputError(f"{argument} has shape {array.shape}. A schedule needs the shape {wanted}.")
