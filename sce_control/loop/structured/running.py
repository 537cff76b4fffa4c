"""Run a structured loop on the hybrid simulator, whole or through its class reduction."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sce_control.arrays import Array
from sce_control.hybrid.bounded import simulate
from sce_control.hybrid.dynamics import Dynamics
from sce_control.hybrid.flows.field import LARGEST_DENSE_PRODUCT
from sce_control.hybrid.flows.flow import Forcing
from sce_control.hybrid.flows.series import exponential_times, growth_rate
from sce_control.hybrid.switching import Run
from sce_control.loop.closed import MarketLoop, output_names
from sce_control.loop.equations import SCALARS, Equations
from sce_control.loop.record import LoopRun, Schedule
from sce_control.loop.structured.reduction import Reduction, reduce_classes
from sce_control.loop.structured.sizes import affords_own_sizes, error_shares, lopsided_error
from sce_control.loop.structured.views import adjustment_of, equations_of

# The reduction pays when it removes at least this many agents, and this share of them.
_FEWEST_REMOVED = 12
_SMALLEST_SHARE = 0.25


def run_structured(
    loop: MarketLoop,
    schedule: Schedule,
    state: Array,
    bounds: tuple[Array, Array],
    agents: Array,
    max_switches: int,
    watch_all: bool,
) -> LoopRun:
    """Simulate a loop that `is_structured`, recording `agents`. `watch_all` reduces nothing."""
    equations = equations_of(loop)
    run, price_scale, virtual = _run(loop, schedule, state, bounds, agents, max_switches, watch_all)
    if watch_all:
        run = replace(run, trace=schedule.less_generation(run.trace, row=1))
    states, total = run.samples.T[:-1], run.samples[:, -1].copy()
    where = Equations(len(agents), equations.terms, {}).layout
    signals = {name: states[rows] for name, rows in where.items()}
    if "u" not in signals:
        source, share = adjustment_of(loop)
        values = signals.get(source, np.zeros((1, len(total))))
        signals["u"] = share[agents, None] * values
    imbalance = total - schedule.tables["a"][:, : len(total)].sum(axis=0)
    return LoopRun(
        run, equations.label, {name: signals[name] for name in output_names(loop)}, states,
        equations.labels(equations.states, agents.tolist()), total, imbalance, None, price_scale,
        virtual,
    )  # fmt: skip


class _Raw(NamedTuple):
    """A run whose samples hold the states of some agents, then the total consumption."""

    run: Run
    price_scale: float = 1.0
    virtual_agents: int | None = None

    def off_by(self, error: float) -> _Raw:
        """With an estimate of at least `error`."""
        if error <= self.run.error:
            return self
        return self._replace(run=replace(self.run, error=error))


def _run(
    loop: MarketLoop,
    schedule: Schedule,
    state: Array,
    bounds: tuple[Array, Array],
    agents: Array,
    max_switches: int,
    watch_all: bool,
) -> _Raw:
    equations, (lower, upper) = equations_of(loop), bounds
    scale, scaled = equations.scale(), equations.scaled()
    shares = error_shares(scaled)
    even = equations.stack(shares, 1.0)
    even *= scale
    size = max(_largest(loop.equilibrium_state / even), _largest(state / even))
    error = lopsided_error(scaled)
    if error and affords_own_sizes(scaled, schedule.times[-1] - schedule.times[0]):
        size = error = 0.0
    if not (loop.market.has_limits or watch_all) and equations.agents > _FEWEST_REMOVED:
        reduction = reduce_classes(scaled, scale[equations.layout["x"]])
        removed = equations.agents - reduction.core.agents
        if removed >= max(_FEWEST_REMOVED, _SMALLEST_SHARE * equations.agents):
            path = _ReducedPath(scaled, scale, reduction, agents)
            sizes = size * reduction.core.stack(shares, 1.0)
            return path.run(schedule, state, (lower, upper), sizes, max_switches).off_by(error)
    dynamics = _dynamics(equations, lower, upper, agents, 1.0, size * even, watch_all)
    forcings = schedule.forcings(equations.drive)
    run = simulate(dynamics, state, forcings, schedule.times, max_switches=max_switches, watch=True)
    return _Raw(run).off_by(error)


def _largest(values: Array) -> float:
    """The largest magnitude, without a copy of a million agents' states."""
    return float(max(values.max(), -values.min()))


def _dynamics(
    equations: Equations,
    lower: Array,
    upper: Array,
    agents: Array,
    weights: Any,
    sizes: Array,
    watch_all: bool = False,
) -> Dynamics:
    total, watched = equations.stack({"x": weights})[None], None
    if watch_all:
        each = sparse.eye_array(equations.size, format="csr")[equations.layout["x"].start + agents]
        watched = sparse.vstack([sparse.csr_array(total), each], format="csr")
    return Dynamics(
        equations.array() if equations.size <= LARGEST_DENSE_PRODUCT else equations.matrix(),
        lower,
        upper,
        recorded=_state_indices(equations, agents),
        totals=total,
        watched=equations.layout["price"].start,
        also_watched=watched,
        sizes=sizes,
    )


def _state_indices(equations: Equations, agents: Array) -> Array:
    layout = equations.layout.items()
    return np.concatenate(
        [[at.start] if name in SCALARS else at.start + agents for name, at in layout]
    )


