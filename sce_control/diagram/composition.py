"""The form of any system that can be a block: ours, python-control's, or a diagram of these."""

from __future__ import annotations

import warnings
from typing import Any

import control as ct
import numpy as np

from sce_control.algebra.realization import realize_like_control
from sce_control.arrays import Array, real_array
from sce_control.diagram.algebraic import require_one_solution
from sce_control.diagram.blocks.discrete import discrete_form
from sce_control.diagram.blocks.improper import improper_blocks, made_proper, transfer_form
from sce_control.diagram.connections import Wiring
from sce_control.diagram.flattening import flatten
from sce_control.diagram.form import Form
from sce_control.errors import InputError, LoopWarning, listing

Labelled = tuple[Form, list[str]]
"""A form, and the labels of its states."""

# In `2 * sys` and `feedback(sys, 1)`, python-control makes this function of the number.
_WRAPPED_CONSTANT = "_convert_to_iosystem.<locals>.<lambda>"


def require_system(sys: object) -> None:
    """Refuse what is no python-control system."""
    if not isinstance(sys, ct.InputOutputSystem):
        raise InputError(
            "Expected a StateSpace, a TransferFunction, or a block or diagram of this package; "
            f"got {type(sys).__name__}."
        )


def wiring_of(sys: Any) -> Wiring | None:
    """The blocks and connections of our diagram or python-control's; None for a single block."""
    if isinstance(sys, ct.InterconnectedSystem):
        blocks = tuple(getattr(block, "converted_from", block) for block in sys.syslist)
        return Wiring(blocks, sys.connect_map, sys.input_map, sys.output_map)
    wiring: Wiring | None = getattr(sys, "wiring", None)
    return wiring


def constant_gain(sys: Any) -> Array | None:
    """The matrix behind the block that python-control makes of a number, if `sys` is one."""
    if getattr(getattr(sys, "outfcn", None), "__qualname__", "") != _WRAPPED_CONSTANT:
        return None
    return np.reshape(sys.outfcn(0, None, np.eye(sys.ninputs), {}), sys.shape)


def form_of(sys: Any) -> Labelled:
    """The form of one block."""
    require_system(sys)
    if isinstance(getattr(sys, "form", None), Form):
        return sys.form, sys.state_labels
    block = f"Block {sys.name!r} ({listing(sys.input_labels)} -> {listing(sys.output_labels)})"
    if sys.dt is True:
        raise InputError(f"{block} is discrete-time, with no period. Give it one with dt=.")
    period = float(sys.dt or 0)
    wiring = wiring_of(sys)
    if wiring is not None and (period or isinstance(sys, ct.InterconnectedSystem)):
        _warn_of_lost_blocks(sys, wiring)
        form, states = joined_form(wiring)
        return form, sys.state_labels if len(states) == sys.nstates else states
    if isinstance(sys, ct.StateSpace):
        A, B, C, D = (real_array(f"{block}: {name}", getattr(sys, name)) for name in "ABCD")
        return discrete_form((A, B, C, D), period) if period else Form(A, B, C, D), sys.state_labels
    if isinstance(sys, ct.TransferFunction):
        if period:
            form = discrete_form(realize_like_control(block, sys), period)
        else:
            form = transfer_form(block, sys)
        return form, [f"x[{k}]" for k in range(form.nstates)]
    if (gain := constant_gain(sys)) is not None:
        return Form(np.zeros((0, 0)), gain[:0], gain[:, :0], gain), []
    raise InputError(
        f"{block} is a {type(sys).__name__}, not a linear model or one of this package's blocks. "
        "Build it from those, for instance with sce.piecewise_linear, or simulate the diagram "
        "with control.input_output_response."
    )


def joined_form(wiring: Wiring) -> Labelled:
    """The form of connected blocks, with states named ``<block>_<state>``."""
    forms, labels = zip(*map(form_of, wiring.blocks), strict=True)
    form = flatten(wiring, forms)
    named = zip(wiring.names(), labels, strict=True)
    states = [f"{name}_{label}" for name, own in named for label in own]
    if improper_blocks(form):
        form, states = made_proper(form, states)
    require_one_solution(form, form.channel_labels(states))
    return form, states


def require_proper(form: Form, name: str) -> None:
    """Refuse a system in which a derivative is left."""
    if blocks := improper_blocks(form):
        raise InputError(
            f"Block {listing([repr(block or name) for block in blocks])} is improper, and so is "
            "the whole system: the derivative of an input reaches an output, a limit or a "
            "sampler. Add the poles that make it roll off, such as a filter on the derivative."
        )


def _warn_of_lost_blocks(sys: Any, wiring: Wiring) -> None:
    """A static gain has no time base, so a continuous zero is what is left of a conversion."""
    for block in wiring.blocks:
        static = isinstance(block, ct.StateSpace) and not block.nstates
        if static and block.dt == 0 and block.D.size and not block.D.any():
            warnings.warn(
                f"Block {block.name!r} of {sys.name!r} is zero. If it was a transfer function, "
                "python-control dropped its poles. Wire the blocks with sce.interconnect.",
                LoopWarning,
                stacklevel=2,
            )
