"""Gain, phase, delay and disk margins of a feedback loop."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np

from sce_control.algebra.threads import one_blas_thread
from sce_control.diagram.timed import Timed
from sce_control.errors import InputError
from sce_control.linear.margins.added_delay import with_exact_delay
from sce_control.linear.margins.analysis import model_margins
from sce_control.linear.margins.measured import measured_margins
from sce_control.linear.margins.result import Margins
from sce_control.linear.margins.sampled import discrete_equivalent
from sce_control.linear.margins.specks import with_exact_integrators
from sce_control.linear.systems import linear_part, time_invariant

__all__ = ["Margins", "margins"]

# Both are made on higher floors, so they are known here by name.
_NOT_OPEN = {
    "MarketLoop": "Open it first: sce.margins(sce.loop_transfer(loop, at='u')).",
    "Market": "Close it with loop = sce.closed_loop(market, price_cap), and then call "
    "sce.margins(sce.loop_transfer(loop, at='u')).",
}


@one_blas_thread()
def margins(L: Any) -> Margins:
    """The stability margins of the loop that closes `L` by negative feedback.

    With several channels, the gain, phase and delay margins are for one change common to all of
    them. The disk margin allows independent and coupled changes, so it depends on their units.

    Parameters
    ----------
    L : StateSpace, TransferFunction, FrequencyResponseData or linear diagram
        The loop transfer: proper and square, continuous or discrete. It may be unstable itself.
        Delays are taken exactly, and a sampled loop by its exact discrete equivalent. For a
        measured response, stability is assumed.

    Returns
    -------
    Margins

    Raises
    ------
    InputError
        If `L` is not such a system, has more than 500 states, or its states times its channels
        exceed 50,000.

    Examples
    --------
    >>> sce.margins(ct.tf(4, [1, 3, 3, 1]))
    Margins: The closed loop is asymptotically stable.
      gain       2 at 1.73205 rad/s
      gain_down  0
      phase      27.14163 deg at 1.23282 rad/s
      delay      0.3842502 s at 1.23282 rad/s
      disk       0.3776579 at 1.38966 rad/s
      crossovers 1.23282 rad/s
      peak of S  3 at 1.41421 rad/s
    >>> round(sce.margins(ct.tf(2, [5, 1]) * sce.delay(1)).gain, 9)
    4.251212494
    """
    if remedy := _NOT_OPEN.get(kind := type(L).__name__):
        raise InputError(f"margins takes a loop transfer L, and this is a {kind}. {remedy}")
    if isinstance(L, ct.FrequencyResponseData):
        return measured_margins(L)
    loop, notes = linear_part("L", L), [getattr(L, "caveat", "")]
    notes = [note for note in notes if note]
    if isinstance(loop, Timed):
        model, note = discrete_equivalent(loop)
        return with_exact_delay(model_margins(model, [note, *notes]), loop, model.dt)
    found = model_margins(loop, notes)
    sizes = np.abs(found.poles)
    hangs_on_origin = not found.stable and sizes.size and sizes[0] <= 1e-7 * sizes.max()
    if hangs_on_origin and (exact := with_exact_integrators(L)) is not None:
        # Entries can only share an integrator that rounding has left at the origin in each.
        note = "Poles of L within rounding of the origin are taken as integrators."
        again = model_margins(time_invariant("L", exact), [note, *notes])
        return again if again.stable else found
    return found
