import pickle
import sys

import control as ct
import numpy as np
import pytest
from random_diagrams import check_runs, largest_eigenvalue, random_diagram
from scipy.integrate import solve_ivp

import sce_control as sce

LAG = ct.ss(-1, 1, 1, 0)
RUNAWAY = np.array([[-3, 4, -1], [-3, 1, -1], [1, -1, 0]])


def sat(lower=-1, upper=1):
    return sce.saturation(lower, upper)


def pi(kp, ki):
    return ct.ss(0, 1, ki, kp)


def three_lags(gain):
    return ct.feedback(ct.ss(ct.tf(1, [1, 3, 3, 1])) * sce.limited_integrator(-1, 1, gain))


def limited(A, limits, B=None):
    B = np.zeros((len(A), 1)) if B is None else B
    return sce.limited(ct.ss(A, B, np.eye(len(A)), 0), limits)


def chain(*gains):
    count = len(gains)
    return ct.feedback(ct.ss(np.eye(count, k=1), np.eye(count)[:, -1:], [gains], 0), sat())


def verified(system, level, scope):
    proof = sce.certify(system, level)
    assert proof.scope == scope
    assert largest_eigenvalue(proof) < (0 if proof.decay_rate else 1e-12)
    return proof


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_three_lags_are_global_up_to_their_linear_limit(rng):
    proof = verified(three_lags(0.88), 0, "global")
    slowest = -np.roots([1, 3, 3, 1, 0.88]).real.max()
    assert 0.9 * slowest < proof.decay_rate <= slowest
    assert check_runs(proof, three_lags(0.88), 0, rng)
    assert proof.lyapunov([1, 2, 3, 4]) == pytest.approx([1, 2, 3, 4] @ proof.P @ [1, 2, 3, 4])
    assert sce.certify(three_lags(0.888), 0).scope == "global"


def test_past_it_they_hunt():
    proof = sce.certify(system := three_lags(0.9), 0)
    assert (proof.scope, proof.P, proof.contains(np.zeros(4))) == ("none", None, False)
    cycle = proof.limit_cycle
    assert cycle.period == pytest.approx(2 * np.pi * np.sqrt(3), rel=0.01)
    turn = solve_ivp(
        lambda t, x: system.dynamics(t, x, [0]), [0, cycle.period], cycle.states[:, 0],
        rtol=1e-9, atol=1e-11, max_step=0.02,
    )  # fmt: skip
    assert turn.y[:, -1] == pytest.approx(cycle.states[:, 0], abs=1e-5)
    late = sce.hybrid_response(system, np.linspace(4000, 8000, 4000), 0, proof.counterexample)
    assert late.states[0, -100:].max() == pytest.approx(cycle.states[0].max(), abs=0.01)


def test_a_stable_matrix_with_one_limit_runs_away(rng):
    proof = verified(system := limited(RUNAWAY, {0: (-1, 1)}), 0, "regional")
    assert check_runs(proof, system, 0, rng, count=8)
    assert not proof.contains(proof.counterexample)
    assert np.abs(sce.hybrid_response(system, 20, 0, proof.counterexample).final_state).max() > 1e6
    assert proof.contains(np.array([[1, 0, 0], [1.01, 0, 0]]).T).tolist() == [True, False]


@pytest.mark.parametrize(("lower", "upper", "edge"), [(-1, 1, 1), (-1, 5, 1), (-3e6, 2e6, 2e6)])
def test_the_region_of_an_unstable_lag_is_nearly_the_true_one(lower, upper, edge):
    proof = verified(ct.feedback(ct.ss(1, 1, 1, 0), sat(lower, upper) * 2), 0, "regional")
    inside = [proof.contains(share * edge) for share in (-0.995, 0.995, -1, 1)]
    assert inside == [True, True, False, False]
    assert not lower < proof.counterexample[0] < upper


def test_a_fine_table_gives_most_of_its_region():
    x = np.linspace(-3, 3, 201)
    system = ct.feedback(ct.ss(1, 1, 1, 0), sce.piecewise_linear(x, np.tanh(x)) * 2)
    proof = verified(system, 0, "regional")
    assert proof.contains(0.75)
    assert not proof.contains(0.9575)  # x = tanh(2 x)


VALVE = sce.piecewise_linear([0, 1, 2], [0, 0.25, 1])
WINDUP = {
    "PI": (ct.feedback(LAG * sat() * pi(2, 1)), 0.5),
    "PI that needs Popov": (ct.feedback(LAG * sat() * pi(0.1, 10)), -0.9),
    "as a transfer function": (ct.feedback(LAG * sat(0, 4) * ct.tf([1, 2], [1, 0])), 1),
    "limited plant": (ct.feedback(sce.limited(LAG, {0: (-1, 1)}) * pi(1, 1)), 0.5),
    "valve behind a saturation": (ct.feedback(LAG * VALVE * sat(0.1, 1.8) * pi(1, 1)), 0.2),
    "two integrators": (chain(1, 2), 0),
    "oscillator": (ct.feedback(ct.ss([[0, 1], [-1, 0]], [[0], [1]], [[0, 1]], 0), sat()), 0),
}


