"""What ``study --certify`` adds to a study."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sce_control.app.document import Document, Picture, Section, Table, number
from sce_control.certificates.solver import cvxpy
from sce_control.errors import InputError
from sce_control.loop.closed import MarketLoop, network_of
from sce_control.studies.certify.market import MOST_MARKET_STATES
from sce_control.studies.certify.prove import certify
from sce_control.studies.certify.result import GLOBAL, NONE, REGIONAL, StabilityProof

PICTURE = "certificate.png"

_SUMMARIES = {
    GLOBAL: "The certificate proves convergence from every start.",
    REGIONAL: "The certificate proves convergence from a region round the equilibrium.",
    NONE: "No certificate was found.",
}
_HOW_TO_CHECK = (
    "For the matrix P and the lines that check it, export the case and call sce.certify on it."
)

Finding = StabilityProof | str
"""A proof, or why the loop was refused."""


def require_solver() -> None:
    """Say what to install before the study takes its time."""
    try:
        cvxpy()
    except ImportError as error:
        if isinstance(error.__cause__, ModuleNotFoundError):
            raise InputError(str(error)) from None
        raise


def finding(loop: MarketLoop) -> Finding:
    """A loop that `certify` refuses still gets the rest of its report."""
    try:
        return certify(loop)
    except InputError as error:
        return str(error)


def added(document: Document, loop: MarketLoop, found: Finding) -> Document:
    """`document` with the certificate's section last."""
    if isinstance(found, str):
        section = Section("Certificate", [f"There is none. {found}"])
        return replace(
            document, sections=[*document.sections, section], warnings=[*document.warnings, found]
        )
    rows = [["scope", found.scope]]
    if found.decay_rate:
        rows.append(["proven decay rate", number(found.decay_rate, 4)])
    if found.scope == REGIONAL:
        rows.append(["covers the start of the run", "yes" if _covers_start(found) else "no"])
    if found.scope != GLOBAL:
        rows.append(["counterexample", "not found" if found.counterexample is None else "found"])
    if found.limit_cycle:
        rows.append(["period of its limit cycle", number(found.limit_cycle.period, 6)])
    is_small = network_of(loop).size <= MOST_MARKET_STATES
    drawn = is_small and not loop.links and found.equilibrium is not None
    caption = "What is proven, in a plane through the equilibrium, with the limits and some runs."
    section = Section(
        "Certificate",
        [found.reason],
        Table(["certificate", "result"], rows, text_columns=2),
        [Picture(PICTURE, caption, found.plot)] * drawn,
        [_HOW_TO_CHECK] * (is_small and found.P is not None),
    )
    warnings = list(document.warnings)
    if found.scope == REGIONAL and found.counterexample is not None:
        warnings.append("The loop does not converge from every start. See the certificate.")
    return replace(
        document,
        explanation=f"{document.explanation} {_SUMMARIES[found.scope]}",
        sections=[*document.sections, section],
        warnings=warnings,
    )


def data(loop: MarketLoop, found: Finding) -> dict[str, Any]:
    """Its part of ``--json``."""
    if isinstance(found, str):
        nothing = dict.fromkeys(
            ("decay_rate", "P", "equilibrium", "counterexample", "cycle_period")
        )
        return {"scope": NONE, "reason": found, **nothing}
    is_small = network_of(loop).size <= MOST_MARKET_STATES
    return {
        "scope": found.scope,
        "reason": found.reason,
        "decay_rate": found.decay_rate,
        "P": found.P if is_small else None,
        "equilibrium": found.equilibrium,
        "counterexample": found.counterexample,
        "cycle_period": found.limit_cycle and found.limit_cycle.period,
    }


def _covers_start(proof: StabilityProof) -> bool:
    lower, upper = proof._subject.bounds
    return bool(proof.contains(np.zeros(len(lower)).clip(lower, upper)))
