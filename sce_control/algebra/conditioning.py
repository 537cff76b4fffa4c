"""Undo an ill-conditioned change of states, without adding rounding of the same size."""

from functools import partial

import numpy as np
from scipy.linalg import block_diag, hessenberg, schur

from sce_control.algebra.extended import Extended
from sce_control.algebra.realization import Realization
from sce_control.arrays import Array

# Other coordinates are worth having if they shrink the matrices by this factor.
WORTHWHILE = 8
# Larger systems would take seconds.
MOST_STATES = 120
# An entry that fits in so many bits, such as an integer, was not rounded.
_EXACT_BITS = 44
_ROUNDS = 4
_OTHER_ROUNDINGS = 2


def reconditioned(system: Realization, discrete: bool = False) -> list[Realization]:
    """`system` in better coordinates; then the same for other roundings of its entries.

    What these versions agree on does not rest on rounding. There are none if no better
    coordinates are found.
    """
    if not 1 < len(system.A) <= MOST_STATES:
        return []
    better = _improved(system, discrete)
    if not WORTHWHILE * _size(better, discrete) <= _size(system, discrete):
        return []
    versions, rng = [better], np.random.default_rng(0)
    for _ in range(_OTHER_ROUNDINGS):
        changes = [_rounding(matrix, rng) for matrix in system]
        # Both signs, so that a crossing that hangs on the sign of a rounding error shows as such.
        for sign in (1, -1) if any(change.any() for change in changes) else (1,):
            A, B, C, D = (m + sign * change for m, change in zip(system, changes, strict=True))
            # Another order gives exact entries other rounding errors on their way too.
            order = rng.permutation(len(A))
            shuffled = Realization(A[order][:, order], B[order], C[:, order], D)
            versions.append(_improved(shuffled, discrete))
    return versions


def _improved(system: Realization, discrete: bool) -> Realization:
    """In a Schur or Hessenberg form, ill-conditioning is a grading, which scaling mends."""
    size = partial(_size, discrete=discrete)
    for _ in range(_ROUNDS):
        A, B, C, _ = system
        turns = schur(A)[1], _krylov_basis(A, B), _krylov_basis(A.T, C.T)
        best = min((turned(system, turn).balanced() for turn in turns), key=size)
        if not 2 * size(best) < size(system):
            break
        system = best
    return system


def _krylov_basis(A: Array, B: Array) -> Array:
    bordered = np.zeros((len(A) + 1, len(A) + 1))
    bordered[1:, 0], bordered[1:, 1:] = B[:, np.abs(B).max(axis=0).argmax()], A
    return np.asarray(hessenberg(bordered, calc_q=True)[1][1:, 1:])


def turned(system: Realization, turn: Array) -> Realization:
    """In the orthogonal basis `turn`, with each entry right to its own last digits."""
    states, (outputs, inputs) = len(turn), system.D.shape
    high, low = _product(system.stacked(), block_diag(turn, np.eye(inputs)))
    # The transpose inverts `turn` only to rounding, so solve with one correction.
    back = block_diag(turn, np.eye(outputs))
    whole = back.T @ high
    whole += back.T @ _product(-back, whole).plus(high).plus(low).high
    top, bottom = whole[:states], whole[states:]
    return Realization(top[:, :states], top[:, states:], bottom[:, :states], system.D)


def _product(left: Array, right: Array) -> Extended:
    return Extended.of(left).split().times(Extended.of(right).split())


def _size(system: Realization, discrete: bool) -> float:
    motion = system.A - discrete * np.eye(len(system.A))
    return float(np.linalg.norm(motion) + np.linalg.norm(system.B) * np.linalg.norm(system.C))


def _rounding(matrix: Array, rng: np.random.Generator) -> Array:
    """Two units in the last place, up or down, of each entry that was rounded."""
    is_exact = np.ldexp(np.frexp(matrix)[0], _EXACT_BITS) % 1 == 0
    return np.where(is_exact, 0, np.spacing(matrix) * rng.choice([-2, 2], matrix.shape))
