"""A region without a solver: about the largest ellipsoid of the mode at rest that meets no guard.

It is written as a certificate like any other, so the same check applies. Large multipliers make
each relief ``h`` the guard itself, and ``h`` cancels what couples a channel to the states.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sce_control.algebra.lyapunov_equation import LyapunovEquation
from sce_control.arrays import Array
from sce_control.certificates.certificate import Certificate
from sce_control.certificates.corners import Corner, solved
from sce_control.certificates.frame import Frame
from sce_control.certificates.precedence import precedence
from sce_control.certificates.region import checked_region
from sce_control.certificates.still import Still

_STRENGTHS = 4.0 ** np.arange(9)
_PASSES = 8


def nearby_region(rest: Corner, frame: Frame, still: Still) -> Certificate | None:
    """None on a switching surface, where no ellipsoid avoids the guards."""
    lure = rest.lure
    if any(channel.on_surface for channel in lure.channels):
        return None
    guess = frame.guess
    inner = _lyapunov_matrix(rest, guess[np.ix_(rest.free, rest.free)])
    best = None
    for strength in _STRENGTHS:
        found = checked_region(_candidate(rest, frame, still, inner, guess, strength))
        if best and (not found or found.log_volume <= best.log_volume):
            break
        best = found
    return best


def _lyapunov_matrix(rest: Corner, guess: Array) -> Array:
    """For the free states. Where they swing undamped, it is an energy that they keep."""
    if not rest.poles.undecided.size:
        return guess
    swinging, A = rest.undamped[0][rest.free], rest.matrix
    shift = 1e-3 * min(rest.decay_rate, np.abs(rest.poles.poles).max())
    loss = rest.decay_rate * guess
    lost = loss @ swinging
    loss = loss - lost @ np.linalg.solve(swinging.T @ lost, lost.T)
    equation, P = LyapunovEquation(A - shift * np.eye(len(A))), guess
    for _ in range(_PASSES):
        P = equation.solve(loss + 2 * shift * P)
    return P


def _candidate(
    rest: Corner, frame: Frame, still: Still, inner: Array, guess: Array, strength: float
) -> Certificate:
    lure, free, held = rest.lure, rest.free, rest.lure.held
    count = lure.nstates
    # In these coordinates a channel's entry is its departure, or a held state's rate.
    lift = solved(lure, [law.equation for law in rest.laws])
    left, right = lure.left @ frame.axes, lure.right @ frame.axes
    own = np.append(np.arange(count, lure.size), -1)[lure.owners]
    square = -(left * right)[np.arange(len(own)), own] * (lure.owners >= 0)
    is_popov = np.array([bool(each.ceiling) for each in lure.products])
    is_rate = np.array([each.of_rate for each in lure.products]) & ~is_popov
    first = np.diff(lure.owners, prepend=-1) > 0
    bounded = np.isin(lure.owners, lure.owners[is_rate])
    # These are the products with the square of their channel's entry in them.
    squares = is_rate | first & ~bounded
    weights = np.where(squares, 1 / np.where(squares, square, 1), 0)
    weights[squares] *= precedence((weights * left.T).T[squares], right[squares], own[squares])
    P = np.zeros((count, count))
    P[np.ix_(free, free)] = inner
    for k in np.flatnonzero(is_rate):
        index = rest.laws[lure.owners[k]].fixed
        if index < 0:
            weights[k] *= strength
            sizes = np.linalg.norm(right[k, :count]) + np.abs(right[k, own[k]]) * 1e-3
            weights[k - 1] = strength * weights[k] * sizes / np.linalg.norm(right[k - 1])
            continue
        # This cancels the product of the held state's rate with the free states.
        sign = lure.products[k].right[index]
        P[index, free] = P[free, index] = -weights[k] * sign * (lure.left[k] @ lift)[free]
    weights[squares & ~is_rate] *= strength
    coupling = P[np.ix_(held, free)]
    P[np.ix_(held, held)] = coupling @ np.linalg.solve(inner, coupling.T)
    P[held, held] += strength * guess[held, held]
    for k in np.flatnonzero(first):
        if (index := rest.laws[lure.owners[k]].fixed) >= 0:
            weights[k] = P[index, index]
    bare = Certificate(lure, (P + P.T) / 2, weights, np.zeros((len(weights), count)), still)
    return replace(bare, relief=_cancelling(bare, rest, frame, lift, first & (lure.reach > 0)))


def _cancelling(bare: Certificate, rest: Corner, frame: Frame, lift: Array, has: Array) -> Array:
    """The reliefs that part the channels from the states, and make the held states' block fall."""
    lure, count, held = bare.lure, bare.lure.nstates, bare.lure.held
    M, left = lift.T @ bare.matrix @ lift, lure.left @ lift
    rows = np.zeros((lure.size, count))
    rows[count:] = M[count:, :count]
    rows[count + np.flatnonzero([law.fixed >= 0 for law in rest.laws])] = 0
    rest_of = M[count:, held] - rows[count:, held]
    pull = rest_of.T @ np.linalg.solve(-M[count:, count:], rest_of)
    falling = np.linalg.norm(np.linalg.solve(frame.axes, lift[:, held]), axis=0) ** 2
    rows[held] = M[held, :count]
    rows[np.ix_(held, held)] = (M[np.ix_(held, held)] + 2 * pull + np.diag(falling)) / 2
    relief = np.zeros_like(bare.relief)
    for k in np.flatnonzero(has):
        fixed = rest.laws[lure.owners[k]].fixed
        at = fixed if fixed >= 0 else count + lure.owners[k]
        relief[k] = rows[at] / (left[k, at] * bare.multipliers[k])
    return relief
