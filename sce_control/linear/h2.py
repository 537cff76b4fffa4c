"""The H2 norm of a stable model."""

import numpy as np
from scipy.special import erfc

from sce_control.algebra.lyapunov_equation import LyapunovEquation
from sce_control.arrays import EPS, Array
from sce_control.linear.envelope import Envelope, common_period
from sce_control.linear.model import Model
from sce_control.linear.steps import MOST_STEPS, resolving_frequencies

# The Gramian is trusted if it gives the squared norm to this relative error.
_TRUSTED = 1e-9
# Gauss points in each resolving step, which integrate to about 1e-12.
_POINTS = 8
# The fade from the true phases of the delays to their mean is this wide, in radians of the slowest
# beat between them, and ends so many widths from its middle.
_FADE, _WIDTHS = 9.0, 5
# A mode that decays by so many e-folds between two echoes leaves no trace in the next.
_DIED_OUT = 25


def h2_norm(model: Model, poles: Array) -> float:
    """Infinite if white noise passes straight through; NaN if delays put it out of reach."""
    _, B, C, D = model.system
    if D.any() and not model.dt:
        return np.inf
    if not (B.any() and C.any()):
        return float(np.linalg.norm(D))
    if model.delays.size:
        return float(np.sqrt(_delayed_energy(Envelope(model)) / np.pi))
    energy, error = _by_gramian(model)
    if not error <= _TRUSTED * energy:
        # A sum of squares cannot cancel, as the Gramian's entries do in a small difference.
        nodes, weights = _quadrature(np.array(resolving_frequencies(model, poles)))
        energy = weights @ _power(model, nodes) * (model.dt or 1) / np.pi
    return float(np.sqrt(energy))


def _by_gramian(model: Model) -> tuple[float, float]:
    """The squared norm, and an estimate of its error."""
    A, B, C, D = model.system
    with np.errstate(all="ignore"):
        try:
            equation = LyapunovEquation(A, bool(model.dt))
            gramian, error = equation.refine(equation.solve(C.T @ C), C.T @ C)
        except np.linalg.LinAlgError:
            return 0.0, np.inf
        terms = np.sum((np.sqrt(np.abs(gramian.diagonal())) @ np.abs(B)) ** 2)
        return float(np.sum(B * (gramian @ B)) + np.sum(D**2)), float((error + EPS) * terms)


def _delayed_energy(envelope: Envelope) -> float:
    """The integral of the squared response, which fades into its mean over the delays' phases."""
    model, outline = envelope.model, list(envelope.responses())
    if outline[-1] is not None and outline[-1].any():
        return np.inf
    period = common_period(model.delays)
    beat = 2 * np.pi / period if period else np.diff(np.unique([0, *model.delays])).min() / 2
    ringing = envelope.poles[np.abs(envelope.poles.real) * beat < _DIED_OUT]
    start = max(
        envelope.reach(np.array([each is None for each in outline])),
        2 * np.abs(ringing).max(initial=0),
        envelope.start,
    )
    width = _FADE / beat
    middle, end = start + _WIDTHS * width, start + 2 * _WIDTHS * width
    if end > MOST_STEPS * envelope.band.longest or (swept := envelope.band.up_to(end))[-1] < end:
        return np.nan
    nodes, weights = _quadrature(np.array(swept))
    energy = weights * erfc((nodes - middle) / width) / 2 @ _power(model, nodes)
    beyond = envelope.frequencies[envelope.frequencies > start]
    nodes, weights = _quadrature(np.union1d(np.linspace(start, end, 2 * _WIDTHS + 1), beyond))
    means = [np.nan if r is None else _squares(r[1:]).mean() for r in envelope.responses(nodes)]
    return float(energy + weights * erfc((middle - nodes) / width) / 2 @ means)


def _quadrature(ends: Array) -> tuple[Array, Array]:
    """Nodes and weights for the steps between `ends`; a step to infinity is taken in ``1 / w``."""
    places, shares = np.polynomial.legendre.leggauss(_POINTS)
    places, shares = (places + 1) / 2, shares / 2
    finite = ends[np.isfinite(ends)]
    widths = np.diff(finite)[:, None]
    nodes, weights = (finite[:-1, None] + widths * places).ravel(), (widths * shares).ravel()
    if len(finite) == len(ends):
        return nodes, weights
    last = finite[-1]
    return np.append(nodes, last / places), np.append(weights, last * shares / places**2)


def _power(model: Model, frequencies: Array) -> Array:
    return np.concatenate([_squares(each) for each in model.batches(frequencies)])


def _squares(responses: Array) -> Array:
    return np.asarray(np.sum(np.abs(responses) ** 2, axis=(1, 2)))
