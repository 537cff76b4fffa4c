"""A run that starts late, as at a Unix time, counts its time from its start.

Otherwise every switch, tick and step would be rounded to the last digit of the late time.
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from fractions import Fraction

import numpy as np

from sce_control.arrays import EPS, Array
from sce_control.diagram.element import Sampler
from sce_control.diagram.form import Form
from sce_control.errors import LoopWarning
from sce_control.hybrid.switching import Run

# A start is late if it lies this many times the run's length from zero.
_LATE = 16
# Times are coarse if their last digit is worth this share of the run.
_COARSE = 1e-11


def origin_of(times: Array) -> float:
    """The time that a run counts from. Subtracting it from the `times` is exact."""
    return times.item(0) if abs(times[0]) > _LATE * (times[-1] - times[0]) else 0.0


def warn_if_coarse(times: Array, stacklevel: int) -> None:
    """For a run that does not count from its start. `stacklevel` counts from the caller."""
    if (rounding := EPS * abs(times[0])) > _COARSE * (times[-1] - times[0]):
        warnings.warn(
            f"Near t = {times[0]:g}, each switch and tick is rounded by about {rounding:.0e}, so "
            "the result may miss its accuracy. Subtract the first time from timepts.",
            LoopWarning,
            stacklevel=stacklevel + 1,
        )


def counted_from(origin: float, form: Form, times: Array) -> tuple[Form, Array]:
    """`form` and `times` with `origin` as the time zero."""
    if not (origin and form.is_timed):
        return form, times - origin
    unit = next((sampler.period for sampler, _ in form.samplers()), 1.0)
    parts = tuple(
        part._replace(element=_rephased(part.element, origin, unit))
        if isinstance(part.element, Sampler)
        else part
        for part in form.parts
    )
    form = replace(form, parts=parts)
    return form, _on_events(times - origin, form, 2 * EPS * abs(origin))


def restored(run: Run, origin: float, times: Array) -> Run:
    """`run`, which counted from `origin`, at the user's `times`."""
    if not origin:
        return run
    return replace(
        run,
        times=times[: len(run.times)],
        end=origin + run.end,
        events=[event._replace(time=origin + event.time) for event in run.events],
        failure=run.failure and f"{run.failure} Here t counts from the start, at {origin!r}.",
    )


def _rephased(sampler: Sampler, origin: float, unit: float) -> Sampler:
    """In fractions of one `unit`, so that clocks that tick together still do."""
    period, offset, start = (_simple(t / unit) for t in (sampler.period, sampler.offset, origin))
    waits = offset >= max(period, start)
    return replace(
        sampler, offset=unit * float(offset - start if waits else (offset - start) % period)
    )


def _simple(value: float) -> Fraction:
    """A short fraction that rounding could have turned into `value`."""
    exact, largest = Fraction(value), 1
    while abs((near := exact.limit_denominator(largest)) - exact) > 4 * EPS * abs(exact):
        largest *= 10
    return near


def _on_events(times: Array, form: Form, rounding: float) -> Array:
    """`times`, with those that only `rounding` parts from a tick or a delayed jump put on it."""
    lattices = [(0.0, time) for delay, _ in form.delays() for time in delay.time.tolist()]
    lattices += [(sampler.offset, sampler.period) for sampler, _ in form.samplers()]
    spacing, moved = np.diff(times).min(), times.copy()
    finer = [(offset, step / max(np.rint(step / spacing), 1)) for offset, step in lattices]
    decimal = 0.0, 10 ** np.ceil(np.log10(4 * rounding))
    for offset, step in dict.fromkeys([decimal, *finer, *lattices]):
        if step > 2 * rounding:
            nearest = offset + np.rint((times - offset) / step) * step
            moved = np.where(np.abs(nearest - times) <= rounding, nearest, moved)
    moved[0] = 0
    return moved if (np.diff(moved) > 0).all() else times
