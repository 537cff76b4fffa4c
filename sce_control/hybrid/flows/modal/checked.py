"""The modal flow under a check of its error, which decides whether an arc runs and how far."""

from __future__ import annotations

import math

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.flows.accuracy import SMALLEST, Sizes, worst_ratio
from sce_control.hybrid.flows.field import Field
from sce_control.hybrid.flows.flow import Forcing, shortened
from sce_control.hybrid.flows.modal.estimate import Estimate, Forced, Horizon, squared
from sce_control.hybrid.flows.modal.flow import ModalArc, ModalFlow
from sce_control.hybrid.flows.modal.frequent import MOST_ENTRIES, Frequent
from sce_control.hybrid.flows.modal.steady import SteadyArc

# Horizons and probes are the shortest of them times powers of this.
_RATIO = 4
# A mode is stiff when it still moves this long after its fastest transient.
_STIFF = 1e3
# A state's size near a probe is the largest at these multiples of its time.
_NEARBY = np.array([0.55, 1, 1.7])


class CheckedFlow:
    """A modal flow, the estimate of its errors, and the `tolerance` for them.

    With `stiff_too`, a state that a fast transient has left small is held to that small size.
    """

    def __init__(
        self, field: Field, slowest: float, sizes: Sizes, tolerance: float, stiff_too: bool
    ) -> None:
        self.flow = flow = ModalFlow(field, slowest)
        self.sizes, self.tolerance = sizes, tolerance
        self.shortest = shortened(flow.basis.resolution)
        self.estimate = Estimate(field, flow.basis, flow.parts, sizes.sums)
        values = self.estimate.values
        self.probes = np.zeros(0)
        first, last = -values.real.min(), max(np.abs(values).min(), slowest)
        if stiff_too and first > _STIFF * last:
            count = math.floor(math.log(first / last / 32, _RATIO)) + 1
            self.probes = 32 / first * float(_RATIO) ** np.arange(count)
            # A cluster's polynomial factors are allowed for by halving its rate.
            rates = np.minimum(values.real, 0) * np.where(self.estimate.simple, 2, 1)
            self.fading = np.exp(rates[:, None] * self.probes)
        self.frequent: Frequent | None = None
        self._forced: dict[int, tuple[Horizon, Forced]] = {}

    def force(self, state: Array, forcing: Forcing, time: float) -> None:
        self.flow.force(state, forcing, time)
        self._forced.clear()
        self.frequent = None

    def level(self, length: float) -> int:
        """The first horizon that covers `length`, or the longest arc."""
        return max(
            math.ceil(math.log(min(length, self.flow.basis.span) / self.shortest, _RATIO)), 0
        )

    def tables(self, level: int) -> tuple[Horizon, Forced]:
        if level not in self._forced:
            basis, estimate = self.flow.basis, self.estimate
            horizon = estimate.horizon(min(self.shortest * _RATIO**level, basis.span))
            self._forced[level] = horizon, estimate.forced(horizon, self.flow.push)
        return self._forced[level]


class Trial:
    """A modal arc from `state`. It is wanted for the time `left`, and of use from `least` on."""

    def __init__(
        self, checked: CheckedFlow, state: Array, least: float, left: float, wear: float
    ) -> None:
        self.checked, self.state, self.least, self.left = checked, state, min(least, left), left
        self.coordinates = checked.flow.basis.left.dot(state)
        self.arc = checked.flow.arc(state, self.coordinates, wear)
        self.sizes, self.leaks = checked.sizes.at(state), checked.estimate.leaks.dot(state * state)
        self.floor: Array | None = None
        self.level = 0

    def passes(self, floor: Array | None = None) -> bool:
        """Give the arc the longest span that is accurate, and say whether there is one.

        No state counts as smaller than `floor`.
        """
        checked = self.checked
        if floor is not None:
            self.floor = checked.sizes.of(floor)
            self.sizes = np.maximum(self.sizes, self.floor)
        high = checked.level(self.left)
        if self._holds_to(high):
            return True
        low = checked.level(self.least)
        if low == high or not self._holds_to(low):
            return False
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self._holds_to(middle) else (low, middle)
        return self._holds_to(low)

    def generalize(self) -> Frequent | None:
        """Bound the error from any start, at the sizes and for the span with which this passed."""
        checked, estimate, arc = self.checked, self.checked.estimate, self.arc
        if not isinstance(arc, SteadyArc) or not 0 < arc.rest.guards.weights.size <= MOST_ENTRIES:
            return None
        horizon, forced = checked.tables(self.level)
        # A column for each cause: each state at 1, and then the forcing by itself.
        causes = horizon.from_swing.dot(estimate.left_squares)
        causes += horizon.from_state.dot(estimate.leaks)
        alone = horizon.from_swing.dot(np.square(np.abs(forced.rest) + forced.swing))
        variances = estimate.to_signals.dot(np.column_stack([causes, alone + forced.variance]))
        errors = (np.sqrt(variances) / (self.sizes[:, None] + SMALLEST)).max(axis=0)
        checked.frequent = checked.frequent or Frequent(arc.rest)
        checked.frequent.certify(horizon.length, float(errors[-1]), errors[:-1], checked.tolerance)
        return checked.frequent

    def radians(self) -> float:
        """How far the longest-lived oscillation turns in the time left."""
        values = self.checked.estimate.values
        return float((np.abs(values.imag) / np.maximum(-values.real, 1 / self.left)).max())

    def guards_pass(self) -> bool:
        """Whether the guards are accurate to the end, but for a phase that the clock blurs too."""
        checked = self.checked
        horizon, forced = checked.tables(checked.level(self.left))
        swing, variances = self._variances(horizon, forced)
        variances = np.maximum(variances - horizon.drift * swing, 0) + forced.variance
        guards, self.arc.span = checked.flow.field.guards, horizon.length
        errors = np.sqrt(squared(checked.flow.basis.guards.weights).dot(variances))
        sizes = guards.terms(self.sizes[: len(self.state)]) + checked.flow.push.guards.size
        return worst_ratio(errors, sizes) <= checked.tolerance

    def _variances(self, horizon: Horizon, forced: Forced) -> tuple[Array, Array]:
        """The squared swing of each mode, and the variance that fades with the modes."""
        swing = np.square(np.abs(self.coordinates - forced.rest) + forced.swing)
        return swing, horizon.from_swing.dot(swing) + horizon.from_state.dot(self.leaks)

    def _holds_to(self, level: int) -> bool:
        checked, arc = self.checked, self.arc
        (horizon, forced), self.level = checked.tables(level), level
        swing, variances = self._variances(horizon, forced)
        errors = np.sqrt(checked.estimate.to_signals.dot(variances + forced.variance))
        arc.span, arc.estimate = horizon.length, worst_ratio(errors, self.sizes)
        if arc.estimate > checked.tolerance:
            return False
        count = len(checked.probes) and int(checked.probes.searchsorted(min(arc.span, self.left)))
        if not count or not isinstance(arc, ModalArc):
            return True
        fading, times = checked.fading[:, :count], checked.probes[:count, None] * _NEARBY
        late = fading * variances[:, None] + horizon.from_swing.dot(fading * swing[:, None])
        errors = np.sqrt(checked.estimate.to_signals.dot(late + forced.variance[:, None]))
        sizes = checked.sizes.of(arc.states(times.ravel())).reshape(-1, *times.shape).max(axis=-1)
        sizes = np.maximum.accumulate(sizes[:, ::-1], axis=1)[:, ::-1]
        if self.floor is not None:
            sizes = np.maximum(sizes, self.floor[:, None])
        return worst_ratio(errors, sizes) <= checked.tolerance
