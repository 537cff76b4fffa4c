"""The proof for a diagram."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sce_control.certificates.certificate import Certificate
from sce_control.certificates.scope import require_small, require_supported, with_constant_bounds
from sce_control.certificates.search import Finding, search
from sce_control.certificates.solver import cvxpy
from sce_control.diagram.signals import constant_inputs, operating_inputs
from sce_control.diagram.system import as_diagram
from sce_control.errors import InputError
from sce_control.studies.certify.counterexample import Hunt, Outcome
from sce_control.studies.certify.functions import Function, Solved
from sce_control.studies.certify.result import GLOBAL, NONE, REGIONAL, StabilityProof
from sce_control.studies.certify.subject import Subject

CONVERGES = "the state converges"


def certify_system(sys: Any, inputs: Any) -> StabilityProof:
    """The proof for `sys` at its equilibrium for constant `inputs`."""
    system = as_diagram(sys)
    form, labels = system.form, system.input_labels
    require_supported(form, system.name)
    require_small(form, system.name)
    if not form.nstates:
        raise InputError(f"{system.name!r} has no states. Close a loop round it, and certify that.")
    cvxpy()
    if form.parts:
        values = operating_inputs(inputs, labels, stacklevel=3)
    else:
        values = constant_inputs(0 if inputs is None else inputs, labels)
    bounds, everything = with_constant_bounds(form, values).bounds, np.arange(form.nstates)
    try:
        state = system.equilibrium(values).states
    except InputError as error:
        return without_rest(Subject(system, values, None, bounds, everything), str(error))
    return proof_of(Subject(system, values, state, bounds, everything))


def without_rest(subject: Subject, message: str) -> StabilityProof:
    """Where there is surely no equilibrium, any start is a counterexample."""
    if "has no equilibrium" not in message:
        return StabilityProof(NONE, f"Nothing is proven. {message}", subject)
    start = np.zeros(len(subject.bounds[0])).clip(*subject.bounds)
    return StabilityProof(NONE, f"No run converges. {message}", subject, counterexample=start)


def proof_of(
    subject: Subject,
    claim: str = CONVERGES,
    as_function: Callable[[Certificate], Function] = Solved,
) -> StabilityProof:
    """Seek a certificate for the `claim`, and unless it is global, a counterexample."""
    found, outcome = search(subject.point, subject.watched), Outcome("")
    if not found.is_global:
        outcome = Hunt(subject, found.rest, found.certificate).outcome()
    function = as_function(found.certificate) if found.certificate else None
    scope, reason = _described(found, outcome, claim, function.decay_rate if function else None)
    return StabilityProof(scope, reason, subject, function, outcome.start, outcome.cycle)


def _described(found: Finding, outcome: Outcome, claim: str, rate: float | None) -> tuple[str, str]:
    """The scope, and the reason."""
    if found.certificate is None:
        return NONE, f"Nothing is proven. {found.obstacle} {outcome.sentence}"
    claim = f"A Lyapunov function {_kind(found.certificate)} proves that {claim}"
    if not found.is_global:
        return (
            REGIONAL,
            f"{claim} from every start with V <= 1. {found.obstacle} {outcome.sentence}",
        )
    if rate:
        return GLOBAL, f"{claim} from every start, at a rate of at least {rate:.3g}."
    return GLOBAL, (
        f"{claim} from every start, by LaSalle's principle. No rate is proven: while a limit "
        "acts, some motion of the loop is undamped."
    )


def _kind(certificate: Certificate) -> str:
    pairs = zip(certificate.lure.products, certificate.multipliers, strict=True)
    stored = {bool(each.ceiling) for each, weight in pairs if each.stored and weight}
    words = {True: "Popov's terms", False: "a linear term for each held state"}
    extra = " and ".join(words[kind] for kind in sorted(stored))
    return f"V = z' P z, with {extra}," if extra else "V = z' P z"
