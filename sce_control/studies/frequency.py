"""The frequency response of a market loop, or of any linear system."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from sce_control.arrays import Array, real_array
from sce_control.diagram.system import as_diagram
from sce_control.errors import InputError, suggestion
from sce_control.hybrid.grid import refuse_large_record
from sce_control.linear.frequency import system_response
from sce_control.loop.closed import (
    MarketLoop,
    acting_in,
    held_agents,
    is_structured,
    mode_name,
    network_of,
    output_names,
)
from sce_control.loop.equations import INPUTS
from sce_control.loop.network.building import linear_mode
from sce_control.loop.network.network import Network
from sce_control.loop.network.virtual import is_reducible, reduce_network
from sce_control.loop.structured.frequency_grid import resolved_response
from sce_control.loop.structured.transfer import Signal, Transfer
from sce_control.loop.structured.views import adjustment_of, mode_equations
from sce_control.market.market import Market

Names = str | Sequence[str]

# The reduction is tried from this many states on, and carries this many agents' own signals.
_LARGEST_WHOLE = 100
_MOST_AGENTS_SHOWN = 32


def frequency_response(
    loop: Any,
    omega: ArrayLike | None = None,
    inputs: Names | None = None,
    outputs: Names | None = None,
    mode: Any = None,
) -> ct.FrequencyResponseData:
    """The frequency response of one linear mode of a loop, or of a linear system.

    Delays are exact. With a clock among continuous blocks the response is discrete: from inputs
    that are held between the ticks to the outputs at the ticks.

    Parameters
    ----------
    loop : MarketLoop, StateSpace, TransferFunction or diagram
    omega : array_like, optional
        Frequencies in rad/s; they are sorted. The default grid resolves every resonance.
    inputs, outputs : str or list of str, optional
        A label such as ``'a[0]'``, or ``'a'`` for all its channels. By default ``'a[0]'`` and
        ``'price'`` of a market loop, and all signals of another system.
    mode : str, optional
        Such as ``'clamped'`` or ``'free'``; by default a market loop's mode at the equilibrium.
        For a diagram with switching blocks, ``'free'`` or what ``diagram.mode`` takes.

    Examples
    --------
    >>> loop = sce.closed_loop(sce.cases.four_agents(), price_cap=4)
    >>> response = sce.frequency_response(loop, inputs='price_cap')
    >>> round(float(response.magnitude[0]), 3)
    1.0
    """
    frequencies = None if omega is None else _frequencies(omega)
    if not isinstance(loop, MarketLoop):
        return system_response(linear_system(loop, mode), frequencies, inputs, outputs)
    name = mode_name(loop, mode)
    sources = parse_signals(loop, "a[0]" if inputs is None else inputs, INPUTS, "input")
    sinks = parse_signals(
        loop, "price" if outputs is None else outputs, output_names(loop), "output"
    )
    refuse_large_record(
        2 * len(sources) * len(sinks),
        5000 if frequencies is None else len(frequencies),
        "Choose fewer inputs or outputs, or give a short omega.",
    )
    respond = _structured_response if is_structured(loop) else _network_response
    frequencies, response = respond(loop, name, sources, sinks, frequencies)
    clocks = network_of(loop).clocks
    dt, title = clocks[0].period if clocks else 0, f"market loop, {name}"
    title += ", at the ticks" if clocks else ""
    return ct.FrequencyResponseData(
        np.moveaxis(response, 0, 2), frequencies, dt=dt, name=title, sysname=title,
        inputs=signal_labels(loop, sources), outputs=signal_labels(loop, sinks),
        return_magphase=True, plot_type="bode",
    )  # fmt: skip


def linear_system(sys: Any, mode: Any) -> Any:
    """A system that is no market loop, in `mode` if one is given."""
    if isinstance(sys, Market):
        raise InputError("A Market has no dynamics. Give closed_loop(market, price_cap).")
    return sys if mode is None else as_diagram(sys).mode(() if mode == "free" else mode)


def mode_system(
    loop: MarketLoop, mode: str, sources: Sequence[Signal], sinks: Sequence[Signal]
) -> Any:
    """One mode of `loop` between the given signals, less what is hidden from them."""
    network = replace(network_of(loop), held=held_agents(loop))
    return _between(network, acting_in(loop, mode), sources, sinks)


def _between(
    network: Network, acting: dict[str, str], sources: Sequence[Signal], sinks: Sequence[Signal]
) -> Any:
    wires = [(network.shown[name], index) for name, index in sinks]
    hide = not any(network.root(name) in ("rho", "eps") for name, _ in wires)
    return linear_mode(network, acting, _labels(network, sources), _labels(network, wires), hide)


def _dense_response(system: Any, omega: Array | None) -> tuple[Array, Array]:
    found = system_response(system, omega)
    return found.omega, np.moveaxis(found.frdata, 2, 0)


def _structured_response(
    loop: MarketLoop, mode: str, sources: list[Signal], sinks: list[Signal], omega: Array | None
) -> tuple[Array, Array]:
    states, weights = as_states(loop, sinks)
    transfer = Transfer(mode_equations(loop, mode), sources, states)
    omega, response = resolved_response(transfer) if omega is None else (omega, transfer(omega)[0])
    return omega, response * weights[:, None]


def _network_response(
    loop: MarketLoop, mode: str, sources: list[Signal], sinks: list[Signal], omega: Array | None
) -> tuple[Array, Array]:
    network = replace(network_of(loop), held=held_agents(loop))
    shown = {agent for name, agent in sinks if network.shown[name] in network.vectors}
    if (
        network.size <= _LARGEST_WHOLE
        or len(shown) > _MOST_AGENTS_SHOWN
        or not is_reducible(network)
    ):
        return _dense_response(mode_system(loop, mode, sources, sinks), omega)
    # Virtual agents who span the outputs give them exactly, whatever drives the loop.
    virtual = reduce_network(network, [("x", np.eye(1, network.agents, k)[0]) for k in shown])
    core = virtual.core
    (inner_sources, into), (inner_sinks, out_of) = (
        virtual.signal_map(signals, power) for signals, power in ((sources, -1), (sinks, 1))
    )
    system = _between(core, acting_in(loop, mode), inner_sources, inner_sinks)
    omega, response = _dense_response(system, omega)
    return omega, out_of @ response @ into.T


def _frequencies(omega: ArrayLike) -> Array:
    values = np.atleast_1d(real_array("omega", omega))
    if values.ndim != 1 or not len(values):
        raise InputError(f"omega must be a list of frequencies; got shape {values.shape}.")
    return np.sort(values)


def parse_signals(loop: MarketLoop, names: Names, known: Sequence[str], kind: str) -> list[Signal]:
    """The signals that `names` stand for."""
    network, found = network_of(loop), list[Signal]()
    for label in [names] if isinstance(names, str) or not np.iterable(names) else names:
        match = re.fullmatch(r"([^\[]+)(?:\[(\d+)\])?", str(label))
        signal = network.shown.get(match[1], match[1]) if match else ""
        if not match or match[1] not in known or (match[2] and not network.is_indexed(signal)):
            raise InputError(f"The loop has no {kind} {label!r}. {suggestion(label, known)}")
        count = network.width(signal)
        if match[2] and int(match[2]) >= count:
            raise InputError(f"The loop has no {kind} {label!r}: agents run from 0 to {count - 1}.")
        found += [(match[1], i) for i in ([int(match[2])] if match[2] else range(count))]
    if not found:
        raise InputError(f"Name at least one {kind}, from {', '.join(known)}.")
    return list(dict.fromkeys(found))


def signal_labels(loop: MarketLoop, signals: Sequence[Signal]) -> list[str]:
    """python-control's labels of `signals`."""
    return _labels(network_of(loop), signals)


def _labels(network: Network, signals: Sequence[Signal]) -> list[str]:
    indexed = {name: network.is_indexed(network.shown.get(name, name)) for name, _ in set(signals)}
    return [f"{name}[{index}]" if indexed[name] else name for name, index in signals]


def as_states(loop: MarketLoop, outputs: Sequence[Signal]) -> tuple[list[Signal], Array]:
    """Each output as a multiple of a state: ``u`` is one only for the paper's controller."""
    source, share = adjustment_of(loop)
    if source == "u":
        return list(outputs), np.ones(len(outputs))
    weights = [share[agent] if name == "u" else 1.0 for name, agent in outputs]
    return [(source, 0) if signal[0] == "u" else signal for signal in outputs], np.array(weights)
