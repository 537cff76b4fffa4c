"""How far the linear mode at an equilibrium describes small motions round it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.element import FREE, Delay
from sce_control.diagram.form import Form, Part, Place, joined
from sce_control.diagram.modes.equilibrium import OperatingPoint
from sce_control.diagram.modes.linearization import in_modes
from sce_control.diagram.modes.table import ModeTable
from sce_control.diagram.timed import Timed

# A delay that stands for "just after", as a share of the loop's longest time.
_INSTANT = 1e-10


def no_linear_mode(form: Form, labels: Sequence[str], point: OperatingPoint) -> str:
    """Why no linear system describes the motion round `point`; empty if one does."""
    table = ModeTable(form)
    for part, _, channels in (p for p in form.switching if not p.part.element.continuous):
        for channel in channels.tolist():
            label, names = labels[channel], table.names[channel]
            row = table.first[channel] + names.index(point.held.get(label, FREE))
            if label in point.neighbours or not table.equations.weights[row, 0]:
                return (
                    f"at the equilibrium the {part.element.kind} {label!r} sits on its switching "
                    "point, where its output jumps, so it has no linear mode. Simulate with "
                    "hybrid_response, or put a steep saturation in its place"
                )
    return ""


def small_signal(
    form: Form, labels: Sequence[str], states: Sequence[str], held: Mapping[str, str]
) -> Timed:
    """The mode `held` as small motions see it; `labels` name the channels."""
    if late := outrun(form, labels, held):
        longest = max(sampler.period for sampler, _ in form.samplers())
        longest += sum(float(delay.time.max()) for delay, _ in form.delays())
        for place, k in late:
            for port in place.ports[1:, k].tolist():
                form = _delayed(form, form.noutputs + port, _INSTANT * longest)
    fixed, kept = in_modes(form, labels, held)
    return fixed.timed([states[k] for k in kept])


def outrun(form: Form, labels: Sequence[str], held: Mapping[str, str]) -> list[tuple[Place, int]]:
    """The parts that count as wires, but that a sample can catch before they follow a jump.

    A rate limiter is one: however small a held value's step, its output is still the old one at
    the tick itself. Each comes with the index of its channel.
    """
    samplers = joined([place.channels for _, place in form.samplers()])
    if not len(samplers):
        return []
    table, slow = ModeTable(form), []
    # Which channel's port each channel's output reaches with no state in between.
    direct = form.D[form.noutputs :, form.ninputs :] != 0
    for place in form.switching:
        for k, channel in enumerate(place.channels[: len(place.part.states)].tolist()):
            if FREE in table.names[channel] and held.get(labels[channel], FREE) == FREE:
                row = table.first[channel] + table.names[channel].index(FREE)
                if not table.equations.weights[row, 0] and not table.jumps[row].all():
                    slow.append((place, k))
                    direct[:, channel] |= form.C[form.noutputs :, place.part.states[k]] != 0
    links = np.vstack([direct[place.ports].any(axis=0) for place in form.places])
    seeds = np.isin(np.arange(form.nchannels), samplers)
    between = reached(links, seeds) & reached(links.T, seeds)
    return [(place, k) for place, k in slow if between[place.channels[k]]]


def reached(links: Array, seeds: Array) -> Array:
    """`seeds`, and all that they act on, where ``links[i, j]`` says that ``j`` acts on ``i``."""
    while ((more := seeds | links[:, seeds].any(axis=1)) != seeds).any():
        seeds = more
    return seeds


def _delayed(form: Form, row: int, time: float) -> Form:
    """`form` with a delay in front of the port that reads `row`."""
    part = Part("", Delay(1, np.array([time]), None), joined([]))
    reads = np.zeros((1, form.nstates))
    form = form.with_part(part, np.zeros((form.nstates, 1)), reads)
    form.C[[row, -1]], form.D[[row, -1]] = form.C[[-1, row]], form.D[[-1, row]]
    form.D[row, -1] = 1
    return form
