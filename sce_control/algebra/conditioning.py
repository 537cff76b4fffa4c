"""Undo an ill-conditioned change of states, without adding rounding of the same size."""

import numpy as np
from scipy.linalg import block_diag, schur

from sce_control.algebra.precise import precise_product, precise_sum
from sce_control.algebra.realization import Realization
from sce_control.arrays import Array

# Other coordinates are worth having if they shrink the matrices by this factor.
WORTHWHILE = 8
# Larger systems would take seconds.
MOST_STATES = 120
# An entry that fits in so many bits, such as an integer, was not rounded.
_EXACT_BITS = 44
_ROUNDS = 3
_OTHER_ROUNDINGS = 2


def reconditioned(system: Realization, discrete: bool = False) -> list[Realization]:
    """`system` in better coordinates; then the same for other roundings of its entries.

    What these versions agree on does not rest on rounding. There are none if no better
    coordinates are found.
    """
    if not 1 < len(system.A) <= MOST_STATES:
        return []
    better = _triangular(system)
    if not WORTHWHILE * _size(better, discrete) <= _size(system, discrete):
        return []
    versions, rng = [better], np.random.default_rng(0)
    for _ in range(_OTHER_ROUNDINGS):
        A, B, C, D = (_rounded_otherwise(matrix, rng) for matrix in system)
        # Another order gives exact entries other rounding errors on their way too.
        order = rng.permutation(len(A))
        versions.append(_triangular(Realization(A[order][:, order], B[order], C[:, order], D)))
    return versions


def _triangular(system: Realization) -> Realization:
    """Schur vectors gather the ill-conditioning in a grading of the states, which scaling mends."""
    for _ in range(_ROUNDS):
        turn = schur(system.A)[1]
        states, (outputs, inputs) = len(turn), system.D.shape
        high, low = precise_product(system.stacked(), block_diag(turn, np.eye(inputs)))
        # The transpose inverts `turn` only to rounding, so solve with one correction.
        back = block_diag(turn, np.eye(outputs))
        whole = back.T @ high
        whole += back.T @ precise_sum(high, *precise_product(-back, whole), low)
        top, bottom = whole[:states], whole[states:]
        system = Realization(top[:, :states], top[:, states:], bottom[:, :states], system.D)
        system = system.balanced()
    return system


def _size(system: Realization, discrete: bool) -> float:
    motion = system.A - discrete * np.eye(len(system.A))
    return float(np.linalg.norm(motion) + np.linalg.norm(system.B) * np.linalg.norm(system.C))


def _rounded_otherwise(matrix: Array, rng: np.random.Generator) -> Array:
    is_exact = np.ldexp(np.frexp(matrix)[0], _EXACT_BITS) % 1 == 0
    neighbours = np.nextafter(matrix, rng.choice([-np.inf, np.inf], matrix.shape))
    return np.where(is_exact, matrix, neighbours)
