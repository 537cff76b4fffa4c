"""From a user's system to what the frequency domain can take."""

from typing import Any

import control as ct
import numpy as np

from sce_control.algebra.realization import realize
from sce_control.diagram.signals import find_signals
from sce_control.diagram.system import Diagram, as_diagram
from sce_control.diagram.timed import Timed
from sce_control.errors import InputError, listing
from sce_control.linear.model import Model


def linear_part(argument: str, system: Any) -> Model | Timed:
    """`system` as a model, or as it is if it has clocks; InputError if it is not linear."""
    # python-control may have spoilt a transfer function in connecting it. The blocks tell.
    is_wired = isinstance(system, ct.InterconnectedSystem) and system.isctime()
    if not (is_wired or isinstance(system, Diagram)):
        matrices = realize(argument, system)
        return Model(matrices, dt=float(system.dt or 0))
    diagram = as_diagram(system)
    form = diagram.form
    if form.switching:
        kinds = list(dict.fromkeys(place.part.element.kind for place in form.switching))
        raise InputError(
            f"{argument} is not linear: it holds {listing(kinds)}. Give one of its modes, such as "
            f"{argument}.mode(), in which nothing is at a bound."
        )
    if not (form.ninputs and form.noutputs):
        raise InputError(f"{argument} has no inputs or no outputs. Give it at least one of each.")
    timed = form.timed()
    return timed if timed.clocks else Model.from_timed(timed)


def time_invariant(argument: str, system: Any) -> Model:
    """`system` as a model; InputError if it is not linear, or mixes clocks with other time."""
    found = linear_part(argument, system)
    if isinstance(found, Timed):
        raise InputError(
            f"{argument} mixes a clock with continuous time or another clock, so it has no "
            "transfer function. Make every block discrete with one period, by control.c2d. "
            "sce.stability and sce.margins take it as it is."
        )
    return found


def chosen_signals(
    model: Model, system: Any, inputs: Any, outputs: Any
) -> tuple[Model, list[str], list[str]]:
    """The `model` of `system` between the signals named, or all for None; and their labels."""
    columns = _places(inputs, system.input_labels, "input")
    rows = _places(outputs, system.output_labels, "output")
    _, B, C, D = model.system
    part = model.with_matrices(B=B[:, columns], C=C[rows], D=D[np.ix_(rows, columns)])
    return part, [system.input_labels[k] for k in columns], [system.output_labels[k] for k in rows]


def _places(names: Any, labels: list[str], kind: str) -> list[int]:
    if names is None:
        return list(range(len(labels)))
    keys = [names] if isinstance(names, str) or not np.iterable(names) else names
    places = list(dict.fromkeys(find_signals(keys, labels, kind)))
    if not places:
        raise InputError(f"Name at least one {kind}, from {listing(labels)}.")
    return places
