"""Run the loop on a feeder, with only those of the lines' integrators that leave their bound.

One that follows ``p`` throughout changes nothing. So the run leaves such integrators out, checks
along its whole trace that each would have kept following, and is repeated with those that would
not. The result is that of the whole loop.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.flows.flow import Enclosure, doubtful_panels
from sce_control.hybrid.flows.polynomial import bernstein
from sce_control.hybrid.trace import Trace
from sce_control.loop.closed import (
    MarketLoop,
    insertions_of,
    network_of,
    unlinked_network,
    with_law,
)
from sce_control.loop.controllers.override import cleared
from sce_control.loop.feeder.blocks import CONSTANT, Layout, channel_label
from sce_control.loop.feeder.fitting import override_of
from sce_control.loop.feeder.reach import demand_range, sides_in_reach, tree_in
from sce_control.loop.feeder.zones import Zones, picks
from sce_control.loop.network.linking import linked
from sce_control.loop.network.running import Request, run_network
from sce_control.loop.parts import Bounds
from sce_control.loop.record import LoopRun

# Leaving out fewer integrators than this does not repay a second run.
_FEWEST_LEFT_OUT = 5
# An integrator keeps following if it is pulled away by less than this share of its terms.
_ROUNDING = 1e-11


@dataclass(kw_only=True)
class FeederTrace(Trace):
    """A trace with further rows: the prices at some `buses`, and the flows of some `lines`."""

    price_rows: range
    buses: Array
    flow_rows: range
    lines: Array
    flow_size: float
    """A typical quantity of the market."""


def run_on_feeder(loop: MarketLoop, bounds: Bounds, state: Array, request: Request) -> LoopRun:
    """`run_network` for a `loop` with controllers on its lines.

    With ``request.watch_all`` the trace has the flow of every line that may be overloaded.
    """
    law = override_of(loop)
    whole, count = law.layout, len(loop.market)
    own = slice(count, count + whole.zones.signals.shape[1])
    at_risk = _at_risk(loop, state, request, loop.market.price_floor)
    if insertions_of(loop):
        return _run(loop, whole, bounds, state, request, at_risk)[0]

    state = state.copy()
    state[own], sides = whole.zones.in_order(state[own])
    sides |= whole.zones.sides & law.resting.binding
    low, high = cleared(bounds.get("s", (-np.inf, np.inf)))
    whole = replace(whole, span=(min(low, whole.span[0]), max(high, whole.span[1])))
    # Messages on their way can be handed on only between runs with the same links.
    keeps_messages = request.resumable and loop.links is not None
    if loop.links is None:
        # The state holds all that carries over, and the run before may have had other blocks.
        request = request._replace(resume=None)
    while True:
        if keeps_messages or (whole.zones.sides & ~sides).sum() < _FEWEST_LEFT_OUT:
            return _run(loop, whole, bounds, state, request, at_risk)[0]
        layout = replace(whole, zones=Zones(whole.zones.tree, sides))
        start = np.append(state[: count + 1], state[own][1:][sides[whole.zones.sides]])
        result, pulled = _run(loop, layout, bounds, start, request, at_risk)
        if not pulled.any():
            return _widened(result, loop, layout, len(request.agents))
        sides = sides | pulled


def with_flows_at_risk(
    result: LoopRun, loop: MarketLoop, bounds: Bounds, state: Array, request: Request
) -> LoopRun:
    """`result`, of a loop with no controller on a line; run again if one may be overloaded."""
    lowest = loop.market.price_floor
    # A message from an earlier run may be lower than any price of this one.
    if request.resume is None or loop.links is None:
        lowest = result.run.trace.peak(result.run.times[0], result.signals["price"][0, 0], -1)[1]
    at_risk = _at_risk(loop, state, request, lowest)
    if not len(at_risk.lines):
        return result
    return _run(loop, override_of(loop).layout, bounds, state, request, at_risk)[0]


def _at_risk(loop: MarketLoop, state: Array, request: Request, lowest: float | None) -> Zones:
    """The lines to watch: those that no bound on ``x`` protects, at prices from `lowest` up."""
    market, tables, tree = loop.market, request.schedule.tables, tree_in(loop.market)
    if not request.watch_all:
        return Zones(tree, np.zeros((2, len(tree.far)), dtype=bool))
    low, high = demand_range(market, tables["c"], lowest)
    # An inserted block may take an agent anywhere.
    high = market.x_max if insertions_of(loop) else np.maximum(high, state[: len(market)])
    return Zones(tree, sides_in_reach(market, tables["a"], low, high, relieved=False))


def _run(
    loop: MarketLoop,
    layout: Layout,
    bounds: Bounds,
    state: Array,
    request: Request,
    at_risk: Zones,
) -> tuple[LoopRun, Array]:
    """The run with the blocks of `layout`, and the sides left out that would have moved."""
    law, a = override_of(loop).with_layout(layout), request.schedule.tables["a"]
    network, lines = unlinked_network(with_law(loop, law)), layout.metered.lines
    left_out = layout.metered.sides & ~layout.zones.sides
    watched: dict[str, str | None] = {"line_price": None} if len(layout.zones.lines) else {}
    if len(at_risk.lines):
        network = network.adding(layout.flow_meter("true_flow", at_risk))
        network = replace(network, at_agents=network.at_agents | {"true_flow"})
        watched["true_flow"] = None
    if left_out.any():
        # An integrator follows p while k (f - limit) <= p' <= k (f + limit).
        pulls = {
            "pull": {"flow": picks(np.arange(len(lines)), len(lines), layout.gains[lines])},
            "drift": layout.of_integrators(-layout.zones.upstream(lines)),
        }
        network = network.adding(layout.part("pulls", pulls, dict.fromkeys(pulls, lines)))
        watched["pull"] = "drift"
    network = replace(network, internal=network.internal | {"true_flow", "pull", "drift"})
    tables = {**request.schedule.tables, **law.scheduled_signals(a)}
    request = request._replace(schedule=replace(request.schedule, tables=tables), watched=watched)
    result = run_network(linked(network, loop.links), bounds, state, request)

    first = 1 + request.watch_all * (1 + len(request.agents))
    prices = range(first, first + len(layout.zones.lines))
    flows = range(prices.stop, prices.stop + len(at_risk.lines))
    tree, size = layout.zones.tree, np.abs(a).mean() or np.abs(law.resting.best.x).mean() or 1.0
    trace = FeederTrace(
        result.run.trace.stretches, price_rows=prices, buses=tree.far[layout.zones.lines],
        flow_rows=flows, lines=at_risk.lines, flow_size=float(size),
    )  # fmt: skip
    pulled = np.zeros_like(left_out)
    if left_out.any():
        rates = np.where(
            left_out[:, lines], layout.gains[lines] * tree.capacity[tree.far[lines]], np.inf
        )
        pulled[:, lines] = _passing(trace, flows.stop, rates)
    spill = law.spill(result.signals, a[:, : len(result.run.times)], request.agents)
    held = result.run.initially_held.copy()
    held[[k for k in held.nonzero()[0].tolist() if result.label(k) == CONSTANT]] = 0
    run = replace(result.run, trace=trace, initially_held=held)
    return replace(result, run=run, spill=spill), pulled


def _passing(trace: Trace, first: int, limits: Array) -> Array:
    """Whether the rows from `first` on may pass ``limits[0]``, and ``-limits[1]``."""
    passed = np.zeros(limits.shape, dtype=bool)

    def rooms(polynomials: Array, noise: Array) -> Array:
        hull = bernstein(polynomials[..., first:, :])
        extremes = np.stack([hull.max(axis=-1), -hull.min(axis=-1)], axis=-2)
        allowed = np.where(passed, np.inf, limits * (1 + _ROUNDING))
        room: Array = allowed + noise[..., None, first:, 0] - extremes
        return room

    def margin(enclosure: Enclosure) -> Array:
        room = rooms(enclosure.polynomials, enclosure.noise).min(axis=-2).clip(None, 1e300)
        return np.pad(room, ((0, 0), (first, 0)), constant_values=1e300)

    for _, length, curves in trace.stretches:
        for panel in doubtful_panels(curves, 0.0, length, margin):
            share = min((length - panel.start) / panel.width, 1.0)
            powers = share ** np.arange(panel.polynomials.shape[-1])
            passed |= rooms(panel.polynomials * powers, panel.noise) < 0
    return passed


def _widened(result: LoopRun, loop: MarketLoop, layout: Layout, recorded: int) -> LoopRun:
    """A run with the blocks of `layout`, as one of `loop`, which has all that are metered."""
    small, whole, network = layout.zones, layout.metered, network_of(loop)
    embedding, count, signals = small.embedding(whole), len(loop.market), dict(result.signals)
    integrators = embedding @ result.states[recorded:]
    zone, ups = small.of_bus[whole.tree.far[whole.lines]], 1 + int(whole.sides[0].sum())
    for name in {"s", "price", "nu", "surplus"} & signals.keys():
        rows = [signals[key] for key in (name, f"line_{name}") if key in signals]
        signals[f"line_{name}"] = np.concatenate(rows)[zone]
    signals |= {"up": integrators[1:ups], "down": integrators[ups:]}
    if result.spill is not None and not layout.by_bus:
        shares = replace(layout, zones=whole).groups.T @ layout.shares
        signals["zone_spilled"] = shares @ signals["zone_spilled"]
    final = np.append(result.run.state[:count], embedding @ result.run.state[count:])
    return replace(
        result,
        run=replace(result.run, state=final, memory=None),
        label=partial(_label_in, _renamed(layout), result.label),
        signals={name: signals[name] for name in network.shown},
        states=np.concatenate([result.states[:recorded], integrators]),
        state_labels=[*result.state_labels[: recorded + 1], *network.others.labels],
    )


def _renamed(layout: Layout) -> dict[str, str]:
    """The labels of the saturations' channels in the whole loop, by those in this run."""
    lines, all_lines = layout.zones.lines, layout.metered.lines
    groups = replace(layout, zones=layout.metered).groups
    places = dict.fromkeys(
        ("line_cap", "line_floor"), (all_lines.searchsorted(lines), len(all_lines))
    )
    if groups.shape[1]:
        places["spill"] = (layout.groups.T @ groups).toarray().argmax(axis=1), groups.shape[1]
    return {
        channel_label(block, k, len(found)): channel_label(block, place, width)
        for block, (found, width) in places.items()
        for k, place in enumerate(found.tolist())
    }


def _label_in(names: dict[str, str], label: Callable[[int], str], index: int) -> str:
    return names.get(label(index), label(index))
