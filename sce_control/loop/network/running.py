"""Simulate a network: through its virtual agents where it has few, and else dense or sparse."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sce_control.arrays import Array
from sce_control.diagram.blocks.limited_state import only_fixed_bounds
from sce_control.diagram.form import Form
from sce_control.hybrid.bounded import simulate
from sce_control.hybrid.dynamics import Dynamics
from sce_control.hybrid.piecewise import run_diagram
from sce_control.hybrid.switching import Run
from sce_control.loop.network.forms import network_form
from sce_control.loop.network.network import Network
from sce_control.loop.network.virtual import Virtual, carries_a_run, reduce_network
from sce_control.loop.parts import Bounds, Part
from sce_control.loop.record import LoopRun, Schedule

TOTAL, IMBALANCE = "total consumption", "true imbalance"
# The reduction pays when it removes at least this many agents, and this share of them.
_FEWEST_REMOVED = 4
_SMALLEST_SHARE = 0.25
# A schedule whose columns span more directions than this is not worth carrying.
_MOST_DIRECTIONS = 60
_DEPENDENT = 1e-14


class Request(NamedTuple):
    """The arguments of `run_loop` that the paths share."""

    schedule: Schedule
    agents: Array
    max_switches: int
    watch_all: bool
    resumable: bool
    resume: Any
    watched: Mapping[str, str | None] = {}
    """Further signals for the trace, each plus the rate of change of a function of the states."""


def run_network(network: Network, bounds: Bounds, state: Array, request: Request) -> LoopRun:
    """Run from `state`. A table of the schedule takes the place of a formula of the same name."""
    whole, agents, tables = network, request.agents, request.schedule.tables
    network = measured(network, tables)
    virtual = None if "x" in bounds else _worthwhile_reduction(network, state, request)
    start = state
    if virtual:
        tables = {k: virtual.inward(k, v) if k in network.vectors else v for k, v in tables.items()}
        network, start = virtual.core, virtual.core_state(state)
    names = list(dict.fromkeys([*whole.shown.values(), *whole.state_slices, TOTAL, IMBALANCE]))
    names += [n for pair in request.watched.items() for n in pair if n and n not in names]
    given = [name for name in names if name in tables]
    names = [name for name in names if name not in tables]
    form, labels = network_form(network, bounds, list(tables), names)

    picks = [_recorded(network, name, agents, virtual) for name in names]
    edges = np.cumsum([0, *(pick.shape[0] for pick in picks)])
    rows = {name: slice(*edges[k : k + 2]) for k, name in enumerate(names)}
    others = np.arange(network.own_size, form.nstates)
    form = _with_outputs(form, sparse.block_diag(picks, format="csr"), others)
    watched = [rows["price"].start]
    if request.watch_all:
        watched += [rows[IMBALANCE].start, *range(rows["x"].start, rows["x"].stop)]
    for name, changing in request.watched.items():
        watched += range(rows[name].start, rows[name].stop)
        form = _plus_rates(form, rows[name], rows[changing]) if changing else form
    schedule = replace(request.schedule, tables=tables)
    run, label = _run(network, form, labels, start, watched, request._replace(schedule=schedule))

    samples, count = run.samples.T, len(run.times)
    found = {name: samples[where] for name, where in rows.items()}
    found |= {name: np.broadcast_to(tables[name][:, :count], (1, count)) for name in given}
    final = virtual.whole_state(run.state) if virtual else run.state
    states = np.concatenate([*(found[name] for name in whole.state_slices), samples[edges[-1] :]])
    recorded = whole.state_indices(agents)
    lower, upper = (limit[recorded, None] for limit in whole.limits(bounds))
    # A flow may pass a bound by its rounding noise; the bound itself is exact.
    np.clip(states, lower, upper, out=states)
    if virtual and not form.D[: edges[-1]][rows["x"]].any():
        states[:, 0] = state[recorded]
    first = 0
    for name in whole.state_slices:
        found[name] = states[first : (first := first + len(found[name]))]
    return LoopRun(
        replace(run, state=final, memory=None if virtual else run.memory),
        label,
        {name: found[signal] for name, signal in whole.shown.items()},
        states,
        [whole.state_label(k) for k in recorded.tolist()],
        found[TOTAL][0],
        found[IMBALANCE][0],
        virtual_agents=network.agents if virtual else None,
    )


def measured(network: Network, tables: dict[str, Array]) -> Network:
    """`network` with its totals, and without the formulas that `tables` replace."""
    totals = {(TOTAL, "x"): 1.0, (IMBALANCE, "x"): 1.0, (IMBALANCE, "a"): -1.0}
    if "spillable" in tables:
        totals[IMBALANCE, "spilled"] = 1.0
    pieces = [
        replace(p, formulas={key: v for key, v in p.formulas.items() if key[0] not in tables})
        if isinstance(p, Part)
        else p
        for p in network.pieces
    ]
    return replace(network, pieces=(*pieces, Part("totals", formulas=totals)))


def _worthwhile_reduction(network: Network, state: Array, request: Request) -> Virtual | None:
    keeps_messages = request.resumable and any(
        piece.form.is_timed for piece in network.pieces if not isinstance(piece, Part)
    )
    if network.agents < 3 * _FEWEST_REMOVED or keeps_messages or not carries_a_run(network):
        return None
    data = [(k, state[at]) for k, at in network.state_slices.items() if k in network.vectors]
    for name in "ca":
        columns = list(_spanning(request.schedule.tables[name]))
        if len(columns) > _MOST_DIRECTIONS:
            return None
        data += [(name, column) for column in columns]
    virtual = reduce_network(network, data)
    removed = network.agents - len(virtual.found.models)
    return virtual if removed >= max(_FEWEST_REMOVED, _SMALLEST_SHARE * network.agents) else None


def _spanning(table: Array) -> Iterator[Array]:
    """Columns of `table` that span all others, to rounding in each agent's own row."""
    if table.shape[1] == 1:
        yield table[:, 0]
        return
    sizes = np.abs(table).max(axis=1, keepdims=True)
    left = table / np.where(sizes > 0, sizes, 1)
    floor = _DEPENDENT * np.linalg.norm(left, axis=0).max()
    for _ in range(_MOST_DIRECTIONS + 1):
        lengths = np.linalg.norm(left, axis=0)
        if lengths.max() <= floor:
            return
        yield table[:, lengths.argmax()]
        unit = left[:, lengths.argmax()] / lengths.max()
        left -= np.outer(unit, unit @ left)


