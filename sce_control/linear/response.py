"""The frequency response of a model on a grid that misses no resonance."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import eigvals
from scipy.optimize import linear_sum_assignment

from sce_control.arrays import Array
from sce_control.linear.model import Model
from sce_control.linear.steps import resolving_frequencies

# The grid reaches this factor beyond the slowest and the fastest feature,
_BEYOND = 100
# and has at least so many points in a decade.
_PER_DECADE = 24
# A step is halved while an entry changes in it by more than this share of its size,
_SMOOTH = 0.1
# unless it is this narrow, as beside an undamped pole, or the grid is this long.
_NARROWEST = 1e-13
MOST_POINTS = 20_000
# A pole or zero this small beside the fastest pole is at the origin, if it is not told from there.
_ORIGIN = 1e-7
_LARGEST_FOR_ZEROS = 100


def resolved_response(model: Model, including: Iterable[float] = ()) -> tuple[Array, Array]:
    """Ascending frequencies, with those of `including` in their range, and the responses there."""
    frequencies = _first_grid(model, np.array(list(including)))
    responses = model.responses(frequencies)
    kept = np.isfinite(responses).all(axis=(1, 2))
    frequencies, responses = frequencies[kept], responses[kept]
    most = min(MOST_POINTS, max(2000, 10**7 // model.system.D.size))
    while (room := most - len(frequencies)) > 0:
        sizes = np.abs(responses)
        size = np.maximum(sizes[1:], sizes[:-1])
        # Entries far below the largest, or far below their own peak, may be only rounding.
        size = np.maximum(size, 1e-6 * size.max(axis=(1, 2), keepdims=True))
        size = np.maximum(size, 1e-12 * np.median(sizes, axis=0))
        rough = (np.abs(np.diff(responses, axis=0)) > _SMOOTH * size).any(axis=(1, 2))
        steps = np.flatnonzero(rough & (np.diff(frequencies) > _NARROWEST * frequencies[1:]))[:room]
        middles = (frequencies[steps] + frequencies[steps + 1]) / 2
        added = model.responses(middles)
        kept = np.isfinite(added).all(axis=(1, 2))
        if not kept.any():
            break
        frequencies = np.insert(frequencies, steps[kept] + 1, middles[kept])
        responses = np.insert(responses, steps[kept] + 1, added[kept], axis=0)
    return frequencies, responses


def eigenloci(model: Model, including: Iterable[float] = ()) -> tuple[Array, Array]:
    """Frequencies, and the eigenvalues of the response there: one row for each branch."""
    frequencies, responses = resolved_response(model, including)
    return frequencies, branches(responses)


def branches(responses: Array) -> Array:
    """The eigenvalues of successive matrices, in rows that each follow one of them."""
    values = np.asarray(np.linalg.eigvals(responses), complex)
    if values.shape[1] > 1:
        for k in range(1, len(values)):
            before, now = values[k - 1][:, None], values[k]
            # Relative distances, so that small branches are kept apart beside large ones.
            cost = np.abs(before - now) / (np.abs(before) + np.abs(now) + np.finfo(float).tiny)
            values[k] = now[linear_sum_assignment(cost**2)[1]]
    return values.T


def _first_grid(model: Model, including: Array) -> Array:
    n, A = model.nstates, model.system.A
    # With delays: the poles when they are cut, and when they are wires.
    poles: Array = np.linalg.eigvals(A[:n, :n]) if n else np.zeros(0)
    if n and model.delays.size:
        wired = np.linalg.pinv(np.eye(len(model.delays)) - A[n:, n:]) @ A[n:, :n]
        poles = np.append(poles, np.linalg.eigvals(A[:n, :n] + A[:n, n:] @ wired))
    features = np.append(poles, _zeros(model))
    sizes = np.abs(model.rates(features))
    sizes = np.append(sizes[sizes > 0], 1 / model.delays)
    including = including[(including > 0) & np.isfinite(including)]
    if not sizes.size:
        sizes = including if including.size else np.ones(1)
    high = min(sizes.max() * _BEYOND, model.top) if not model.dt else model.top
    low = min(_slowest(model, sizes), high / _BEYOND) / _BEYOND
    spaced = np.geomspace(low, high, int(np.log10(high / low) * _PER_DECADE) + 2)
    near = resolving_frequencies(model, features, (), _NARROWEST) if features.size else []
    grid = np.unique([*spaced, *near])
    return np.union1d(grid[(grid >= low) & (grid <= high)], including)


def _slowest(model: Model, sizes: Array) -> float:
    """The smallest of `sizes`, past those that are an integrator's rounding."""
    A = model.system.A[: model.nstates, : model.nstates]
    singular = np.linalg.svd(A - bool(model.dt) * np.eye(len(A)), compute_uv=False)
    has_integrator = singular.size and singular[-1] <= 1e-14 * max(singular[0], bool(model.dt))
    return float(sizes[sizes > has_integrator * _ORIGIN * sizes.max()].min())


def _zeros(model: Model) -> Array:
    """The zeros of a small model with one channel, but for those that only rounding makes."""
    system = model.system
    if system.D.shape != (1, 1) or model.delays.size or not 0 < len(system.A) <= _LARGEST_FOR_ZEROS:
        return np.zeros(0)
    unit, rate, _ = system.normalized()
    mass = np.diag(np.append(np.ones(len(unit.A)), 0))
    top, bottom = eigvals(unit.stacked(), mass, homogeneous_eigvals=True)
    kept = (np.abs(bottom) > 1e-4 * np.abs(top)) & (np.abs(top) > _ORIGIN * np.abs(bottom))
    return np.asarray(top[kept] / bottom[kept] * rate)
