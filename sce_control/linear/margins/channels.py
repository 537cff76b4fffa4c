"""Split a loop with many channels into the parts that feedback really closes."""

import numpy as np
from scipy.linalg import qr, solve_triangular

from sce_control.algebra.half_plane import balancing_ratios, feedback_groups
from sce_control.algebra.realization import Realization
from sce_control.arrays import EPS
from sce_control.linear.model import Model

# A channel that is a combination of the others to this relative accuracy is redundant.
REDUNDANT_CHANNEL = 16 * EPS


def independent_loops(model: Model) -> list[Model]:
    """Smaller square systems that together have the non-zero eigenvalues of `model` at every s.

    Parts in cascade and redundant channels would give repeated eigenvalues that rounding scatters.
    """
    loop = model.system
    stacked = loop.stacked()
    parts = []
    for group in feedback_groups(stacked):
        states = int(np.sum(group < len(loop.A)))
        if states == len(group):
            continue
        block = stacked[np.ix_(group, group)]
        block = block * balancing_ratios(block)
        top, bottom = block[:states], block[states:]
        part = Realization(top[:, :states], top[:, states:], bottom[:, :states], bottom[:, states:])
        channels = 0
        while channels != len(part.D):
            channels = len(part.D)
            part = _merge_inputs(_merge_inputs(part).transposed()).transposed()
        late = group[:states][group[:states] >= model.nstates] - model.nstates
        parts.append(Model(part, model.delays[late], model.dt))
    return parts


def _merge_inputs(loop: Realization) -> Realization:
    """Write a loop with dependent inputs as ``F(s) G``, and return the smaller ``G F(s)``."""
    inputs = np.vstack([loop.B, loop.D])
    if len(loop.D) == 1 or not inputs.any():
        return loop
    rows = inputs[inputs.any(axis=1)]
    rows = rows / np.abs(rows).max(axis=1, keepdims=True)
    lengths = np.linalg.norm(rows, axis=0)
    lengths[lengths == 0] = 1
    triangle, order = qr(rows / lengths, mode="r", pivoting=True)
    rank = int(np.sum(np.abs(np.diag(triangle)) > REDUNDANT_CHANNEL))
    if rank == len(loop.D):
        return loop
    kept = order[:rank]
    mixing = np.empty((rank, len(order)))
    mixing[:, order] = solve_triangular(triangle[:rank, :rank], triangle[:rank])
    mixing[np.abs(mixing) <= REDUNDANT_CHANNEL] = 0
    mixing *= lengths / lengths[kept, None]
    return Realization(loop.A, loop.B[:, kept], mixing @ loop.C, mixing @ loop.D[:, kept])
