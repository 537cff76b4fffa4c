import pickle

import control as ct
import numpy as np
import pytest
from oracles import homes_at_five, paper_rhs, population, random_market

import sce_control as sce
from sce_control.loop.structured.views import equations_of

PAPER = sce.cases.four_agents()


def inputs_of(loop):
    return np.concatenate([loop.market.c, loop.market.a, [loop.price_cap]])


def test_the_loop_is_the_papers_equations():
    loop, z = sce.closed_loop(PAPER, 4), np.random.default_rng(0).uniform(1, 2, 23)
    np.testing.assert_allclose(
        loop.system.dynamics(0, z, inputs_of(loop)), paper_rhs(PAPER, 4)(0, z)
    )
    assert dict(loop.system.limits) == {"mu": (0, np.inf)}


def test_gains_multiply_their_own_equations():
    gains = sce.Gains([2, 3, 4, 5], 6, 7, 8, 9, [10, 11, 12, 13], 14, 15)
    rates = np.repeat(np.arange(2, 16), [1] * 4 + [4, 4, 1, 4] + [1] * 6)[:, None]
    unit, scaled = (sce.closed_loop(PAPER, 4, each).system for each in (None, gains))
    np.testing.assert_allclose(np.hstack([scaled.A, scaled.B]), rates * np.hstack([unit.A, unit.B]))


def test_python_control_closes_the_same_linear_loop():
    projection = ct.ss(0, -1, 1, 0, inputs="nu", outputs="mu")
    blocks = [sce.plant(PAPER), sce.controller(PAPER), projection]
    assert all(type(block) is ct.StateSpace for block in blocks)
    wired = ct.interconnect(
        blocks, inputs=["c", "a", "price_cap"], outputs="price", check_unused=False
    )
    np.testing.assert_allclose(wired.A, sce.closed_loop(PAPER, 4).mode("free").A, atol=1e-13)


def test_the_reduced_plant():
    plant = sce.plant(PAPER, reduced=True)
    ones = np.ones((4, 1))
    np.testing.assert_array_equal(plant.A, np.block([[-np.diag(PAPER.q), -ones], [ones.T, 0]]))
    np.testing.assert_array_equal(plant.B[-1], [0] * 8 + [-1] * 4)


@pytest.mark.filterwarnings("ignore:The paper's controller does not know")
@pytest.mark.parametrize("controller", ["primal-dual", "integral", "off"])
@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_every_kind_of_loop_is_its_interconnection_and_rests_at_its_equilibrium(
    controller, reduced, seed
):
    market = random_market(seed, limits=seed >= 2)
    cap = sce.competitive_equilibrium(market).price + (-2, 1)[seed % 2]
    loop = sce.closed_loop(market, cap, sce.Gains.balanced(market), reduced, controller)
    np.testing.assert_allclose(equations_of(loop).array(), loop.system.A, rtol=1e-14)
    np.testing.assert_allclose(
        loop.system.dynamics(0, loop.equilibrium_state, inputs_of(loop)), 0, atol=1e-10
    )


def test_the_loop_is_decentralized():
    first, second = (sce.closed_loop(population(5, seed), 4).system for seed in (0, 1))

    def owner(label):
        return "operator" if label.split("[")[0] in ("eps", "price", "nu", "mu") else label[-2]

    readers = [owner(label) for label in first.state_labels]
    sources = readers + [owner(label) for label in first.input_labels[:-1]] + ["operator"]
    for row, column in zip(*np.hstack([first.A, first.B]).nonzero(), strict=True):
        assert "operator" in (readers[row], sources[column]) or readers[row] == sources[column]
    operator = np.array(readers) == "operator"
    assert np.array_equal(first.A[operator], second.A[operator])
    assert not first.B[operator].any()


def test_python_controls_tools_work_on_a_mode():
    loop = sce.closed_loop(PAPER, 4)
    mode = loop.mode()
    assert type(mode) is ct.StateSpace
    assert mode.state_labels == loop.mode("free").state_labels[:-1]
    assert mode["price", "price_cap"].dcgain() == pytest.approx(1)
    assert -ct.damp(mode, doprint=False)[2].real.max() == pytest.approx(0.009403050611)
    assert ct.system_norm(mode["price", "a[0]"], "inf") > 1
    assert isinstance(ct.bode_plot(mode["price", "a[0]"]), ct.ControlPlot)
    assert isinstance(ct.pzmap(mode["price", "a[0]"]), ct.ControlPlot)


def test_the_mode_at_rest():
    competitive = sce.competitive_equilibrium(PAPER).price
    assert [sce.closed_loop(PAPER, cap).mode().nstates for cap in (4, competitive, 9)] == [
        22,
        22,
        23,
    ]
    integral = [sce.closed_loop(PAPER, cap, controller="integral") for cap in (4, 9)]
    assert [loop.equilibrium_mode for loop in integral] == ["free", "clamped"]
    assert sce.closed_loop(homes_at_five(x_min=0), 0.4).mode().nstates == 3 * 17 + 2 - 5


def test_loops_and_gains_are_immutable_and_can_be_pickled():
    loop = sce.closed_loop(PAPER, 4, sce.Gains.balanced(PAPER))
    A = loop.system.A
    copy = pickle.loads(pickle.dumps(loop))
    assert np.array_equal(copy.system.A, A)
    with pytest.raises(AttributeError, match="cannot be changed"):
        copy.price_cap = 5
    with pytest.raises(ValueError, match="read-only"):
        copy.gains.x[0] = 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sce.Gains(x=0), "gain of x must be above zero"),
        (lambda: sce.Gains(u=[1, -1]), "gain of u must be one number above zero"),
        (lambda: sce.Gains(nu=[1, 2]), "gain of nu must be one number"),
        (lambda: sce.plant(PAPER, sce.Gains(rho=[1, 2])), "2 values, but the market has 4"),
        (lambda: sce.closed_loop(PAPER, 4, "balanced"), "Gains.balanced"),
        (lambda: sce.closed_loop(PAPER, np.nan), "price_cap is nan"),
        (lambda: sce.closed_loop(PAPER, 4, controller="pid"), "'primal-dual', 'integral', 'off'"),
        (lambda: sce.closed_loop(PAPER, 4).mode("held"), "'clamped', 'free'"),
        (lambda: sce.closed_loop(PAPER, 4, controller="off").mode("clamped"), "nothing is clamped"),
        (
            lambda: sce.closed_loop(population(620), 4).system,
            "3,103 states, and the limit is 3,100",
        ),
        (lambda: sce.plant(population(100_000)), "too large"),
        (lambda: sce.stability(sce.closed_loop(population(20_000), 4)), "Use balanced gains"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sce.InputError, match=message):
        call()
