"""The peak of the imbalance and the settling time of x, against fine grids."""

import numpy as np
import pytest
from oracles import population

import sce_control as sce

PAPER = sce.cases.four_agents()
LIMITED = sce.Market(PAPER.q, PAPER.c, PAPER.a, x_min=[0, 0, 3.6, 0])


def last_outside(fine, rest):
    outside = (np.abs(fine.x - rest[:, None]) > 0.02 * np.abs(rest).max()).any(axis=0)
    return fine.time[outside][-1]


@pytest.mark.parametrize(
    ("options", "published"),
    [
        ({}, 156),
        ({"controller": "split-range"}, 7.01),
        ({"controller": "split-range", "links": sce.Links(0.5)}, 10.4),
    ],
)
def test_the_settling_times_of_the_manual(options, published):
    response = sce.market_response(sce.closed_loop(PAPER, 4, **options), [0, 400], agents=[])
    assert float(f"{response.x_settling_time:.3g}") == published


@pytest.mark.parametrize("interpolation", ["linear", "hold"])
@pytest.mark.parametrize(
    ("market", "controller"),
    [(PAPER, None), (LIMITED, None), (LIMITED, "split-range"), (population(300), None)],
)
def test_a_coarse_run_has_the_figures_of_a_fine_one(market, controller, interpolation):
    loop = sce.closed_loop(market, 4, sce.Gains.balanced(market), controller=controller)
    knots, shares = np.array([0, 5, 6, 8, 120]), np.array([1, 1, 0.5, 0.9, 0.9])
    times = np.linspace(0, 120, 6001)
    held = shares[knots.searchsorted(times + 1e-9) - 1]
    sun = np.interp(times, knots, shares) if interpolation == "linear" else held
    start = {"initial_state": loop.equilibrium_state, "interpolation": interpolation}
    coarse = sce.market_response(loop, knots, agents=[0], a=np.outer(market.a, shares), **start)
    fine = sce.market_response(loop, times, agents="all", a=np.outer(market.a, sun), **start)
    np.testing.assert_allclose(fine.imbalance, fine.x.sum(axis=0) - market.a.sum() * sun, atol=1e-9)
    seen = np.abs(fine.imbalance).max()
    assert seen * (1 - 1e-12) <= coarse.peak_imbalance <= seen * 1.02
    last = sce.Market(market.q, market.c, 0.9 * market.a, x_min=market.x_min)
    rest = sce.socially_acceptable_equilibrium(last, 4).x
    assert 0 <= coarse.x_settling_time - last_outside(fine, rest) <= 0.02


def test_a_peak_between_two_samples_is_exact():
    # One agent and no controller: x'' + x' + x = 0 about the rest, here from x' = 1.
    loop = sce.closed_loop(sce.Market([1], [-3], [1]), 9, reduced=True, controller="off")
    response = sce.market_response(loop, [0, 50], [1, 1])
    assert response.peak_imbalance == pytest.approx(np.exp(-np.pi / 3**1.5), rel=1e-12)


def test_a_run_that_ends_outside_or_only_passes_through_has_not_settled():
    loop = sce.closed_loop(PAPER, 4)
    fine = sce.market_response(
        loop, np.linspace(100, 150, 501), sce.market_response(loop, [0, 100]).final_state
    )
    rest = sce.socially_acceptable_equilibrium(PAPER, 4).x
    inside = (np.abs(fine.x - rest[:, None]) <= 0.02 * rest.max()).all(axis=0)
    for end in (fine.time[inside][-1], fine.time[~inside][-1]):
        assert sce.market_response(loop, [0, end]).x_settling_time is None
    assert sce.market_response(loop, [0, 1], loop.equilibrium_state).x_settling_time == 0
