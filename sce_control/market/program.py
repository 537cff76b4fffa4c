"""A convex quadratic program with named variables and its optimizer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sce_control.arrays import Array, sized_vector
from sce_control.errors import InputError, suggestion

Values = dict[str, Any]
Constraints = Mapping[str, tuple[Values, Any]]


@dataclass(frozen=True, eq=False, repr=False)
class QuadraticProgram:
    """Minimize ``z' P z / 2 + p' z`` subject to ``A z = b`` and ``G z <= h``.

    Attributes
    ----------
    P, p, A, b, G, h
        The data; the matrices are sparse.
    solution : dict
        The optimizer in closed form, by variable, in the order of ``z``.
    multipliers : dict
        Its multipliers, in the order of the rows of `A` and then `G`. The Lagrangian adds
        ``multiplier * (A z - b)`` and ``multiplier * (G z - h)``.
    """

    P: Any
    p: Array
    A: Any
    b: Array
    G: Any
    h: Array
    solution: Values
    multipliers: Values

    def objective(self, **point: ArrayLike) -> float:
        """The objective at the optimizer, or with the named variables changed."""
        z = self._stack(point)[: len(self.p)]
        return float(z @ (self.P @ z / 2 + self.p))

    def kkt_residuals(self, **point: ArrayLike) -> dict[str, float]:
        """The largest violation of each KKT condition; all are zero at the optimizer.

        Variables and multipliers given by name replace those of the optimizer.
        """
        ends = np.cumsum([len(self.p), len(self.b)])
        z, equal, unequal = np.split(self._stack(point), ends)
        room = self.h - self.G @ z
        violations = {
            "stationarity": self.P @ z + self.p + self.A.T @ equal + self.G.T @ unequal,
            "feasibility": np.append(self.A @ z - self.b, room.clip(max=0)),
            "complementarity": np.minimum(unequal, room.clip(min=0)),
        }
        return {name: float(np.abs(gap).max(initial=0)) for name, gap in violations.items()}

    def _stack(self, point: Mapping[str, ArrayLike]) -> Array:
        known = self.solution | self.multipliers
        for name in point.keys() - known.keys():
            raise InputError(f"This problem has no variable {name!r}. {suggestion(name, known)}")
        return np.concatenate(
            [sized_vector(k, point.get(k, value), np.size(value)) for k, value in known.items()]
        )

    def __repr__(self) -> str:
        multipliers = ", ".join(self.multipliers) or "none"
        return f"<QuadraticProgram in {', '.join(self.solution)}; multipliers: {multipliers}>"


def program(
    solution: Values,
    multipliers: Values,
    quadratic: Mapping[str, Values],
    linear: Values,
    equal: Constraints,
    at_most: Constraints,
) -> QuadraticProgram:
    """Assemble a program from coefficients by name; constraints go by their multipliers' names.

    A coefficient between two vectors is a diagonal; with a scalar, it is a row or a column.
    """
    sizes = {name: np.size(value) for name, value in (solution | multipliers).items()}

    def rows(blocks: Mapping[str, Values]) -> Any:
        stacked = [sparse.csr_array((0, sum(sizes[name] for name in solution)))]
        for row, entries in blocks.items():
            parts = [_block(entries.get(name, 0), sizes[row], sizes[name]) for name in solution]
            stacked.append(sparse.hstack(parts))
        return sparse.csr_array(sparse.vstack(stacked))

    def column(values: Values) -> Array:
        return np.concatenate([[], *(np.broadcast_to(v, sizes[k]) for k, v in values.items())])

    A, G = (rows({name: left for name, (left, _) in c.items()}) for c in (equal, at_most))
    b, h = (column({name: right for name, (_, right) in c.items()}) for c in (equal, at_most))
    P = rows({name: quadratic.get(name, {}) for name in solution})
    p = column({name: linear.get(name, 0) for name in solution})
    return QuadraticProgram(P, p, A, b, G, h, solution, multipliers)


def _block(coefficient: Any, rows: int, columns: int) -> Any:
    values = np.broadcast_to(np.asarray(coefficient, dtype=float), max(rows, columns))
    if rows == columns:
        return sparse.coo_array(sparse.diags_array(values))
    return sparse.coo_array(values.reshape(rows, columns))
