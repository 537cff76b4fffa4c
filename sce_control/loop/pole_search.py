"""Search for the gains of a primal-dual loop that make its slowest pole decay fastest.

The matrix is ``K X``, so the derivative of an eigenvalue by the logarithm of one gain is the
eigenvalue times that state's participation factor. A quasi-Newton method follows a smoothed
minimum of the decay rates, and the best point seen by the exact measure is returned.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from sce_control.algebra.eigen import eigensystem
from sce_control.arrays import Array

_SHARPNESS = (4.0, 40.0)
_WIDEST_CHANGE = 12.0
# The smoothed penalty aims this far below the pole limit, so that its optimum respects it.
_POLE_MARGIN = 0.01
_POLE_PENALTY = 300.0


def improve_gains(
    matrix: Array,
    owner: Array,
    starts: Sequence[Array],
    largest_pole: float | None,
    evaluations: int,
    descents: int | None = None,
) -> Array:
    """The logarithms of the best gains found; never worse than the first of `starts`.

    `matrix` is the free mode at unit gains, with ``mu`` last. State ``i`` has gain number
    ``owner[i]``, or none for -1. With a `largest_pole` the aim is the decay rate within that
    bound, and without it the speed ratio. The best `descents` starts get `evaluations` each.
    """
    search = _Search(matrix, owner, largest_pole)
    for start in sorted(starts, key=lambda point: search.cost(point, _SHARPNESS[0])[0])[:descents]:
        bounds = list(zip(start - _WIDEST_CHANGE, start + _WIDEST_CHANGE, strict=True))
        options = {"maxfun": evaluations // len(_SHARPNESS), "maxls": 8}
        point = start
        for sharpness in _SHARPNESS:
            point = minimize(
                search.cost, point, (sharpness,), "L-BFGS-B", True, bounds=bounds, options=options
            ).x
    return starts[0] if search.best is None else search.best


class _Search:
    def __init__(self, matrix: Array, owner: Array, largest_pole: float | None) -> None:
        self.matrix, self.owner, self.largest_pole = matrix, owner, largest_pole
        self.best: Array | None = None
        self.best_score = -np.inf

    def cost(self, point: Array, sharpness: float) -> tuple[float, Array]:
        """The smoothed cost and its gradient."""
        poles, slopes = self._poles(point)
        decay = np.maximum(-poles.real, 1e-300)
        log_decay, log_size = np.log(decay), np.log(np.abs(poles))
        limit = None if self.largest_pole is None else np.log(self.largest_pole)
        score = log_decay.min() - (log_size.max() if limit is None else 0)
        if score > self.best_score and (limit is None or log_size.max() <= limit):
            self.best, self.best_score = point.copy(), score
        cost = logsumexp(-sharpness * log_decay) / sharpness
        gradient = slopes.real @ (softmax(-sharpness * log_decay) / decay)
        if limit is None:
            cost += logsumexp(sharpness * log_size) / sharpness
            weights = softmax(sharpness * log_size)
        else:
            excess = np.maximum(log_size - limit + _POLE_MARGIN, 0)
            cost += _POLE_PENALTY * (excess**2).sum()
            weights = 2 * _POLE_PENALTY * excess
        gradient += (slopes / poles).real @ weights
        tuned = self.owner >= 0
        gradient = np.nan_to_num(gradient[tuned]).clip(-1e6, 1e6)
        return float(cost), np.bincount(self.owner[tuned], gradient, len(point))

    def _poles(self, point: Array) -> tuple[Array, Array]:
        """The poles of both modes, and their derivatives by the logarithm of each state's gain."""
        root = np.exp(np.append(point, 0)[self.owner] / 2)
        scaled = self.matrix * root * root[:, None]
        loss = (scaled + scaled.T) / 2
        poles, slopes = [], []
        for size in (len(root), len(root) - 1):
            values, right, left = eigensystem(scaled[:size, :size], refine=False)
            # From the symmetric part, a slow decay is not lost in the rounding of fast poles.
            real = (right.conj() * (loss[:size, :size] @ right)).real.sum(axis=0)
            poles.append(np.minimum(real, -1e-300) + 1j * values.imag)
            slopes.append(np.pad(right * left.T * values, ((0, len(root) - size), (0, 0))))
        return np.concatenate(poles), np.concatenate(slopes, axis=1)
