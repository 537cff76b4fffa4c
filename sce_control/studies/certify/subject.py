"""What a proof is about: a diagram, its constant inputs and its equilibrium."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sce_control.arrays import Array
from sce_control.certificates.lure import AtRest
from sce_control.certificates.scope import with_constant_bounds
from sce_control.diagram.system import Diagram
from sce_control.errors import SimulationError
from sce_control.hybrid.response import hybrid_response
from sce_control.hybrid.result import HybridResponse
from sce_control.loop.closed import MarketLoop


@dataclass(frozen=True, eq=False)
class Subject:
    """`state` is the equilibrium, if there is one. The states `watched` must converge to it."""

    source: Diagram | MarketLoop
    inputs: Array
    state: Array | None
    bounds: tuple[Array, Array]
    watched: Array

    @property
    def system(self) -> Diagram:
        """For a large market loop this is refused, and a proof does without it."""
        return self.source.system if isinstance(self.source, MarketLoop) else self.source

    @cached_property
    def point(self) -> AtRest:
        assert self.state is not None
        form = with_constant_bounds(self.system.form, self.inputs)
        return AtRest(form, self.system.channel_labels, self.state, self.inputs)

    def run(self, start: Array, times: Array, max_switches: int) -> HybridResponse:
        """The run from `start`, as far as it gets."""
        inputs: Any = self.inputs[:, None] * np.ones(len(times)) if len(self.inputs) else 0
        try:
            return hybrid_response(
                self.system, times, inputs, start, squeeze=False, max_switches=max_switches
            )
        except SimulationError as error:
            response: HybridResponse = error.response
            return response
