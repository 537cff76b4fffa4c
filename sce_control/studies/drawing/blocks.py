"""What the box of one block says."""

from __future__ import annotations

import re
from typing import Any

import control as ct
import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.composition import constant_gain
from sce_control.diagram.form import Form
from sce_control.errors import counted
from sce_control.plots.diagram.parts import MINUS, Box

_HIGHEST_ORDER_SHOWN = 2
_LONGEST_FORMULA = 30


def own_name(block: Any) -> str:
    """The name of `block`, or nothing if python-control made it up."""
    name: str = re.sub(r"\$\w+$", "", block.name)
    return "" if re.match(r"sys\[\d+\]", name) else name


def static_gain(block: Any) -> Array | None:
    """The matrix of a block that only multiplies."""
    form = getattr(block, "form", None)
    if isinstance(form, Form):
        return None if form.nstates or form.parts else form.D
    if isinstance(block, ct.StateSpace):
        return None if block.nstates else np.asarray(block.D)
    if isinstance(block, ct.TransferFunction):
        sizes = [each.size for table in (block.num_array, block.den_array) for each in table.flat]
        return np.reshape(block.dcgain(), block.shape) if max(sizes) == 1 else None
    return constant_gain(block)


def box_of(block: Any) -> Box:
    """The name of `block`, with its kind, its formula if that is short, or its size."""
    name, form = own_name(block), getattr(block, "form", None)
    if isinstance(form, Form) and form.parts:
        kinds = ", ".join(dict.fromkeys(part.element.kind for part in form.parts))
        return Box(name, "block", "" if kinds == name else kinds, bool(form.switching))
    if (gain := static_gain(block)) is not None:
        scalar = gain.size and np.array_equal(gain, gain.flat[0] * np.eye(len(gain)))
        return Box(name, "block", _number(gain.flat[0]) if scalar else "matrix gain")
    if not isinstance(form, Form) and not isinstance(block, ct.LTI):
        return Box(name, "block", "nonlinear")
    if isinstance(block, ct.FrequencyResponseData):
        return Box(name, "block", "frequency response")
    size = counted(block.nstates, "state", "states") if block.nstates else "transfer function"
    return Box(name, "block", _formula(block, form) or size)


def _formula(block: Any, form: Form | None) -> str:
    if block.shape != (1, 1) or (block.nstates or 0) > _HIGHEST_ORDER_SHOWN:
        return ""
    top, bottom = (_polynomial(each, "z" if block.dt else "s") for each in _ratio(form or block))
    if bottom != "1":
        top = "/".join(f"({each})" if " " in each else each for each in (top, bottom))
        top = re.sub(r"/([\d.e-]+[sz].*)", r"/(\1)", top)
    return top if len(top) <= _LONGEST_FORMULA else ""


def _ratio(block: Any) -> tuple[Array, Array]:
    """Up to second order there is a closed form, which leaves no rounding in place of a zero."""
    if isinstance(block, ct.TransferFunction):
        return block.num_array[0, 0], block.den_array[0, 0]
    A, B, C, D = block.A, block.B, block.C, block.D.item()
    trace, first = np.trace(A), (C @ B).item()
    bottom = np.array([1, -trace, A[0, 0] * A[-1, -1] - A[0, -1] * A[-1, 0]])[: len(A) + 1]
    top = np.array([0, first, (C @ A @ B).item() - trace * first])[: len(A) + 1]
    return top + D * bottom, bottom


def _polynomial(coefficients: Array, variable: str) -> str:
    text = ""
    for power, value in zip(range(len(coefficients))[::-1], coefficients, strict=True):
        if value:
            size = "" if power and f"{abs(value):.3g}" == "1" else f"{abs(value):.3g}"
            exponent = str(power).translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹"))
            sign = (f" {MINUS} " if text else MINUS) if value < 0 else " + " * bool(text)
            text += sign + size + variable * bool(power) + exponent * (power > 1)
    return text or "0"


def _number(value: float) -> str:
    return MINUS * bool(value < 0) + f"{abs(value):.4g}"
