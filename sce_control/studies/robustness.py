"""How much gain error, delay and sampling a market loop stands, in one of its linear modes."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from sce_control.algebra.half_plane import describe_poles
from sce_control.errors import InputError, LoopWarning, require_choice
from sce_control.linear.norms import Norms, system_norms
from sce_control.linear.sampling import hold_limit
from sce_control.loop.closed import (
    MarketLoop,
    acting_in,
    changed,
    controller_of,
    is_structured,
    mode_name,
    near_rest,
    network_of,
    output_names,
)
from sce_control.loop.equations import INPUTS
from sce_control.loop.links import Links
from sce_control.loop.parts import Part, require_dense_model
from sce_control.loop.structured.views import mode_equations
from sce_control.studies.frequency import (
    Names,
    as_states,
    linear_system,
    mode_system,
    parse_signals,
    signal_labels,
)
from sce_control.studies.opening import equivalent_network, hidden_caveat, open_messages
from sce_control.studies.period_search import searched_period
from sce_control.studies.spectra import mode_spectrum
from sce_control.studies.stability.network import network_mode
from sce_control.studies.structured import equivalent_equations, free_agents, open_links, realize


class Period(float):
    """A number, with a `caveat` that is printed beside it."""

    caveat = ""

    def __repr__(self) -> str:
        return f"{float(self)!r} ({self.caveat})"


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
        its `caveat`, which is printed with it. Beside a clock of the loop's own, only periods in a
        simple ratio to it are tried, and the last stable one is given, within half a percent.

    Examples
    --------
    >>> round(sce.sampling_limit(sce.closed_loop(sce.cases.four_agents(), price_cap=4)), 8)
    0.01754298
    """
    require_choice("scheme", scheme, ("hold", "euler"))
    name = mode_name(loop, mode)
    if scheme == "hold" and loop.links and loop.links.period:
        # The period is what is sought. The gains stay, though their default depends on it.
        loop = changed(loop, gains=loop.gains, links=Links(loop.links.delay))
    if is_structured(loop):
        found = mode_spectrum(loop, name)
        poles, hidden = found.distinct, found.hidden
    else:
        poles, hidden = network_mode(loop, name)[3:5]
    if scheme == "euler" and _is_timed(loop):
        raise InputError(
            "A loop with a delay or a clock has no forward-Euler step of its own. Use "
            "scheme='hold', or judge the loop as it is with stability."
        )
    if (poles.real >= 0).any() or not (len(poles) or is_structured(loop)):
        return np.nan
    if scheme == "euler":
        period = float((-2 * poles.real / np.abs(poles) ** 2).min())
    elif is_structured(loop):
        links = open_links(equivalent_equations(loop, name))
        period = hold_limit(links.A, -links.B @ links.C)
    elif _is_timed(loop) and len(hidden):
        raise InputError(
            "Any sampling of the messages makes a hidden oscillation of the held agents' rho and "
            "eps grow, and beside a delay or a clock it cannot be left out. Use reduced=True, "
            "which has no such states."
        )
    elif _is_timed(loop):
        period = searched_period(loop, name, poles)
    else:
        links = open_messages(equivalent_network(loop := near_rest(loop)), acting_in(loop, name))
        # Samples of one instant see one another, where a block passes a message straight on.
        passed = np.linalg.solve(np.eye(links.ninputs) + links.D, links.C)
        period = hold_limit(links.A, -links.B @ passed)
    if np.isnan(period):
        reason = _lost_in_rounding(f"The {mode_name(loop, mode)} mode", "sampling limit")
        warnings.warn(reason, LoopWarning, stacklevel=2)
    elif caveat := hidden_caveat(hidden, "sampling"):
        period = Period(period)
        period.caveat = caveat
    return period


def _is_timed(loop: MarketLoop) -> bool:
    pieces = network_of(loop).pieces
    return any(not isinstance(piece, Part) and piece.form.is_timed for piece in pieces)


def _lost_in_rounding(subject: str, sought: str) -> str:
    return (
        f"{subject} is damped too lightly, against its fastest pole, for its {sought} to be found "
        "in floating point. Use balanced gains, or units in which q is nearer to 1."
    )


def norms(
    loop: Any, inputs: Names | None = None, outputs: Names | None = None, mode: Any = None
) -> Norms:
    """The H2 and H-infinity norms of a linear system, or of one linear mode of a loop.

    `loop`, `inputs`, `outputs` and `mode` are as in `frequency_response`. For a market loop the
    default is from ``'a'`` to ``'price'``.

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
    if not isinstance(loop, MarketLoop):
        return system_norms(linear_system(loop, mode), inputs, outputs)
    name = mode_name(loop, mode)
    require_dense_model(network_of(loop).size)
    sources = parse_signals(loop, "a" if inputs is None else inputs, INPUTS, "input")
    sinks = parse_signals(
        loop, "price" if outputs is None else outputs, output_names(loop), "output"
    )
    if not is_structured(loop):
        return system_norms(mode_system(loop, name, sources, sinks))
    equations = mode_equations(loop, name)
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
    labels = signal_labels(loop, sources), signal_labels(loop, sinks)
    result = system_norms(realize(equations, equations.matrix(), B, sparse.csr_array(C), *labels))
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
    mode = mode_name(loop, mode)
    if not (controller_of(loop).small_gain and is_structured(loop)):
        raise InputError(
            "The small-gain check is for the paper's own loop. For another, stability(loop) "
            "checks what is proven, such as the integral controller's frequency criterion."
        )
    equations = mode_equations(loop, mode)
    require_dense_model(equations.size)
    root, free = np.sqrt(loop.market.q), free_agents(equations)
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
        peaks.append(system_norms(realize(half, half.matrix(), B, C, *labels)).hinf)
    # Each half is damped whatever q is, so only rounding can make its norm infinite.
    if np.inf in peaks:
        warnings.warn(_lost_in_rounding("A half of the loop", "norm"), LoopWarning, stacklevel=2)
    return SmallGain(*(np.nan if peak == np.inf else peak for peak in peaks))
