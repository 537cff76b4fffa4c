"""The modes of a system with limited states, each built when it is entered."""

from __future__ import annotations

from collections import OrderedDict
from typing import NamedTuple

from sce_control.arrays import Array
from sce_control.hybrid.dynamics import Dynamics
from sce_control.hybrid.flows.choice import Flows, modes_to_keep


class Mode(NamedTuple):
    """One choice of held states. When guard ``k`` fails, ``states[k]`` goes to ``targets[k]``."""

    flows: Flows
    states: Array
    targets: Array
    """-1 the lower bound, +1 the upper bound, 0 free."""


class Modes:
    """The modes met in one run of length `span`."""

    def __init__(self, dynamics: Dynamics, span: float, flows_used: set[str]) -> None:
        self.dynamics, self.span, self.flows_used = dynamics, span, flows_used
        self._capacity = modes_to_keep(dynamics.field)
        self._built: OrderedDict[bytes, Mode] = OrderedDict()

    def enter(self, held: Array) -> Mode:
        """The mode in which `held` is -1, 0 or +1 for each state."""
        key = held.tobytes()
        if key in self._built:
            self._built.move_to_end(key)
        else:
            guards, targets = self.dynamics.guards(held)
            flows = Flows(
                self.dynamics.field.holding(held != 0, guards), self.span, self.flows_used
            )
            self._built[key] = Mode(flows, guards.state, targets)
            if len(self._built) > self._capacity:
                self._built.popitem(last=False)
        mode = self._built[key]
        mode.flows.enter()
        return mode
