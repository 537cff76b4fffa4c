"""The hold limit against closed forms, and against python-control's zero-order hold."""

import control as ct
import numpy as np
import pytest
from disguises import integer_disguise
from scipy.linalg import block_diag

import sce_control as sce
from sce_control.errors import InputError
from sce_control.linear.sampling import hold_limit

ROTATION = np.array([[0.0, 1.0], [-1.0, 0.0]])


def radius(A0, coupling, period):
    held = ct.ss(A0, coupling, np.eye(len(A0)), 0).sample(period)
    return np.abs(np.linalg.eigvals(held.A + held.B)).max()


@pytest.mark.parametrize("rate", [1e-6, 1, 1e6])
@pytest.mark.parametrize(("a", "k"), [(-1, 3), (1, 3), (-1, 1.0001), (1, 1.0001)])
def test_one_state(a, k, rate):
    expected = np.log((k + a) / (k - a)) / a / rate
    assert hold_limit([[a * rate]], [[-k * rate]]) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("decay", [1, 5e-8, 1e-10])
def test_slow_oscillation_beside_a_fast_pole(decay):
    coupling = block_diag(ROTATION - decay * np.eye(2), 0)
    limit = hold_limit(np.diag([0, 0, -100.0]), coupling)
    assert limit == pytest.approx(2 * decay / (1 + decay**2), rel=1e-6, abs=0)


@pytest.mark.parametrize("coupling", [0, 0.5, -0.5, -1])
def test_no_limit(coupling):
    assert hold_limit([[-1]], [[coupling]]) == np.inf


@pytest.mark.parametrize("coupling", [1, 2])
def test_loop_that_is_not_stable(coupling):
    assert np.isnan(hold_limit([[-1]], [[coupling]]))


def test_narrow_window_where_an_oscillation_aliases():
    A0, coupling = ROTATION - 1e-3 * np.eye(2), np.diag([0.003, -0.003])
    limit = hold_limit(A0, coupling)
    assert np.pi - 0.01 < limit < np.pi
    assert radius(A0, coupling, limit - 1e-6) < 1 < radius(A0, coupling, limit + 1e-6)
    assert radius(A0, coupling, np.pi + 0.01) < 1


@pytest.mark.parametrize(("damping", "detuning"), [(0.1, 0), (1e-4, 0.5)])
def test_undamped_mode_is_lost_before_a_whole_turn(damping, detuning):
    limit = hold_limit(ROTATION, -damping * np.eye(2) - detuning * ROTATION)
    expected = 2 * np.arctan2(damping, damping**2 + detuning**2 - detuning)
    assert limit == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_stable_below_the_limit_and_unstable_above(seed):
    A0, coupling = np.random.default_rng(seed).normal(size=(2, 5, 5))
    A0 -= (np.linalg.eigvals(A0 + coupling).real.max() + 0.3) * np.eye(5)
    limit = hold_limit(A0, coupling)
    below = np.linspace(0.01, 1 - 1e-7, 60) * min(limit, 100)
    assert max(radius(A0, coupling, period) for period in below) < 1
    assert limit == np.inf or radius(A0, coupling, limit * (1 + 1e-7)) > 1


@pytest.mark.parametrize("coupling", [np.eye(3), [1, 2], [[np.nan, 0], [0, 0]]])
def test_bad_matrices_are_refused(coupling):
    with pytest.raises(InputError, match="coupling"):
        hold_limit(-np.eye(2), coupling)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("largest", [1e2, 1e6])
def test_hidden_structure_gives_the_limit_or_nan(seed, largest):
    def limit(largest):
        L = integer_disguise([2], [1, 3, 2, 0], seed, largest)
        return hold_limit(L.A, -L.B @ L.C)

    found = limit(largest)
    assert found == pytest.approx(limit(0), rel=1e-3) or (largest > 1e2 and np.isnan(found))


def test_light_damping_keeps_its_digits():
    paper = sce.cases.four_agents()
    markets = {k: sce.Market(paper.q * k, paper.c * k, paper.a) for k in (1e-3, 1e-4)}
    limits = [sce.sampling_limit(sce.closed_loop(m, 4 * k)) / k**3 for k, m in markets.items()]
    # For small q, the limit goes with its cube.
    assert limits[1] == pytest.approx(limits[0], rel=1e-4)
