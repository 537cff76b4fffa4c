"""The margins of a model: its stability, the sweep, and the checks on both."""

from functools import partial
from typing import NamedTuple

import numpy as np

from sce_control.algebra.conditioning import reconditioned
from sce_control.algebra.half_plane import beyond_edge
from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.linear.margins.channels import independent_loops
from sce_control.linear.margins.crossings import SAME, Crossings, find_crossings
from sce_control.linear.margins.delayed import delayed_crossings
from sce_control.linear.margins.limits import (
    USABLE,
    Limit,
    caveats,
    crossing_limits,
    crossovers,
    subject,
    unswept,
)
from sce_control.linear.margins.loci import DATA_ROUNDING, ClosedLoop
from sce_control.linear.margins.result import Margins
from sce_control.linear.margins.specks import without_specks
from sce_control.linear.margins.sweep import UnresolvedError
from sce_control.linear.model import Model
from sce_control.linear.peaks import peak_gains
from sce_control.linear.response import eigenloci
from sce_control.linear.verdict import Verdict, judge

# Larger loops would take many minutes.
MOST_STATES = 500
MOST_STATES_TIMES_CHANNELS = 50_000
# The closed-loop poles are checked at these shares of the gain and phase margins.
CHECKED_SHARES = (0.25, 0.5, 0.75, 0.999)

_SAMPLES_COUNT = (
    " Each sample on its way through a delay counts as a state. If the clock is far faster than "
    "the loop, put continuous blocks and a delay of half a period in its place."
)
_SWEPT = ("gain", "gain_down", "phase", "delay")


class _Findings(NamedTuple):
    verdict: Verdict
    limits: dict[str, Limit]
    found: list[Crossings]


def model_margins(loop: Model, notes: list[str]) -> Margins:
    """The margins of `loop`, with further `notes` for the reason."""
    _require_square_and_small(loop)
    frequencies = np.zeros(0)
    if not _is_well_posed(loop.system.D):
        reason = " ".join(
            ["The loop is ill-posed: I + L is singular at infinite frequency.", *notes]
        )
        return Margins(False, reason, np.empty(0, complex), _loci=partial(eigenloci, loop))
    findings = _findings(loop)
    if findings.verdict.undecided or any(limit.rough for limit in findings.limits.values()):
        loop, findings = _recovered(loop, findings)
    verdict, limits, found = findings
    if found:
        frequencies = np.concatenate([part.frequencies for part in found])
    loci = partial(eigenloci, loop, frequencies)
    if not verdict.stable:
        reason = " ".join([f"The closed loop {verdict.fault}.", *notes])
        return Margins(False, reason, verdict.poles, _loci=loci)
    reason = " ".join(["The closed loop is asymptotically stable.", *caveats(limits), *notes])
    numbers = {name: float(limit.value) for name, limit in limits.items()}
    numbers |= {f"{name}_frequency": float(limit.frequency) for name, limit in limits.items()}
    numbers["sensitivity_peak"] = numbers.pop("sensitivity")
    return Margins(True, reason, verdict.poles, crossovers=crossovers(found), _loci=loci, **numbers)


def _require_square_and_small(loop: Model) -> None:
    states, (outputs, inputs) = len(loop.system.A), loop.system.D.shape
    require_square(outputs, inputs)
    if states > MOST_STATES or states * inputs > MOST_STATES_TIMES_CHANNELS:
        raise InputError(
            f"L has {states:,} states and {inputs:,} channels. Margins are computed for up to "
            f"{MOST_STATES} states, and up to {MOST_STATES_TIMES_CHANNELS:,} states times "
            "channels. Reduce the model first." + _SAMPLES_COUNT * bool(loop.dt)
        )


def require_square(outputs: int, inputs: int) -> None:
    """Refuse a loop transfer that cannot be fed back."""
    if outputs != inputs:
        raise InputError(
            f"L must be square to be fed back; it has {inputs} inputs and {outputs} outputs. "
            "Give the product of everything around the loop."
        )


def _is_well_posed(D: Array) -> bool:
    """Whether ``I + D`` stays invertible under rounding, in whatever units the channels are."""
    identity = np.eye(len(D))
    try:
        growth = np.abs(np.linalg.inv(identity + D)) @ (identity + np.abs(D))
        return bool(np.abs(np.linalg.eigvals(growth)).max() * SAME * DATA_ROUNDING < 1)
    except np.linalg.LinAlgError:
        return False


