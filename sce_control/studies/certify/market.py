"""The proof for a market loop: what its controller knows, and else a certificate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sce_control.certificates.scope import fits_solver, require_supported, with_constant_bounds
from sce_control.certificates.search import search_everywhere
from sce_control.certificates.solver import cvxpy
from sce_control.errors import InputError
from sce_control.loop.closed import (
    MarketLoop,
    controller_of,
    held_agents,
    insertions_of,
    is_structured,
    network_of,
    own_bounds,
    rest_point,
)
from sce_control.loop.network.solving import NoRestError
from sce_control.market.market import name_agents
from sce_control.studies.certify.classes import Classes, classes_of
from sce_control.studies.certify.energy import energy_proof
from sce_control.studies.certify.functions import Function, Solved
from sce_control.studies.certify.result import GLOBAL, NONE, StabilityProof
from sce_control.studies.certify.subject import Subject
from sce_control.studies.certify.system import CONVERGES, proof_of, without_rest

MOST_MARKET_STATES = 300
"""Beyond the solver's limit, a market loop of up to so many states still gets a small region."""

# Where the controller has a proof of its own, a matrix is sought as well up to this many states.
_QUICK = 30


def certify_market(loop: MarketLoop) -> StabilityProof:
    """The proof for `loop` at its equilibrium."""
    network, market, law = network_of(loop), loop.market, controller_of(loop)
    known = None if insertions_of(loop) else law.proof()
    is_known = known is not None and known.is_global
    if loop.links and not is_known:
        raise InputError(
            f"certify cannot take the delays and clocks of links. {known.sentence if known else ''}"
            " Use sce.stability near the equilibrium, and sce.market_response from far away."
        )
    if law.controls_lines:
        raise InputError(
            "certify cannot take a feeder whose lines can bind: the limits of their controllers "
            "move. Use sce.stability near the equilibrium, and sce.market_response from far away."
        )
    cvxpy()
    inputs = np.concatenate([market.c, market.a, [loop.price_cap]])
    bounds, everything = network.limits(own_bounds(loop)), np.arange(network.size)
    try:
        subject = Subject(loop, inputs, loop.equilibrium_state, bounds, everything)
    except NoRestError as error:
        subject = Subject(loop, inputs, None, bounds, everything)
        return without_rest(_as_diagram(loop, subject), str(error))
    subject, claim, note = _watching(loop, subject)

    if is_structured(loop) and law.dissipative:
        found = energy_proof(loop, subject, claim)
        if found and (found.scope == GLOBAL or network.size > MOST_MARKET_STATES):
            return replace(found, reason=f"{found.reason}{note * (found.scope == GLOBAL)}")
        is_known = False
    classes = classes_of(loop, subject) if network.size > _QUICK else None
    if known and is_known:
        function = None if loop.links else _matrix_too(subject, classes)
        rate = function.decay_rate if function else None
        extra = f" The matrix P proves a rate of at least {rate:.3g}." if rate else ""
        return StabilityProof(GLOBAL, known.sentence + extra, subject, function)
    if classes:
        return classes.proof()
    proof = proof_of(_as_diagram(loop, subject), claim)
    return proof if proof.scope == NONE else replace(proof, reason=proof.reason + note)


def _watching(loop: MarketLoop, subject: Subject) -> tuple[Subject, str, str]:
    """Held agents may swing among themselves for ever, so their own signals are not watched."""
    held, where = held_agents(loop), network_of(loop).state_slices
    if held is None or held.sum() < 2 or "eps" not in where or not rest_point(loop).price_is_unique:
        return subject, CONVERGES, ""
    swinging = [where[name].start + held.nonzero()[0] for name in ("rho", "eps")]
    note = (
        f" The rho and eps of held agents ({name_agents(loop.market, held)}) stay bounded, but "
        "may keep oscillating."
    )
    return (
        replace(subject, watched=np.setdiff1d(subject.watched, swinging)),
        "x and the price converge",
        note,
    )


def _matrix_too(subject: Subject, classes: Classes | None) -> Function | None:
    small = classes.core if classes else subject
    if len(small.bounds[0]) > _QUICK:
        return None
    lure = small.point.lure(small.watched)
    found = search_everywhere(lure) if fits_solver(lure.nstates, len(lure.channels)) else None
    if found is None:
        return None
    return classes.function(found) if classes else Solved(found)


def _as_diagram(loop: MarketLoop, subject: Subject) -> Subject:
    """`subject` with the bounds that its inputs set, unless the loop is refused as a diagram."""
    if (size := network_of(loop).size) > MOST_MARKET_STATES:
        raise InputError(
            f"The loop is too large for certify: it has {size:,} states, and the limit is "
            f"{MOST_MARKET_STATES}. Without limits on agents, balanced gains (Gains.balanced, "
            "--gains balanced) reduce any market to a few states. The split-range controller is "
            "proven at any size, below its gain bound."
        )
    require_supported(loop.system.form, "the loop")
    return replace(subject, bounds=with_constant_bounds(loop.system.form, subject.inputs).bounds)
