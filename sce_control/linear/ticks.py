"""A linear system with clocks, as the discrete system that it is from tick to tick."""

from collections.abc import Sequence

import numpy as np

from sce_control.algebra.realization import Realization
from sce_control.diagram.timed import Clock, Timed
from sce_control.linear.model import Model
from sce_control.linear.poles.found import UndecidedError
from sce_control.linear.poles.timed import whole_map


def tick_together(clocks: Sequence[Clock]) -> bool:
    """Whether all of `clocks` tick at the same instants."""
    period, offset = clocks[0].period, clocks[0].offset
    lags = np.array([(clock.offset - offset) / period for clock in clocks])
    same_period = np.allclose([clock.period for clock in clocks], period, 1e-12, 0)
    return same_period and bool(np.abs(lags - lags.round()).max() <= 1e-12)


def at_ticks(system: Timed, clock: Clock) -> Model:
    """From ``u``, set at each tick of `clock` and held, to ``y`` just after the tick.

    One more clock holds ``u`` from constant states and samples ``y``. In the map over a period,
    the columns of those states and the rows of those samples are then the input and the output.
    """
    n, m, p, period = len(system.A), system.ninputs, system.noutputs, clock.period
    whole = np.block([[system.A, system.B], [system.C, system.D]])
    unread_u, unread_y = np.zeros((len(whole), m)), np.zeros((len(whole), p))
    # The columns become x, the constants, d, h, the held u, the sampled y; the rows likewise.
    whole = np.hstack([whole[:, :n], unread_u, whole[:, n + m :], whole[:, n : n + m], unread_y])
    setting = np.eye(m, whole.shape[1], n)
    whole = np.vstack([whole[:n], 0 * setting, whole[n + p :], setting, whole[n : n + p]])
    channels, constants = system.held + np.arange(m + p), n + np.arange(m)
    probe = Clock("", period, clock.offset, channels, constants, np.eye(m), np.zeros((m, m + p)))
    top, bottom = whole[: n + m], whole[n + m :]
    matrices = top[:, : n + m], top[:, n + m :], bottom[:, : n + m], bottom[:, n + m :]
    found = whole_map(Timed(*matrices, system.delays, (*system.clocks, probe)))
    if not np.isclose(found.period, period, 1e-9, 0):
        raise UndecidedError(
            f"it is opened at a period of {period:g}, and repeats in {found.period:g}"
        )
    step = found.change + np.eye(len(found.change))
    inputs, outputs = found.places[n : n + m], found.places[-p:]
    kept = np.setdiff1d(np.arange(len(step)), np.append(inputs, outputs))
    # Held values that are overwritten unread, or stay zero, would only add poles at the origin.
    while not (
        alive := step[np.append(kept, outputs)][:, kept].any(axis=0)
        & step[kept][:, np.append(kept, inputs)].any(axis=1)
    ).all():
        kept = kept[alive]
    blocks = (step[np.ix_(rows, columns)] for rows in (kept, outputs) for columns in (kept, inputs))
    return Model(Realization(*blocks).balanced(), dt=period)
