"""The verdict on a system or a diagram."""

from __future__ import annotations

from typing import Any

import numpy as np

from sce_control.diagram.signals import operating_inputs
from sce_control.diagram.system import as_limited
from sce_control.diagram.timed import Timed
from sce_control.errors import listing
from sce_control.linear.spectrum import (
    STABLE,
)
from sce_control.loop.parts import require_dense
from sce_control.studies.stability.modes import judge_mode
from sce_control.studies.stability.rest import describe_inputs
from sce_control.studies.stability.verdict import (
    NO_PROOF,
    Stability,
    worst,
)


def system_stability(sys: Any, inputs: Any) -> Stability:
    """The verdict on `sys` at its equilibrium for constant `inputs`."""
    system = as_limited(sys)
    require_dense(system.nstates, "its eigenvalues", "Use a smaller model.")
    point = None
    if system.limits:
        point = system.equilibrium(operating_inputs(inputs, system.input_labels, stacklevel=3))
    held = list(point.held) if point else []
    grazing = point.grazing if point else ()
    candidates = {"clamped": held} if held else {"free": held}
    if grazing:
        firm = [label for label in held if label not in grazing]
        candidates["released" if firm else "free"] = firm
    modes, findings, evidence = {}, {}, []
    for name in dict.fromkeys(["free", *candidates]):
        free = ~np.isin(system.state_labels, candidates.get(name, []))
        states = tuple(np.array(system.state_labels)[free].tolist())
        timed = Timed(
            system.A[free][:, free], system.B[free], system.C[:, free], system.D, states=states
        )
        modes[name], more, findings[name] = judge_mode(name, timed)
        evidence += more
    name = worst({name: modes[name] for name in candidates})
    mode = modes[name]
    reason = _system_reason(findings[name], held if system.limits else None, grazing)
    if point and system.ninputs:
        reason += f" The inputs are {describe_inputs(system.input_labels, point.inputs)}."
    return Stability(
        mode.verdict, mode.verdict == STABLE, mode.decay_rate, mode.frequency,
        name, "local" if system.limits else "global", reason, tuple(evidence), modes, point,
    )  # fmt: skip


def _system_reason(finding: str, held: list[str] | None, grazing: tuple[str, ...]) -> str:
    if held is None:
        return finding[0].upper() + finding[1:]
    caveat = "This is only local: it says nothing of starts from which the run switches."
    if grazing:
        caveat = (
            f"No force holds {listing(grazing)} at its bound, so this is the worse of two modes, "
            f"and {NO_PROOF}"
        )
    return f"At the equilibrium, with {listing(held) or 'no state'} held, {finding} {caveat}"
