"""Whether a matrix is stable, as far as floating point can tell.

This is the one place that decides whether a pole is on the edge of stability: it is, if a rounding
of each entry can put it there. No scaling of the states changes that.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import eig, matrix_balance
from scipy.sparse.csgraph import connected_components

from sce_control.arrays import EPS, Array
from sce_control.errors import listing

# The relative change of each entry that counts as rounding.
POLE_ROUNDING = 64 * EPS
# Poles below this share of the fastest lose too many digits beside it, and are found again.
_SLOW = 1e-6
# So many levels of slow poles span all that can be told from zero.
_LEVELS = 4
# A pole is corrected by its residual only if the step is below this share of the way to the next.
_ISOLATED = 1e-3
_POWER_STEPS = 8


@dataclass(frozen=True)
class PoleTest:
    """All poles, least stable first; those surely `unstable`; and those too near the edge to tell.

    The edge is the imaginary axis, or the unit circle if the system is `discrete`.
    """

    poles: Array
    unstable: Array
    undecided: Array
    discrete: bool = False

    @property
    def stable(self) -> bool:
        """Whether every pole is surely on the stable side."""
        return not (self.unstable.size or self.undecided.size)

    @property
    def fault(self) -> str:
        """What is wrong with a system that is not `stable`, to follow its name in a sentence."""
        if self.unstable.size:
            return f"is unstable, with poles at {describe_poles(self.unstable, 6)}"
        edge = "unit circle" if self.discrete else "imaginary axis"
        return (
            f"has poles on the {edge} to within rounding, at "
            f"{describe_poles(self.undecided, 6)}: it is undamped, or its stability cannot be "
            "decided in floating point"
        )


def locate_poles(A: Array, magnitude: Array | None = None, discrete: bool = False) -> PoleTest:
    """Sort the eigenvalues of `A` by the side of the edge of stability that they are surely on.

    If `A` is a sum, `magnitude` is the sum of the terms' absolute values, so that what is left of
    a cancellation is not taken for damping.
    """
    magnitude = np.abs(A) if magnitude is None else magnitude
    poles, doubts = [np.empty(0, complex)], [np.empty(0, bool)]
    for group in feedback_groups(magnitude):
        block = np.ix_(group, group)
        ratios = balancing_ratios(magnitude[block]) if len(group) > 1 else 1.0
        values, doubt = _poles_and_doubts(A[block] * ratios, magnitude[block] * ratios, discrete)
        poles.append(values)
        doubts.append(doubt)
    values, doubt = np.concatenate(poles), np.concatenate(doubts)
    growth = beyond_edge(values, discrete)
    order = np.lexsort((-values.imag, -growth))
    values, doubt, growth = values[order], doubt[order], growth[order]
    return PoleTest(values, values[(growth > 0) & ~doubt], values[doubt], discrete)


def beyond_edge(poles: Array, discrete: bool) -> Array:
    """How far each pole is on the unstable side; negative on the stable one."""
    return np.asarray(np.abs(poles) - 1 if discrete else poles.real)


def onto_edge(poles: Array, discrete: bool) -> Array:
    """The nearest points of the edge of stability."""
    return np.asarray(np.exp(1j * np.angle(poles)) if discrete else 1j * poles.imag)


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


class _Poles(NamedTuple):
    """Eigenvalues, with what rounding and what their residuals can do to them, to first order.

    Both effects are yet to be divided by the `alignment` of the left and right eigenvectors.
    """

    values: Array
    rounding: Array
    residual: Array
    alignment: Array


def _poles_and_doubts(A: Array, magnitude: Array, discrete: bool) -> tuple[Array, Array]:
    if len(A) == 1:
        pole = A[0].astype(complex)
        return pole, np.abs(beyond_edge(pole, discrete)) <= POLE_ROUNDING * magnitude[0]
    found = _measured(A, magnitude, *eig(A, left=True))
    if not discrete:
        found = _with_slow_poles(A, magnitude, found)
    poles = found.values
    distance = np.abs(beyond_edge(poles, discrete))
    doubt = distance <= found.rounding + POLE_ROUNDING**2 * np.abs(poles).max()
    # The first-order bound is far too wide for a repeated pole, so ask directly.
    suspects = ~doubt & (distance * found.alignment <= found.rounding + 4 * found.residual)
    for pole in np.unique(poles[suspects]):
        if np.iscomplexobj(A):
            doubt[poles == pole] = _reaches_edge(A, magnitude, pole, discrete)
        elif pole.imag >= 0:
            pair = (poles == pole) | (poles == pole.conjugate())
            doubt[pair] = _reaches_edge(A, magnitude, pole, discrete)
    return poles, doubt


def _measured(A: Array, magnitude: Array, values: Array, left: Array, right: Array) -> _Poles:
    """LAPACK's errors are relative to the whole matrix; the residual's are not, so it corrects."""
    residual = A @ right - right * values
    alignment = np.sum(left.conj() * right, axis=0)
    gaps = np.abs(values - values[:, None])
    np.fill_diagonal(gaps, np.inf)
    with np.errstate(all="ignore"):
        step = np.sum(left.conj() * residual, axis=0) / alignment
        step = np.where(np.abs(step) < _ISOLATED * gaps.min(axis=0), step, 0)
    if not np.iscomplexobj(A):
        step = np.where(values.imag == 0, step.real, step)
        upper = np.flatnonzero(values.imag[:-1] * values.imag[1:] < 0)
        upper = upper[(values[upper] == values[upper + 1].conj()) & (values[upper].imag > 0)]
        step[upper + 1] = step[upper].conj()
    return _Poles(
        values + step,
        POLE_ROUNDING * np.sum(np.abs(left) * (magnitude @ np.abs(right)), axis=0),
        np.sum(np.abs(left * residual), axis=0),
        np.abs(alignment),
    )


def _with_slow_poles(A: Array, magnitude: Array, found: _Poles) -> _Poles:
    """Replace the slow poles of a stiff matrix by those of its shifted inverse, where they lead."""
    scale = np.abs(found.values).max()
    for _ in range(_LEVELS):
        order = np.argsort(np.abs(found.values), kind="stable")
        sizes = np.abs(found.values[order])
        cuts = np.flatnonzero((sizes[:-1] < _SLOW * scale) & (1.5 * sizes[:-1] < sizes[1:]))
        if not cuts.size:
            break
        slow = order[: cuts[-1] + 1]
        scale = max(sizes[cuts[-1]], EPS * scale)
        if (found.residual[slow] <= found.rounding[slow]).all():
            break
        shift = np.e * scale
        try:
            inverted, left, right = eig(np.linalg.inv(A - shift * np.eye(len(A))), left=True)
        except (np.linalg.LinAlgError, ValueError):
            break
        with np.errstate(all="ignore"):
            values = shift + 1 / inverted
        # Reversed, so that of two conjugates the upper one is first again.
        kept = np.sort(np.argsort(np.abs(values), kind="stable")[: len(slow)])[::-1]
        if not np.isfinite(values[kept]).all():
            break
        again = _measured(A, magnitude, values[kept], left[:, kept], right[:, kept])
        with np.errstate(all="ignore"):
            before = (found.residual[slow] / found.alignment[slow]).max()
            if (again.residual / again.alignment).max() <= before:
                for old, new in zip(found, again, strict=True):
                    old[slow] = new
    return found


def _reaches_edge(A: Array, magnitude: Array, pole: complex, discrete: bool) -> bool:
    """Whether rounding can put a pole on the edge beside `pole`, and halfway there."""
    edge = complex(onto_edge(np.array(pole), discrete))
    # The change that makes the computed pole exact is rounding too.
    allowed = max(POLE_ROUNDING, 4 * _change_to_reach(A, magnitude, pole))
    return all(_change_to_reach(A, magnitude, at) <= allowed for at in (edge, (edge + pole) / 2))


def _change_to_reach(A: Array, magnitude: Array, point: complex) -> float:
    """The relative change of the entries below which `point` is no eigenvalue.

    It is one over the Perron root of ``|inv(A - point I)| magnitude`` (Bauer and Skeel).
    """
    identity = np.eye(len(A))
    try:
        inverse = np.abs(np.linalg.inv(A - point * identity))
    except np.linalg.LinAlgError:
        return 0.0
    sizes, vector, growths = magnitude + abs(point) * identity, np.ones(len(A)), []
    with np.errstate(all="ignore"):
        for _ in range(_POWER_STEPS):
            vector = inverse @ (sizes @ vector)
            growths.append(vector.max())
            vector /= growths[-1]
        # Two steps, since the largest roots may be a pair of opposite signs.
        change = 1 / np.sqrt(growths[-1] * growths[-2])
    return float(change) if np.isfinite(change) else 0.0


def describe_poles(poles: Array, most: int = 4) -> str:
    """The first few poles, with conjugates paired."""
    texts = [
        f"{pole.real + 0:.6g} +- {pole.imag:.6g}j" if pole.imag else f"{pole.real + 0:.6g}"
        for pole in poles[poles.imag >= 0]
    ]
    return listing(texts, most)
