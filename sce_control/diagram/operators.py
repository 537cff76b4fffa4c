"""The wiring of ``*``, ``+`` and `control.feedback`, with python-control's order of states."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np

from sce_control.arrays import real_array
from sce_control.diagram.composition import constant_gain, wiring_of
from sce_control.diagram.connections import Wiring
from sce_control.errors import InputError


def as_operand(other: Any, width: int) -> Any:
    """`other` as a block, or None if it cannot be one. A number acts on `width` channels."""
    if isinstance(other, int | float | np.number | np.ndarray):
        gain = real_array("The gain", other)
        return ct.ss([], [], [], np.atleast_2d(gain) if gain.ndim else gain * np.eye(width))
    return other if _is_block(other) else None


def _is_block(sys: Any) -> bool:
    if isinstance(sys, ct.StateSpace | ct.TransferFunction) or hasattr(type(sys), "form"):
        return True
    wiring = wiring_of(sys)
    return all(map(_is_block, wiring.blocks)) if wiring else constant_gain(sys) is not None


def series(first: Any, second: Any) -> Wiring:
    """`first`, then `second`."""
    _require_fit(first, second)
    ins, outs = first.ninputs + second.ninputs, first.noutputs + second.noutputs
    connect = np.zeros((ins, outs))
    connect[first.ninputs :, : first.noutputs] = np.eye(first.noutputs)
    output = np.eye(second.noutputs, outs + ins, first.noutputs)
    return Wiring((first, second), connect, np.eye(ins, first.ninputs), output)


def parallel(first: Any, second: Any, sign: float) -> Wiring:
    """``first + sign * second``."""
    if first.shape != second.shape:
        raise InputError(
            f"{first.name!r} and {second.name!r} cannot be added: their outputs and inputs number "
            f"{first.shape} and {second.shape}. Give both the same."
        )
    outs, ins = first.shape
    output = np.hstack([np.eye(outs), sign * np.eye(outs), np.zeros((outs, 2 * ins))])
    return Wiring(
        (first, second), np.zeros((2 * ins, 2 * outs)), np.tile(np.eye(ins), (2, 1)), output
    )


def negated(block: Any) -> Wiring:
    """``-block``."""
    outs, ins = block.shape
    return Wiring((block,), np.zeros((ins, outs)), np.eye(ins), -np.eye(outs, outs + ins))


def closed(forward: Any, backward: Any, sign: float) -> Wiring:
    """`forward`, with its output fed back through ``sign * backward``."""
    _require_fit(forward, backward)
    _require_fit(backward, forward)
    outs, ins = forward.shape
    connect = np.zeros((ins + outs, outs + ins))
    connect[:ins, outs:], connect[ins:, :outs] = sign * np.eye(ins), np.eye(outs)
    return Wiring(
        (forward, backward), connect, np.eye(ins + outs, ins), np.eye(outs, 2 * (ins + outs))
    )


def _require_fit(source: Any, reader: Any) -> None:
    if source.noutputs != reader.ninputs:
        raise InputError(
            f"{source.name!r} has {source.noutputs} output(s), but {reader.name!r} has "
            f"{reader.ninputs} input(s). Give both the same width, for instance with inputs= or "
            "one bound for each channel, or wire them by name with sce.interconnect."
        )
