"""The loop transfer function of a diagram, at any of its signals."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from sce_control.diagram.blocks.improper import switching_places
from sce_control.diagram.editing.finding import Site, find_signal_parts, is_read, require_wiring
from sce_control.diagram.editing.splicing import rebuilt, spliced
from sce_control.diagram.modes.small_signal import no_linear_mode, outrun
from sce_control.diagram.signals import operating_inputs
from sce_control.diagram.system import Diagram, as_diagram
from sce_control.errors import InputError, LoopWarning, listing


def open_diagram(
    sys: Any, at: str | Sequence[str], mode: Any = None, inputs: Any = None, stacklevel: int = 2
) -> Any:
    """`sys`, cut at the signals `at`, and signed so that negative feedback closes it again.

    Switching blocks are as at the equilibrium under `inputs`, or in `mode`: ``'free'``, or what
    `Diagram.mode` takes. `stacklevel` counts from the caller.
    """
    sites, labels = _sites(sys, at)
    opened = sys
    for site in sites:
        gap = ct.ss([], [], [], np.kron([[0, 1], [-1, 0]], np.eye(len(site.ports))), name="cut")
        opened = spliced(opened, site, gap)
    wiring = require_wiring(opened)
    ends = wiring.input_map[:, sys.ninputs :], wiring.output_map[sys.noutputs :]
    wiring = replace(wiring, input_map=ends[0], output_map=ends[1])
    # A derivative that the cut leaves before a limit may cancel once that is in its mode.
    switches = isinstance(opened, Diagram) and switching_places(opened.form)
    opened = rebuilt(opened, wiring, proper=not switches, inputs=labels, outputs=labels)
    if not isinstance(opened, Diagram) or not opened.form.switching:
        return opened
    return opened.mode(_held(as_diagram(sys), mode, inputs, stacklevel + 1))


def _sites(sys: Any, at: str | Sequence[str]) -> tuple[list[Site], list[str]]:
    """Where to cut, and a label for each channel."""
    names = list(at) if isinstance(at, list | tuple) else [at]
    if not names:
        raise InputError("at is empty. Name one or more signals.")
    found = [(str(name), site) for name in names for site in find_signal_parts(sys, name)]
    seen: set[tuple[Any, ...]] = set()
    for name, site in found:
        unread = site.side == "source" and not site.path and not is_read(sys, site)
        if unread or site.side == "outside":
            why = "no block reads it" if unread else "it comes from outside"
            raise InputError(
                f"No loop passes through {name!r}: {why}. Name a signal between blocks."
            )
        channels = {(*site[:3], port) for port in site.ports.tolist()}
        if seen & channels:
            raise InputError(f"at names {name!r} twice. Name each signal once.")
        seen |= channels
    counts = Counter(label for _, site in found for label in site.labels)
    labels = [
        "_".join([*name.split(".")[:-1], label]) if counts[label] > 1 else label
        for name, site in found
        for label in site.labels
    ]
    if len(set(labels)) < len(labels):
        labels = [f"cut[{k}]" for k in range(len(labels))]
    return [site for _, site in found], labels


def _held(sys: Diagram, mode: Any, inputs: Any, stacklevel: int) -> Any:
    if mode is not None and mode != "clamped":
        return () if mode == "free" else mode
    point = sys.equilibrium(operating_inputs(inputs, sys.input_labels, stacklevel + 1))
    if why := no_linear_mode(sys.form, sys.channel_labels, point):
        raise InputError(f"There is no loop transfer function: {why}.")
    if mode == "clamped" and not point.held:
        raise InputError("Nothing is held at this equilibrium. Give mode= the names to hold.")
    if point.grazing:
        warnings.warn(
            f"At this equilibrium {listing([repr(name) for name in point.grazing])} is about to "
            "switch, so the result holds on one side only. Choose the other with mode=.",
            LoopWarning,
            stacklevel=stacklevel + 1,
        )
    if late := outrun(sys.form, sys.channel_labels, point.held):
        warnings.warn(
            f"{listing([repr(place.part.name) for place, _ in late])} counts as a wire here, but a "
            "clock reads it at the instant at which its input jumps, and so gets the old value. "
            "Put a short delay in front of it.",
            LoopWarning,
            stacklevel=stacklevel + 1,
        )
    return point.held
