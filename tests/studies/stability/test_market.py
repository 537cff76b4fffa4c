import control as ct
import mpmath
import numpy as np
import pytest
from oracles import homes_at_five, population, random_market

import sce_control as sce
from sce_control.linear.spectrum import dissipative_spectrum
from sce_control.loop.controllers import primal_dual

PAPER = sce.cases.four_agents()


def loop_with(q, binding, names=None):
    market = sce.Market(q, np.full(len(q), -30.0), np.arange(len(q)) + 1, names)
    return sce.closed_loop(
        market, sce.competitive_equilibrium(market).price + (-1 if binding else 1)
    )


def failed(verdict):
    return {check.name for check in verdict.checks if check.passed is False}


def test_the_papers_market():
    loop = sce.closed_loop(PAPER, 4)
    verdict = sce.stability(loop)
    assert (verdict.verdict, verdict.converges, verdict.scope) == (
        "asymptotically stable",
        True,
        "global",
    )
    assert len(verdict.checks) == 9
    assert all(check.passed for check in verdict.checks)
    for name, decay, frequency in (
        ("clamped", 0.009403050611, 2.255497),
        ("free", 0.008376764221, 2.255860),
    ):
        mode, A = verdict.modes[name], loop.mode(name).A
        assert mode.decay_rate == pytest.approx(decay, abs=1e-12)
        assert mode.frequency == pytest.approx(frequency, abs=1e-6)
        P = mode.lyapunov_matrix
        np.testing.assert_allclose(A.T @ P + P @ A, -np.eye(len(A)), atol=1e-10)
    assert verdict.decay_rate == verdict.modes["clamped"].decay_rate


def test_the_homes():
    assert sce.stability(sce.closed_loop(homes_at_five(), 0.4)).decay_rate == pytest.approx(
        5.78968e-4, abs=1e-9
    )


def test_on_the_switching_surface_the_worse_mode_counts():
    verdict = sce.stability(sce.closed_loop(PAPER, sce.competitive_equilibrium(PAPER).price))
    assert verdict.decay_rate == pytest.approx(0.008376764221)
    assert "switching surface" in verdict.reason


@pytest.mark.parametrize("binding", [True, False])
@pytest.mark.parametrize("twins", [2, 3, 20])
def test_agents_at_the_square_root_of_two_never_settle(binding, twins):
    names = ["stiff", *(f"twin {i}" for i in range(twins))]
    verdict = sce.stability(loop_with([5] + [np.sqrt(2)] * twins, binding, names))
    assert (verdict.verdict, verdict.converges, verdict.decay_rate) == (
        "marginally stable",
        False,
        0,
    )
    assert verdict.frequency == pytest.approx(np.sqrt(2))
    assert "'twin 0', 'twin 1'" in verdict.reason
    assert "1.41421" in verdict.reason
    assert "stiff" not in verdict.reason
    assert failed(verdict) == {"eigenvalues", "LaSalle observability", "Lyapunov matrix"}
    assert verdict.modes["free"].lyapunov_matrix is None


@pytest.mark.parametrize("count", [1, 2, 3, 7, 100])
@pytest.mark.parametrize(("binding", "root"), [(True, 0), (False, 0), (False, 1)])
def test_identical_agents_that_resonate_in_one_mode(count, binding, root):
    w = np.sort(np.roots([1, -(count + 2), count]))[::-1][root]
    q = np.sqrt(w - count if binding else (w - count) / (w - 1))
    verdict = sce.stability(loop_with([q] * count, binding))
    assert verdict.verdict == "marginally stable"
    assert np.abs(verdict.modes[verdict.mode].eigenvalues - 1j * np.sqrt(w)).min() < 1e-12
    assert "'agent 1'" in verdict.reason
    assert sce.stability(loop_with([q] * count, not binding)).converges


@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-9])
def test_nearly_undamped_is_slow_but_stable(gap):
    def verdict(gap):
        return sce.stability(loop_with([np.sqrt(2), np.sqrt(2) + gap, 5], True))

    assert verdict(gap).verdict == "asymptotically stable"
    assert "time constant" in verdict(gap).reason
    assert verdict(gap).decay_rate == pytest.approx(
        verdict(1e-4).decay_rate * (gap / 1e-4) ** 2, rel=0.01
    )


def test_a_decay_rate_far_below_the_rounding_of_the_eigenvalues():
    loop = sce.closed_loop(sce.Market(PAPER.q * 1e-5, PAPER.c, PAPER.a), 4)
    verdict = sce.stability(loop)
    assert verdict.verdict == "asymptotically stable"
    assert verdict.decay_rate == pytest.approx(1.10e-15, rel=0.005, abs=0)
    assert verdict.modes["clamped"].lyapunov_matrix is None
    assert "cannot be verified" in next(
        c.detail for c in verdict.checks if c.name == "Lyapunov matrix"
    )
    assert not failed(verdict)


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_slow_decay_against_fifty_digits(factor):
    loop = loop_with(np.array([1, 7]) * factor, False)
    with mpmath.workdps(50):
        A = mpmath.matrix(loop.mode().A.tolist())
        for i in range(2):  # the stored 1/q is rounded, which the identity would notice
            A[7 + i, 7 + i] = 1 / A[i, i]
        exact = -max(float(value.real) for value in mpmath.eig(A, left=False, right=False))
    assert sce.stability(loop).decay_rate == pytest.approx(exact, rel=1e-5, abs=0)