@pytest.mark.parametrize("name", WINDUP)
def test_loops_that_wind_up_are_global_without_a_rate(name, rng):
    proof = verified(*WINDUP[name], "global")
    assert proof.decay_rate is None
    assert check_runs(proof, *WINDUP[name], rng)


@pytest.mark.parametrize(
    ("system", "level"),
    [
        (three_lags(0.5), 2),
        (three_lags(0.5), 1),
        (limited([[1]], {0: (-1, 1)}, [[1]]), 5),
        (limited([[-1, 2], [-3, 1]], {1: (2, 2)}), 0),
        (ct.feedback(LAG * sat() * 3), 4),
    ],
    ids=["held", "on the surface", "unstable when free", "pinned", "saturated"],
)
def test_equilibria_at_a_limit(system, level, rng):
    proof = verified(system, level, "global")
    assert proof.decay_rate > 0
    check_runs(proof, system, level, rng)


def test_a_held_equilibrium_whose_free_loop_is_unstable(rng):
    proof = verified(three_lags(2), 1.2, "regional")
    assert proof.contains(proof.equilibrium - [0.5, 0, 0, 0])
    assert check_runs(proof, three_lags(2), 1.2, rng)
    assert proof.counterexample is None
    assert "proves nothing" in proof.reason


def test_a_region_that_holds_every_allowed_start_is_global(rng):
    """With x[0] held, x[1] would grow, but its own limits keep it too small for that."""
    A, limits = [[-3, 4], [-2, 1]], {0: (-1, 1), 1: (-0.5, 0.5)}
    proof = verified(system := limited(A, limits), 0, "global")
    assert proof.terms.relief.any()
    check_runs(proof, system, 0, rng)
    wider = sce.certify(limited(A, limits | {1: (-3, 3)}), 0)
    assert (wider.scope, wider.counterexample is None) == ("regional", False)


def test_blocks_that_feed_each_other_get_a_region(rng):
    links = [[-0.1, 5], [-5, -0.1]]
    gains = (np.eye(2) - links) @ [[-1], [-2]]
    plant = ct.ss(1, [[0.1, 1, 0]], gains, np.pad(links, [(0, 0), (0, 1)]),
                  inputs=["w0", "w1", "r"], outputs=["v0", "v1"])  # fmt: skip
    both = sce.saturation([-1, -1], [1, 1], inputs=["v0", "v1"], outputs=["w0", "w1"])
    system = sce.interconnect([plant, both], inputs="r", outputs="w0")
    proof = verified(system, 0, "regional")
    assert proof.contains(0.5)  # where the second block saturates in the linear loop
    check_runs(proof, system, 0, rng)


def test_a_bound_that_is_an_input_does_not_move(rng):
    blocks = [
        ct.summing_junction(["r", "-y"], "e"),
        sce.limited_integrator(0, "top", 0.5, inputs="e", outputs="u"),
        ct.ss(-1, 1, 1, 0, inputs="u", outputs="y"),
    ]
    system = sce.interconnect(blocks, inputs=["r", "top"], outputs="y")
    proof = verified(system, [3, 2], "global")
    assert proof.equilibrium == pytest.approx([2, 2])
    assert (proof.contains([2, 9]), proof.contains([2.1, 0])) == (True, False)


def test_an_integrator_that_rounding_has_moved():
    def with_pole_at(pole):
        return sce.certify(ct.feedback(LAG * sat() * ct.ss(pole, 1, 1, 2)), 0.5)

    assert with_pole_at(-1e-16).scope == "global"
    growing = with_pole_at(1e-16)
    assert (growing.scope, "control.ss" in growing.reason) == ("regional", True)


# Fitts' plant breaks Kalman's conjecture: every gain is stable, yet the loop can oscillate.
FITTS = ct.ss(ct.tf([1, 0, 0], np.polymul([1, 0.02, 0.8101], [1, 0.02, 1.2101])))
NOT_GLOBAL = {
    "Fitts": (ct.feedback(FITTS, sat() * 10), 0),
    "three integrators": (chain(1, 3, 3), 0),
    "set point at the limit": (ct.feedback(LAG * sat() * pi(1, 1)), 1),
    "set point beyond it": (ct.feedback(LAG * sat() * pi(1, 1)), 2),
    "integrator behind a dead zone": (ct.feedback(ct.ss(0, 1, 1, 0), sce.dead_zone(-1, 1)), 0),
    "three equilibria": (ct.feedback(LAG, 3 * sat() * sce.dead_zone(-1, 1), 1), 0),
    "undamped": (limited([[0, 1], [-1, 0]], {0: (-1, 1)}), 0),
}


@pytest.mark.parametrize("name", NOT_GLOBAL)
def test_known_counterexamples_are_found(name):
    system, level = NOT_GLOBAL[name]
    proof = sce.certify(system, level)
    assert proof.scope != "global"
    assert not proof.contains(proof.counterexample)
    run = sce.hybrid_response(system, np.linspace(0, 900, 301), level, proof.counterexample)
    centre = np.zeros(system.nstates) if proof.equilibrium is None else proof.equilibrium
    assert np.abs(np.atleast_2d(run.states)[:, -20:].T - centre).max() > 0.01


