"""The exact discrete equivalent of a loop transfer with clocks."""

from dataclasses import replace

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.timed import Clock, Timed
from sce_control.errors import InputError
from sce_control.linear.margins.analysis import require_square
from sce_control.linear.model import Model
from sce_control.linear.poles.found import UndecidedError
from sce_control.linear.ticks import at_ticks, tick_together

_REMEDY = (
    "Open the loop at the input or the output of its slowest sampler, with sce.loop_transfer. "
    "Or close it, and vary a gain or a delay with sce.pole_locus."
)


def discrete_equivalent(loop: Timed) -> tuple[Model, str]:
    """The discrete loop that closes as `loop` does under any gain, and a sentence that says so.

    There is one if the opened signal matters only at the ticks of one clock, or changes only then.
    """
    require_square(loop.noutputs, loop.ninputs)
    paths, where = _Paths(loop), ""
    if paths.from_input[paths.outputs].any():
        raise _refusal("a part of its signal passes no sampler")
    readers = np.flatnonzero(paths.from_input[paths.samples])
    is_read_at_once = not paths.from_input[paths.moving].any()
    holders = paths.clocks_in_output()
    if is_read_at_once or holders is None:
        if not is_read_at_once:
            if paths.from_clocks[paths.samples][readers].any():
                raise _refusal("a sampler reads both the opened signal and an inner loop")
            loop = _opened_at_samplers(loop, readers)
            where = " It is opened at the samplers, which matters to `disk` and the peak of S."
        clocks = [clock for clock in loop.clocks if np.isin(clock.channels, readers).any()]
    else:
        clocks = holders
    clocks = clocks or [max(loop.clocks, key=lambda clock: clock.period)]
    if not tick_together(clocks):
        raise _refusal("the opened signal meets clocks that do not tick together")
    try:
        model = at_ticks(loop, clocks[0])
    except UndecidedError as error:
        raise _refusal(str(error)) from None
    note = f"It is judged by its exact discrete equivalent, with period {model.dt:g}."
    return model, note + where * (len(readers) > 1)


def _refusal(why: str) -> InputError:
    return InputError(f"L has a clock, and no discrete equivalent: {why}. {_REMEDY}")


class _Paths:
    """What acts on what between ticks. Nodes are the states, ``u``, ``d``, ``h``, ``y``, ``s``."""

    def __init__(self, loop: Timed) -> None:
        self.loop = loop
        widths = len(loop.A), loop.ninputs, len(loop.delays), loop.held, loop.noutputs, loop.held
        states, inputs, late, held, self.outputs, self.samples = np.split(
            np.arange(sum(widths)), np.cumsum(widths)[:-1]
        )
        self.links = np.zeros((sum(widths), sum(widths)), bool)
        rows = np.concatenate([states, self.outputs, late, self.samples])
        self.links[rows, : sum(widths[:4])] = np.block([[loop.A, loop.B], [loop.C, loop.D]]) != 0
        self.registers = [np.append(c.states, held[c.channels]).astype(int) for c in loop.clocks]
        self.moving = np.setdiff1d(np.append(states, late), np.concatenate(self.registers))
        self.from_input = self._reached(inputs)
        self.from_clocks = self._reached(np.concatenate(self.registers))

    def clocks_in_output(self) -> list[Clock] | None:
        """The clocks at whose ticks ``y`` changes; None if it changes between them too."""
        read = np.asarray(self.links[self.outputs].any(axis=0))
        pairs = zip(self.loop.clocks, self.registers, strict=True)
        return None if read[self.moving].any() else [c for c, own in pairs if read[own].any()]

    def _reached(self, seeds: Array) -> Array:
        reached = np.isin(np.arange(len(self.links)), seeds)
        while ((more := reached | self.links[:, reached].any(axis=1)) != reached).any():
            reached = more
        return reached


def _opened_at_samplers(loop: Timed, readers: Array) -> Timed:
    """`loop` closed, and opened again before the samplers `readers`, which only it reaches."""
    n, m = len(loop.A), loop.ninputs
    whole = np.block([[loop.A, loop.B], [loop.C, loop.D]])
    opened = slice(n, n + m)
    whole = whole - whole[:, opened] @ whole[opened]
    rest = np.delete(np.delete(whole, opened, axis=0), opened, axis=1)
    rows = n + len(loop.delays) + readers
    outputs, inputs = -rest[rows], np.eye(len(rest))[:, rows]
    rest[rows] = 0
    return replace(
        loop,
        A=rest[:n, :n],
        B=np.hstack([inputs[:n], rest[:n, n:]]),
        C=np.vstack([outputs[:, :n], rest[n:, :n]]),
        D=np.block(
            [[np.zeros((len(rows), len(rows))), outputs[:, n:]], [inputs[n:], rest[n:, n:]]]
        ),
    )
