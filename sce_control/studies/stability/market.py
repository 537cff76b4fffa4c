"""The verdict on a market loop."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import control as ct
import numpy as np

from sce_control.algebra.half_plane import describe_poles
from sce_control.arrays import Array
from sce_control.linear.lyapunov import LARGEST_LYAPUNOV, certify
from sce_control.linear.participation import Participation, participation
from sce_control.linear.spectrum import (
    MARGINAL,
    STABLE,
    UNSTABLE,
)
from sce_control.loop.closed import (
    MarketLoop,
    changed,
    controller_of,
    equations_of,
    mode_equations,
    mode_names,
    rest_point,
    with_grazing_released,
)
from sce_control.loop.controllers.base import Proof
from sce_control.loop.parts import require_dense
from sce_control.market.equilibrium import socially_acceptable_equilibrium
from sce_control.market.market import name_agents
from sce_control.studies.advice import gain_changes
from sce_control.studies.spectra import ModeSpectrum, mode_spectrum
from sce_control.studies.stability import checks
from sce_control.studies.stability.checks import Check, slowest
from sce_control.studies.stability.rest import MarketRest
from sce_control.studies.stability.verdict import (
    NO_PROOF,
    ModeStability,
    Stability,
    decay_sentence,
    worst,
)
from sce_control.studies.transient import market_response

# The run behind the check of V: its length in radians of the fastest pole, and its size.
_RUN_RADIANS = 4000
_RUN_POINTS = 201
_LARGEST_RUN = 50_000
# Up to this size the whole mode's Lyapunov matrix is checked, and beyond it those of its blocks.
_LARGEST_WHOLE = 200


def market_stability(loop: MarketLoop) -> Stability:
    """The verdict on `loop` at its equilibrium."""
    spectra = {name: mode_spectrum(loop, name) for name in mode_names(loop)}
    modes, evidence = {}, []
    for name, found in spectra.items():
        modes[name], mode_checks = _market_mode(loop, name, found)
        evidence += mode_checks
    rest = rest_point(loop)
    name = worst(modes) if rest.on_surface else loop.equilibrium_mode
    if rest.price_is_unique and (released := with_grazing_released(loop)):
        spectra["released"] = mode_spectrum(released, name)
        modes["released"], mode_checks = _market_mode(released, name, spectra["released"])
        evidence += [replace(check, mode="released") for check in mode_checks]
        name = worst({key: modes[key] for key in (name, "released")})
    law, mode = controller_of(loop), modes[name]
    proof = law.proof()
    whole = [Check(each.name, None, each.met, each.detail) for each in proof.conditions]
    if law.dissipative:
        whole.append(_descent(loop, spectra))
        if whole[-1].passed is False:
            proof = Proof(False, "V rises in a run, so there is no proof from far away.")
    checks_pass = all(check.passed is not False for check in whole)
    scope = "global" if proof.is_global else "local"
    point, settled = _operating_point(loop)
    reason = " ".join(
        [*_market_reason(loop, name, mode, spectra[name], proof, checks_pass), str(settled)]
    )
    converges = mode.decay_rate > 0 and rest.price_is_unique
    return Stability(
        mode.verdict, converges, mode.decay_rate, mode.frequency,
        name, scope, reason, (*evidence, *whole), modes, point, settled,
    )  # fmt: skip


def _operating_point(loop: MarketLoop) -> tuple[ct.OperatingPoint, MarketRest]:
    market, cap = loop.market, loop.price_cap
    point = ct.OperatingPoint(loop.equilibrium_state, np.concatenate([market.c, market.a, [cap]]))
    best, x = socially_acceptable_equilibrium(market, cap), rest_point(loop).values["x"]
    return point, MarketRest(cap, loop.equilibrium_price, x, best.price, best.x)


def _market_mode(
    loop: MarketLoop, name: str, found: ModeSpectrum
) -> tuple[ModeStability, list[Check]]:
    values, everything = found.distinct, found.eigenvalues
    evidence = [checks.eigenvalue_check(name, values)]
    if controller_of(loop).dissipative:
        evidence += [
            checks.identity_check(name, found.blocks),
            checks.observability_check(name, values),
        ]
    whole = not len(found.hidden) and (len(found.blocks) == 1 or len(everything) <= _LARGEST_WHOLE)
    if whole and len(everything) <= LARGEST_LYAPUNOV:
        check, solution = checks.lyapunov_check(name, [_mode_matrix(loop, name)], values)
        lazy: Any = solution
    else:
        check, _ = checks.lyapunov_check(name, [b.matrix for b in found.blocks[::-1]], values)
        part = (
            "the part that reaches the price; the whole mode has none"
            if len(found.hidden)
            else "each block of the reduction"
        )
        if check.passed:
            check = Check(check.name, name, True, f"{check.detail}, for {part}")
        exists = check.passed and not len(found.hidden) and len(everything) <= LARGEST_LYAPUNOV
        lazy = partial(_whole_solution, loop, name) if exists else None
    pole = slowest(values)
    verdict = STABLE if pole.real < 0 and not len(found.hidden) else MARGINAL
    verdict = UNSTABLE if pole.real > 0 else verdict
    shares = partial(_participation, loop, name)
    mode = ModeStability(verdict, everything, 0.0 - pole.real, pole.imag, lazy, shares)
    return mode, [*evidence, check]


def _participation(loop: MarketLoop, name: str, poles: Array) -> Participation:
    require_dense(len(poles), "its participation factors", "Use fewer agents.")
    equations = mode_equations(loop, name)
    states = tuple(equations.label(index) for index in equations.kept().tolist())
    return participation(_mode_matrix(loop, name), states, poles)


def _mode_matrix(loop: MarketLoop, name: str) -> Array:
    equations = mode_equations(loop, name)
    kept = equations.kept()
    return equations.array()[kept][:, kept]


def _whole_solution(loop: MarketLoop, name: str) -> Array | None:
    return certify(_mode_matrix(loop, name)).matrix


def _descent(loop: MarketLoop, spectra: dict[str, ModeSpectrum]) -> Check:
    equations = equations_of(loop)
    if equations.size > _LARGEST_RUN:
        return Check("V never rises", None, None, f"not run for more than {_LARGEST_RUN:,} states")
    found = spectra[loop.equilibrium_mode]
    horizon = _RUN_RADIANS / (np.abs(found.distinct).max() or 1.0)
    horizon = min(horizon, 5 / found.decay_rate) if found.decay_rate > 0 else horizon
    switches = [switch.time for switch in market_response(loop, [0, horizon], agents=[]).switches]
    sampled = switches[: 20_000_000 // equations.size]
    horizon = horizon if len(sampled) == len(switches) else sampled[-1]
    times = np.union1d(np.linspace(0, horizon, _RUN_POINTS), sampled)
    values = market_response(loop, times, agents="all").lyapunov
    size = float(((loop.equilibrium_state / equations.scale()) ** 2).sum() / 2)
    return checks.descent_check(values, len(sampled), horizon, size)


def _cure(loop: MarketLoop) -> list[str]:
    for words, changes in gain_changes(loop):
        if (rate := mode_spectrum(changed(loop, **changes)).decay_rate) > 0:
            return [f"With {words} it converges, at a rate of {rate:.3g}."]
    return []


def _market_reason(
    loop: MarketLoop,
    name: str,
    mode: ModeStability,
    found: ModeSpectrum,
    proof: Proof,
    checks_pass: bool,
) -> list[str]:
    rest, market = rest_point(loop), loop.market
    where = f"In the {name} mode, which holds at the equilibrium,"
    if rest.on_surface:
        where = f"The equilibrium lies on the switching surface. In the worse mode, {name},"
    if rest.grazing is not None and rest.price_is_unique:
        where = (
            f"No force holds {name_agents(market, rest.grazing)} at the limit, so the equilibrium "
            f"lies on a switching surface. In the worse mode, {name},"
        )
    if mode.decay_rate < 0:
        poles = describe_poles(found.distinct[found.distinct.real > 0])
        return [f"{where} the poles {poles} grow.", *_cure(loop)]
    if not rest.price_is_unique:
        return [
            "Every agent sits at a limit, so the equilibrium is not unique, and nothing damps "
            "the price."
        ]
    if mode.decay_rate == 0:
        agents = name_agents(market, found.undamped_agents) or "the operator's states"
        return [
            f"{where} an oscillation of {agents} at {mode.frequency:.6g} rad/s is undamped, so "
            "the loop never settles: LaSalle's condition fails, and with it the paper's theorem.",
            *_cure(loop),
        ]
    sentences = [f"{where} {decay_sentence(mode)}"]
    if len(found.hidden) and rest.held is not None:
        sentences.append(
            f"The rho and eps of held agents ({name_agents(market, rest.held)}) keep oscillating "
            f"at {found.hidden[0]:.6g} rad/s, but that never reaches x or the price."
        )
    return [*sentences, _what_is_proven(loop, proof, checks_pass)]


def _what_is_proven(loop: MarketLoop, proof: Proof, checks_pass: bool) -> str:
    rest = rest_point(loop)
    if proof.is_global:
        return proof.sentence
    if rest.grazing is not None or (rest.on_surface and not checks_pass):
        return f"This is {NO_PROOF}"
    return f"This is local: it is proven near the equilibrium. {proof.sentence}"
