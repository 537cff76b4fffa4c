"""The crossings of a loop with delays, which winds round the origin without end."""

import numpy as np

from sce_control.arrays import Array
from sce_control.linear.envelope import Envelope
from sce_control.linear.margins.crossings import (
    ASYMPTOTIC,
    MERE_ROUNDING,
    Crossing,
    Crossings,
    read_crossings,
)
from sce_control.linear.margins.loci import ClosedLoop
from sce_control.linear.margins.sweep import sweep
from sce_control.linear.model import Model
from sce_control.linear.steps import END_GAP, STEP

# The envelope must pass a margin by this share of it to matter.
_PASSES = 1e-9


def delayed_crossings(loop: ClosedLoop) -> Crossings:
    """Sweep a stable `loop` until its envelope leaves no room for a smaller margin."""
    envelope = Envelope(loop.model)
    lowest, highest, crosses, loud = _outline(envelope)
    at_infinity = _limit_crossings(envelope)

    def threats(slack: float) -> dict[str, Array]:
        parts = [at.value.real for at in found.axis + at_infinity]
        slack *= 1 - _PASSES
        return {
            "gain": lowest * slack < min([0, *parts]),
            "gain_down": (highest - 1) * slack > max([1, *parts]) - 1,
            "phase": crosses,
        }

    top: float | None = envelope.start
    while top is not None:
        first = envelope.band.up_to(top)
        found = _swept(loop, first)
        top = envelope.next_top(first[-1], lambda by: np.any(list(threats(by).values()), axis=0))
    unswept = {name for name, marked in threats(1).items() if envelope.reach(marked) > first[-1]}
    if "phase" in unswept and not loud:
        unswept.add("delay")
    return found._replace(axis=found.axis + at_infinity, loud=loud, unswept=frozenset(unswept))


def _swept(loop: ClosedLoop, first: list[float]) -> Crossings:
    return read_crossings(sweep(loop, first), first[1] * END_GAP / STEP / ASYMPTOTIC, np.inf)


def _limit_crossings(envelope: Envelope) -> list[Crossing]:
    """The crossings of the real axis that the loci approach as the frequency grows."""
    limit = envelope.limit()
    if limit is None:
        return []
    found = _swept(ClosedLoop(_opened(limit[0])), limit[1])
    return [at._replace(frequency=np.inf) for at in found.axis]


def _opened(closed: Model) -> Model:
    """``L = T / (I - T)``."""
    A, B, C, D = closed.system
    gain = np.linalg.inv(np.eye(len(D)) - D)
    return closed.with_matrices(A=A + B @ gain @ C, B=B @ gain, C=gain @ C, D=gain @ D)


def _outline(envelope: Envelope) -> tuple[Array, Array, Array, bool]:
    """By frequency, the lowest and highest real value of ``t``, and whether ``|L|`` may be 1.

    Last, whether ``|L|`` reaches 1 at infinite frequency.
    """
    rows, before, values = [], None, None
    for frequency, responses in zip(envelope.frequencies, envelope.responses(), strict=True):
        before, values = values, None if responses is None else np.linalg.eigvals(responses)
        if values is None:
            rows.append((-np.inf, np.inf, True))
            continue
        pairs = [(values[:-1], values[1:])]
        if before is not None:
            pairs.append((values, before))
        start = np.concatenate([each for each, _ in pairs])
        end = np.concatenate([_nearest(*pair) for pair in pairs])
        noise = MERE_ROUNDING * np.abs(start).max()
        meets = (start.imag * end.imag < 0) & (np.abs(start - end) > noise)
        if frequency == np.inf:  # a chord to the limit says nothing of the way there
            meets[len(values) - 1 :] = False
        left, right = start[meets], end[meets]
        parts = (left + (right - left) * left.imag / (left.imag - right.imag)).real
        parts = parts[np.abs(parts) > max(noise, MERE_ROUNDING**2)]
        crosses = ((start.real - 0.5) * (end.real - 0.5) <= 0).any()
        rows.append((parts.min(initial=0), parts.max(initial=1), crosses))
    lowest, highest, crossed = map(np.array, zip(*rows, strict=True))
    return lowest, highest, crossed, values is None or values.real.max() >= 0.5 - MERE_ROUNDING


def _nearest(values: Array, others: Array) -> Array:
    """For each of `values`, the nearest among `others` in the same row."""
    places = np.abs(values[:, :, None] - others[:, None, :]).argmin(axis=2)
    return np.take_along_axis(others, places, axis=1)
