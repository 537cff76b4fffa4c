"""Realizations of transfer functions, against their own polynomials in high precision."""

import control as ct
import mpmath as mp
import numpy as np
import pytest

import sce_control as sce
from sce_control.algebra.half_plane import locate_poles
from sce_control.algebra.realization import realize_like_control

s = ct.tf("s")


def stiff_system(seed):
    """A sum or product of lags and resonances, up to 16 decades apart, with gain 1."""
    rng = np.random.default_rng(seed)
    parts = []
    for rate in 10 ** rng.uniform(-8, 8, rng.integers(2, 5)):
        lag = 1 / (s / rate + 1) ** int(rng.integers(1, 4))
        resonance = 1 / ((s / rate) ** 2 + rng.uniform(0.1, 1) * s / rate + 1)
        parts.append(lag if rng.random() < 0.7 else resonance)
    total = parts[0]
    for part in parts[1:]:
        total = total * part if rng.random() < 0.5 else (total + part) * 0.5
    return total


@pytest.mark.parametrize("fast", [1e6, 1e8, 1e12])
def test_step_of_a_stiff_sum(fast):
    G = 0.5 / (s / fast + 1) ** 4 + 0.5 / (s / 1e-4 + 1) ** 3
    times = np.array([0, 1, 1e4, 1e6])
    tau = 1e-4 * times[1:]
    expected = 1 - 0.5 * np.exp(-tau) * (1 + tau + tau**2 / 2)
    assert sce.hybrid_response(G, times, 1).outputs[1:] == pytest.approx(expected, rel=1e-9)
    assert sce.stability(G).verdict == "asymptotically stable"


@pytest.mark.parametrize("seed", range(20))
def test_stiff_systems_keep_their_response_and_stability(seed):
    G = stiff_system(seed)
    found = realize_like_control("G", G)
    assert locate_poles(found.A).stable
    with mp.workdps(60):
        for point in 10.0 ** np.arange(-10, 9) * np.exp(0.7j):
            top, bottom = (
                np.polyval(p[0][0].astype(object), mp.mpc(point)) for p in (G.num, G.den)
            )
            assert found.at(point)[0, 0] == pytest.approx(complex(top / bottom), rel=1e-9)


@pytest.mark.parametrize("fast", [1e3, 1e7 / 3, 1e13 / 7])
def test_undamped_factor_stays_undamped(fast):
    for G in (1 / (s**2 + 0.1) / (s + fast), 1 / (s**2 + fast**2) / (s + 0.1)):
        assert sce.stability(G).verdict == "marginally stable"


@pytest.mark.parametrize(
    "G",
    [
        (s + 2) / (s**2 + 3 * s + 9),
        1 / (s * (s + 1) * (s + 1000)),
        (s + 1) / ((s + 1) * (s + 2)),
        (1 + 10 / s) / (s / 1e4 + 1),
        1 / s**2,
        ct.tf([1, 0.3], [1, -1.5, 0.5], 0.1),
        ct.tf(1, [1, 0, 0], 0.1),
    ],
)
def test_ordinary_systems_keep_the_states_of_control(G):
    for ours, theirs in zip(realize_like_control("G", G), ct.ssdata(G), strict=True):
        assert np.abs(ours - theirs).max() <= 1e-14 * np.abs(theirs).max()


def test_cancelled_unstable_pole_of_a_discrete_system_is_kept():
    G = ct.tf([1, 2], np.poly([-2, -0.5]), 0.1)
    assert locate_poles(realize_like_control("G", G).A, discrete=True).unstable == pytest.approx(-2)


def test_stiff_channels_with_an_integrator_each():
    zero = 0 * s
    L = ct.combine_tf([[1 / s / (s / 1e8 + 1), zero], [zero, 1e-4 / s / (s / 1e-4 + 1)]])
    assert sce.margins(L).phase == pytest.approx(sce.margins(1 / s / (s + 1)).phase)


@pytest.mark.parametrize("dt", [0.1, 0.01, 0.001])
def test_discrete_entries_that_share_an_integrator_keep_it(dt):
    entries = [ct.c2d((a * s + 1) / (s * (0.1 * a * s + 1)), dt) for a in (1, 2)]
    assert sce.stability(ct.combine_tf([entries])).verdict == "marginally stable"
