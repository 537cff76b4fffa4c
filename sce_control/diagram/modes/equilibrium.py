"""Points of rest of a diagram: a search over its modes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import control as ct
import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.element import FREE
from sce_control.diagram.form import Form
from sce_control.diagram.modes.elimination import Unsolvable
from sce_control.diagram.modes.laws import Law, Laws
from sce_control.errors import InputError, listing

MOST_MODES = 2200
"""The most modes that the search tries; enough for every mode of seven limited states."""

# A bound or a balance of forces is met if it is missed by less than this share of its terms.
_TOLERANCE = 1e-11


class OperatingPoint(ct.OperatingPoint):
    """An equilibrium: python-control's `states`, `inputs` and `outputs`, and its mode.

    Attributes
    ----------
    held : dict
        ``'lower'`` or ``'upper'`` for each state or saturation that sits at a bound, and the mode
        of each other switching block that acts. ``sys.mode(held)`` is the linear system there.
    grazing : tuple of str
        Those of them that are about to switch, so that the point lies on a switching surface.
    neighbours : dict
        For each of those, the modes on the other side of the surface.
    """

    def __init__(
        self,
        states: Array,
        inputs: Array,
        outputs: Array,
        held: dict[str, str],
        neighbours: dict[str, tuple[str, ...]],
    ) -> None:
        super().__init__(states, inputs, outputs)
        self.held, self.grazing, self.neighbours = held, tuple(neighbours), neighbours

    def __repr__(self) -> str:
        held = listing([f"{label} ({side})" for label, side in self.held.items()]) or "nothing"
        states = np.array2string(self.states, threshold=12)
        return f"<OperatingPoint: states {states}, holding {held}>"


def solve_equilibrium(form: Form, inputs: Array, labels: Sequence[str]) -> OperatingPoint:
    """Pivot toward a mode whose own point of rest respects it; `labels` name the channels."""
    laws = Laws(_with_ticks_as_rates(form), inputs)
    table, wires = laws.table, np.ones(len(laws.timed), dtype=bool)
    pending, every_mode = [table.start], _every_mode(laws)
    tried: set[bytes] = set()
    # The segments of a table are crossed one by one.
    fault, most = "", MOST_MODES + sum(len(names) for names in table.names if len(names) > 3)
    while len(tried) < most:
        modes = pending.pop() if pending else next(every_mode, None)
        if modes is None:
            raise InputError(
                "The system has no equilibrium under these inputs: "
                + (fault or "in every mode some state drifts, or some block switches")
                + ". Look for an integrator whose input cannot reach zero, or a relay that cycles."
            )
        if modes.tobytes() in tried:
            continue
        tried.add(modes.tobytes())
        try:
            law = laws.of(modes, wires)
        except Unsolvable:
            continue
        point, at_rest = _point_of_rest(laws, law, inputs)
        values = _values(law.guards, point)
        drifting = _values(law.guards, _values(law.matrix, point)) < 0
        broken = (values < 0) | (values == 0) & table.on_touch[law.ways]
        if at_rest and not broken.any():
            return _operating_point(laws, law, point, inputs, labels)
        ways = [table.ways[k] for k in (*law.ways[broken], *law.ways[drifting])]
        fault = next((f"in {labels[w.channel]!r}, {w.fault}" for w in ways if w.fault), fault)
        wanted = {way.channel: way.targets for way in ways[::-1] if way.targets}
        # All changes at once are usually right; the first one alone is Murty's rule.
        for channel in sorted(wanted)[:1]:
            for target in wanted[channel][::-1]:
                pending.append(modes.copy())
                pending[-1][channel] = target
            pending.append(modes.copy())
            pending[-1][list(wanted)] = [targets[0] for targets in wanted.values()]
    raise InputError(
        f"No equilibrium was found in {most:,} modes; there may be none. "
        "Simulate with hybrid_response to see where the system goes."
    )


def _with_ticks_as_rates(form: Form) -> Form:
    """A discrete state rests when a tick leaves it as it is."""
    A, B = form.A.copy(), form.B.copy()
    for sampler, (part, _, channels) in form.samplers():
        A[np.ix_(part.states, part.states)] = sampler.A - np.eye(len(sampler.A))
        B[np.ix_(part.states, form.ninputs + channels)] = sampler.B
    return replace(form, A=A, B=B)


def _every_mode(laws: Laws) -> Iterator[Array]:
    table = laws.table
    can_leave = np.isin(np.arange(len(table.start)), table.way_channel[table.ways_out(table.start)])
    choices = [
        table.possible(channel) if can_leave[channel] else [mode]
        for channel, mode in enumerate(table.start.tolist())
    ]
    yield from (np.array(modes, dtype=table.start.dtype) for modes in product(*choices))


def _values(rows: Array, point: Array) -> Array:
    """``rows @ point``, with what is lost in rounding set to zero."""
    values = rows @ point
    return np.where(np.abs(values) <= _TOLERANCE * (np.abs(rows) @ np.abs(point)), 0.0, values)


def _point_of_rest(laws: Laws, law: Law, inputs: Array) -> tuple[Array, bool]:
    """The point that comes nearest to rest under `law`, and whether it is at rest."""
    form, count = laws.form, laws.form.nstates
    point = laws.space.vector(form.initial.clip(*form.bounds), inputs)
    state, free = point[:count], np.ones(count, dtype=bool)
    for row in law.constraints[np.count_nonzero(law.constraints[:, :count], axis=1) == 1]:
        (index,) = row[:count].nonzero()[0]
        state[index], free[index] = 0.0 - row[laws.space.one] / row[index], False
    conditions = np.concatenate([law.matrix[:count], law.constraints])
    equations = conditions[conditions[:, :count][:, free].any(axis=1)]
    matrix = equations[:, :count][:, free]
    rows = 1 / np.abs(matrix).max(axis=1, initial=0)
    scaled = matrix * rows[:, None]
    columns = 1 / np.where(scaled.any(axis=0), np.abs(scaled).max(axis=0, initial=0), 1)
    inverse = columns[:, None] * np.linalg.pinv(scaled * columns, rcond=1e-14) * rows
    for _ in range(3):
        state[free] -= inverse @ (equations @ point)
    # A state that is only the rounding error of the solve is zero, or is at its bound.
    error = np.zeros(count)
    error[free] = 1e-14 * np.abs(inverse) @ (np.abs(equations) @ np.abs(point))
    error[free] += 1e-28 * columns * np.abs(state[free] / columns).max(initial=0)
    for level in (np.zeros(count), *form.bounds):
        state[:] = np.where(np.abs(state - level) <= error, level, state)
    return point, not _values(conditions, point).any()


def _operating_point(
    laws: Laws, law: Law, point: Array, inputs: Array, labels: Sequence[str]
) -> OperatingPoint:
    table = laws.table
    touching = {k: [mode] for k, mode in enumerate(law.modes.tolist())}
    for index in law.ways[_values(law.guards, point) == 0].tolist():
        touching[table.ways[index].channel] += table.ways[index].targets
    held, neighbours = {}, {}
    for channel, modes in touching.items():
        names = dict.fromkeys(table.names[channel][mode] for mode in modes)
        first, *others = sorted(names, key=lambda name: name == FREE)
        if first != FREE:
            held[labels[channel]] = first
        if others:
            neighbours[labels[channel]] = tuple(others)
    states = point[laws.space.states].clip(*laws.form.bounds)
    return OperatingPoint(states, inputs, law.outputs @ point, held, neighbours)
