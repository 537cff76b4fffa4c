import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import sce_control as sce

PLANT = ct.tf(1, [1, 3, 2, 0])


def with_poles(*poles):
    return ct.ss(np.diag(poles), np.ones((len(poles), 1)), np.ones((1, len(poles))), 0)


def test_the_integral_gain_of_the_paper_s_market():
    def loop(gain):
        gains = sce.Gains(integral=gain)
        return sce.closed_loop(sce.cases.four_agents(), 4, gains, controller="integral")

    locus = sce.pole_locus(loop, np.linspace(0.1, 2, 5))
    assert locus.crossings == pytest.approx([0.9342], abs=5e-5)
    assert abs(loop(locus.crossings[0]).mode().poles().real.max()) < 1e-11
    assert locus.poles.shape == (5, 14)


@pytest.mark.parametrize("values", [[0, 10], range(12), [10.0, 6, 1], np.geomspace(1e-6, 1e6, 4)])
@pytest.mark.parametrize("plant", [PLANT, ct.ss(PLANT)])
def test_routh_s_gain_on_any_grid(plant, values):
    locus = sce.pole_locus(lambda k: ct.feedback(k * plant), values)
    assert locus.crossings == pytest.approx([6], rel=1e-11)


def test_branches_pass_through_each_other_but_not_through_a_narrow_gap():
    values = np.linspace(0, 3, 6)
    crossing = sce.pole_locus(lambda k: with_poles(-1 - k, -4.3 + k), values).poles
    np.testing.assert_allclose(crossing, np.transpose([-1 - values, -4.3 + values]))
    avoided = sce.pole_locus(
        lambda k: ct.ss([[-1 - k, 0.05], [0.05, k - 4.3]], [1, 1], [1, 1], 0), values
    )
    assert (avoided.poles[:, 0].real > avoided.poles[:, 1].real).all()


def test_a_window_between_two_values():
    locus = sce.pole_locus(lambda k: with_poles(1e-4 - (k - 1.3) ** 2), [0.0, 1, 2, 3])
    assert locus.crossings == pytest.approx([1.29, 1.31])


def test_from_undamped_to_unstable():
    locus = sce.pole_locus(lambda k: ct.tf(1, [1, 0, 2, 0, k]), [0.3, 0.6, 1.7])
    assert locus.crossings == pytest.approx([1], abs=1e-9)


def test_a_count_as_the_parameter():
    locus = sce.pole_locus(lambda n: ct.feedback(ct.tf(3, np.poly([-1] * n))), range(1, 7))
    assert locus.crossings.tolist() == [5]
    assert np.isfinite(locus.poles).sum(axis=1).tolist() == [1, 2, 3, 4, 5, 6]


def test_discrete_systems_delays_and_clocks():
    discrete = sce.pole_locus(lambda k: ct.feedback(ct.tf(k, [1, -0.5], 0.1)), [0.5, 1, 2])
    assert discrete.crossings == pytest.approx([1.5])
    np.testing.assert_allclose(discrete.poles[:, 0], [0, -0.5, -1.5])
    integrator = ct.tf(1, [1, 0])
    late = sce.pole_locus(lambda t: ct.feedback(integrator * sce.delay(t)), np.linspace(0, 2, 5))
    assert late.crossings == pytest.approx([np.pi / 2], rel=1e-11)
    held = sce.pole_locus(lambda t: ct.feedback(integrator * sce.sample_and_hold(t)), [0.5, 1, 3])
    assert held.crossings == pytest.approx([2], rel=1e-11)
    for locus in discrete, late, held:
        figure, axes = plt.subplots(2, 2)
        locus.plot(axes[0, 0])
        locus.plot(axes[1, 1], kind="decay")
        assert [bool(each.lines) for each in figure.axes] == [True, False, False, True]


def test_values_without_a_verdict_are_named():
    def loop(gain):
        return ct.feedback(gain * (sce.delay(1) + sce.delay(2)))

    with pytest.warns(sce.LoopWarning, match="no verdict at 0.6"):
        locus = sce.pole_locus(loop, [0.2, 0.6])
    assert locus.verdicts == ("asymptotically stable", "unknown")


@pytest.mark.parametrize("values", [[1], [1, 1], [1, 3, 2], [[1, 2]], [1, np.nan], "12"])
def test_bad_values(values):
    with pytest.raises(sce.InputError, match="values"):
        sce.pole_locus(lambda k: ct.feedback(k * PLANT), values)


def test_a_delay_s_roots_keep_their_branch_of_lambert_s_function():
    delays = np.linspace(0.5, 3, 8)
    poles = sce.pole_locus(lambda t: ct.feedback(ct.tf(1, [1, 0]) * sce.delay(t)), delays).poles
    turns = np.floor(poles.imag * delays[:, None] / (2 * np.pi))
    assert (np.nanmin(turns, axis=0) == np.nanmax(turns, axis=0)).all()
