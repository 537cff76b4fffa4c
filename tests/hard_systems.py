"""Seeded linear systems that are hard to simulate, and their solutions to 120 digits."""

import decimal
import math
from typing import NamedTuple

import numpy as np
from scipy import linalg


class Case(NamedTuple):
    """``x' = A x + b (1 + slope t)`` from `start` to the time `end`."""

    A: np.ndarray
    b: np.ndarray
    start: np.ndarray
    end: float
    slope: float = 0.0


def rates(rng, count):
    """Slow, clustered, repeated or widely spread decay rates."""
    kind, centre = rng.integers(5), 10 ** rng.uniform(-5, 1)
    if kind == 0:
        return centre * np.arange(1, count + 1)
    if kind == 1:
        return centre * (1 + 10 ** rng.uniform(-12, -1) * rng.uniform(0, count, count))
    if kind == 2:
        return rng.choice(10 ** rng.uniform(-5, 6, 2), count)
    return centre * 10 ** rng.uniform(0, 2 if kind == 3 else 10, count)


def poles(rng, count):
    """`rates` as poles, some in pairs with a damping of 0.001 or more."""
    found = -rates(rng, count).astype(complex)
    for k in range(0, 2 * rng.integers(count // 2 + 1), 2):
        found[k] *= np.exp(1j * np.arccos(10 ** rng.uniform(-3, 0)))
        found[k + 1] = found[k].conjugate()
    return found


def cascade(rng, size):
    decay = rates(rng, size)
    gains = [np.ones(size), decay, 10 ** rng.uniform(-3, 3, size)][rng.integers(3)]
    return np.diag(gains[1:], -1) - np.diag(decay), gains[0] * np.eye(size)[0]


def companion(rng, size):
    return linalg.companion(np.poly(poles(rng, size)).real), np.eye(size)[0]


def sections(rng, size):
    """Companion forms in series, the first perhaps an integrator."""
    sizes = np.diff(np.unique([0, size, *rng.integers(1, size, 2)]))
    A = linalg.block_diag(*(companion(rng, count)[0] for count in sizes))
    for first in np.cumsum(sizes)[:-1]:
        A[first, first - 1] = 1
    A[0, sizes[0] - 1] *= rng.random() < 0.7
    return A, np.eye(size)[0]


def mixed(rng, size):
    """A cascade in a random basis, where every state holds every mode."""
    decay, basis = np.sort(rates(rng, size)), rng.normal(size=(size, size))
    A = np.diag(decay[:-1] * rng.uniform(0, 2, size - 1), -1) - np.diag(decay)
    return basis @ A @ np.linalg.inv(basis), rng.normal(size=size)


FAMILIES = {family.__name__: family for family in (cascade, companion, sections, mixed)}


def hard_case(family, seed, largest=8):
    rng = np.random.default_rng([seed, list(FAMILIES).index(family)])
    size = int(rng.integers(2, largest + 1))
    A, b = FAMILIES[family](rng, size)
    start = rng.normal(size=size) * (rng.random(size) < rng.choice([0, 0, 0.3, 1]))
    units = 10 ** (rng.choice([0, 8]) * rng.uniform(-1, 1, size))
    order, end = rng.permutation(size), 10 ** rng.uniform(0, 7)
    A = (A * units[:, None] / units)[order][:, order]
    return Case(A, (b * units)[order], (start * units)[order], end, (rng.random() < 0.2) / end)


def exact_states(case):
    """Times that double from far below the fastest time scale to the end, and the states there."""
    size = len(case.b)
    matrix = np.zeros((size + 2, size + 2))
    matrix[:size] = np.column_stack([case.A, case.b, case.b * case.slope])
    matrix[-1, -2] = 1
    fastest = np.abs(np.linalg.eigvals(np.abs(case.A))).max()
    doublings = max(math.ceil(math.log2(case.end * fastest + 1)), 0) + 12
    with decimal.localcontext(prec=120):
        precise = np.vectorize(decimal.Decimal, otypes=[object])
        small = precise(matrix) * decimal.Decimal(case.end) / 2**doublings
        power = term = precise(np.eye(size + 2))
        for k in range(1, size + 20):
            term = term @ small / k
            power = power + term
        start, states = precise(np.append(case.start, [1, 0])), [case.start]
        for _ in range(doublings + 1):
            states.append((power @ start)[:size].astype(float))
            power = power @ power
    return np.append(0, case.end / 2.0 ** np.arange(doublings, -1, -1)), np.array(states).T


def own_size_error(found, exact):
    """The largest error of a state, as a share of the most that this state has been by then."""
    sizes = np.maximum.accumulate(np.abs(exact), axis=1)
    return (np.abs(found - exact) / np.maximum(sizes, 1e-200)).max()
