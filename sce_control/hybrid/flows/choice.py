"""Choose the cheapest flow that is accurate for a mode.

The Taylor flow costs nothing to set up and a fixed amount for each step, or less in strides.
The modal flow costs a decomposition and then almost nothing, but must pass a check of its error.
It often fails at first, while some states are still small, and passes after a few Taylor steps.
Where it does not, the squaring flow takes over, which is as good for stiff modes but dearer.
The choice rests on counts, never on a clock, so the same problem always gives the same bits.
"""

from __future__ import annotations

import numpy as np

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.hybrid.flows.accuracy import TOLERANCE, Sizes
from sce_control.hybrid.flows.field import Field
from sce_control.hybrid.flows.flow import Arc, Forcing, shortened
from sce_control.hybrid.flows.layout import Layout
from sce_control.hybrid.flows.modal.checked import CheckedFlow, Trial
from sce_control.hybrid.flows.polynomial import REACH, TERMS
from sce_control.hybrid.flows.squaring.flow import SquaringArc, SquaringFlow
from sce_control.hybrid.flows.stride import STEPS, StrideFlow
from sce_control.hybrid.flows.taylor import TaylorFlow

LARGEST_MODAL = 2048
"""The most states for which the simulator may form dense matrices."""

LARGEST_SQUARED = 400
"""The most states for which the squaring flow can take over."""

MOST_OPERATIONS = 1e13
"""The most multiplications that a run too large for the modal flow may need."""

_CACHE_BYTES = 2**29
# In Taylor steps: the cost of one within a stride, and the least that repays the tables.
_STRIDE_COST = 0.1
_STEPS_TO_BUILD_STRIDES = 300
# Up to this size the squaring flow is cheap, and the modal flow gets a tenth of the tolerance.
_SMALL = 64
# In microseconds: the Taylor steps that are spent rather than go on with an inaccurate flow.
_PATIENCE = 2e7
# A modal arc may be cut short for accuracy, but the arcs of a visit must grow by this factor.
_LEAST_GROWTH = 4
_FEWEST_MODAL_STEPS = 16
# An oscillation of more radians is too long for the squaring flow to search turn by turn.
_MOST_RADIANS = 1e4
# A mode that keeps coming back gets tables, and a bound on its error that serves many visits.
_PASSES_BEFORE_TABLES = 4
_MOST_UNCHECKED_VISITS = 32
# So many Taylor steps count as the opening of the flow that follows, and are not named.
_MOST_OPENING_STEPS = 64