def _recorded(network: Network, signal: str, agents: Array, virtual: Virtual | None) -> Any:
    """The rows that take the recorded channels out of `signal`."""
    if signal not in network.vectors:
        return sparse.eye_array(network.width(signal), format="csr")
    if virtual:
        return sparse.diags_array(virtual.scales[signal][agents]) @ virtual.found.basis[agents]
    return sparse.eye_array(network.agents, format="csr")[agents]


def _with_outputs(form: Form, picks: Any, states: Array) -> Form:
    """`form` with ``picks @ outputs``, and then the given `states`, as its outputs."""
    own = sparse.eye_array(form.nstates, format="csr")[states]
    C, D = (
        sparse.vstack(
            [
                sparse.csr_array(part)
                for part in (picks @ old[: form.noutputs], new, old[form.noutputs :])
            ],
            format="csr",
        )
        for old, new in ((form.C, own), (form.D, (len(states), form.B.shape[1])))
    )
    if not sparse.issparse(form.A):
        C, D = C.toarray(), D.toarray()
    return replace(form, C=C, D=D)


def _plus_rates(form: Form, rows: slice, changing: slice) -> Form:
    """`form` with the derivatives of the outputs `changing` added to the outputs `rows`."""
    shape, shift = (form.C.shape[0], rows.stop - rows.start), -rows.start
    reads = sparse.eye_array(*shape, k=shift, format="csr") @ form.C[changing]
    return replace(form, C=form.C + reads @ form.A, D=form.D + reads @ form.B)


def _run(
    network: Network,
    form: Form,
    labels: Sequence[str],
    state: Array,
    watched: list[int],
    request: Request,
) -> tuple[Run, Any]:
    """The run, whose samples are the outputs; and what names the subjects of its events."""
    schedule, times, limit = request.schedule, request.schedule.times, request.max_switches
    columns = max(table.shape[1] for table in schedule.tables.values())
    table = np.vstack([np.broadcast_to(t, (len(t), columns)) for t in schedule.tables.values()])
    C, D = form.C[: form.noutputs], form.D[: form.noutputs, : form.ninputs]
    price, nothing = network.state_slices.get("price"), np.zeros(0, dtype=int)
    if request.watch_all or not price or not only_fixed_bounds(form) or abs(D[watched]).sum():
        run = run_diagram(
            form, labels, times, table, schedule.interpolation, state, max_switches=limit,
            watched=watched, recorded=nothing, resume=request.resume,
        )  # fmt: skip
        return run, labels.__getitem__
    # With fixed bounds alone, all modes share one matrix.
    B = form.B[:, : form.ninputs]
    dynamics = Dynamics(form.A, *form.bounds, recorded=nothing, totals=C, watched=price.start)
    forcings = schedule.forcings(lambda inputs: B @ np.concatenate(list(inputs.values())))
    run = simulate(dynamics, state, forcings, times, max_switches=limit, watch=True)
    samples = run.samples + (D @ table[:, : len(run.times)]).T
    return replace(run, samples=samples), network.state_label
