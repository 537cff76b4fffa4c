"""The verdict on one linear mode, which may have delays and clocks."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sce_control.algebra.half_plane import describe_poles
from sce_control.arrays import Array
from sce_control.diagram.timed import Timed
from sce_control.errors import counted
from sce_control.linear.lyapunov import certify
from sce_control.linear.participation import Participation
from sce_control.linear.poles.found import UNKNOWN, Poles
from sce_control.linear.poles.timed import discrete_poles, timed_poles
from sce_control.linear.spectrum import STABLE, UNSTABLE
from sce_control.studies.stability import checks
from sce_control.studies.stability.checks import Check, slowest
from sce_control.studies.stability.verdict import ModeStability, decay_sentence, least_stable_first


class Judged(NamedTuple):
    """A mode with its checks. `finding` is the verdict in words, from the middle of a sentence."""

    mode: ModeStability
    checks: list[Check]
    finding: str


def judge_mode(name: str, timed: Timed) -> Judged:
    """Judge `timed`, as the mode called `name`."""
    found = timed_poles(timed)
    mode = _mode(found, timed.states or tuple(f"x[{k}]" for k in range(len(timed.A))))
    if not len(timed.delays) and not timed.clocks:
        check, solution = checks.lyapunov_check(name, [timed.A], found.values)
        evidence = [checks.eigenvalue_check(name, found.values), check]
        return Judged(replace(mode, _solution=solution), evidence, _finding(found, mode))
    finding = _finding(found, mode)
    passed = None if mode.verdict == UNKNOWN else mode.verdict == STABLE
    evidence = [Check("eigenvalues", name, passed, finding.removesuffix("."))]
    if found.line > -np.inf:
        evidence.append(_count_check(name, found))
    if found.period is not None and mode.verdict != UNKNOWN:
        finding += (
            f" That is from the exact map over the clocks' period of {found.period:.6g}, whose "
            f"largest eigenvalue has the size {np.abs(mode.eigenvalues).max(initial=0):.9g}."
        )
    return Judged(mode, evidence, finding)


def judge_discrete(name: str, matrix: Array, period: float, states: tuple[str, ...]) -> Judged:
    """Judge ``x[k + 1] = matrix x[k]``."""
    found = discrete_poles(matrix, period)
    mode = _mode(found, states)
    stable, largest = mode.verdict == STABLE, np.abs(mode.eigenvalues).max(initial=0)
    solution, detail = certify(matrix, discrete=True) if stable else (None, "none exists")
    evidence = [
        Check("eigenvalues", name, stable, f"the largest has the size {largest:.9g}"),
        Check("Lyapunov matrix", name, stable and (solution is not None or None), detail),
    ]
    return Judged(replace(mode, _solution=solution), evidence, _finding(found, mode))


def unjudged(name: str, why: str) -> Judged:
    """A mode that has no linear model, for the reason `why`."""
    mode = ModeStability(UNKNOWN, np.zeros(0, complex), np.nan, np.nan, None)
    return Judged(mode, [Check("eigenvalues", name, None, why)], f"no verdict is given: {why}.")


def _mode(found: Poles, states: tuple[str, ...]) -> ModeStability:
    pole = slowest(found.values)
    # A neutral loop's chain of poles has no top frequency.
    frequency = np.inf if found.chain > pole.real + 1e-9 * abs(found.chain) else pole.imag
    rates = (np.nan, np.nan) if found.verdict == UNKNOWN else (0.0 - found.abscissa, frequency)
    if _only_bounded(found):
        rates = -found.line, np.nan
    shares = partial(_shares, found, states)
    return ModeStability(
        found.verdict, found.values, *rates, None, shares, found.period, found.line
    )


def _only_bounded(found: Poles) -> bool:
    """Whether a stable loop may have a pole more than 1% slower than the slowest that was found."""
    return found.verdict == STABLE and found.line > 0.99 * found.abscissa


def _shares(found: Poles, states: tuple[str, ...], _: Array) -> Participation:
    factors = found.factors()[:, least_stable_first(found.values)]
    totals = factors.sum(axis=0)
    return Participation(factors / np.where(totals > 0, totals, np.nan), states)


def _count_check(name: str, found: Poles) -> Check:
    if found.line == np.inf:
        return Check("no root missed", name, None, "the roots could not be counted")
    roots = counted(int((found.values.real > found.line).sum()), "root", "roots")
    detail = f"the argument principle leaves none but the {roots} listed right of {found.line:.6g}"
    return Check("no root missed", name, True, detail)


def _finding(found: Poles, mode: ModeStability) -> str:
    if mode.verdict == UNKNOWN:
        return f"no verdict is given: {found.doubt}."
    bad = describe_poles(mode.eigenvalues[mode.poles.real >= 0])
    poles = f"the poles {'z = ' * (found.period is not None)}{bad}"
    if _only_bounded(found):
        return (
            f"every pole decays at {-found.line:.6g} or faster. That is only a bound: the slowest "
            f"that was found decays at {-found.abscissa:.6g}, but roots crowd near it."
        )
    if found.abscissa == -np.inf:
        settles = found.period is not None
        return (
            "every motion is gone within a few periods." if settles else "no state is free to move."
        )
    if mode.frequency == np.inf:
        return (
            "the loop is neutral: signals go round through delays alone, and poles of ever higher "
            f"frequency approach the real part {found.chain:.6g}."
        )
    if mode.verdict == STABLE:
        return decay_sentence(mode)
    if mode.decay_rate < 0:
        others = f" Others may be missing: {found.doubt}." if found.doubt else ""
        return f"{poles} do not decay, and the state grows.{others}"
    if mode.verdict == UNSTABLE:
        edge = "axis" if found.period is None else "unit circle"
        return f"{poles} on the {edge} are defective, so the state grows like a power of t."
    return f"{poles} are undamped, to within rounding."