@pytest.mark.parametrize("seed", range(8))
def test_v_never_rises_whatever_the_gains_and_the_start(seed):
    market, rng = random_market(seed), np.random.default_rng(seed)
    each = {name: rng.uniform(0.2, 5, len(market)) for name in ("x", "rho", "eps", "u", "pi")}
    gains = sce.Gains(**each, price=0.3, nu=2, mu=4)
    loop = sce.closed_loop(market, sce.competitive_equilibrium(market).price + seed % 3 - 1, gains)
    start = np.abs(10 * rng.normal(size=len(loop.equilibrium_state)))
    assert np.diff(sce.market_response(loop, 30, start).lyapunov).max() < 0
    assert all(check.passed for check in sce.stability(loop).checks)


def test_the_checks_fail_on_a_loop_with_too_much_gain(monkeypatch):
    right = primal_dual.controller_terms
    monkeypatch.setattr(primal_dual, "controller_terms", lambda q: right(q) | {("u", "x"): -1.5})
    verdict = sce.stability(sce.closed_loop(PAPER, 4))
    assert (verdict.verdict, verdict.converges) == ("unstable", False)
    assert failed(verdict) >= {
        "eigenvalues",
        "Lyapunov identity",
        "Lyapunov matrix",
        "V never rises",
    }


def test_decay_from_losses_matches_the_eigenvalues():
    rng = np.random.default_rng(0)
    turning, losses = rng.normal(size=(6, 6)), rng.normal(size=(2, 6))
    A = turning - turning.T - losses.T @ losses + 0.1 * rng.normal(size=(6, 6))
    found = dissipative_spectrum(A, losses).values
    np.testing.assert_allclose(np.sort(found.real), np.sort(np.linalg.eigvals(A).real), atol=1e-13)


def test_a_reduced_loop_still_gives_the_whole_lyapunov_matrix():
    market = population(45)
    loop = sce.closed_loop(market, 4, sce.Gains.balanced(market))
    P, A = sce.stability(loop).modes["free"].lyapunov_matrix, loop.mode("free").A
    np.testing.assert_allclose(A.T @ P + P @ A, -np.eye(len(A)), atol=1e-6)


def test_a_hundred_thousand_agents_with_balanced_gains():
    market = population(100_000)
    verdict = sce.stability(sce.closed_loop(market, 4, sce.Gains.balanced(market)))
    assert verdict.converges
    assert len(verdict.modes["free"].eigenvalues) == 500_003
    assert isinstance(verdict.plot(), ct.ControlPlot)


@pytest.mark.parametrize("count", [150, 1000, 200_000])
@pytest.mark.parametrize("binding", [True, False])
def test_a_large_population_of_identical_agents_that_resonates(count, binding):
    excess = 2 / (count + np.hypot(count, 2))  # the larger root is count + 1 + excess
    q = np.sqrt(1 + excess if binding else (1 + excess) / (count + excess))
    market = sce.Market(np.full(count, q), np.full(count, -5.0), np.ones(count))
    found = sce.stability(sce.closed_loop(market, -1e3 if binding else 1e3))
    assert found.verdict == "marginally stable"
    assert found.frequency == pytest.approx(np.sqrt(count + 1 + excess), rel=1e-9)


@pytest.mark.parametrize(("gain", "verdict"), [(2, "unstable"), (0.01, "asymptotically stable")])
def test_an_agent_that_only_touches_its_limit_counts_as_held_and_as_free(gain, verdict):
    market = sce.Market([2, 0.5], [-12.5, -4], [5, 0], x_min=[-np.inf, 0])
    loop = sce.closed_loop(market, 2, sce.Gains(integral=gain))
    found = sce.stability(loop)
    assert found.verdict == verdict
    assert "No force holds 'agent 2'" in found.reason
    assert "it is proven" not in found.reason
    poles = loop.system.mode().poles()
    assert found.modes["released"].decay_rate == pytest.approx(-poles.real.max())


def test_an_unstable_pole_that_a_zero_cancels_still_counts():
    assert sce.stability(ct.tf([1, -1], [1, 0, -1])).verdict == "unstable"


@pytest.mark.parametrize(
    ("q", "rate"),
    [
        ([1e-13, 1.5, 10, 20], 0.006731079),
        ([1e-17, 1.5, 10, 20], 0.006731079),
        ([1, 1.5, 10, 1e-17], 0.006948488),
    ],
)
def test_a_nearly_linear_cost_does_not_swamp_the_slow_poles(q, rate):
    """The rates are from the eigenvalues to 80 digits."""
    paper = sce.cases.four_agents()
    verdict = sce.stability(sce.closed_loop(sce.Market(q, paper.c, paper.a), 4))
    assert verdict.decay_rate == pytest.approx(rate, rel=1e-7)
