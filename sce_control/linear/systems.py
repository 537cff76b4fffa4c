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
from sce_control.linear.poles.found import UndecidedError
from sce_control.linear.ticks import at_ticks, tick_together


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
    """`system` as a model. With a clock among continuous blocks, that is from tick to tick."""
    found = linear_part(argument, system)
    if not isinstance(found, Timed):
        return found
    why = "they do not tick together"
    if tick_together(found.clocks):
        try:
            return at_ticks(found, found.clocks[0])
        except UndecidedError as error:
            why = str(error)
    raise InputError(
        f"{argument} has clocks and no transfer function: {why}. sce.stability takes it as it is."
    )


def ticks_note(model: Model, system: Any) -> str:
    """What the `model` of `system` leaves out, if it only goes from tick to tick."""
    if not model.dt or system.isdtime(strict=True):
        return ""
    return f"at the ticks, every {model.dt:g}, with the inputs held in between"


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
