"""Just inside each margin the changed loop is stable, and just outside it is not."""

import control as ct
import numpy as np
import pytest
from scipy.linalg import block_diag

from sce_control.linear.margins import loci, margins

NEAR = 1e-4


def random_loop(seed, channels, pairs):
    """A loop that closes stably, made from its closed loop; often unstable itself."""
    rng = np.random.default_rng(seed)
    frequencies = 10 ** rng.uniform(-0.7, 0.7, pairs)
    dampings = 10 ** rng.uniform(-3, 0, pairs)
    blocks = [w * np.array([[-z, 1], [-1, -z]]) for w, z in zip(frequencies, dampings, strict=True)]
    closed = block_diag(*blocks, -rng.uniform(0.2, 2))
    B = rng.normal(size=(len(closed), channels)) * np.sqrt(-np.diag(closed))[:, None]
    C = rng.normal(size=(channels, len(closed))) * 10 ** rng.uniform(-1.5, 0)
    D = rng.normal(size=(channels, channels)) * 0.2 / channels * (seed % 3 == 0)
    return ct.ss(closed + B @ np.linalg.solve(np.eye(channels) + D, C), B, C, D)


def stable_with(L, change):
    """Whether the loop is stable with a number or a matrix `change` in it."""
    one = np.eye(L.ninputs)
    change = np.dot(change, one)
    A = L.A - L.B @ np.linalg.solve(one + change @ L.D, change @ L.C)
    return np.linalg.eigvals(A).real.max() < 0


def stable_with_delay(L, delay, highest):
    """By Pade sections in series, each of which lags at most 3 rad at the `highest` crossover."""
    count = int(highest * delay / 3) + 1
    section = ct.ss(ct.tf(*ct.pade(1, 7)))
    section = ct.ss(section.A * count / delay, section.B * count / delay, section.C, section.D)
    return stable_with(L * ct.append(*[section**count] * L.ninputs), 1)


def check_margins(L, result):
    inside = np.linspace(0, 1 - NEAR, 25)
    for margin, far in ((result.gain, 1e4), (result.gain_down, 1e-4)):
        finite = 0 < margin < np.inf
        assert all(stable_with(L, k) for k in (margin if finite else far) ** inside)
        assert not finite or not stable_with(L, margin ** (1 + NEAR))

    turn = -1j * np.radians(min(result.phase, 180))
    assert all(stable_with(L, k) for k in np.exp(turn * inside))
    assert result.phase >= 180 or not stable_with(L, np.exp(turn * (1 + NEAR)))

    highest = result.crossovers.max(initial=0)
    if result.delay == np.inf:
        assert stable_with_delay(L, 3, 0)
    else:
        assert all(stable_with_delay(L, result.delay * share, highest) for share in inside[8::8])
        assert not stable_with_delay(L, result.delay * (1 + NEAR), highest)

    # The disk holds the changes (I + d/2) / (I - d/2) with d smaller than the margin.
    one = np.eye(L.ninputs)
    at = L.D if result.disk_frequency == np.inf else L(1j * result.disk_frequency, squeeze=False)
    left, _, right = np.linalg.svd(np.linalg.inv(one + at) - one / 2)
    worst = np.outer(right[0].conj(), left[:, 0].conj()) * result.disk

    def stable_in_disk(d):
        return stable_with(L, np.linalg.solve(one - d / 2, one + d / 2))

    assert all(stable_in_disk((1 - NEAR) * worst * k) for k in np.exp(2j * np.pi * inside))
    assert not stable_in_disk((1 + NEAR) * worst)


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize(("channels", "pairs"), [(1, 1), (1, 6), (2, 3), (6, 12)])
def test_inside_is_stable_and_outside_is_not(seed, channels, pairs):
    L = random_loop(seed, channels, pairs)
    result = margins(L)
    assert result.stable
    check_margins(L, result)


@pytest.mark.parametrize("seed", range(8))
def test_sweep_alone_finds_what_the_eigenproblem_finds(seed, monkeypatch):
    L = random_loop(seed, 3, 6)
    exact = margins(L)
    monkeypatch.setattr(loci, "LARGEST_PENCIL", 0)
    swept = margins(L)
    assert swept.crossovers == pytest.approx(exact.crossovers, rel=1e-9)
    assert (swept.gain, swept.gain_down) == pytest.approx((exact.gain, exact.gain_down), rel=1e-9)
