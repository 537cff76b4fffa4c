"""Frequencies spaced by their distance to the poles, so that no resonance falls between two."""

from collections.abc import Iterable

import numpy as np

from sce_control.arrays import EPS, Array
from sce_control.linear.model import Model

# No step is longer than this share of the distance to the nearest pole, nor turns a delay further.
STEP = 0.5
# The steps from zero and to infinity keep this factor away from the sizes of the poles.
END_GAP = 16
# Frequencies this close, relatively, are not told apart.
NARROWEST = 4 * EPS
# A delay turns the response without end. It is followed for at most this many steps.
MOST_STEPS = 10_000


def resolving_frequencies(
    model: Model, poles: Array, including: Iterable[float] = (), narrowest: float = NARROWEST
) -> list[float]:
    """Ascending frequencies from zero to the top, for a `model` whose ``A`` has these `poles`.

    Delays are left out of account.
    """
    rates = model.rates(poles)
    sizes = np.abs(rates[rates != 0])
    if not sizes.size:
        return [0.0, model.top]
    # Each state of a discrete system may be a delay of one sample.
    longest = 2 * STEP / (model.dt * (len(rates) + 3)) if model.dt else np.inf
    last = model.top if model.dt else sizes.max() * END_GAP
    stops = np.unique([min(sizes.min() / END_GAP, longest), *including, last])
    frequencies = [0.0, float(stops[0])]
    for stop in stops:
        while frequencies[-1] < stop:
            here = frequencies[-1]
            step = min(STEP * np.abs(1j * here - rates).min(), longest)
            frequencies.append(float(min(here + max(step, narrowest * here), stop)))
    return frequencies if model.dt else [*frequencies, np.inf]


class Band:
    """Resolving frequencies for a stable model with delays, whose poles are too many to list."""

    def __init__(self, model: Model) -> None:
        self._model = model
        # Equal delays are more often side by side than in a row.
        self.longest = STEP / min(model.delays.sum(), 4 * np.unique(model.delays).sum())
        self._frequencies = [0.0, self._step(0.0) / END_GAP]

    def up_to(self, top: float) -> list[float]:
        """From zero to just past `top`, or as far as `MOST_STEPS` go."""
        frequencies = self._frequencies
        while frequencies[-1] < top and len(frequencies) < MOST_STEPS:
            here = frequencies[-1]
            frequencies.append(here + max(self._step(here), NARROWEST * here))
        return frequencies[: np.searchsorted(frequencies, top) + 1]

    def _step(self, frequency: float) -> float:
        """By the distance to the nearest pole that Newton's method would estimate."""
        variable, slope = self._model.variable(frequency)
        inverse = np.linalg.inv(np.diag(variable) - self._model.system.A)
        nearness = np.abs(np.linalg.eigvals(inverse * slope)).max()
        return float(STEP / max(nearness, STEP / self.longest))
