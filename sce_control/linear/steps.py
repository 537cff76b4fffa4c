"""Frequencies spaced by their distance to the poles, so that no resonance falls between two."""

from collections.abc import Iterable

import numpy as np

from sce_control.arrays import EPS, Array

# No step is longer than this share of the distance to the nearest pole.
STEP = 0.5
# The steps from zero and to infinity keep this factor away from the sizes of the poles.
END_GAP = 16
# Frequencies this close, relatively, are not told apart.
NARROWEST = 4 * EPS


def resolving_frequencies(poles: Array, including: Iterable[float] = ()) -> list[float]:
    """Ascending frequencies from zero to infinity for a system with these stable `poles`."""
    sizes = np.abs(poles)
    frequencies = [0.0]
    for stop in np.unique([sizes.min() / END_GAP, *including, sizes.max() * END_GAP]):
        while frequencies[-1] < stop:
            here = frequencies[-1]
            step = STEP * np.abs(1j * here - poles).min()
            frequencies.append(float(min(here + max(step, NARROWEST * here), stop)))
    return [*frequencies, np.inf]
