"""Simulate many limited agents who share their dynamics, as they do at balanced gains."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.element import Delay, Sampler
from sce_control.hybrid.crowd.agents import Crowd
from sce_control.hybrid.crowd.batching import BatchingSimulation
from sce_control.hybrid.crowd.simulation import Followed
from sce_control.hybrid.flows.choice import LARGEST_MODAL
from sce_control.hybrid.flows.series import growth_rate
from sce_control.hybrid.grid import breakpoints
from sce_control.loop.network.forms import network_form
from sce_control.loop.network.network import Network
from sce_control.loop.network.running import IMBALANCE, TOTAL, Request, measured
from sce_control.loop.network.splitting import CLOCK, Core, Split
from sce_control.loop.parts import Bounds, Part
from sce_control.loop.record import LoopRun, Schedule

FEWEST_AGENTS = 100
_MOST_OTHER_STATES = 60
# Where a modal flow can take the whole loop, it is faster past this many steps for each agent.
_MOST_STEPS_EACH = 4


def as_crowd(network: Network, bounds: Bounds, request: Request) -> Split | None:
    """`network`, ready for `run_crowd`; or None if that cannot take it, or would not pay."""
    if "x" not in bounds or network.agents < FEWEST_AGENTS or request.resume is not None:
        return None
    others = [piece for piece in network.pieces if not isinstance(piece, Part)]
    if any(piece.vectors for piece in others) or len(network.vectors & bounds.keys()) > 1:
        return None
    elements = [part.element for piece in others for part in piece.form.parts]
    timed = [element for element in elements if isinstance(element, Delay | Sampler)]
    # Any other element may have to differentiate a sum over the agents, or has memory to keep.
    if not all(element.memoryless or element in timed for element in elements):
        return None
    if (timed and request.resumable) or network.size - network.own_size > _MOST_OTHER_STATES:
        return None
    tables, times = request.schedule.tables, request.schedule.times
    split = Split(measured(network, tables), tables)
    if split.matrix is None:
        return None
    rates = [growth_rate(np.abs(each)) for each in (split.matrix, *(p.form.A for p in others))]
    rates += [1 / np.min(e.time if isinstance(e, Delay) else e.period) for e in timed]
    steps = (times[-1] - times[0]) * max(rates) / 2
    pays = network.size > LARGEST_MODAL or steps <= _MOST_STEPS_EACH * network.agents
    return split if pays else None


def run_crowd(
    whole: Network, split: Split, bounds: Bounds, state: Array, request: Request
) -> LoopRun:
    """As `run_network`."""
    schedule, agents, vectors = request.schedule, request.agents, whole.vectors
    heard = [(k, name) for k, rate in enumerate(split.rates) for name in rate]
    heard = [(k, name) for k, name in heard if name not in vectors and name not in split.tables]
    ramped = [k for k, rate in enumerate(split.rates) if _ramps(rate, schedule)]
    core = Core(split, clock=bool(ramped))
    wanted = [*whole.shown.values(), *whole.state_slices, TOTAL, IMBALANCE]
    sources = [name for signal in wanted for name in split.mix(signal)]
    names = [*sources, *(name for _, name in heard), *[CLOCK] * bool(ramped)]
    names = [n for n in dict.fromkeys(names) if n not in vectors and n not in split.tables]
    form, labels = network_form(
        core.network, {k: v for k, v in bounds.items() if k != "x"}, list(core.tables), names
    )
    edges = np.cumsum([0, *map(core.network.width, names)]).tolist()
    first = dict(zip(names, edges, strict=False))

    inputs = [*heard, *((k, CLOCK) for k in ramped)]
    crowd = Crowd(
        np.asarray(split.matrix),
        lower=np.broadcast_to(bounds["x"][0], whole.agents),
        upper=np.broadcast_to(bounds["x"][1], whole.agents),
        targets=np.array([k for k, _ in inputs], dtype=int),
        signals=np.array([first[name] for _, name in inputs], dtype=int),
        weights=np.array(core.weights),
        sums=core.sums,
        knots=breakpoints(schedule.times, schedule.tables.values(), schedule.interpolation),
        inputs=lambda now, then: _inputs(split, schedule, heard, ramped, now, then),
        clock=core.sums.size if ramped else None,
    )
    scalars, added = whole.state_indices(agents[:0]), core.sums.size + bool(ramped)
    columns = max(table.shape[1] for table in core.tables.values())
    run, samples, final = BatchingSimulation(
        crowd,
        np.array([state[whole.state_slices[k]] / split.scales[k] for k in split.states]),
        Followed(agents, request.watch_all),
        form,
        labels,
        schedule.times,
        np.vstack([np.broadcast_to(t, (1, columns)) for t in core.tables.values()]),
        schedule.interpolation,
        np.append(np.zeros(added), state[scalars]),
        request.max_switches,
        [first["price"], *[first[IMBALANCE]] * request.watch_all],
    ).run_crowd()

    count, outputs = len(run.times), run.samples.T
    known = dict(zip(names, np.split(outputs, edges[1:]), strict=False))
    known |= dict(zip(split.states, samples, strict=True))
    for name, table in split.tables.items():
        known[name] = (table[agents] if name in vectors else table)[:, :count]
    found = {name: _recorded(split, name, known, agents, count) for name in dict.fromkeys(wanted)}
    others = outputs[len(outputs) - (whole.size - whole.own_size) :]
    states = np.concatenate([*(found[name] for name in whole.state_slices), others])
    recorded = whole.state_indices(agents)
    states.clip(*(limit[recorded, None] for limit in whole.limits(bounds)), out=states)
    states[:, 0], row = state[recorded], 0
    for name in whole.state_slices:
        found[name] = states[row : (row := row + len(found[name]))]
    end = np.empty(whole.size)
    end[scalars] = run.state[added:]
    for name, values in zip(split.states, final, strict=True):
        end[whole.state_slices[name]] = values * split.scales[name]
    return LoopRun(
        replace(run, state=end),
        lambda k: labels[k] if k < len(labels) else f"x[{k - len(labels)}]",
        {name: found[signal] for name, signal in whole.shown.items()},
        states,
        [whole.state_label(k) for k in recorded.tolist()],
        found[TOTAL][0],
        found[IMBALANCE][0],
    )


def _ramps(rate: Mapping[str, Array], schedule: Schedule) -> bool:
    varying = (name in rate for name, table in schedule.tables.items() if table.shape[1] > 1)
    return schedule.interpolation == "linear" and any(varying)


def _inputs(
    split: Split,
    schedule: Schedule,
    heard: list[tuple[int, str]],
    ramped: list[int],
    now: int,
    then: int,
) -> Array:
    """The weights of the agents' constants, of the signals that they hear, and of their ramps."""

    def constant(state: int, index: int) -> Array:
        rate, given = split.rates[state], schedule.at(index)
        terms = (rate[name] * given[name] for name in given if name in rate)
        return sum(terms, np.zeros(split.network.agents))

    rows = [constant(k, now) for k in range(len(split.states))]
    rows += [split.rates[k][name] for k, name in heard]
    duration = schedule.times[then] - schedule.times[now]
    rows += [(constant(k, then) - rows[k]) / duration for k in ramped]
    return np.array(np.broadcast_arrays(*rows))


def _recorded(
    split: Split, signal: str, known: Mapping[str, Array], agents: Array, count: int
) -> Array:
    """The samples of `signal`; of the recorded `agents`, if it is theirs."""
    if signal not in split.network.vectors:
        return np.array(np.broadcast_to(known[signal], (len(known[signal]), count)))
    total = np.zeros((len(agents), count))
    for name, value in split.mix(signal).items():
        total += np.broadcast_to(value, split.network.agents)[agents, None] * known[name]
    return total