def _findings(loop: Model) -> _Findings:
    closed = ClosedLoop(loop)
    verdict = judge(closed.model, closed.magnitude.A)
    if not verdict.stable:
        return _Findings(verdict, {}, [])
    why = ""
    try:
        parts = map(ClosedLoop, independent_loops(without_specks(loop, verdict.poles)))
        found = [(delayed_crossings if p.model.delays.size else find_crossings)(p) for p in parts]
    except UnresolvedError as error:
        why = str(error)
    else:
        limits = crossing_limits(found, loop.dt)
        if any(_is_contradicted(loop, name, limit.value) for name, limit in limits.items()):
            why = "the poles contradict the frequency sweep"
    if why:
        unknown = Limit(np.nan, note=f"Only its disk margin is known: {why}.", is_blurred=True)
        found, limits = [], dict.fromkeys(_SWEPT, unknown)
    return _Findings(verdict, limits | _peak_limits(closed, verdict.poles), found)


def _peak_limits(closed: ClosedLoop, poles: Array) -> dict[str, Limit]:
    # T - I/2 is I/2 - S, and T - I is -S.
    model = Model(closed.system.balanced(), closed.model.delays, closed.model.dt)
    disk, sensitivity = peak_gains(model, poles, (0.5, 1.0))
    limits = {
        "disk": Limit(1 / disk.gain, disk.frequency) if disk.gain else Limit(np.inf),
        "sensitivity": Limit(*sensitivity[:2]),
    }
    for name, peak in (("disk", disk), ("sensitivity", sensitivity)):
        if not peak.is_highest:
            limits[name] = unswept(name, limits[name].value)
        elif peak.gain:
            limits[name] = limits[name]._replace(error=closed.error(peak.frequency) / peak.gain)
    return limits


def _is_contradicted(loop: Model, name: str, margin: float) -> bool:
    """Whether the closed loop is surely unstable somewhere inside a gain or phase `margin`."""
    shares = np.array(CHECKED_SHARES[-1:] if loop.delays.size else CHECKED_SHARES)
    if name == "delay" or np.isnan(margin) or (name == "phase" and loop.delays.size):
        return False
    if name == "phase":
        factors = np.exp(-1j * np.radians(min(margin, 180)) * shares)
    elif 0 < margin < np.inf:
        factors = margin**shares
    else:
        # With delays, a far higher gain has too many roots to find quickly.
        factors = (0.5 if loop.delays.size else 1 - shares) ** np.array([-1 if margin else 1])
    for factor in factors:
        changed = loop.with_matrices(C=factor * loop.system.C, D=factor * loop.system.D)
        if _is_well_posed(changed.system.D):
            closed = ClosedLoop(changed)
            if judge(closed.model, closed.magnitude.A).unstable:
                return True
    return False


def _recovered(loop: Model, first: _Findings) -> tuple[Model, _Findings]:
    """`first`, mended by what the loop shows in better coordinates however it is rounded."""
    systems = [] if loop.delays.size else reconditioned(loop.system, bool(loop.dt))
    versions = [_findings(Model(system, dt=loop.dt)) for system in systems]
    if not versions or any(each.verdict.undecided for each in versions):
        return loop, first
    growths = [beyond_edge(each.verdict.poles[0], bool(loop.dt)) for each in versions]
    if _spread(growths) > USABLE:
        return loop, first
    best, limits = versions[0], {}
    for name, limit in best.limits.items():
        spread = _spread([each.limits[name].value for each in versions])
        if spread <= USABLE:
            limits[name] = limit._replace(error=max(limit.error, spread))
        else:
            lost = Limit(np.nan, note=f"Its {subject(name)} is lost in rounding.")
            before = first.limits.get(name, lost)
            # What the roundings disagree on can still be a crossing that is made of rounding.
            limits[name] = lost if before.rough and 0 < before.value < np.inf else before
    return Model(systems[0], dt=loop.dt), best._replace(limits=limits)


def _spread(values: list[float] | list[Array]) -> float:
    """How far `values` differ, relative to the first; infinite if any is NaN."""
    if all(value == values[0] for value in values):
        return 0.0
    if not (np.isfinite(values).all() and values[0]):
        return np.inf
    return float(np.ptp(values) / abs(values[0]))
