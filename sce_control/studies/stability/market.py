"""The verdict on a market loop."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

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
    has_rest,
    insertions_of,
    is_structured,
    mode_names,
    network_of,
    own_bounds,
    rest_point,
    with_grazing_released,
)
from sce_control.loop.controllers.base import Proof
from sce_control.loop.network.pieces import is_switching
from sce_control.loop.network.solving import NoRestError
from sce_control.loop.parts import Part, require_dense
from sce_control.loop.structured.views import equations_of, mode_equations
from sce_control.market.equilibrium import socially_acceptable_equilibrium
from sce_control.market.market import name_agents
from sce_control.studies.advice import gain_changes
from sce_control.studies.runs.transient import market_response
from sce_control.studies.spectra import ModeSpectrum, mode_spectrum
from sce_control.studies.stability import checks
from sce_control.studies.stability.checks import Check, slowest
from sce_control.studies.stability.modes import unjudged
from sce_control.studies.stability.network import network_mode
from sce_control.studies.stability.rest import MarketRest
from sce_control.studies.stability.verdict import (
    NO_PROOF,
    TRY_CERTIFY,
    ModeStability,
    Stability,
    decay_sentence,
    worst,
)

# The run behind the check of V: its length in radians of the fastest pole, and its size.
_RUN_RADIANS = 4000
_RUN_POINTS = 201
_LARGEST_RUN = 50_000
# Up to this size the whole mode's Lyapunov matrix is checked, and beyond it those of its blocks.
_LARGEST_WHOLE = 200


class _Judged(NamedTuple):
    """A mode, its checks, what to say of it, and the frequencies of what is hidden in it."""

    mode: ModeStability
    checks: list[Check]
    finding: str
    hidden: Array


def market_stability(loop: MarketLoop) -> Stability:
    """The verdict on `loop` at its equilibrium."""
    try:
        rest = rest_point(loop)
    except NoRestError as error:
        mode, evidence, _ = unjudged("free", "the loop has no equilibrium to judge")
        return Stability(
            mode.verdict,
            False,
            np.nan,
            np.nan,
            "free",
            "local",
            str(error),
            (*evidence,),
            {"free": mode},
        )
    name, judged = _judged_modes(loop)
    mode, (proof, whole) = judged[name].mode, _proof(loop)
    is_linear = not is_structured(loop) and _is_linear(loop)
    if is_linear and not proof.is_global and not np.isnan(mode.decay_rate):
        proof = Proof(True, "The loop is linear, so this holds from every start.")
    converges = proof.converges or bool(mode.decay_rate > 0 and rest.price_is_unique)
    point, settled = _operating_point(loop)
    checks_pass = all(check.passed is not False for check in whole)
    reason = " ".join([*_market_reason(loop, name, judged[name], proof, checks_pass), str(settled)])
    evidence = [*(check for each in judged.values() for check in each.checks), *whole]
    return Stability(
        mode.verdict, converges, mode.decay_rate,
        mode.frequency, name, "global" if proof.is_global else "local", reason, tuple(evidence),
        {key: each.mode for key, each in judged.items()}, point, settled, proof.gain_bound,
    )  # fmt: skip


def _judged_modes(loop: MarketLoop) -> tuple[str, dict[str, _Judged]]:
    """Every mode of `loop`, after the name of the worst that meets at its equilibrium."""
    rest = rest_point(loop)
    judge = _structured_mode if is_structured(loop) else _network_mode
    judged = {name: judge(loop, name) for name in mode_names(loop)}
    name = worst({key: judged[key].mode for key in rest.touching or [rest.mode]})
    if rest.price_is_unique and not rest.obstacle and (released := with_grazing_released(loop)):
        other = judge(released, name)
        judged["released"] = other._replace(
            checks=[replace(c, mode="released") for c in other.checks]
        )
        name = worst({key: judged[key].mode for key in (name, "released")})
    return name, judged


def _proof(loop: MarketLoop) -> tuple[Proof, list[Check]]:
    """What holds far from the equilibrium, and the checks of that."""
    law = controller_of(loop)
    if insertions_of(loop):
        return Proof(False, "No proof from far away covers the block that was put in."), []
    proof = law.proof()
    found = [Check(each.name, None, each.met, each.detail) for each in proof.conditions]
    if law.dissipative and is_structured(loop):
        found.append(_descent(loop))
        if found[-1].passed is False:
            proof = Proof(False, "V rises in a run, so there is no proof from far away.")
    return proof, found


def _is_linear(loop: MarketLoop) -> bool:
    pieces = network_of(loop).pieces
    switches = any(not isinstance(p, Part) and is_switching(p.form) for p in pieces)
    return not switches and not own_bounds(loop)


def _network_mode(loop: MarketLoop, name: str) -> _Judged:
    found, held = network_mode(loop, name), rest_point(loop).held
    finding = found.finding
    if found.held_grow and held is not None:
        finding += (
            f" The rho and eps of held agents ({name_agents(loop.market, held)}) oscillate ever "
            "more, though x and the price may not show it. The reduced plant has no such states."
        )
    return _Judged(found.mode, found.checks, finding, found.hidden)


def _structured_mode(loop: MarketLoop, name: str) -> _Judged:
    found = mode_spectrum(loop, name)
    mode, evidence = _market_mode(loop, name, found)
    if mode.decay_rate < 0:
        finding = f"the poles {describe_poles(found.distinct[found.distinct.real > 0])} grow."
    elif mode.decay_rate == 0:
        agents = name_agents(loop.market, found.undamped_agents) or "the operator's states"
        finding = (
            f"an oscillation of {agents} at {mode.frequency:.6g} rad/s is undamped, so the loop "
            "never settles: LaSalle's condition fails, and with it the paper's theorem."
        )
    else:
        finding = decay_sentence(mode)
    return _Judged(mode, evidence, finding, found.hidden)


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


def _descent(loop: MarketLoop) -> Check:
    equations = equations_of(loop)
    if equations.size > _LARGEST_RUN:
        return Check("V never rises", None, None, f"not run for more than {_LARGEST_RUN:,} states")
    found = mode_spectrum(loop)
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
        other = changed(loop, **changes)
        if not has_rest(other):
            continue
        name, judged = _judged_modes(other)
        found = judged[name].mode
        if found.decay_rate > 0:
            return [f"With {words} it converges, at a rate of {found.decay_rate:.3g}."]
    return []


def _market_reason(
    loop: MarketLoop, name: str, judged: _Judged, proof: Proof, checks_pass: bool
) -> list[str]:
    rest, market, rate = rest_point(loop), loop.market, judged.mode.decay_rate
    where = f"In the {name} mode, which holds at the equilibrium,"
    if rest.on_surface or rest.across:
        where = f"The equilibrium lies on the switching surface. In the worse mode, {name},"
    if rest.grazing is not None and rest.price_is_unique:
        where = (
            f"No force holds {name_agents(market, rest.grazing)} at the limit, so the equilibrium "
            f"lies on a switching surface. In the worse mode, {name},"
        )
    sentences = [f"{where} {judged.finding}"]
    if np.isnan(rate):
        return sentences + [proof.sentence] * proof.is_global
    if rate >= 0 and not rest.price_is_unique and proof.converges:
        return ["Every agent sits at a limit, so the mode has a pole at zero.", proof.sentence]
    if rate >= 0 and not rest.price_is_unique and market.feeder is not None:
        return [*sentences, proof.sentence]
    if rate >= 0 and not rest.price_is_unique:
        return [
            "Every agent sits at a limit, so the equilibrium is not unique, and nothing damps "
            "the price.",
            *[proof.sentence] * proof.is_global,
        ]
    if rate <= 0 and proof.converges:
        return [*sentences, proof.sentence]
    if rate <= 0:
        if rest.across:
            sentences.append("That mode holds on one side only, so a run may still settle.")
        return sentences + _cure(loop)
    if len(judged.hidden) and rest.held is not None:
        sentences.append(
            f"The rho and eps of held agents ({name_agents(market, rest.held)}) keep oscillating "
            f"at {judged.hidden[0]:.6g} rad/s, but that never reaches x or the price."
        )
    if proof.is_global:
        return [*sentences, proof.sentence]
    # certify takes neither links nor the moving limits of a feeder's lines.
    further = [TRY_CERTIFY] * (not loop.links and market.feeder is None)
    if (
        rest.grazing is not None
        or rest.across
        or (rest.on_surface and not (checks_pass and is_structured(loop)))
    ):
        return [*sentences, f"This is {NO_PROOF}", *further]
    local = f"This is local: it is proven near the equilibrium. {proof.sentence}"
    return [*sentences, local, *further]