def test_a_slow_run_is_no_counterexample():
    """It unwinds at a speed of 1e-7, and always arrives."""
    plant = sce.limited(LAG, {0: (-5, 5)})
    system = ct.feedback(plant * sce.dead_zone(-1e-3, 1e-3) * sat() * pi(1, 1))
    assert sce.certify(system, 0.999 - 1e-7).counterexample is None


@pytest.mark.parametrize("seed", range(40))
def test_random_diagrams(seed, rng):
    system, level = random_diagram(seed)
    proof = sce.certify(system, level)
    if proof.scope == "none":
        assert proof.counterexample is not None
    else:
        assert largest_eigenvalue(proof) < 1e-12
        check_runs(proof, system, level, rng, count=2)
    if proof.counterexample is not None:
        assert not proof.contains(proof.counterexample)


@pytest.mark.parametrize("seed", [1, 6, 24, 42, 49, 81, 97, 138])
def test_units_and_time_scale_do_not_matter(seed):
    versions = [random_diagram(seed), random_diagram(seed, 6, 1e5), random_diagram(seed, 3, 1e-5)]
    assert len({sce.certify(*version).scope for version in versions}) == 1


def test_a_stiff_loop():
    plant = ct.ss(-1e6, 1e6, 1, 0) * ct.ss(-1e-3, 1e-3, 1, 0)
    assert sce.certify(ct.feedback(plant * sat() * 50), 0).scope == "global"


def test_linear_systems():
    assert sce.certify(ct.tf(1, [1, 3, 2])).decay_rate == pytest.approx(1, abs=0.06)
    unstable = sce.certify(ct.tf(1, [1, -1]))
    assert (unstable.scope, unstable.counterexample[0] != 0) == ("none", True)


@pytest.mark.parametrize(
    ("block", "words"),
    [
        (sce.delay(1), "delay.*sce.stability"),
        (sce.sample_and_hold(1), "clock"),
        (ct.tf(1, [1, 0.5], 0.1), "clock"),
        (sce.relay(1, -1), "relay.*hybrid_response"),
        (sce.rate_limiter(-1, 1), "rate limiter"),
        (sce.backlash(1), "backlash"),
        (sce.saturation(0, "top") * np.ones((2, 1)), "moving limit"),
        (ct.ss(-np.eye(60), np.ones((60, 1)), np.ones((1, 60)), 0), "61 states.*limit is 50"),
    ],
)
def test_what_is_refused(block, words):
    with pytest.raises(sce.InputError, match=words):
        sce.certify(ct.feedback(LAG * sat() * block), 0)


def test_bad_arguments():
    with pytest.raises(sce.InputError, match="no states"):
        sce.certify(sat(), 0)
    with pytest.warns(sce.LoopWarning, match="taken as zero"):
        proof = sce.certify(three_lags(0.5))
    with pytest.raises(sce.InputError, match="4 states"):
        proof.contains([0, 0])
    with pytest.raises(sce.InputError, match="two different"):
        proof.plot([0, 0])
    with pytest.raises(sce.InputError, match="no Lyapunov function"):
        sce.certify(ct.tf(1, [1, -1])).lyapunov(1)


def test_without_the_solver_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ImportError, match=r'pip install "sce-control\[certify\]"'):
        sce.certify(three_lags(0.5), 0)


def test_a_proof_can_be_pickled():
    proof = sce.certify(*WINDUP["PI that needs Popov"])
    assert pickle.loads(pickle.dumps(proof)).lyapunov([30, 2]) == proof.lyapunov([30, 2])


def test_a_local_verdict_points_here_unless_it_would_be_refused():
    assert "certify" in sce.stability(three_lags(0.5), 0).reason
    moving = sce.saturation(-1, "top") * np.array([[1], [0.1]])
    for block in (sce.delay(0.1), moving):
        assert "certify" not in sce.stability(ct.feedback(LAG * sat() * block), 0.5).reason


def test_the_plot_shows_the_region_that_contains_tests():
    plant = ct.ss([[0, 1], [1, 0]], [[0], [1]], [[3, 2]], 0, states=["$angle", "speed"])
    proof = sce.certify(ct.feedback(plant, sat()), 0)
    plot = proof.plot([0, 1])
    (axes,) = plot.axes.ravel()
    edge = axes.patches[0].get_xy().T
    assert proof.contains(0.999 * edge).all()
    assert not proof.contains(1.001 * edge).any()
    lines = [line.get_xy1() for line in axes.lines if hasattr(line, "get_xy1")]
    assert sorted(np.dot(lines, [3, 2])) == pytest.approx([-1, 1])
    assert axes.get_xlabel().endswith("$angle")
    plot.figure.canvas.draw()


@pytest.mark.parametrize(
    "system", [three_lags(0.9), ct.feedback(ct.ss(1, 1, 1, 0), sat() * 2)], ids=["cycle", "band"]
)
def test_the_plot_shows_the_counterexample(system):
    (axes,) = sce.certify(system, 0).plot().axes.ravel()
    assert any("counterexample" in text.get_text() for text in axes.get_legend().get_texts())
