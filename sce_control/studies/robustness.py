"""How much gain error, delay and sampling a market loop stands, in one of its linear modes."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np
from scipy import sparse

from sce_control.algebra.half_plane import describe_poles
from sce_control.arrays import Array
from sce_control.errors import InputError, LoopWarning, require_choice
from sce_control.linear.norms import Norms, system_norms
from sce_control.linear.sampling import hold_limit
from sce_control.loop.closed import (
    MarketLoop,
    adjustment_of,
    controller_of,
    mode_equations,
    mode_name,
    output_names,
)
from sce_control.loop.equations import INPUTS, OPERATOR, ORDER, Equations
from sce_control.loop.parts import require_dense_model
from sce_control.loop.reduction import reduce_classes, visible_basis
from sce_control.studies.frequency import Names, as_states, parse_signals, signal_labels
from sce_control.studies.spectra import mode_spectrum


def loop_transfer(loop: MarketLoop, at: str = "u", mode: str | None = None) -> ct.StateSpace:
    """One linear mode, opened for `margins`: negative feedback closes it again.

    Parameters
    ----------
    loop : MarketLoop
    at : {'u', 'links'}
        At the adjustments of the agents that are not held, or at every message between the
        agents and the operator: ``rho`` and ``pi`` up, ``eps`` and ``nu`` down.
    mode : {'clamped', 'free'}, optional
        By default the mode at the equilibrium.

    Examples
    --------
    >>> loop = sce.closed_loop(sce.cases.four_agents(), price_cap=4)
    >>> round(sce.margins(sce.loop_transfer(loop, at='u')).gain, 6)
    1.107696
    """
    require_choice("at", at, ("u", "links"))
    equations = mode_equations(loop, mode)
    require_dense_model(equations.size)
    if at == "links":
        opened = open_links(equations)
        opened.caveat = _hidden_caveat(visible_basis(equations.scaled())[1], "delay in the links")
        return opened
    if not controller_of(loop).acts:
        raise InputError("With controller='off' there is no loop through u. Use at='links'.")
    source, share = adjustment_of(loop)
    if source == "u":
        return open_adjustment(equations)
    free = _free_agents(equations)
    entry = equations.stack({"x": equations.coefficient("x", "nu") / share})
    B = sparse.diags_array(entry).tocsr()[:, free]
    C = np.outer(share[free], equations.stack({"nu": 1.0}))
    labels = equations.labels(["u"], free.tolist())
    return _realize(
        equations, _cut(equations, [("x", "nu")]), B, -sparse.csr_array(C), labels, labels
    )


def _hidden_caveat(frequencies: Array, change: str) -> str:
    if not len(frequencies):
        return ""
    return (
        f"This leaves out a hidden oscillation of the held agents' rho and eps, at "
        f"{frequencies[0]:.4g} rad/s. It never reaches x or the price, but it is undamped, and "
        f"any {change} makes it grow."
    )


class Period(float):
    """A number, with a `caveat` that is printed beside it."""

    caveat = ""

    def __repr__(self) -> str:
        return f"{float(self)!r} ({self.caveat})"


def open_adjustment(equations: Equations) -> ct.StateSpace:
    """`equations` opened where the controller acts on ``x``."""
    if ("x", "nu") in equations.terms:
        return _opened(equations, [("x", "nu")])
    return _opened(equations, [("x", "u")], _free_agents(equations))


def open_links(equations: Equations) -> ct.StateSpace:
    """`equations` opened at every term that joins an agent to the operator."""
    crossing = [
        (target, source)
        for target, source in equations.terms
        if source in equations.states and (target in OPERATOR) != (source in OPERATOR)
    ]
    return _opened(equations, crossing)


def _free_agents(equations: Equations) -> Array:
    free = (
        np.arange(equations.agents) if equations.held is None else np.flatnonzero(~equations.held)
    )
    if not len(free):
        raise InputError("Every agent is held at a limit, so u moves nothing. Use at='links'.")
    return free


def _cut(equations: Equations, keys: list[tuple[str, str]]) -> Any:
    return replace(equations, terms=equations.terms | dict.fromkeys(keys, 0.0)).matrix()


def _opened(
    equations: Equations, keys: list[tuple[str, str]], channels: Array | None = None
) -> ct.StateSpace:
    sources = [name for name in ORDER if name in equations.states and name in {s for _, s in keys}]
    indices = [np.arange(equations.size)[equations.layout[name]] for name in sources]
    if not indices:
        # The integral controller is clamped: its nu is no state, and nothing comes back.
        return ct.ss([], [], [], [[0.0]])
    states = np.concatenate(indices) if channels is None else indices[0][channels]
    opened = _cut(equations, keys)
    B = (equations.matrix() - opened)[:, states]
    C = sparse.eye_array(equations.size, format="csr")[states]
    labels = [equations.label(index) for index in states.tolist()]
    return _realize(equations, opened, B, -C, labels, labels)


def _realize(
    equations: Equations, A: Any, B: Any, C: Any, inputs: list[str], outputs: list[str]
) -> ct.StateSpace:
    """The system on the states that are neither held nor hidden."""
    basis, hidden = visible_basis(equations.scaled())
    states = None
    if len(hidden):
        scale = equations.scale()
        left, right = basis.T @ sparse.diags_array(1 / scale), sparse.diags_array(scale) @ basis
    else:
        left, right = basis.T, basis
        states = [equations.label(index) for index in equations.kept().tolist()]
    matrices = [
        sparse.csr_array(each).toarray() for each in (left @ A @ right, left @ B, C @ right)
    ]
    return ct.ss(
        *matrices, 0, 0, inputs=inputs, outputs=outputs, states=states, remove_useless_states=False
    )


def equivalent_equations(loop: MarketLoop, mode: str | None) -> Equations:
    """A small loop that any change common to all channels affects just as it does the mode.

    It has the virtual agents of the class reduction, and one uncoupled agent for the remainder
    of each class that is not held.
    """
    scaled = mode_equations(loop, mode).scaled()
    reduction = reduce_classes(scaled)
    core = reduction.core
    models = np.array([each.members[0] for each in reduction.classes if not each.held], dtype=int)
    terms = dict(core.terms)
    for key, value in core.terms.items():
        if np.ndim(value):
            own = np.broadcast_to(scaled.terms[key], scaled.agents)[models]
            terms[key] = np.append(value, own * (set(key) <= set(core.local)))
    held = None if core.held is None else np.append(core.held, np.zeros(len(models), dtype=bool))
    return Equations(core.agents + len(models), terms, {}, held)


def sampling_limit(loop: MarketLoop, scheme: str = "hold", mode: str | None = None) -> float:
    """The period at which a sampled version of one linear mode first loses stability.

    Parameters
    ----------
    loop : MarketLoop
    scheme : {'hold', 'euler'}
        ``'hold'``: agents and operator run in continuous time, and their messages are sampled
        and held. ``'euler'``: the whole loop takes forward-Euler steps.
    mode : {'clamped', 'free'}, optional
        By default the mode at the equilibrium.

    Returns
    -------
    float
        NaN if the mode itself does not converge; also, with a `LoopWarning`, if its damping is
        lost in rounding. A period that leaves out a growing oscillation of held agents says so in
        its `caveat`, which is printed with it.

    Examples
    --------
    >>> round(sce.sampling_limit(sce.closed_loop(sce.cases.four_agents(), price_cap=4)), 8)
    0.01754298
    """
    require_choice("scheme", scheme, ("hold", "euler"))
    found = mode_spectrum(loop, mode)
    poles = found.distinct
    if (poles.real >= 0).any():
        return np.nan
    if scheme == "euler":
        period = float((-2 * poles.real / np.abs(poles) ** 2).min())
    else:
        links = open_links(equivalent_equations(loop, mode))
        period = hold_limit(links.A, -links.B @ links.C)
    if np.isnan(period):
        reason = _lost_in_rounding(f"The {mode_name(loop, mode)} mode", "sampling limit")
        warnings.warn(reason, LoopWarning, stacklevel=2)
    elif caveat := _hidden_caveat(found.hidden, "sampling"):
        period = Period(period)
        period.caveat = caveat
    return period


def _lost_in_rounding(subject: str, sought: str) -> str:
    return (
        f"{subject} is damped too lightly, against its fastest pole, for its {sought} to be found "
        "in floating point. Use balanced gains, or units in which q is nearer to 1."
    )


def norms(
    loop: MarketLoop, inputs: Names = "a", outputs: Names = "price", mode: str | None = None
) -> Norms:
    """The H2 and H-infinity norms of one linear mode, through Slycot.

    `inputs`, `outputs` and `mode` are as in `frequency_response`.

    Returns
    -------
    Norms
        With `h2`, `hinf` and `peak_frequency`. Both norms are infinite for a mode that is not
        stable, and NaN for one whose damping is lost in rounding; `reason` says why.

    Examples
    --------
    >>> round(sce.norms(sce.closed_loop(sce.cases.four_agents(), price_cap=4)).hinf, 6)
    22.396137
    """
    name, equations = mode_name(loop, mode), mode_equations(loop, mode)
    require_dense_model(equations.size)
    sources = parse_signals(loop, inputs, INPUTS, "input")
    sinks = parse_signals(loop, outputs, output_names(loop), "output")
    found = mode_spectrum(loop, name)
    poles = found.distinct
    if any(signal in ("rho", "eps") for signal, _ in sinks):
        poles = found.eigenvalues
    if (poles.real >= 0).any():
        reason = (
            f"The {name} mode is not stable: {describe_poles(poles[poles.real >= 0])} do not decay."
        )
        return Norms(np.inf, np.inf, np.nan, reason)
    places, layout = equations.slices(INPUTS), equations.layout
    B = equations.matrix(None, INPUTS)[:, [places[signal].start + i for signal, i in sources]]
    C = np.zeros((len(sinks), equations.size))
    for row, ((signal, agent), weight) in enumerate(zip(*as_states(loop, sinks), strict=True)):
        if signal in layout:
            C[row, layout[signal].start + agent] = weight
    labels = signal_labels(sources), signal_labels(sinks)
    result = system_norms(_realize(equations, equations.matrix(), B, sparse.csr_array(C), *labels))
    if result.hinf == np.inf:
        return Norms(np.nan, np.nan, np.nan, _lost_in_rounding(f"The {name} mode", "norms"))
    return result


@dataclass(frozen=True)
class SmallGain:
    """The H-infinity norms of the two halves of the loop, scaled by ``sqrt(q)``.

    Attributes
    ----------
    plant : float
        From ``u`` to ``x``.
    controller : float
        From ``x`` to ``u``. Either is NaN, with a `LoopWarning`, if it is lost in rounding.
    """

    plant: float
    controller: float

    @property
    def holds(self) -> bool:
        """Whether their product is at most 1, so that no delay in ``u`` makes the mode unstable."""
        return self.plant * self.controller <= 1 + 1e-8


def small_gain(loop: MarketLoop, mode: str | None = None) -> SmallGain:
    """The small-gain check of the paper's controller, in one linear mode.

    Examples
    --------
    >>> sce.small_gain(sce.closed_loop(sce.cases.four_agents(), price_cap=4)).holds
    True
    """
    equations = mode_equations(loop, mode)
    if not controller_of(loop).small_gain:
        raise InputError(
            "The small-gain check is for the paper's controller. For another, stability(loop) "
            "checks what is proven, such as the integral controller's frequency criterion."
        )
    require_dense_model(equations.size)
    root, free = np.sqrt(loop.market.q), _free_agents(equations)
    plant = equations.without("u").without("pi").without("nu").without("mu")
    controller = replace(equations, held=None)
    for name in plant.states:
        controller = controller.without(name)
    peaks = []
    for half, source, sink, weights in ((plant, "u", "x", root), (controller, "x", "u", 1 / root)):
        scaling = sparse.diags_array(weights).tocsr()[free]
        B = half.matrix(None, [source]) @ scaling.T
        C = scaling @ sparse.eye_array(half.size, format="csr")[half.layout[sink]]
        labels = (half.labels([name], free.tolist()) for name in (source, sink))
        peaks.append(system_norms(_realize(half, half.matrix(), B, C, *labels)).hinf)
    # Each half is damped whatever q is, so only rounding can make its norm infinite.
    if np.inf in peaks:
        warnings.warn(_lost_in_rounding("A half of the loop", "norm"), LoopWarning, stacklevel=2)
    return SmallGain(*(np.nan if peak == np.inf else peak for peak in peaks))
