"""The characteristic matrix of a loop with delays, and bounds on where it can be singular."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import schur
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

from sce_control.algebra.eigen import balancing_scale
from sce_control.arrays import EPS, Array
from sce_control.diagram.timed import Timed

# The entries of one batch of matrices.
_BATCH = 400_000
# A basis of eigenvectors is used for a bound only up to this condition number.
_WORST_BASIS = 1e6


class Characteristic:
    """``M(s) = s mass - constant - entry diag(exp(-s delays)) exit``, singular at each pole.

    Its unknowns are the states, then the inputs of those delays that another delay feeds directly.
    `timed` has no inputs, outputs or clocks.
    """

    def __init__(self, timed: Timed) -> None:
        whole = np.block([[timed.A, timed.B], [timed.C, timed.D]])
        scale = balancing_scale(whole - np.diag(whole.diagonal()))
        whole = whole * scale / scale[:, None]
        n = self.nstates = len(timed.A)
        self.A, self.B, self.C, self.D = whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:]
        self.delays, self.longest = timed.delays, float(timed.delays.max())
        fed = self.D.any(axis=1)
        self.size = n + int(fed.sum())
        self.mass = np.diag(np.arange(self.size) < n).astype(float)
        self.constant = self.mass - np.eye(self.size)
        self.constant[:, :n] = np.vstack([self.A, self.C[fed]])
        self.entry = np.vstack([self.B, self.D[fed]])
        self.exit = np.zeros((len(fed), self.size))
        self.exit[~fed, :n], self.exit[fed, n:] = self.C[~fed], np.eye(self.size - n)
        self.chain, self.chain_is_exact, self._channels = _neutral_part(self.D, self.delays)

    def at(self, s: Array | complex) -> tuple[Array, Array]:
        """``M`` and its derivative, at one point or at each of a vector."""
        points = np.asarray(s)[..., None, None]
        late = self.entry * np.exp(-points * self.delays)
        matrix = points * self.mass - self.constant - late @ self.exit
        return matrix, self.mass + (late * self.delays) @ self.exit

    def terms(self, s: complex) -> Array:
        """The sizes of the terms that add up to each entry of ``M``, which rounding acts on."""
        late = np.abs(self.entry) * np.exp(-s.real * self.delays) * (1 + abs(s) * self.delays)
        sizes: Array = abs(s) * self.mass + np.abs(self.constant) + late @ np.abs(self.exit)
        return sizes

    def logarithm(self, points: Array) -> tuple[Array, Array]:
        """``log det M`` and its derivative at each of `points`."""
        values, slopes = [], []
        for batch in np.array_split(points, 1 + len(points) * self.entry.size // _BATCH):
            matrix, derivative = self.at(batch)
            sign, size = np.linalg.slogdet(matrix)
            values.append(size + 1j * np.angle(sign))
            matrix[sign == 0] = np.nan
            slopes.append(np.einsum("kij,kji->k", np.linalg.inv(matrix), derivative))
        return np.concatenate(values), np.concatenate(slopes)

    def box(self, line: float) -> tuple[float, float]:
        """Bounds on the real and imaginary parts of all poles right of `line`, or infinity.

        Such a pole is an eigenvalue of ``A + B E inv(I - D E) C``, where ``E`` is diagonal and at
        most ``exp(-line delays)``. So Gershgorin's theorem confines it, in any basis and scaling.
        """
        turn, back = self._channels
        late = np.exp(-line * self.delays)
        if line <= self.chain + 256 * EPS / self.delays.min():
            return np.inf, np.inf
        passed = late[:, None] * np.linalg.inv(
            np.eye(len(late)) - np.abs(back @ self.D @ turn) * late
        )
        right = height = np.inf
        for basis, inverse in _bases(self.A):
            own = inverse @ self.A @ basis
            centres = own.diagonal()
            radii = np.abs(inverse @ self.B @ turn) @ np.abs(passed) @ np.abs(back @ self.C @ basis)
            radii += np.abs(own - np.diag(centres))
            top = 1.01 * float((np.abs(centres) + radii.sum(axis=1)).max(initial=0))
            right, height = min(right, top), min(height, _height(centres, radii, line, top))
        return right, height


def _bases(matrix: Array) -> Iterator[tuple[Array, Array]]:
    """The given basis, Schur's, and that of the eigenvectors; each with its inverse."""
    yield np.eye(len(matrix)), np.eye(len(matrix))
    if len(matrix) > 1:
        unitary = schur(matrix, output="complex")[1]
        yield unitary, unitary.conj().T
        vectors = np.linalg.eig(matrix)[1]
        sizes = np.linalg.svd(vectors, compute_uv=False)
        if sizes[0] < _WORST_BASIS * sizes[-1]:
            yield vectors, np.linalg.inv(vectors)


def _height(centres: Array, radii: Array, line: float, top: float) -> float:
    """A frequency above which ``diag(distances) - radii`` is an M-matrix, right of `line`."""
    if not np.isfinite(top) or not top:
        return top
    across = np.maximum(line - centres.real, 0)
    low, high = 1e-12 * top, top
    while high > 1.2 * low:
        middle = np.sqrt(low) * np.sqrt(high)
        distances = np.hypot(across, np.maximum(middle - np.abs(centres.imag), 0))
        try:
            clear = all(np.linalg.solve(np.diag(distances) - radii, np.ones(len(radii))) > 0)
        except np.linalg.LinAlgError:
            clear = False
        low, high = (low, middle) if clear else (middle, high)
    return high


def _neutral_part(D: Array, delays: Array) -> tuple[float, bool, tuple[Array, Array]]:
    """A bound on the real part of the chains of poles that loops without a state give.

    Also whether a chain attains it, and a basis of the channels in which ``|D|`` shows the bound.
    """
    turn, back = np.eye(len(D), dtype=complex), np.eye(len(D), dtype=complex)
    chains = [(-np.inf, True)]
    count, labels = connected_components(D != 0, connection="strong")
    for group in (np.flatnonzero(labels == label) for label in range(count)):
        block, times = np.ix_(group, group), delays[group]
        if not D[block].any():
            continue
        alike = bool((times == times[0]).all())
        if alike:
            *_, (turn[block], back[block]) = _bases(D[block])
        ring = np.count_nonzero(D[block]) == len(group)
        chains.append(
            (_unit_gain(np.abs(back[block] @ D[block] @ turn[block]), times), alike or ring)
        )
    return *max(chains), (turn, back)


def _unit_gain(gains: Array, delays: Array) -> float:
    """The rate at which the spectral radius of ``gains exp(-rate delays)`` is 1."""

    def excess(rate: float) -> float:
        weights = np.exp(np.clip(-rate * delays, -300, 300))
        return float(np.abs(np.linalg.eigvals(gains * weights)).max()) - 1

    radius = excess(0) + 1
    if abs(radius - 1) <= 64 * EPS:
        return 0.0
    far = 1.01 * np.log(max(radius, EPS)) / delays.min()
    if excess(far) * (radius - 1) > 0:
        return float(far)
    return float(brentq(excess, 0, far, xtol=EPS / delays.max(), rtol=4 * EPS, maxiter=500))
