"""Which diagrams a certificate can be sought for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.blocks.bounds import Bounded
from sce_control.diagram.form import Form, joined
from sce_control.errors import InputError

MOST_STATES, MOST_SIZE = 50, 80
"""The solver takes so many states, and so many states and channels together."""

_SIMULATE = "sce.hybrid_response for runs from far away"


def fits_solver(states: int, channels: int) -> bool:
    return states <= MOST_STATES and states + channels <= MOST_SIZE


def can_certify(form: Form) -> bool:
    """Whether a diagram would be taken."""
    try:
        require_small(form, "")
        require_supported(form, "")
    except InputError:
        return False
    return True


def require_supported(form: Form, name: str) -> None:
    """Refuse delays, clocks, blocks with a memory, and limits that move."""
    form = with_constant_bounds(form, np.zeros(form.ninputs))
    for (own, element, states), _, channels in form.places:
        block = repr(own or name)
        if isinstance(element, Bounded) and element.ports > 1:
            raise InputError(
                f"certify cannot take a moving limit, and a bound of {block} is neither "
                f"a number nor an input. Use sce.stability near the equilibrium, and {_SIMULATE}."
            )
        if not element.memoryless:
            raise InputError(
                f"certify cannot take the {element.kind} of {block}. It takes continuous linear "
                "blocks, limited states, saturations, dead zones and tables. Use sce.stability "
                f"and sce.margins near the equilibrium, and {_SIMULATE}."
            )
        columns = form.ninputs + channels
        reaches = np.count_nonzero(form.B[:, columns]) + form.D[form.noutputs :, columns].any()
        if len(states) and reaches > len(states):
            raise InputError(
                f"certify cannot take a block that differentiates a limited state of {block}. "
                "Give the derivative a filter."
            )


def require_small(form: Form, name: str) -> None:
    """Refuse a diagram that would keep the solver for minutes."""
    if not fits_solver(form.nstates, form.nchannels):
        raise InputError(
            f"{name!r} is too large for certify: it has {form.nstates:,} states and "
            f"{form.nchannels:,} limits. The limit is {MOST_STATES} states, and {MOST_SIZE} of "
            "both together. Reduce its linear blocks with control.balred, or use sce.stability, "
            f"and {_SIMULATE}."
        )


def with_constant_bounds(form: Form, inputs: Array) -> Form:
    """`form` with numbers for the bounds that are signals made of the `inputs` alone."""
    parts, rows = [], [np.arange(form.noutputs)]
    for part, ports, _ in form.places:
        element, ports = part.element, form.noutputs + ports
        moves = form.C[ports[1:]].any() or form.D[ports[1:], form.ninputs :].any()
        if isinstance(element, Bounded) and element.ports > 1 and not moves:
            values = form.D[ports, : form.ninputs] @ inputs
            lower = values[1] if element.lower is None else element.lower
            upper = values[-1] if element.upper is None else element.upper
            part, ports = (
                part._replace(element=replace(element, lower=lower, upper=upper)),
                ports[0],
            )
        parts.append(part)
        rows.append(ports)
    return replace(form, C=form.C[joined(rows)], D=form.D[joined(rows)], parts=tuple(parts))
