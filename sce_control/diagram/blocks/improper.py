"""An improper block, such as an ideal PID: a proper one plus derivatives of its inputs.

The derivatives are solved for once the block is wired to others that make the whole proper.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from sce_control.algebra.realization import realize_like_control
from sce_control.arrays import Array, real_array
from sce_control.diagram.element import FREE, Affine, Delay, Element, Mode
from sce_control.diagram.form import Form, Part, Place, joined
from sce_control.diagram.modes.elimination import Unsolvable
from sce_control.diagram.modes.linearization import Fixed, fix


@dataclass(frozen=True, eq=False)
class Derivative(Element):
    """The output drives a state, and keeps it equal to the input: the one port is their gap."""

    kind = "derivative"

    def modes(self, ports: Sequence[Affine], output: Affine) -> Mapping[str, Mode]:
        return {FREE: Mode(ports[0])}


def transfer_form(block: str, sys: Any) -> Form:
    """The form of a continuous `TransferFunction`, proper or not; `block` names it in errors."""
    places = list(np.ndindex(sys.noutputs, sys.ninputs))
    excess = [len(np.trim_zeros(sys.num[i][j], "f")) - len(sys.den[i][j]) for i, j in places]
    if max(excess) <= 0:
        return Form(*realize_like_control(block, sys))
    weights = np.zeros((max(excess) + 1, *sys.shape))
    tops = [[np.zeros(1)] * sys.ninputs for _ in range(sys.noutputs)]
    for i, j in places:
        top, bottom = (real_array(block, part[i][j]) for part in (sys.num, sys.den))
        quotient = np.polydiv(top, bottom)[0]
        weights[: len(quotient), i, j] = quotient[::-1]
        # NumPy's own remainder drops small leading coefficients by an absolute tolerance.
        left: Array = np.polysub(top, np.polymul(quotient, bottom))
        tops[i][j] = np.append(0, left[max(len(left) - len(bottom) + 1, 0) :])
    A, B, C, D = realize_like_control(block, ct.tf(tops, sys.den))
    form = Form(A, B, C, D + weights[0])
    for j in range(sys.ninputs):
        column = j
        for order in range(1, max(weights[:, :, j].nonzero()[0], default=0) + 1):
            form = _with_derivative(form, "", np.eye(form.B.shape[1])[column])
            column = form.B.shape[1] - 1
            form.D[: sys.noutputs, column] = weights[order, :, j]
    return form


def improper_blocks(form: Form) -> list[str]:
    """The blocks whose derivatives are not solved for."""
    return list(dict.fromkeys(p.name for p in form.parts if isinstance(p.element, Derivative)))


def switching_places(form: Form) -> list[Place]:
    """The parts that have modes to choose from."""
    return [place for place in form.switching if not isinstance(place.part.element, Derivative)]


def made_proper(form: Form, states: list[str]) -> tuple[Form, list[str]]:
    """`form` without derivatives, and the labels of its `states`; as they are if it is improper."""
    trial, labels = form, states
    for attempt in range(2 + len(list(form.delays()))):
        places = [place for place in trial.places if isinstance(place.part.element, Derivative)]
        try:
            fixed = fix(trial, places, np.zeros(trial.nchannels, dtype=int))
        except Unsolvable:
            break
        trial, labels = fixed.form, [labels[k] for k in fixed.kept]
        if fixed.shifted[joined([part.states for part in trial.parts])].any():
            break
        if not np.any(fixed.derivatives):
            return trial, labels
        if (moved := _past_the_delays(fixed) or _before_the_delays(fixed)) is None:
            break
        labels += [f"delayed_{attempt}[{k}]" for k in range(moved.nstates - trial.nstates)]
        trial = moved
    return form, states


def _past_the_delays(fixed: Fixed) -> Form | None:
    """A derivative on its way into a delay is taken behind it instead, where it may cancel."""
    form, moved = fixed.form, np.zeros(len(fixed.form.C), dtype=bool)
    for delay, (part, ports, channels) in fixed.form.delays():
        for k, row in enumerate((fixed.form.noutputs + ports[0]).tolist()):
            moved[row], reader = True, form.ninputs + channels[k]
            for order, matrix in enumerate(fixed.derivatives, start=1):
                if not matrix[row].any():
                    continue
                form = _with_delay(form, part.name, delay.time[k])
                form.D[-1, : matrix.shape[1]] = matrix[row]
                for _ in range(order):
                    form = _with_derivative(form, part.name, np.eye(form.B.shape[1])[-1])
                form.B[:, -1] += form.B[:, reader]
                form.D[:, -1] += form.D[:, reader]
    return None if any(matrix[~moved].any() for matrix in fixed.derivatives) else form


def _before_the_delays(fixed: Fixed) -> Form | None:
    """The derivative of what leaves a delay is taken before it instead, where it may exist."""
    form, moved = fixed.form, np.zeros(fixed.form.B.shape[1], dtype=bool)
    for delay, (part, ports, channels) in fixed.form.delays():
        for k, column in enumerate((fixed.form.ninputs + channels).tolist()):
            moved[column], row = True, form.noutputs + ports[0, k]
            for order, matrix in enumerate(fixed.derivatives, start=1):
                if not matrix[:, column].any():
                    continue
                form = _with_derivative(form, part.name, form.D[row])
                form.C[-1] -= form.C[row]
                for _ in range(order - 1):
                    form = _with_derivative(form, part.name, np.eye(form.B.shape[1])[-1])
                form = _with_delay(form, part.name, delay.time[k])
                form.D[-1, -2], form.D[: len(matrix), -1] = 1, matrix[:, column]
    return None if any(matrix[:, ~moved].any() for matrix in fixed.derivatives) else form


def _with_delay(form: Form, name: str, time: float) -> Form:
    """`form` with one more delay, not yet wired."""
    part = Part(name, Delay(1, np.array([time]), np.zeros(1)), joined([]))
    return form.with_part(part, np.zeros((form.nstates, 1)), np.zeros((1, form.nstates)))


def _with_derivative(form: Form, name: str, signal: Array) -> Form:
    """`form` with one more state and channel: the derivative of ``signal @ [u, w]``."""
    A, B, C, D = (np.pad(matrix, (0, 1)) for matrix in (form.A, form.B, form.C, form.D))
    B[-1, -1], C[-1, -1], D[-1, :-1] = 1, 1, -signal
    part = Part(name, Derivative(1), np.array([form.nstates]))
    return Form(A, B, C, D, (*form.parts, part), np.append(form.initial, 0))