class _ReducedPath:
    """The core goes through the simulator. The remainder is linear, and follows in closed form."""

    def __init__(
        self, scaled: Equations, scale: Array, reduction: Reduction, agents: Array
    ) -> None:
        self.full, self.scale, self.reduction, self.agents = scaled, scale, reduction, agents
        rows = reduction.basis[agents]
        self.virtual = np.unique(rows.nonzero()[1])
        self.to_recorded = rows[:, self.virtual]
        self.time = 0.0
        self.pushes: tuple[Array, ...] = ()

    def run(
        self,
        schedule: Schedule,
        start: Array,
        bounds: tuple[Array, Array],
        sizes: Array,
        max_switches: int,
    ) -> _Raw:
        full, reduction, core = self.full, self.reduction, self.reduction.core
        places = {name: full.layout[name].start for name in full.shared}
        lower, upper = (
            core.stack({name: bound[i] / self.scale[i] for name, i in places.items()}, default)
            for bound, default in zip(bounds, (-np.inf, np.inf), strict=True)
        )
        weights = reduction.basis.T @ self.scale[full.layout["x"]]
        dynamics = _dynamics(core, lower, upper, self.virtual, weights, sizes)
        state, self.remainder = self._split(start / self.scale)
        self.recorded = np.zeros((len(schedule.times), len(full.local), len(self.agents)))
        forcings = self._core_forcings(schedule)
        run = simulate(
            dynamics, state, forcings, schedule.times, max_switches=max_switches, watch=True
        )
        self._advance(schedule.times, run.end)

        recorded = _state_indices(full, self.agents)
        samples = self._samples(run.samples) * np.append(self.scale[recorded], 1)
        final = self._join(run.state)
        final *= self.scale
        samples[0, :-1] = start[recorded]
        np.clip(samples[:, :-1], bounds[0][recorded], bounds[1][recorded], out=samples[:, :-1])
        renumbered = {core.layout[name].start: index for name, index in places.items()}
        held = np.zeros(full.size, dtype=np.int8)
        held[list(renumbered.values())] = run.initially_held[list(renumbered)]
        events = [event._replace(state=renumbered[event.state]) for event in run.events]
        final.clip(*bounds, out=final)
        run = replace(run, samples=samples, state=final, events=events, initially_held=held)
        return _Raw(run, float(self.scale[places["price"]]), core.agents)

    def _split(self, vector: Array) -> tuple[Array, Array]:
        """The core's part of a scaled vector, and the remainder by signal and agent."""
        full, reduction = self.full, self.reduction
        shape = len(full.local), full.agents
        if not vector.any():
            return np.zeros(reduction.core.size), np.zeros(shape)
        inside, remainder = reduction.project(full, vector), np.empty(shape)
        for row, name in zip(remainder, full.local, strict=True):
            carried = reduction.basis @ inside[reduction.core.layout[name]]
            np.subtract(vector[full.layout[name]], carried, out=row)
        return inside, remainder

    def _join(self, state: Array) -> Array:
        parts = {name: state[where] for name, where in self.reduction.core.layout.items()}
        for row, name in zip(self.remainder, self.full.local, strict=True):
            parts[name] = self.reduction.basis @ parts[name] + row
        return self.full.stack(parts)

    def _core_forcings(self, schedule: Schedule) -> Iterator[Forcing]:
        """Hand the core its share of each forcing, and move the remainder along under the rest."""
        for forcing in schedule.forcings(self.full.drive):
            if self.pushes:
                self._advance(schedule.times, forcing.start)
            given = [forcing.drive] if forcing.ramp is None else [forcing.drive, forcing.ramp]
            inside, self.pushes = zip(*map(self._split, given), strict=True)
            self.time = forcing.start
            yield Forcing(forcing.start, forcing.stop, *inside)

    def _advance(self, times: Array, stop: float) -> None:
        """Take the remainder to `stop`, recording it at the `times` on the way."""
        size, columns = len(self.full.local), [self.remainder, *self.pushes]
        sampled = slice(times.searchsorted(self.time), times.searchsorted(stop, side="right"))
        for members, block, _, _ in self.reduction.classes:
            chosen = slice(None) if len(members) == self.full.agents else members
            matrix = np.eye(size * len(columns), k=size)
            matrix[:size, :size] = block
            (shown,) = np.isin(self.agents, members).nonzero()
            moments = np.append(times[sampled] if len(shown) else [], stop) - self.time
            transitions = exponential_times(
                matrix, np.eye(len(matrix)), moments, growth_rate(np.abs(block))
            )[:, :size]
            if len(shown):
                starts = np.concatenate([part[:, self.agents[shown]] for part in columns])
                self.recorded[sampled, :, shown] = transitions[:-1] @ starts
            stacked = np.concatenate([part[:, chosen] for part in columns])
            self.remainder[:, chosen] = transitions[-1] @ stacked

    def _samples(self, samples: Array) -> Array:
        virtual = replace(self.reduction.core, agents=len(self.virtual))
        parts = {name: samples[:, where] for name, where in virtual.layout.items()}
        for index, name in enumerate(self.full.local):
            parts[name] = (self.to_recorded @ parts[name].T).T + self.recorded[
                : len(samples), index
            ]
        return np.concatenate([*parts.values(), samples[:, -1:]], axis=1)
