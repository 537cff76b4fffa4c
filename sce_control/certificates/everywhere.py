"""The search for a certificate that holds for every start."""

from __future__ import annotations

import numpy as np

from sce_control.algebra.half_plane import describe_poles
from sce_control.certificates.certificate import Certificate
from sce_control.certificates.corners import at_rest, corners
from sce_control.certificates.frame import Frame
from sce_control.certificates.lure import Lure
from sce_control.certificates.program import Program, effort
from sce_control.certificates.solver import cvxpy, minimize
from sce_control.certificates.still import still_in
from sce_control.errors import listing

# Below this effort, further solves are spent on a simpler V and a better rate.
_CHEAP = 0.01
# Shares of the slowest linear loop's decay rate to try to prove.
_SHARES = (0.95, 0.7, 0.4, 0.1)
_MULTIPLIER_COST = 0.01
_CONVERTED = (
    " If that is an integrator which control.ss has moved by rounding, connect the transfer "
    "function itself."
)


def prove_everywhere(lure: Lure, frame: Frame) -> Certificate | str:
    """A global certificate, or else what stands in its way."""
    loops = []
    for loop in corners(lure):
        if loop.poles.unstable.size:
            return (
                f"With {listing(loop.changes) or 'the gains at rest'} the loop has poles at "
                f"{describe_poles(loop.poles.unstable)}, which rules out a global certificate "
                f"of this kind.{_CONVERTED * loop.barely_grows}"
            )
        loops.append(loop)
    is_cheap, plain = effort(lure) < _CHEAP, lure.without_popov()
    has_popov = len(plain.products) < len(lure.products)
    for version in [plain, lure] if is_cheap and has_popov else [lure]:
        still = still_in(loops, at_rest(version), frame)
        if still is None:
            break
        program = Program(version, frame, still, np.zeros(0, dtype=int))
        if found := _solved(program, 0.0):
            slowest = min(loop.decay_rate for loop in loops)
            for share in _SHARES if is_cheap and not still.motions else ():
                if (found.decay_rate or 0) >= share * slowest:
                    break
                if faster := _solved(program, share * slowest):
                    return max(found, faster, key=lambda each: each.decay_rate or 0)
            return found
    failed = "global certificate was found that passes the check."
    worst = max(loops, key=lambda loop: loop.poles.undecided.size, default=None)
    if worst is None or not worst.poles.undecided.size or not worst.changes:
        return f"No {failed}"
    poles = worst.undamped_poles
    return f"With {listing(worst.changes)} the loop has undamped poles at {poles}, and no {failed}"


def _solved(program: Program, rate: float) -> Certificate | None:
    """The certificate with the widest margin, among those that decay at `rate`."""
    cp, lure, still = cvxpy(), program.lure, program.still
    unknowns, margin = program.variable(), cp.Variable()
    P, M, weights = program.P(unknowns), program.M(unknowns), unknowns[program.multipliers]
    ceilings = np.array([each.ceiling for each in lure.products])
    constraints = program.signs_and_zeros(unknowns)
    if rate:
        upper = P + program.weights(unknowns, ceilings) if ceilings.any() else P
        M = M + 2 * rate * program.root.T @ upper @ program.root
    for k in np.flatnonzero(np.isin(lure.owners, _held_channels(lure)) & (lure.reach > 0)):
        # The sector pays for the linear term of V, which is the next product's.
        paid = 2 * rate * program.units[k + 1] / program.units[k] * weights[k + 1]
        constraints.append(weights[k] >= margin + paid)
    if len(still.needed):
        constraints.append(weights[still.needed] >= margin)
    if still.drifts:
        growing = ceilings * [each.grows for each in lure.products]
        constraints.append(P + program.weights(unknowns, growing) >> margin * np.eye(P.shape[0]))
    for matrix in (-M, P[program.weighed][:, program.weighed]):
        if matrix.size:
            constraints.append(matrix >> margin * np.eye(matrix.shape[0]))
    size = cp.trace(P) + (_MULTIPLIER_COST * cp.sum(weights) if lure.products else 0)
    found = minimize(-margin, [*constraints, size == lure.nstates], unknowns)
    if found is None:
        return None
    candidate = program.certificate(found)
    return candidate if candidate.holds() else None


def _held_channels(lure: Lure) -> list[int]:
    return [k for k, channel in enumerate(lure.channels) if channel.rest.fixed >= 0]
