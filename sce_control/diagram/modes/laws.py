"""The linear equations and guards that hold in one combination of modes."""

from __future__ import annotations

from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.form import Form, joined
from sce_control.diagram.modes.elimination import Unsolvable, entries, frame_of, solve
from sce_control.diagram.modes.table import ModeTable

DELAYED_ORDERS = 4
"""A delayed signal is known with its first three derivatives."""

_CACHE_BYTES = 2**28


class Space:
    """The layout of ``z``, in which every mode is ``z' = matrix @ z`` with guards ``rows @ z``.

    It holds the `states`, the `held` samples, the constant `one`, the `varying` inputs and their
    `slopes`, and the `delayed` signals with their derivatives. Other inputs are constants.
    """

    def __init__(self, form: Form, varying: Array, ramps: bool) -> None:
        self.held_channels = joined([place.channels for _, place in form.samplers()])
        self.delay_channels = joined([place.channels for _, place in form.delays()])
        self.varying_inputs, self.size = varying, 0
        self.states = self._next(form.nstates)
        self.held = self._next(len(self.held_channels))
        self.one = self._next(1).start
        self.varying = self._next(len(varying))
        self.slopes = self._next(len(varying) * ramps)
        self.own = self.size
        """How many entries come before the delayed signals."""
        self.delayed = self._next(DELAYED_ORDERS * len(self.delay_channels))

    def vector(self, states: Array, inputs: Array) -> Array:
        """``z`` for the given states and inputs, with the rest zero."""
        z = np.zeros(self.size)
        z[self.states], z[self.one], z[self.varying] = states, 1, inputs[self.varying_inputs]
        return z

    def _next(self, count: int) -> slice:
        self.size += count
        return slice(self.size - count, self.size)


@dataclass(eq=False)
class Law:
    """One combination of `modes`. Each array has rows over ``z``.

    `matrix` and `outputs` are sparse if the form is.
    """

    modes: Array
    matrix: Any
    elements: Array
    """The outputs ``w`` of the elements."""
    ports: Array
    outputs: Any
    guards: Array
    ways: Array
    """Each guard's index in the `ModeTable`."""
    constraints: Array
    owners: Array
    kept: dict[str, Any] = field(default_factory=dict)
    """What its users derive from it, and want again when the mode returns."""


class Laws:
    """The laws of one diagram. Each is built when it is first asked for."""

    def __init__(
        self, form: Form, inputs: Array, varying: Array | None = None, ramps: bool = False
    ) -> None:
        self.form, self.table = form, ModeTable(form)
        self.space = space = Space(form, joined([]) if varying is None else varying, ramps)
        delays, size, places = len(space.delay_channels), space.size, np.arange(space.size)
        columns, weights = np.full(len(inputs), space.one), inputs.copy()
        columns[space.varying_inputs], weights[space.varying_inputs] = places[space.varying], 1
        given = entries(np.arange(len(inputs)), columns, (len(inputs), size), weights)
        slopes = np.append(places[space.slopes], places[space.own + delays :])
        sloped = np.append(places[space.varying][: size * ramps], places[space.own : size - delays])
        rates, one = entries(sloped, slopes, (size, size)), (places == space.one).astype(float)
        self.frame = frame_of(form, given, one, rates, places[size - delays :])
        self.timed = np.append(space.held_channels, space.delay_channels)
        self.memory = np.r_[space.held, space.own : space.own + delays]
        """Where in ``z`` the output of each of the `timed` channels is kept."""
        each = 32 * (self.frame.rates.size + self.frame.signals.size)
        self._capacity = int(np.clip(_CACHE_BYTES // each, 8, 1024))
        self._built: OrderedDict[bytes, Law | Array] = OrderedDict()

    def keep_at_most(self, count: int) -> None:
        """Shrink the cache, for a user who adds much to each law."""
        self._capacity = min(self._capacity, max(count, 8))

    def of(self, modes: Array, wires: Array | None = None) -> Law:
        """The law of `modes`; raises `Unsolvable`.

        `wires` marks those of the `timed` channels that pass their input on at once.
        """
        key = modes.tobytes() if wires is None else modes.tobytes() + wires.tobytes()
        found = self._built.get(key)
        if found is None:
            try:
                found = self._build(modes.copy(), wires)
            except Unsolvable as error:
                found = error.channels
            self._built[key] = found
            while len(self._built) > self._capacity:
                self._built.popitem(last=False)
        self._built.move_to_end(key)
        if not isinstance(found, Law):
            raise Unsolvable(found)
        return found

    def _build(self, modes: Array, wires: Array | None) -> Law:
        frame, table, count = self.frame, self.table, len(modes)
        equations = table.equations.over(table.first + modes, frame.signals)
        kept = slice(None) if wires is None else ~wires
        channels = self.timed[kept]
        equations[channels] = 0
        equations[channels, channels], equations[channels, count + self.memory[kept]] = 1, -1
        solution, ways = solve(frame, equations), table.ways_out(modes)
        ports, guards = frame.signals[: self.form.nports], table.guards.over(ways, frame.signals)
        matrix, ports, outputs, guards = map(
            solution.over_states, (frame.rates, ports, frame.outputs, guards)
        )
        elements, constraints, owners = solution
        return Law(modes, matrix, elements, ports, outputs, guards, ways, constraints, owners)
