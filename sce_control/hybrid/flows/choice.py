"""Choose the cheapest flow that is accurate for a mode.

The Taylor flow costs nothing to set up and a fixed amount for each step, or less in strides.
The modal flow costs a decomposition and then almost nothing, but must pass a check of its error.
The choice rests on counts, never on a clock, so the same problem always gives the same bits.
"""

from __future__ import annotations

import numpy as np

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.hybrid.flows.field import Field
from sce_control.hybrid.flows.flow import Arc, Forcing, shortened
from sce_control.hybrid.flows.handover import SMALL, LongArcs
from sce_control.hybrid.flows.layout import Layout
from sce_control.hybrid.flows.polynomial import REACH, TERMS
from sce_control.hybrid.flows.stride import STEPS, StrideFlow
from sce_control.hybrid.flows.taylor import TaylorFlow

LARGEST_MODAL = 2048
"""The most states for which the simulator may form dense matrices."""

MOST_OPERATIONS = 1e13
"""The most multiplications that a run too large for the modal flow may need."""

_CACHE_BYTES = 2**29
# In Taylor steps: the cost of one within a stride, and the least that repays the tables.
_STRIDE_COST = 0.1
_STEPS_TO_BUILD_STRIDES = 300
# So many Taylor steps count as the opening of the flow that follows, and are not named.
_MOST_OPENING_STEPS = 64
# Rounding errors gather from arc to arc. A guard's noise follows them, up to this factor.
_MOST_WEAR = 64


def modes_to_keep(field: Field) -> int:
    """How many `Flows` of fields like this one fit in a cache."""
    each = 100 * (field.size**2 if field.size <= LARGEST_MODAL else field.matrix.size)
    each += 2000 * field.size**2 if field.size <= SMALL else 0
    each += 8000 * field.size if field.layout else 0
    return min(max(int(_CACHE_BYTES // (each + 1)), 2), 512)


class Flows:
    """The flows of one mode in a run of length `span`, each built when it is first needed.

    The names of those that run are added to `used`.
    """

    def __init__(self, field: Field, span: float, used: set[str] | None = None) -> None:
        self.field, self.span = field, span
        self.used = set() if used is None else used
        # With every state still nothing moves, however fast the system is otherwise.
        short = field.rate * span > REACH and not field.still.all()
        self.step = shortened(REACH / field.rate) if short else span
        size, guards, entries = field.size, len(field.guards.probe), field.matrix.size
        # Rough costs in microseconds, of which only the ratios matter.
        self.step_cost = step_cost = 60 + TERMS * (2 + entries / 1000) + guards / 2
        self.steps_to_build = (400 + size**2 / 4 + size**3 / 1000) / step_cost
        self.steps_to_launch = (size**2 / 250 + guards * size / 30) / step_cost
        if size > LARGEST_MODAL:
            self.steps_to_build = np.inf
            _refuse_endless(entries * TERMS * span / self.step, span, self.step)
        self.steps = self.steps_this_visit = self.spent = 0.0
        self.taylor: TaylorFlow | None = None
        self.stride: StrideFlow | None = None
        self.long: LongArcs | None = None
        self._step_error, self._last_end, self._unbroken = 0.0, np.nan, 0

    def enter(self) -> None:
        """Note that the run has switched to this mode."""
        self.steps_this_visit = 0
        if self.long:
            self.long.enter()

    def arc(self, state: Array, forcing: Forcing, time: float) -> Arc:
        """The solution from `state` at `time`. It may end before the forcing does."""
        arc = self.long.frequent_arc(state, forcing, time) if self.long else None
        if arc is None:
            self._unbroken = self._unbroken + 1 if time == self._last_end else 0
            arc = self._chosen(state, forcing, time, min(1 + self._unbroken / 4, _MOST_WEAR))
            self._last_end = min(time + arc.span, forcing.stop)
        return arc

    def _chosen(self, state: Array, forcing: Forcing, time: float, wear: float) -> Arc:
        steps_left = (forcing.stop - time) / self.step
        layout = self.field.layout if forcing.ramp is None and steps_left > STEPS else None
        work_left, opening = steps_left * (_STRIDE_COST if layout else 1), False
        if self._modal_pays(work_left):
            self.long = self.long or LongArcs(
                self.field, self.span, self.step, self.step_cost, self.used
            )
            if long := self.long.arc(state, forcing, time, wear, work_left):
                return long
            opening = self.long.refusals <= _MOST_OPENING_STEPS
        if not opening:
            self.used.add("taylor")
        self.taylor = self.taylor or TaylorFlow(self.field, self.step)
        arc: Arc
        if layout and (stride := self._stride_if_it_pays(self.taylor, layout, forcing, steps_left)):
            stride.step_error = self._step_error
            # Arcs grow with the visit, so a switch never wastes more than has been of use.
            arc, cost = stride.arc(state, min(self.steps_this_visit, steps_left)), _STRIDE_COST
        else:
            arc, cost = self.taylor.arc(state, forcing, time, wear), 1.0
            self._step_error = arc.error(arc.span)
        steps = arc.span / self.step
        self.steps += steps
        self.steps_this_visit += steps
        self.spent += steps * cost
        return arc

    def _modal_pays(self, work_left: float) -> bool:
        build, launch = self.steps_to_build, self.steps_to_launch
        if work_left <= 2 + launch or self.steps_this_visit + 1 < launch:
            return False
        if self.long is not None or self.spent >= build:
            return True
        # A long stretch lies ahead, and the mode has lasted long enough to suggest it will stay.
        return bool(work_left >= 2 * build and self.steps >= build / 8 - 1)

    def _stride_if_it_pays(
        self, taylor: TaylorFlow, layout: Layout, forcing: Forcing, steps_left: float
    ) -> StrideFlow | None:
        if self.stride is not None and self.stride.forcing is forcing:
            return self.stride if self.steps_this_visit >= 4 * STEPS else None
        if self.steps_this_visit < 8 * STEPS or steps_left < _STEPS_TO_BUILD_STRIDES:
            return None
        self.stride = StrideFlow(taylor, layout, forcing)
        return self.stride


def _refuse_endless(operations: float, span: float, step: float) -> None:
    if operations > MOST_OPERATIONS:
        raise InputError(
            f"The run would take {span / step:.2g} steps and {operations:.2g} multiplications; "
            f"the limit is {MOST_OPERATIONS:.0g}. With more than {LARGEST_MODAL:,} states the step "
            "follows the fastest pole. Shorten timepts, or slow the fastest dynamics."
        )
