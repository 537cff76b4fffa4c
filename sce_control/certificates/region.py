"""The search for the largest region that the generalized sector condition proves.

A relief ``h`` and its multiplier are both unknown, and only their product is linear. So the rounds
alternate: one keeps the multipliers and moves the level, the next keeps the level and moves them.
Any round's answer is a certificate if it passes the check.
"""

from __future__ import annotations

import numpy as np

from sce_control.arrays import Array
from sce_control.certificates.certificate import Certificate
from sce_control.certificates.frame import Frame
from sce_control.certificates.lure import Lure
from sce_control.certificates.precedence import precedence
from sce_control.certificates.program import Program, effort
from sce_control.certificates.solver import cvxpy, minimize
from sce_control.certificates.still import Still

_MOST_ROUNDS = 14
# The effort that the rounds may take together; a single one may take half as much again.
_BUDGET = 3.6
# M stays this far below zero, beside the mean of P.
_MARGIN = 1e-5
# The search ends when two rounds gain less than this share of the radius; more, if they are slow.
_GAIN, _GAIN_PER_EFFORT = 2e-3, 0.4
_GAP = 1e-4


def rounds_for(lure: Lure) -> int:
    """How many rounds the budget allows."""
    cost = effort(lure, int((lure.reach > 0).sum()))
    return min(_MOST_ROUNDS, max(int(_BUDGET / cost), int(cost <= 1.5 * _BUDGET)))


def widest_region(lure: Lure, frame: Frame, still: Still) -> Certificate | None:
    """The largest certified region that the rounds find. Some product must have a reach."""
    (relieved,) = (lure.reach > 0).nonzero()
    gain = _GAIN + _GAIN_PER_EFFORT * effort(lure, len(relieved))
    program, reach = Program(lure, frame, still, relieved), lure.reach[relieved]
    guards = program.right[relieved, : lure.nstates] / program.root.diagonal()
    # `level` is 1 over that of V, for the P and the multipliers of the last round.
    level = float((np.linalg.norm(guards, axis=1) / reach).max() ** 2) or 1.0
    own = lure.nstates + lure.owners[relieved]
    P = np.eye(lure.nstates)
    weights = precedence(
        program.left[relieved] * program.units[relieved, None], program.right[relieved], own
    )
    best, volumes = None, []
    for number in range(rounds_for(lure)):
        row_units = reach * weights * np.sqrt(level)
        moves_multipliers = number % 2 == 1 and len(relieved) > 1
        found = _round(program, P, weights, row_units, moves_multipliers)
        if found is None:
            break
        P, weights = program.P(found), found[program.multipliers][relieved]
        if not (weights > 0).all() or np.linalg.eigvalsh(P)[0] <= 0:
            break
        rows = (
            found[program.rows].reshape(len(relieved), -1) * (row_units / weights / reach)[:, None]
        )
        level = float(np.einsum("ki,ik->k", rows, np.linalg.solve(P, rows.T)).max())
        volumes.append(-np.linalg.slogdet(P * level)[1] / (2 * len(P)))
        candidate = checked_region(program.certificate(found, row_units))
        if candidate and (best is None or candidate.log_volume > best.log_volume):
            best = candidate
        if not level or (number > 1 and volumes[-1] - volumes[-3] < gain):
            break
        mean = np.trace(P) / len(P)
        P, weights, level = P / mean, weights / mean, level * mean
    return best


def checked_region(candidate: Certificate) -> Certificate | None:
    """`candidate` at its largest level, if it passes the check."""
    try:
        if not np.isfinite(candidate.relief).all() or not 0 < candidate.use.max() < np.inf:
            return None
        fitted = candidate.fitted()
        return fitted if fitted.holds() else None
    except np.linalg.LinAlgError:
        return None


def _round(
    program: Program, P0: Array, weights: Array, row_units: Array, moves: bool
) -> Array | None:
    """One step from `P0`. The cost is the tangent of minus the logarithm of the volume."""
    cp, count, rows = cvxpy(), len(P0), len(weights)
    unknowns, level = program.variable(), cp.Variable()
    P, M = program.P(unknowns), program.M(unknowns, row_units)
    reliefs = unknowns[program.rows].reshape((rows, count), order="C")
    uses = cp.Variable((rows, rows), symmetric=True)
    ratios = unknowns[program.multipliers][program.relieved] / weights
    ceilings = np.array([each.ceiling for each in program.lure.products])
    upper = P + program.weights(unknowns, ceilings) if ceilings.any() else P
    margin = _MARGIN * cp.trace(P) / count
    constraints = [
        *program.signs_and_zeros(unknowns, row_units),
        -M >> margin * np.eye(M.shape[0]),
        cp.bmat([[P - margin * np.eye(count), reliefs.T], [reliefs, uses]]) >> 0,
    ]
    cost = cp.sum(cp.multiply(np.linalg.inv(P0), upper)) / count
    if moves:
        constraints += [cp.diag(uses) <= 2 * ratios - 1, level == 1]
    else:
        constraints += [cp.diag(uses) <= level, ratios == 1, level >= 1e-3]
    return minimize(cost + level, constraints, unknowns, _GAP)
