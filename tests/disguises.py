"""Systems whose structure is hidden, for tests of the frequency domain."""

import control as ct
import numpy as np


def integer_disguise(numerator, denominator, seed, largest):
    """A strictly proper, monic fraction, exactly, in states mixed by integers up to `largest`."""
    rng, n = np.random.default_rng(seed), len(denominator) - 1
    A, B = np.eye(n, k=-1), np.eye(n, 1)
    A[0] = -np.array(denominator[1:])
    C = np.pad(np.array(numerator, float), (n - len(numerator), 0))[None]
    while np.abs(A).max() < largest:
        shear, back = np.eye(n), np.eye(n)
        i, j = rng.choice(n, 2, replace=False)
        shear[i, j] = rng.integers(1, 6) * rng.choice([-1, 1])
        back[i, j] = -shear[i, j]
        A, B, C = shear @ A @ back, shear @ B, C @ back
    return ct.ss(A, B, C, 0)


def rounded_disguise(system, seed, condition):
    """`system` in states mixed by a matrix with this `condition` number, with rounding."""
    rng, system = np.random.default_rng(seed), ct.ss(system)
    n = system.nstates
    left, right = np.linalg.qr(rng.normal(size=(2, n, n)))[0]
    mix = left * np.geomspace(1, condition, n) @ right
    back = np.linalg.inv(mix)
    return ct.ss(mix @ system.A @ back, mix @ system.B, system.C @ back, system.D, system.dt)
