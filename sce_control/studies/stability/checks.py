"""The steps of the stability argument, each as a check that can fail."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sce_control.algebra.half_plane import describe_poles
from sce_control.arrays import Array
from sce_control.errors import counted
from sce_control.linear.lyapunov import certify
from sce_control.linear.spectrum import UNDAMPED, identity_residual
from sce_control.studies.spectra import Block

# V may rise by this share of its starting value and of the equilibrium's size: rounding.
_RISE = 1e-11


@dataclass(frozen=True)
class Check:
    """One check of one `mode` (None for the whole loop).

    `passed` is None where the check could not be made; `detail` says what was found.
    """

    name: str
    mode: str | None
    passed: bool | None
    detail: str


def slowest(values: Array) -> complex:
    """The eigenvalue furthest to the right, in the upper half-plane."""
    if not len(values):
        return complex(-np.inf)
    value = values[np.argmax(values.real)]
    return complex(value.real, abs(value.imag))


def eigenvalue_check(mode: str, values: Array) -> Check:
    """Every eigenvalue lies in the open left half-plane."""
    bad, pole = values[values.real >= 0], slowest(values)
    detail = f"the slowest decays at {-pole.real:.6g}, at {pole.imag:.6g} rad/s"
    if len(bad):
        detail = f"{describe_poles(bad)} do not decay"
    return Check("eigenvalues", mode, not len(bad), detail)


def identity_check(mode: str, blocks: Sequence[Block]) -> Check:
    """The paper's identity: the derivative of ``V`` is ``-|B z|**2``."""
    worst = max(float(np.abs(identity_residual(b.matrix, b.losses)).max()) for b in blocks)
    detail = f"V' differs from -|Bz|^2 by terms up to {worst:.3g}"
    return Check(
        "Lyapunov identity", mode, not worst, detail if worst else "V' = -|Bz|^2 to rounding"
    )


def observability_check(mode: str, values: Array) -> Check:
    """LaSalle's condition, by the Hautus test: ``B v`` is not zero for any eigenvector ``v``.

    `values` come from `dissipative_spectrum`, whose real parts are ``-|B v|**2``.
    """
    unseen = np.unique(np.abs(values[values.real == 0].imag).round(9))
    if len(unseen):
        frequencies = ", ".join(f"{frequency:.6g}" for frequency in unseen[:4])
        detail = f"Bz stays zero (to {UNDAMPED:g} of its terms) in a motion at {frequencies} rad/s"
    else:
        detail = f"(A, B) is observable: |Bv| >= {np.sqrt(np.abs(values.real).min()):.3g}"
    return Check("LaSalle observability", mode, not len(unseen), detail)


def lyapunov_check(
    mode: str, matrices: Sequence[Array], values: Array
) -> tuple[Check, Array | None]:
    """A positive definite ``P`` with ``A'P + PA = -I`` for each of `matrices`; and the last."""
    name, bad = "Lyapunov matrix", values[values.real >= 0]
    if len(bad):
        return Check(name, mode, False, f"none exists, because of {describe_poles(bad)}"), None
    for matrix in matrices:
        solution, detail = certify(matrix)
        if solution is None:
            return Check(name, mode, None, detail), None
    return Check(name, mode, True, detail), solution


def descent_check(values: Array, switches: int, horizon: float, size: float) -> Check:
    """``V``, sampled along a run and at each switch, never rises; `size` is ``V`` of the origin."""
    rise = float(np.diff(values).max(initial=0))
    passed = rise <= _RISE * np.sqrt(values[0] * max(values[0], size)) + _RISE**2 * size
    course = f"falls from {values[0]:.4g} to {values[-1]:.4g}" if passed else f"rises by {rise:.3g}"
    met = counted(switches, "switch", "switches")
    detail = f"V {course} in a run of its own, to t = {horizon:.4g}, with {met}"
    return Check("V never rises", None, bool(passed), detail)
