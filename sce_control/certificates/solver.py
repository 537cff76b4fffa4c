"""CVXPY and Clarabel, which propose certificates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

import numpy as np

from sce_control.arrays import Array

# The problems come scaled. With its own scaling and regularization, Clarabel often stops early.
_SETTINGS: Sequence[Mapping[str, Any]] = (
    {"equilibrate_enable": False, "static_regularization_constant": 1e-7},
    {"static_regularization_constant": 1e-6},
)
_MOST_STEPS = 40


def cvxpy() -> Any:
    """The module; ImportError with the remedy if it or Clarabel is missing."""
    try:
        import_module("clarabel")
        return import_module("cvxpy")
    except ImportError as error:
        raise ImportError(
            "certify needs CVXPY and Clarabel. "
            'Install them with: pip install "sce-control[certify]", or: pip install cvxpy clarabel'
        ) from error


def minimize(cost: Any, constraints: list[Any], wanted: Any, gap: float = 1e-8) -> Array | None:
    """The variable `wanted` where the solver ends, accurate or not; None if it finds no point."""
    cp = cvxpy()
    problem = cp.Problem(cp.Minimize(cost), constraints)
    # In these three steps CVXPY neither warns nor raises, whatever the status.
    data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
    for settings in _SETTINGS:
        options = {"max_iter": _MOST_STEPS, "chordal_decomposition_enable": False, **settings}
        options |= {"tol_gap_abs": gap, "tol_gap_rel": gap, "tol_feas": max(gap / 1e3, 1e-8)}
        raw = chain.solve_via_data(problem, data, solver_opts=options)
        if str(raw.status) != "NumericalError" or raw.iterations > 3:
            break
    solution = chain.invert(_AsSolved(raw), inverse)
    found = np.asarray(solution.primal_vars[wanted.id], dtype=float)
    return found if "Infeasible" not in str(raw.status) and np.isfinite(found).all() else None


class _AsSolved:
    """Clarabel's last point. It often passes the check although the solver could not polish it."""

    status = "Solved"

    def __init__(self, raw: Any) -> None:
        self._raw = raw

    def __getattr__(self, name: str) -> Any:
        return getattr(self._raw, name)
