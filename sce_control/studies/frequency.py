"""The frequency response of a market loop, without its dense matrices."""

from __future__ import annotations

import re
from collections.abc import Sequence

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from sce_control.arrays import Array, real_array
from sce_control.errors import InputError, suggestion
from sce_control.hybrid.grid import refuse_large_record
from sce_control.loop.closed import (
    MarketLoop,
    adjustment_of,
    mode_equations,
    mode_name,
    output_names,
)
from sce_control.loop.equations import INPUTS, SCALARS
from sce_control.loop.frequency_grid import resolved_response
from sce_control.loop.transfer import Signal, Transfer

Names = str | Sequence[str]


def frequency_response(
    loop: MarketLoop,
    omega: ArrayLike | None = None,
    inputs: Names = "a[0]",
    outputs: Names = "price",
    mode: str | None = None,
) -> ct.FrequencyResponseData:
    """The frequency response of one linear mode, in O(N) for each frequency.

    Parameters
    ----------
    loop : MarketLoop
    omega : array_like, optional
        Frequencies in rad/s; they are sorted. The default grid resolves every resonance.
    inputs, outputs : str or list of str
        Signals of ``loop.system``: a label such as ``'a[0]'``, or ``'a'`` for all agents.
    mode : {'clamped', 'free'}, optional
        By default the mode at the equilibrium.

    Examples
    --------
    >>> loop = sce.closed_loop(sce.cases.four_agents(), price_cap=4)
    >>> response = sce.frequency_response(loop, inputs='price_cap')
    >>> round(float(response.magnitude[0]), 3)
    1.0
    """
    name = mode_name(loop, mode)
    sources = parse_signals(loop, inputs, INPUTS, "input")
    sinks = parse_signals(loop, outputs, output_names(loop), "output")
    states, weights = as_states(loop, sinks)
    transfer = Transfer(mode_equations(loop, name), sources, states)
    frequencies = None if omega is None else _frequencies(omega)
    refuse_large_record(
        2 * len(sources) * len(sinks),
        5000 if frequencies is None else len(frequencies),
        "Choose fewer inputs or outputs, or give a short omega.",
    )
    if frequencies is None:
        frequencies, response = resolved_response(transfer)
    else:
        response = transfer(frequencies)[0]
    title = f"market loop, {name}"
    return ct.FrequencyResponseData(
        np.moveaxis(response * weights[:, None], 0, 2), frequencies, dt=0, name=title,
        sysname=title, inputs=signal_labels(sources), outputs=signal_labels(sinks),
        return_magphase=True, plot_type="bode",
    )  # fmt: skip


def _frequencies(omega: ArrayLike) -> Array:
    values = np.atleast_1d(real_array("omega", omega))
    if values.ndim != 1 or not len(values):
        raise InputError(f"omega must be a list of frequencies; got shape {values.shape}.")
    return np.sort(values)


def parse_signals(loop: MarketLoop, names: Names, known: Sequence[str], kind: str) -> list[Signal]:
    """The signals that `names` stand for."""
    count, found = len(loop.market), list[Signal]()
    for label in [names] if isinstance(names, str) or not np.iterable(names) else names:
        match = re.fullmatch(r"(\w+)(?:\[(\d+)\])?", str(label))
        if not match or match[1] not in known or (match[1] in SCALARS and match[2]):
            raise InputError(f"The loop has no {kind} {label!r}. {suggestion(label, known)}")
        if match[2] and int(match[2]) >= count:
            raise InputError(f"The loop has no {kind} {label!r}: agents run from 0 to {count - 1}.")
        everyone = range(1 if match[1] in SCALARS else count)
        found += [(match[1], i) for i in ([int(match[2])] if match[2] else everyone)]
    if not found:
        raise InputError(f"Name at least one {kind}, from {', '.join(known)}.")
    return list(dict.fromkeys(found))


def signal_labels(signals: Sequence[Signal]) -> list[str]:
    """python-control's labels of `signals`."""
    return [name if name in SCALARS else f"{name}[{agent}]" for name, agent in signals]


def as_states(loop: MarketLoop, outputs: Sequence[Signal]) -> tuple[list[Signal], Array]:
    """Each output as a multiple of a state: ``u`` is one only for the paper's controller."""
    source, share = adjustment_of(loop)
    if source == "u":
        return list(outputs), np.ones(len(outputs))
    weights = [share[agent] if name == "u" else 1.0 for name, agent in outputs]
    return [(source, 0) if signal[0] == "u" else signal for signal in outputs], np.array(weights)
