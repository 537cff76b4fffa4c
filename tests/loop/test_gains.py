import numpy as np
import pytest
from oracles import population

import sce_control as sce

PAPER = sce.cases.four_agents()


def with_q(q):
    return sce.Market(q, -10 * np.ones(len(q)), np.ones(len(q)))


def decay_and_largest(market, gains):
    """Of the worse mode, from NumPy's eigenvalues of the interconnected system."""
    loop = sce.closed_loop(market, 4, gains)
    poles = np.concatenate([loop.mode(mode).poles() for mode in ("clamped", "free")])
    return -poles.real.max(), np.abs(poles).max()


def speed_ratio(market):
    modes = sce.stability(sce.closed_loop(market, 4, sce.Gains.balanced(market))).modes.values()
    return min(mode.decay_rate / np.abs(mode.eigenvalues).max() for mode in modes)


def market_with_cosine(cosine, count=20_000):
    """One flexible agent among many stiff ones."""
    stiffness = np.geomspace(1, count ** (1 / 2), 4000)
    sums = [1 + (count - 1) * stiffness**-k for k in (1.0, 2.0, 3.0)]
    reached = np.flatnonzero(sums[1] / np.sqrt(sums[0] * sums[2]) >= cosine)
    last = reached[np.diff(reached, append=0) != 1][0]
    return with_q(np.append(1, np.full(count - 1, stiffness[last])))


def test_the_speed_ratio_of_the_papers_market():
    decay, largest = decay_and_largest(PAPER, sce.Gains.balanced(PAPER))
    assert decay / largest == pytest.approx(0.048, abs=5e-4)


@pytest.mark.parametrize("cosine", [1, 0.9, 0.8, 0.7, 0.6, 0.5])
def test_the_speed_ratio_whatever_the_size_and_the_units(cosine):
    market = market_with_cosine(cosine)
    assert speed_ratio(market) >= 0.042
    assert speed_ratio(with_q(market.q * 1e-3)) == pytest.approx(speed_ratio(market), rel=1e-6)


@pytest.mark.parametrize(("cosine", "standard"), [(0.3, 0.011), (0.15, 0.003)])
def test_own_constants_beat_the_standard_ones_at_a_small_cosine(cosine, standard):
    assert speed_ratio(market_with_cosine(cosine)) > 2 * standard


def test_tune_on_the_papers_market():
    gains = sce.tune(PAPER)
    decay, largest = decay_and_largest(PAPER, gains)
    assert decay >= 4 * 0.008376764221
    assert largest <= 20.1
    assert (gains.x, gains.rho, gains.eps, gains.price) == (1, 1, 1, 1)
    loop = sce.closed_loop(PAPER, 4, gains)
    assert np.array_equal(loop.equilibrium_state, sce.closed_loop(PAPER, 4).equilibrium_state)
    assert all(check.passed for check in sce.stability(loop).checks)


@pytest.mark.parametrize("q", [[0.01, 0.02], [300.0], [0.5, 3, 40]])
def test_tune_is_deterministic_and_never_worse_than_unit_gains(q):
    market = with_q(q)
    gains = sce.tune(market)
    assert np.array_equal(gains.pi, sce.tune(market).pi)
    assert decay_and_largest(market, gains)[0] >= decay_and_largest(market, None)[0]


@pytest.mark.parametrize("q", [[1.0], [np.sqrt(2)] * 2, [np.sqrt(2), np.sqrt(2), 5]])
def test_balanced_and_tuned_gains_cure_the_undamped_markets(q):
    market = with_q(q)
    assert decay_and_largest(market, None)[0] < 1e-14
    assert speed_ratio(market) >= 0.042
    assert decay_and_largest(market, sce.tune(market))[0] > 0.01


def test_tune_refuses_a_large_market():
    with pytest.raises(sce.InputError, match="up to 150 agents"):
        sce.tune(population(151))


def test_a_misspelt_gain_gets_the_nearest_name():
    with pytest.raises(sce.InputError, match="Did you mean 'price'"):
        sce.Gains().replace(prise=2)
