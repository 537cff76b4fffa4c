"""The unknowns of a certificate as one vector, and the matrices that are linear in it."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sce_control.arrays import Array
from sce_control.certificates.certificate import Certificate
from sce_control.certificates.frame import SAME, Frame
from sce_control.certificates.lure import Lure
from sce_control.certificates.solver import cvxpy
from sce_control.certificates.still import Still, complement

# A multiplier below this share of the largest unknown is the solver's way of writing zero.
_ZERO = 1e-9


class Program:
    """The vector holds ``P``'s upper triangle, the multipliers, and for each product in `relieved`
    the row ``multiplier * h``; all in the `frame`."""

    def __init__(self, lure: Lure, frame: Frame, still: Still, relieved: Array) -> None:
        self.lure, self.frame, self.still, self.relieved = lure, frame, still, relieved
        count = lure.nstates
        self.triangle = np.triu_indices(count)
        first = len(self.triangle[0])
        self.multipliers = slice(first, first := first + len(lure.products))
        self.rows = slice(first, first + count * len(relieved))
        self.size = self.rows.stop
        self.left, self.right = lure.left @ frame.axes, lure.right @ frame.axes
        sizes = np.linalg.norm(self.left, axis=1) * np.linalg.norm(self.right, axis=1)
        self.units = np.append(frame.loop_gains, 1)[lure.owners] / np.where(sizes, sizes, 1)
        """What 1 in the vector is, for each multiplier."""
        self.root = frame.root @ frame.axes[:count]
        self.root *= np.eye(*self.root.shape)

    def P(self, unknowns: Any) -> Any:
        count = self.lure.nstates
        return (self._spread @ unknowns[: self.multipliers.start]).reshape(
            (count, count), order="C"
        )

    def M(self, unknowns: Any, row_units: Array | None = None) -> Any:
        """``M``, less the coordinates along which it must vanish."""
        kept, size = self.kept, self.lure.size
        entries = (kept[:, None] * size + kept).ravel()
        return (self._operator(row_units)[entries] @ unknowns).reshape((len(kept),) * 2, order="C")

    def weights(self, unknowns: Any, of: Array) -> Any:
        """``sum(multiplier * of * right' right)`` beside `P`: what Popov's terms add to it."""
        count = self.lure.nstates
        rows = self.lure.rows([each.right for each in self.lure.products])[:, :count]
        rows = rows @ self.frame.axes[:count, :count] / self.root.diagonal()
        outer = np.einsum("k,ki,kj->ijk", self.units * of, rows, rows).reshape(count**2, -1)
        return (sparse.csr_array(outer) @ unknowns[self.multipliers]).reshape(
            (count, count), order="C"
        )

    def signs_and_zeros(self, unknowns: Any, row_units: Array | None = None) -> list[Any]:
        """The constraints that every certificate meets."""
        zeros = self._zeros(row_units)
        signs = [unknowns[self.multipliers] >= 0] if self.lure.products else []
        return signs + ([zeros @ unknowns == 0] if len(zeros) else [])

    def certificate(self, found: Array, row_units: Array | None = None) -> Certificate:
        """The solver's point, moved onto the equations that it meets only to its tolerance."""
        zeros, found = self._zeros(row_units), found.copy()
        is_multiplier = np.isin(np.arange(self.size), np.arange(self.size)[self.multipliers])
        free = np.ones(self.size, dtype=bool)
        for _ in range(1 + len(self.units)):
            free &= ~(is_multiplier & (found < _ZERO * bool(len(zeros)) * np.abs(found).max()))
            found[~free] = 0
            if len(zeros):
                found[free] -= np.linalg.lstsq(zeros[:, free], zeros @ found, rcond=SAME)[0]
            if (found[self.multipliers] >= 0).all():
                break
        root, count = self.frame.root, self.lure.nstates
        P, multipliers = root.T @ self.P(found) @ root, found[self.multipliers] * self.units
        relief = np.zeros((len(multipliers), count))
        if row_units is not None:
            own = found[self.multipliers][self.relieved]
            rows = found[self.rows].reshape(-1, count) @ root
            relief[self.relieved] = rows * (row_units / np.where(own > 0, own, np.nan))[:, None]
        return Certificate(self.lure, (P + P.T) / 2, multipliers, relief, self.still)

    def variable(self) -> Any:
        return cvxpy().Variable(self.size)

    @cached_property
    def kept(self) -> Array:
        return complement(self._motions)

    @cached_property
    def weighed(self) -> Array:
        """The coordinates of `P` beside the drifts."""
        return complement(self._drifts)

    @cached_property
    def _motions(self) -> Array:
        return self.frame.orthonormal(self.still.motions.columns)

    @cached_property
    def _drifts(self) -> Array:
        return np.asarray(np.linalg.qr(self.frame.root @ self.still.drifts.columns)[0])

    @cached_property
    def _spread(self) -> Any:
        """From the triangle to all entries."""
        count = self.lure.nstates
        source = np.zeros((count, count), dtype=int)
        source[self.triangle] = source.T[self.triangle] = np.arange(self.multipliers.start)
        return sparse.csr_array((np.ones(count**2), (np.arange(count**2), source.ravel())))

    @cached_property
    def _parts(self) -> tuple[Any, Any]:
        """From ``P`` and the multipliers, and from the rows, to the entries of ``M``."""
        size, root = self.lure.size, sparse.csr_array(self.root)
        rates = self.frame.root @ self.lure.dynamics @ self.frame.axes
        own = sparse.kron(root.T, sparse.csr_array(rates.T)) @ self._spread
        products = np.einsum("k,ki,kj->ijk", self.units, self.left, self.right)
        left = self.left[self.relieved] * self.units[self.relieved, None]
        halves = (
            sparse.hstack([own, sparse.csr_array(products.reshape(size**2, -1))], format="csr"),
            sparse.csr_array(sparse.kron(sparse.csr_array(-left.T), root.T)),
        )
        mirror = np.arange(size**2).reshape(size, size).T.ravel()
        return halves[0] + halves[0][mirror], halves[1] + halves[1][mirror]

    def _operator(self, row_units: Array | None) -> Any:
        fixed, rows = self._parts
        if row_units is None:
            return fixed
        return sparse.hstack([fixed, rows * row_units.repeat(self.lure.nstates)], format="csr")

    def _zeros(self, row_units: Array | None) -> Array:
        """Orthonormal rows that say ``M motions = 0`` and ``P drifts = 0``."""
        if not self.still.motions:
            return np.zeros((0, self.size))
        size, count = self.lure.size, self.lure.nstates
        operator = self._operator(row_units)
        of_M = (sparse.kron(sparse.eye_array(size), self._motions.T) @ operator).toarray()
        of_P = np.kron(np.eye(count), self._drifts.T) @ self._spread
        of_P = np.pad(of_P, [(0, 0), (0, self.size - of_P.shape[1])])
        _, sizes, rows = np.linalg.svd(np.vstack([of_M, of_P]), full_matrices=False)
        return np.asarray(rows[sizes > 1e-3 * SAME * max(sizes[0], 1)])


def effort(lure: Lure, rows: int = 0) -> float:
    """The work of one solve with `rows` reliefs; 1 is that of 40 states, a few seconds."""
    return float(((lure.size**2 + 2 * (lure.nstates + rows) ** 2) / (3 * 42**2)) ** 3)
