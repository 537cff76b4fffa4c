"""The verdict on a system or a diagram."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from math import prod
from typing import Any

import control as ct
import numpy as np

from sce_control.algebra.realization import realize_like_control
from sce_control.arrays import real_array
from sce_control.certificates.scope import can_certify
from sce_control.diagram.element import FREE
from sce_control.diagram.modes.equilibrium import OperatingPoint
from sce_control.diagram.modes.small_signal import no_linear_mode, small_signal
from sce_control.diagram.modes.table import ModeTable
from sce_control.diagram.signals import operating_inputs
from sce_control.diagram.system import Diagram, LimitedSystem, as_diagram
from sce_control.diagram.timed import Timed
from sce_control.errors import InputError, listing
from sce_control.linear.poles.found import UNKNOWN
from sce_control.linear.spectrum import STABLE
from sce_control.loop.parts import require_dense
from sce_control.studies.stability.modes import Judged, judge_discrete, judge_mode, unjudged
from sce_control.studies.stability.rest import describe_inputs
from sce_control.studies.stability.verdict import NO_PROOF, TRY_CERTIFY, Stability, worst

# Where more modes than this meet at an equilibrium, only the two extremes are judged.
_MOST_NEIGHBOURS = 32


def system_stability(sys: Any, inputs: Any) -> Stability:
    """The verdict on `sys` at its equilibrium for constant `inputs`."""
    if isinstance(sys, ct.StateSpace | ct.TransferFunction) and sys.isdtime(strict=True):
        return _everywhere(_discrete(sys))
    system = as_diagram(sys)
    require_dense(system.nstates, "its eigenvalues", "Use a smaller model.")
    if not system.form.switching:
        return _everywhere(judge_mode(FREE, system.form.timed(system.state_labels)))
    point = system.equilibrium(operating_inputs(inputs, system.input_labels, stacklevel=3))
    if why := no_linear_mode(system.form, system.channel_labels, point):
        judged, where = {"switching": unjudged("switching", why)}, ""
        name, stable = "switching", []
    else:
        candidates = _modes_at(point)
        shown = {FREE: {}, **candidates} if _can_be_free(system) else candidates
        judged = {name: _judge(name, system, held) for name, held in shown.items()}
        name = worst({name: judged[name].mode for name in candidates})
        stable = [held for key, held in candidates.items() if judged[key].mode.verdict == STABLE]
        where = f"At the equilibrium, with {_describe(system, candidates[name])}, "
    sentences = [_capitalized(where + judged[name].finding)]
    if judged[name].mode.verdict != UNKNOWN:
        sentences.append(_caveat(point))
        if point.grazing and judged[name].mode.verdict != STABLE:
            sentences += [f"With {_describe(system, held)}, it is {STABLE}." for held in stable[:1]]
            sentences.append("A run may not stay in one mode, so simulate it too.")
        if can_certify(system.form):
            sentences.append(TRY_CERTIFY)
    if system.ninputs:
        sentences.append(f"The inputs are {describe_inputs(system.input_labels, point.inputs)}.")
    return _verdict(judged, name, " ".join(sentences), point)


def _everywhere(judged: Judged) -> Stability:
    reason = _capitalized(judged.finding)
    if judged.mode.verdict != UNKNOWN:
        reason += " Nothing switches, so this holds at every operating point."
    return _verdict({FREE: judged}, FREE, reason, None)


def _verdict(
    judged: dict[str, Judged], name: str, reason: str, point: OperatingPoint | None
) -> Stability:
    mode, checks = judged[name].mode, [check for each in judged.values() for check in each.checks]
    scope = "local" if point or mode.verdict == UNKNOWN else "global"
    return Stability(
        mode.verdict, mode.verdict == STABLE, mode.decay_rate, mode.frequency, name, scope, reason,
        tuple(checks), {key: each.mode for key, each in judged.items()}, point,
    )  # fmt: skip


def _capitalized(text: str) -> str:
    return text[0].upper() + text[1:]


def _discrete(sys: Any) -> Judged:
    if isinstance(sys, ct.StateSpace):
        matrix, states = real_array("A", sys.A), sys.state_labels
    else:
        matrix = realize_like_control(f"System {sys.name!r}", sys).A
        states = [f"x[{k}]" for k in range(len(matrix))]
    require_dense(len(matrix), "its eigenvalues", "Use a smaller model.")
    judged = judge_discrete(FREE, matrix, float(sys.dt), tuple(states))
    if sys.dt is True:
        return judged._replace(
            finding=f"{judged.finding} With no period given, time is in samples."
        )
    return judged


def _judge(name: str, system: Diagram, held: Mapping[str, str]) -> Judged:
    if isinstance(system, LimitedSystem):
        free = [k for k, label in enumerate(system.state_labels) if label not in held]
        matrices = system.A[np.ix_(free, free)], system.B[free], system.C[:, free], system.D
        states = tuple(label for label in system.state_labels if label not in held)
        return judge_mode(name, Timed(*matrices, states=states))
    try:
        timed = small_signal(system.form, system.channel_labels, system.state_labels, held)
    except InputError:
        return unjudged(name, "that mode is no linear system, since it leaves a signal undefined")
    return judge_mode(name, timed)


def _can_be_free(system: Diagram) -> bool:
    """Whether there is a mode in which no block acts, as there is none with a relay."""
    return all(FREE in names for names in ModeTable(system.form).names)


def _modes_at(point: OperatingPoint) -> dict[str, dict[str, str]]:
    """What is held in each mode that meets at `point`, by the mode's name."""
    sides = [(point.held.get(label, FREE), *others) for label, others in point.neighbours.items()]
    extremes = [tuple(side[end] for side in sides) for end in (0, -1)]
    mixed = list(product(*sides)) if prod(map(len, sides)) <= _MOST_NEIGHBOURS else []
    modes: dict[str, dict[str, str]] = {}
    for index, chosen in enumerate(dict.fromkeys([*extremes, *mixed])):
        held = point.held | dict(zip(point.neighbours, chosen, strict=True))
        held = {label: mode for label, mode in held.items() if mode != FREE}
        name = ("clamped", "released", f"mixed {index - 1}")[min(index, 2)]
        modes[name if held else FREE] = held
    return modes


def _describe(system: Diagram, held: Mapping[str, str]) -> str:
    if isinstance(system, LimitedSystem):
        return f"{listing(list(held)) or 'no state'} held"
    modes = [f"{label} in its mode {mode!r}" for label, mode in held.items()]
    return listing(modes) or "no block at a limit"


def _caveat(point: OperatingPoint) -> str:
    if not point.grazing:
        return "This is only local: it says nothing of starts from which the run switches."
    meeting, judged = (
        prod(1 + len(each) for each in point.neighbours.values()),
        len(_modes_at(point)),
    )
    which = "the worse of two modes" if judged == 2 else f"the worst of {judged} modes"
    if judged < meeting:
        which += ", of the many that meet there"
    return (
        f"No force holds {listing(point.grazing)} on one side of its switching point, so this is "
        f"{which}, and {NO_PROOF}"
    )
