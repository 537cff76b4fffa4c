"""Each lemma and proposition of the paper, against a general QP solver."""

import numpy as np
import pytest
from oracles import random_market, solve_qp

import sce_control as sce
from sce_control import duality


@pytest.fixture(params=range(6))
def market(request):
    return random_market(request.param)


@pytest.fixture(params=[-1.5, 2, 0], ids=["binding", "slack", "at the competitive price"])
def cap(request, market):
    return sce.competitive_equilibrium(market).price + request.param


def close(value):
    return pytest.approx(value, abs=1e-9)


def solved(problem):
    """The solver's optimizer and multipliers, by name."""
    values = np.concatenate(
        solve_qp(problem.P, problem.p, problem.A, problem.b, problem.G, problem.h)
    )
    names = problem.solution | problem.multipliers
    parts = np.split(values, np.cumsum([np.size(value) for value in names.values()])[:-1])
    return {
        name: part if np.ndim(names[name]) else part[0]
        for name, part in zip(names, parts, strict=True)
    }


@pytest.mark.parametrize(
    "name", ["adjustment", "capped_dual", "slack", "transformed", "decentralized"]
)
def test_closed_forms_solve_their_problems(name, market, cap):
    problem = getattr(duality, f"{name}_problem")(market, cap)
    found = solved(problem)
    for variable, value in (problem.solution | problem.multipliers).items():
        assert found[variable] == close(value)
    assert max(problem.kkt_residuals().values()) < 1e-11


def test_the_competitive_equilibrium_is_the_welfare_optimum(market):
    best, found = sce.competitive_equilibrium(market), solved(duality.welfare_problem(market))
    assert (found["x"], found["price"]) == (pytest.approx(best.x), pytest.approx(best.price))
    for q, c, x in zip(market.q, market.c, best.x, strict=True):
        none = np.zeros((0, 1))
        assert solve_qp([[q]], [c + best.price], none, [], none, [])[0] == pytest.approx([x])
    assert duality.welfare(market, best.x) == pytest.approx(
        -duality.welfare_problem(market).objective()
    )


def test_the_complementarity_problem_has_one_solution(market, cap):
    price = solved(duality.adjustment_problem(market, cap))["price"]
    assert min(duality.complementarity(market, cap, price)) == close(0)
    assert min(duality.complementarity(market, cap, price - 0.1)) > 0
    assert min(duality.complementarity(market, cap, price + 0.1)) < 0


def test_the_dual_gives_the_welfare_optimum(market):
    price, primal = (
        solved(duality.dual_problem(market))["price"],
        solved(duality.welfare_problem(market)),
    )
    assert price == pytest.approx(primal["price"])
    assert duality.demand(market, price) == pytest.approx(primal["x"])


def test_the_slack_problem_is_dual_to_the_capped_dual(market, cap):
    price = solved(duality.capped_dual_problem(market, cap))["price"]
    slack = solved(duality.slack_problem(market, cap))
    assert slack["price"] == close(price)
    assert slack["y"] == close(duality.demand(market, price))
    assert [slack["s"], slack["mu_s"]] == close(list(duality.complementarity(market, cap, price)))


def test_the_map_joins_the_two_optimizers(market, cap):
    smallest, slack = (
        solved(duality.adjustment_problem(market, cap)),
        solved(duality.slack_problem(market, cap)),
    )
    M, inverse = duality.map_matrix(market), duality.inverse_map_matrix(market)
    assert M @ np.append(smallest["x"], smallest["nu"]) == close(np.append(slack["y"], slack["s"]))
    np.testing.assert_allclose((M @ inverse).toarray(), np.eye(len(market) + 1), atol=1e-14)


def test_the_transformed_problems_have_the_slack_problems_objective(market, cap):
    x, nu = np.random.default_rng(0).normal(size=len(market)), 0.7
    *y, s = duality.map_matrix(market) @ np.append(x, nu)
    expected = pytest.approx(duality.slack_problem(market, cap).objective(y=y, s=s))
    assert duality.transformed_problem(market, cap).objective(x=x, nu=nu) == expected
    assert duality.decentralized_problem(market, cap).objective(x=x, u=nu / market.q) == expected


def test_the_loop_is_the_primal_dual_dynamics_of_the_last_problem(market, cap):
    problem, system = (
        duality.decentralized_problem(market, cap),
        sce.closed_loop(market, cap).system,
    )
    order = system.find_states([*problem.solution, *problem.multipliers])
    rows = np.vstack([problem.A.toarray(), problem.G.toarray()])
    saddle = np.block([[-problem.P.toarray(), -rows.T], [rows, np.zeros((len(rows), len(rows)))]])
    np.testing.assert_allclose(system.A[np.ix_(order, order)], saddle, atol=1e-15)
    drive = system.B @ np.concatenate([market.c, market.a, [cap]])
    np.testing.assert_allclose(drive[order], -np.concatenate([problem.p, problem.b, problem.h]))


def test_the_loop_rests_at_the_optimizer(market, cap):
    found, loop = solved(duality.decentralized_problem(market, cap)), sce.closed_loop(market, cap)
    for name, value in found.items():
        assert loop.equilibrium_state[loop.system.find_states(name)] == close(np.atleast_1d(value))
    assert found["u"] == close(solved(duality.adjustment_problem(market, cap))["u"])


def test_residuals_show_a_wrong_point():
    problem = duality.slack_problem(sce.cases.four_agents(), 4)
    assert problem.kkt_residuals(price=5)["stationarity"] == pytest.approx(1)
    assert problem.kkt_residuals(s=0)["feasibility"] == pytest.approx(problem.solution["s"])
    assert problem.kkt_residuals(mu_s=2)["complementarity"] == 2
    with pytest.raises(sce.InputError, match="Did you mean 'price'"):
        problem.kkt_residuals(prise=5)


def test_limits_are_refused():
    with pytest.raises(sce.InputError, match="no limits on agents"):
        duality.slack_problem(random_market(0, limits=True), 1)
