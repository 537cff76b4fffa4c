"""Long arcs: modal ones where they pass the check of their error, and else squaring ones.

The check often fails at first, while some states are still small, and passes after a few Taylor
steps. So the squaring flow is built only once those steps have cost a share of what it costs.
"""

from __future__ import annotations

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.flows.accuracy import TOLERANCE, Sizes
from sce_control.hybrid.flows.field import Field
from sce_control.hybrid.flows.flow import Arc, Forcing
from sce_control.hybrid.flows.modal.checked import CheckedFlow, Trial
from sce_control.hybrid.flows.squaring.flow import SquaringArc, SquaringFlow

LARGEST_SQUARED = 400
"""The most states for which the squaring flow can take over."""

SMALL = 64
"""Up to this size the squaring flow is cheap, and the modal flow gets a tenth of the tolerance."""

# In microseconds: the Taylor steps that are spent rather than go on with an inaccurate flow.
_PATIENCE = 2e7
# A modal arc may be cut short for accuracy, but the arcs of a visit must grow by this factor.
_LEAST_GROWTH = 4
_FEWEST_STEPS = 16
# An oscillation of more radians is too long for the squaring flow to search turn by turn.
_MOST_RADIANS = 1e4
# A mode that keeps coming back gets tables, and a bound on its error that serves many visits.
_PASSES_BEFORE_TABLES = 4
_MOST_UNCHECKED_VISITS = 32


class LongArcs:
    """The long flows of one mode, whose Taylor `step` takes `step_cost` microseconds."""

    def __init__(
        self, field: Field, span: float, step: float, step_cost: float, used: set[str]
    ) -> None:
        self.field, self.span, self.step, self.used = field, span, step, used
        small, self.sizes = field.size <= SMALL, Sizes(field)
        tolerance = TOLERANCE / 10 if small else TOLERANCE
        self._strict = small and not field.sizes.any()
        self.modal = CheckedFlow(field, 1 / span, self.sizes, tolerance, self._strict)
        self.squaring: SquaringFlow | None = None
        self.steps_to_square: float = (2000 + field.size**3 / 4) / step_cost
        self.patience = _PATIENCE / step_cost
        self._still = field.still.nonzero()[0]
        self._inputs: tuple[Forcing, bytes] | None = None
        self._visit_start = np.inf
        self.refusals = self._all_refusals = self._passes = self._unchecked_visits = 0
        self._terms_cancel = self._was_cut_short = False

    def enter(self) -> None:
        self._visit_start, self.refusals, self._was_cut_short = np.inf, 0, False

    def frequent_arc(self, state: Array, forcing: Forcing, time: float) -> Arc | None:
        """The first arc of a visit, by the bound on the error that an earlier check has left."""
        frequent = self.modal.frequent
        if frequent is None or not self._unchecked_visits or time > self._visit_start:
            return None
        if self._inputs != (forcing, state[self._still].tobytes()):
            return None
        self._unchecked_visits -= 1
        self._visit_start = time
        return frequent.arc(state)

    def arc(
        self, state: Array, forcing: Forcing, time: float, wear: float, work_left: float
    ) -> Arc | None:
        """None if Taylor steps should go on for now; `work_left` is what they would cost."""
        inputs = (forcing, state[self._still].tobytes())
        if inputs != self._inputs:
            self.sizes.forget()
            self.enter()
        self._visit_start = min(self._visit_start, time)
        elapsed = time - self._visit_start
        due = self._taylor_has_had_its_turn(work_left, elapsed / self.step)
        # A check costs as much as a step, so it is made after 0, 1, 2, 4, ... refusals.
        if due or not self.refusals & (self.refusals - 1):
            if inputs != self._inputs or forcing.ramp is not None:
                self.modal.force(state, forcing, time)
                self._inputs, self._passes, self._unchecked_visits = inputs, 0, 0
            least = max(_LEAST_GROWTH * elapsed, _FEWEST_STEPS * self.step)
            trial = Trial(self.modal, state, least, forcing.stop - time, wear)
            # At zero the states have no size yet to measure an error against.
            passed = (due or self.refusals or state.any()) and self._passed(trial, forcing, time)
            if passed or (due and self.field.size > LARGEST_SQUARED):
                self.used.add("modal")
                self._was_cut_short = trial.arc.span < min(trial.left, self.modal.flow.basis.span)
                tabled = self._generalized(trial) if passed else None
                # The tables know nothing of wear.
                return tabled if tabled and wear == 1 else trial.arc
            if due:
                self.used.add("squaring")
                return self._squaring_arc(trial, forcing, time)
        self.refusals += 1
        self._all_refusals += 1
        return None

    def _passed(self, trial: Trial, forcing: Forcing, time: float) -> bool:
        if self._strict and self._was_cut_short:
            # The error grows with the terms. Allowing for them arc by arc would hide it.
            if not trial.passes():
                return False
        elif self._terms_cancel or not trial.passes():
            self._terms_cancel = False
            least = self._cancelled(trial.state, forcing, time)
            if not trial.passes(least):
                return False
            self._terms_cancel = bool(least.any())
        return True

    def _generalized(self, trial: Trial) -> Arc | None:
        """Once enough trials have passed, let this one serve later visits; its arc from tables."""
        self._passes += 1
        if self._passes <= _PASSES_BEFORE_TABLES or self._unchecked_visits:
            return None
        self._unchecked_visits = _MOST_UNCHECKED_VISITS
        frequent = trial.generalize()
        return frequent.arc(trial.state) if frequent else None

    def _cancelled(self, state: Array, forcing: Forcing, time: float) -> Array:
        """The least size of each state, in view of the terms that cancel in it."""
        sizes = self.sizes.cancelled(state, forcing, time, self.step)
        if self.squaring is not None and self.squaring.serves(forcing):
            start = self.squaring.start(state, forcing, time)
            sizes = np.maximum(sizes, self.squaring.cancelled(start))
        return sizes

    def _taylor_has_had_its_turn(self, work_left: float, steps_done: float) -> bool:
        if self.field.size > LARGEST_SQUARED:
            return work_left > self.patience and self._all_refusals > self.patience / 8
        cost = _FEWEST_STEPS if self.squaring else self.steps_to_square
        # Late in a visit, a few more steps will not change the sizes of the states.
        late = steps_done > 4 * cost
        tried = self.refusals > 1 and 4 * self._all_refusals > cost
        return work_left > cost and (late or tried)

    def _squaring_arc(self, trial: Trial, forcing: Forcing, time: float) -> Arc:
        if self.squaring is None or not self.squaring.serves(forcing):
            self.squaring = SquaringFlow(self.field, self.span, forcing, self.squaring)
        span, guide = np.inf, None
        if len(self.field.guards.probe) and trial.radians() > _MOST_RADIANS:
            guide = trial.arc if trial.guards_pass() else None
            span = trial.arc.span if guide else trial.least
        start = self.squaring.start(trial.state, forcing, time)
        return SquaringArc(self.squaring, start, trial.sizes, span, guide)
