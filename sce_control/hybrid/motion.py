"""How a diagram moves within one mode, from one event to the next."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sce_control.arrays import Array
from sce_control.diagram.modes.laws import Law, Laws
from sce_control.hybrid import brief
from sce_control.hybrid.flows.choice import Flows, modes_to_keep
from sce_control.hybrid.flows.field import Field, Signals, for_products
from sce_control.hybrid.flows.flow import Arc, Forcing


class Readout(NamedTuple):
    """What a run records: some `states`, then `rows` over all the states, then ``w``.

    `watched` are the indices of the outputs that it follows between the samples.
    """

    states: Array
    rows: Any
    watched: Array


class Motion:
    """The flows of a diagram without delays, which are those of any linear system."""

    def __init__(self, laws: Laws, readout: Readout, span: float, used: set[str]) -> None:
        self.laws, self.readout, self.span, self.used = laws, readout, span, used
        self._entered: Flows | None = None
        self._staying: brief.Stays | None = None
        self._since = 0.0
        self._forcing = Forcing(0, -np.inf, np.zeros(0))

    def field(self, law: Law) -> Field:
        """`law`, as the flows take it."""
        if "field" not in law.kept:
            states, rows, watched = self.readout
            recorded = law.elements
            if rows.shape[0]:
                rows = rows @ sparse.eye_array(rows.shape[1], self.laws.space.size)
                recorded = sparse.vstack([sparse.csr_array(rows), recorded], format="csr")
            law.kept["field"] = Field(
                law.matrix,
                abs(law.matrix).sum(axis=1) == 0,
                law.guards,
                recorded=Signals(for_products(recorded), states),
                watched=law.outputs[watched],
                outputs=law.outputs,
            )
            self.laws.keep_at_most(modes_to_keep(law.kept["field"]))
        field: Field = law.kept["field"]
        return field

    def arc(self, law: Law, state: Array, time: float, stop: float) -> Arc:
        """The solution from `state` at `time`. Nothing is scheduled before `stop`."""
        field = self.field(law)
        if field.size <= brief.LARGEST and (arc := self._brief_arc(law, field, state, time, stop)):
            return arc
        return self._arc_of(law, "flows", field, state, time, stop)

    def passed(self, arc: Arc, length: float, time: float, state: Array) -> tuple[Array, Array]:
        """The run has gone `length` along `arc`, to `state` at `time`.

        Returns the state from there on, and the magnitudes behind its rounding errors.
        """
        return state, np.abs(state)

    def rate(self, law: Law) -> float:
        """The growth rate of the terms of a Taylor series."""
        return self.field(law).rate

    def has_long_arc(self, law: Law, state: Array, time: float, stop: float) -> bool:
        """Whether `arc` has found a way to `stop` that is faster than a march."""
        return False

    def marched(
        self, law: Law, state: Array, time: float, count: int, step: float
    ) -> tuple[Array, Array]:
        """As `passed`, after a march of `count` steps."""
        self.used.add("ticks" if len(self.laws.space.held_channels) else "taylor")
        return state, np.abs(state)

    def _brief_arc(
        self, law: Law, field: Field, state: Array, time: float, stop: float
    ) -> Arc | None:
        """An arc from tables, if `stop` is near or the last stay in this mode was short."""
        if "stays" not in law.kept:
            law.kept["stays"] = brief.Stays(field, law.guards)
        stays: brief.Stays = law.kept["stays"]
        length = stop - time
        if stays is not self._staying:
            if self._staying is not None:
                self._staying.last = time - self._since
            self._staying, self._since, length = stays, time, min(length, stays.last)
        if arc := stays.arc(state, length):
            self._entered = None
            self.used.add("taylor")
        return arc

    def _arc_of(
        self, law: Law, key: str, field: Field, state: Array, time: float, stop: float
    ) -> Arc:
        if key not in law.kept:
            law.kept[key] = Flows(field, self.span, self.used)
        flows: Flows = law.kept[key]
        if flows is not self._entered:
            flows.enter()
            self._entered = flows
        if stop != self._forcing.stop or len(state) != len(self._forcing.drive):
            self._forcing = Forcing(time, stop, np.zeros(len(state)))
        return flows.arc(state, self._forcing, time)
