"""Fix some parts of a diagram in one mode, and leave a linear system for the changes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.form import Form, Place, joined
from sce_control.diagram.modes.elimination import (
    Solution,
    Unsolvable,
    entries,
    frame_of,
    solve,
    sum_of_products,
)
from sce_control.diagram.modes.table import ModeTable
from sce_control.diagram.signals import find_signals
from sce_control.errors import InputError, listing, require_choice

_HIGHEST_ORDER = 12


class Fixed(NamedTuple):
    """The parts that are left, round the states `kept`."""

    form: Form
    kept: Array
    derivatives: list[Array]
    """Further ``D`` matrices, for the first, second and later derivatives of ``[u, w]``."""
    shifted: Array
    """The states of `form` that are shifted by a multiple of ``[u, w]``, so as not to jump."""


def in_modes(
    form: Form, labels: Sequence[str], held: Any, places: Sequence[Place] | None = None
) -> tuple[Form, Array]:
    """`form` with its switching parts fixed, and the indices of the states that are left.

    `held` gives modes by the `labels` of the channels, or lists channels that are at a bound.
    With `places`, only those parts are fixed.
    """
    table, places = ModeTable(form), form.switching if places is None else places
    modes, channels = table.start.copy(), joined([place.channels for place in places])
    for key in [held] if isinstance(held, str) else held:
        for index in find_signals([key], [labels[k] for k in channels], "limit or switching block"):
            channel = int(channels[index])
            known = {table.names[channel][mode]: mode for mode in table.possible(channel)}
            name = held[key] if isinstance(held, Mapping) else _bound_of(key, known)
            require_choice(f"The mode of {key!r}", name, list(known))
            modes[channel] = known[name]
    try:
        fixed = fix(form, places, modes)
        if not np.any(fixed.derivatives):
            return fixed.form, fixed.kept
        fault = "an output is the derivative of an input"
    except Unsolvable as error:
        fault = f"nothing fixes the output of {listing([repr(labels[k]) for k in error.channels])}"
    raise InputError(f"That mode is no linear system: {fault}. Choose another.")


def _bound_of(label: str, known: Mapping[str, int]) -> str:
    for name in ("lower", "upper"):
        if name in known:
            return name
    raise InputError(f"Say which mode {label!r} is in, as in {{{label!r}: {next(iter(known))!r}}}.")


def fix(form: Form, places: Sequence[Place], modes: Array) -> Fixed:
    """Put the parts at `places` in their `modes`; raises `Unsolvable`.

    Each constraint removes a state, the part's own where it can.
    """
    others = [place for place in form.places if not any(place is each for each in places)]
    rest, table, states = form.keeping(others), ModeTable(form), form.nstates
    open_channels, width = joined([place.channels for place in others]), rest.B.shape[1]
    fixed = joined([place.channels for place in places])
    differentiates = table.equations.weights[(table.first + modes)[fixed], 0] == 0
    orders = 1
    while True:
        size = states + orders * width
        lower, given = np.arange(states, size - width), np.arange(form.ninputs)
        rates = entries(lower, lower + width, (size, size))
        inputs = entries(given, states + given, (form.ninputs, size))
        frame = frame_of(form, inputs, np.zeros(size), rates, np.arange(size - width, size))
        equations = table.equations.over(table.first + modes, frame.signals)
        equations[open_channels] = 0
        equations[open_channels, open_channels] = 1
        columns = form.nchannels + states + form.ninputs + np.arange(len(open_channels))
        equations[open_channels, columns] = -1
        try:
            solution = solve(frame, equations)
            break
        except Unsolvable:
            # Most modes need no derivative of an input, so room for them is made only on demand.
            if not width or orders > min(differentiates.sum() * states, _HIGHEST_ORDER):
                raise
            orders += 1
    ports = frame.signals[joined([place.ports for place in others])]
    rows = solution.over_states(np.concatenate([frame.rates[:states], frame.outputs, ports]))
    spared = joined([place.part.states for place in others])
    rows, kept = _without_constrained(rows, solution, form, spared)
    top, bottom = rows[kept], rows[states:]
    A, C = top[:, kept], bottom[:, kept]
    Bs, Ds = (np.split(part[:, states:], orders, axis=1) for part in (top, bottom))
    shifted = np.zeros(len(kept), dtype=bool)
    for order in range(orders - 1, 0, -1):
        shifted |= Bs[order].any(axis=1)
        Bs[order - 1] = sum_of_products(Bs[order - 1], A, Bs[order])
        Ds[order - 1] = sum_of_products(Ds[order - 1], C, Bs[order])
    parts = tuple(p._replace(states=kept.searchsorted(p.states)) for p in rest.parts)
    return Fixed(Form(A, Bs[0], C, Ds[0], parts, form.initial[kept]), kept, Ds[1:], shifted)


def _without_constrained(
    rows: Array, solution: Solution, form: Form, spared: Array
) -> tuple[Array, Array]:
    """`rows` with one state for each constraint put in terms of the others; and those others."""
    own = np.full(form.nchannels, -1)
    for part, _, channels in form.switching:
        own[channels[: len(part.states)]] = part.states
    count, removed = len(solution.constraints), []
    rows = np.concatenate([solution.constraints, rows])
    for index, owner in enumerate(solution.owners.tolist()):
        weights = np.abs(rows[index, : form.nstates])
        weights[spared] = 0
        if not weights.any():
            raise Unsolvable(np.array([owner]))
        state = own[owner] if own[owner] >= 0 and weights[own[owner]] else weights.argmax()
        (readers,) = rows[:, state].nonzero()
        constraint = rows[index, None] / rows[index, state]
        rows[readers] = sum_of_products(rows[readers], -rows[readers, state, None], constraint)
        removed.append(state)
    return rows[count:], np.setdiff1d(np.arange(form.nstates), removed)