def modes_to_keep(field: Field) -> int:
    """How many `Flows` of fields like this one fit in a cache."""
    each = 100 * (field.size**2 if field.size <= LARGEST_MODAL else field.matrix.size)
    each += 2000 * field.size**2 if field.size <= _SMALL else 0
    each += 8000 * field.size if field.layout else 0
    return int(np.clip(_CACHE_BYTES // (each + 1), 2, 512))


class Flows:
    """The flows of one mode in a run of length `span`, each built when it is first needed.

    The names of those that run are added to `used`.
    """

    def __init__(self, field: Field, span: float, used: set[str] | None = None) -> None:
        self.field, self.slowest = field, 1 / span
        self.used = set() if used is None else used
        # With every state still nothing moves, however fast the system is otherwise.
        short = field.rate * span > REACH and not field.still.all()
        self.step = shortened(REACH / field.rate) if short else span
        size, guards, entries = field.size, len(field.guards.probe), field.matrix.size
        # Rough costs in microseconds, of which only the ratios matter.
        step_cost = 60 + TERMS * (2 + entries / 1000) + guards / 2
        self.steps_to_build = (400 + size**2 / 4 + size**3 / 1000) / step_cost
        self.steps_to_launch = (size**2 / 250 + guards * size / 30) / step_cost
        self.steps_to_square: float = (2000 + size**3 / 4) / step_cost
        self.patience: float = _PATIENCE / step_cost
        if size > LARGEST_MODAL:
            self.steps_to_build = np.inf
            _refuse_endless(entries * TERMS * span / self.step, span, self.step)
        self.steps = self.steps_this_visit = self.spent = 0.0
        self.taylor: TaylorFlow | None = None
        self.stride: StrideFlow | None = None
        self.modal: CheckedFlow | None = None
        self.squaring: SquaringFlow | None = None
        self._still = field.still.nonzero()[0]
        self._inputs: tuple[Forcing, bytes] | None = None
        self._visit_start, self._refusals, self._refused_steps = np.inf, 0, 0
        self._step_error = 0.0
        self._passed = self._unchecked_visits = 0

    def enter(self) -> None:
        """Note that the run has switched to this mode."""
        self.steps_this_visit, self._visit_start, self._refusals = 0, np.inf, 0

    def arc(self, state: Array, forcing: Forcing, time: float) -> Arc:
        """The solution from `state` at `time`. It may end before the forcing does."""
        if self.steps_this_visit == 0 and (known := self._frequent_arc(state, forcing, time)):
            return known
        steps_left = (forcing.stop - time) / self.step
        layout = self.field.layout if forcing.ramp is None and steps_left > STEPS else None
        work_left = steps_left * (_STRIDE_COST if layout else 1)
        wanted = self._modal_pays(work_left)
        if wanted and (long := self._long_arc(state, forcing, time, work_left)):
            return long
        self.taylor = self.taylor or TaylorFlow(self.field, self.step)
        if not 0 < self._refusals <= _MOST_OPENING_STEPS or not wanted:
            self.used.add("taylor")
        arc: Arc
        if layout and (stride := self._stride_if_it_pays(self.taylor, layout, forcing, steps_left)):
            stride.step_error = self._step_error
            # Arcs grow with the visit, so a switch never wastes more than has been of use.
            arc, cost = stride.arc(state, min(self.steps_this_visit, steps_left)), _STRIDE_COST
        else:
            arc, cost = self.taylor.arc(state, forcing, time), 1.0
            self._step_error = arc.error(arc.span)
        steps = arc.span / self.step
        self.steps += steps
        self.steps_this_visit += steps
        self.spent += steps * cost
        return arc

    def _frequent_arc(self, state: Array, forcing: Forcing, time: float) -> Arc | None:
        """The first arc of a visit, by the bound on the error that an earlier check has left."""
        if not self._unchecked_visits or time > self._visit_start:
            return None
        if self._inputs != (forcing, state[self._still].tobytes()):
            return None
        assert self.modal is not None
        self._unchecked_visits -= 1
        self._visit_start = time
        return self.modal.frequent.arc(state) if self.modal.frequent else None

    def _long_arc(self, state: Array, forcing: Forcing, time: float, work: float) -> Arc | None:
        """A modal arc, or else a squaring one; None if Taylor steps should go on for now."""
        field, inputs = self.field, (forcing, state[self._still].tobytes())
        if self.modal is None:
            tolerance = TOLERANCE / 10 if field.size <= _SMALL else TOLERANCE
            stiff_too = field.size <= _SMALL and not field.sizes.any()
            self.modal = CheckedFlow(field, self.slowest, Sizes(field), tolerance, stiff_too)
        modal = self.modal
        if inputs != self._inputs:
            modal.sizes.forget()
            self._visit_start, self._refusals = time, 0
        self._visit_start = min(self._visit_start, time)
        due = self._taylor_has_had_its_turn(work, (time - self._visit_start) / self.step)
        # A check costs as much as a step, so the checks thin out.
        if due or not self._refusals & (self._refusals - 1):
            if inputs != self._inputs or forcing.ramp is not None:
                modal.force(state, forcing, time)
                self._inputs, self._passed, self._unchecked_visits = inputs, 0, 0
            least = max(_LEAST_GROWTH * (time - self._visit_start), _FEWEST_MODAL_STEPS * self.step)
            trial = Trial(modal, state, least, forcing.stop - time)
            if trial.passes() or trial.passes(self._cancelled(state, forcing, time)):
                self.used.add("modal")
                self._passed += 1
                if self._passed > _PASSES_BEFORE_TABLES and not self._unchecked_visits:
                    trial.generalize()
                    self._unchecked_visits = _MOST_UNCHECKED_VISITS
                return trial.arc
            if due:
                return self._handed_over(trial, state, forcing, time)
        self._refusals += 1
        self._refused_steps += 1
        return None

    def _taylor_has_had_its_turn(self, work_left: float, steps_done: float) -> bool:
        if self.field.size > LARGEST_SQUARED:
            return work_left > self.patience and self._refused_steps > self.patience / 8
        cost = _FEWEST_MODAL_STEPS if self.squaring else self.steps_to_square
        # Late in a visit, a few more steps will not change the sizes of the states.
        late = steps_done > 4 * cost
        tried = self._refusals > 1 and 4 * self._refused_steps > cost
        return work_left > cost and (late or tried)

    def _cancelled(self, state: Array, forcing: Forcing, time: float) -> Array:
        """The least size of each state, in view of the terms that cancel in it."""
        assert self.modal is not None
        sizes = self.modal.sizes.cancelled(state, forcing, time, self.step)
        if self.squaring is not None and self.squaring.serves(forcing):
            start = self.squaring.start(state, forcing, time)
            sizes = np.maximum(sizes, self.squaring.cancelled(start))
        return sizes

    def _handed_over(self, trial: Trial, state: Array, forcing: Forcing, time: float) -> Arc:
        if self.field.size > LARGEST_SQUARED:
            self.used.add("modal")
            return trial.arc
        if self.squaring is None or not self.squaring.serves(forcing):
            self.squaring = SquaringFlow(self.field, 1 / self.slowest, forcing, self.squaring)
        self.used.add("squaring")
        span, guide = np.inf, None
        if len(self.field.guards.probe) and trial.radians() > _MOST_RADIANS:
            guide = trial.arc if trial.guards_pass() else None
            span = trial.arc.span if guide else trial.least
        start = self.squaring.start(state, forcing, time)
        return SquaringArc(self.squaring, start, trial.sizes, span, guide)

    def _modal_pays(self, work_left: float) -> bool:
        build, launch = self.steps_to_build, self.steps_to_launch
        if work_left <= 2 + launch or self.steps_this_visit + 1 < launch:
            return False
        if self.modal is not None or self.spent >= build:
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
