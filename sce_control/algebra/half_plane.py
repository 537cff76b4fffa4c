"""Whether a matrix is stable, as far as floating point can tell."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eig, matrix_balance, svdvals
from scipy.sparse.csgraph import connected_components

from sce_control.arrays import EPS, Array
from sce_control.errors import listing

# Computed poles are exact for a matrix this far from the given one, relative to its norm.
POLE_ROUNDING = 8 * EPS


@dataclass(frozen=True)
class PoleTest:
    """All poles, rightmost first; those surely `unstable`; and those too near the axis to tell."""

    poles: Array
    unstable: Array
    undecided: Array

    @property
    def stable(self) -> bool:
        """Whether every pole is surely in the left half plane."""
        return not (self.unstable.size or self.undecided.size)

    @property
    def fault(self) -> str:
        """What is wrong with a system that is not `stable`, to follow its name in a sentence."""
        if self.unstable.size:
            return f"is unstable, with poles at {describe_poles(self.unstable, 6)}"
        return (
            f"has poles on the imaginary axis to within rounding, at "
            f"{describe_poles(self.undecided, 6)}: it is undamped, or its stability cannot be "
            "decided in floating point"
        )


def locate_poles(A: Array, magnitude: Array | None = None) -> PoleTest:
    """Sort the eigenvalues of `A` by the side of the imaginary axis that they are surely on.

    If `A` is a sum, `magnitude` is the sum of the terms' absolute values, so that what is left of
    a cancellation is not taken for damping.
    """
    magnitude = np.abs(A) if magnitude is None else magnitude
    poles, doubts = [np.empty(0, complex)], [np.empty(0, bool)]
    for group in feedback_groups(magnitude):
        block = np.ix_(group, group)
        ratios = balancing_ratios(magnitude[block])
        size = float(np.linalg.norm(magnitude[block] * ratios, 2))
        values, doubt = _poles_and_doubts(A[block] * ratios, POLE_ROUNDING * size)
        poles.append(values)
        doubts.append(doubt)
    values, doubt = np.concatenate(poles), np.concatenate(doubts)
    order = np.lexsort((-values.imag, -values.real))
    values, doubt = values[order], doubt[order]
    return PoleTest(values, values[(values.real > 0) & ~doubt], values[doubt])


def feedback_groups(matrix: Array) -> list[Array]:
    """The indices of each diagonal block in the finest block triangular form of `matrix`."""
    if not len(matrix):
        return []
    count, labels = connected_components(matrix != 0, connection="strong")
    return [np.flatnonzero(labels == label) for label in range(count)]


def balancing_ratios(matrix: Array) -> Array:
    """Powers of two that balance `matrix` when multiplied in: a similarity without rounding."""
    links = np.abs(matrix)
    # LAPACK stops early where the diagonal dominates, though no scaling can change it.
    np.fill_diagonal(links, 0)
    with np.errstate(invalid="ignore"):  # SciPy casts large scales to integers that it never uses
        scales: Array = matrix_balance(links, permute=False, separate=True)[1][0]
    return scales[None, :] / scales[:, None]


def _poles_and_doubts(A: Array, rounding: float) -> tuple[Array, Array]:
    poles, left, right = eig(A, left=True)
    alignment = np.abs(np.sum(left.conj() * right, axis=0))
    doubt = np.abs(poles.real) * alignment <= rounding
    # That first-order bound is far too wide for a repeated pole, so ask directly whether rounding
    # can put a pole on the axis beside it, and halfway there.
    for index in np.flatnonzero(doubt & (np.abs(poles.real) > rounding)):
        pole = poles[index]
        doubt[index] = all(
            svdvals(A - (share * pole.real + 1j * pole.imag) * np.eye(len(A)))[-1] <= rounding
            for share in (0, 0.5)
        )
    return poles, doubt


def describe_poles(poles: Array, most: int = 4) -> str:
    """The first few poles, with conjugates paired."""
    texts = [
        f"{pole.real + 0:.6g} +- {pole.imag:.6g}j" if pole.imag else f"{pole.real + 0:.6g}"
        for pole in poles[poles.imag >= 0]
    ]
    return listing(texts, most)
