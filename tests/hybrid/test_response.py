"""python-control's conventions for shapes, labels and plots."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import sce_control as sce

TIMES = np.linspace(0, 2, 5)
SISO = ct.ss(-1, 1, 1, 0)
MIMO = ct.ss(-np.eye(3), np.eye(3), np.ones((2, 3)), 0)


@pytest.mark.parametrize("options", [{}, {"squeeze": False}, {"squeeze": True}])
@pytest.mark.parametrize(
    ("system", "inputs"),
    [
        (SISO, 2),
        (SISO, TIMES),
        (SISO, TIMES[None]),
        (MIMO, 1),
        (MIMO, [1, 2, 3]),
        (MIMO, [TIMES, 2, -TIMES]),
        (MIMO, [[1, 2], TIMES]),
        (MIMO, np.outer([1, 2, 3], TIMES)),
    ],
)
def test_shapes_and_values_are_python_controls(system, inputs, options):
    ours = sce.hybrid_response(system, TIMES, inputs, **options)
    tight = {"rtol": 1e-10, "atol": 1e-12}
    theirs = ct.input_output_response(system, TIMES, inputs, solve_ivp_kwargs=tight, **options)
    assert isinstance(ours, ct.TimeResponseData)
    for name in ("outputs", "states", "inputs"):
        assert getattr(ours, name).shape == getattr(theirs, name).shape
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-8)
    assert ours.output_labels == theirs.output_labels


def test_inputs_by_name_transposing_and_unpacking():
    by_name = sce.hybrid_response(MIMO, TIMES, {"u[1]": TIMES})
    table = np.outer(TIMES, [0, 1, 0])
    time, outputs, states = sce.hybrid_response(
        MIMO, TIMES, table, transpose=True, return_states=True
    )
    assert np.array_equal(time, TIMES)
    assert np.array_equal(outputs.T, by_name.outputs)
    assert states.shape == (5, 3)


def test_systems_without_inputs_or_states():
    alone = ct.ss(-np.eye(2), np.zeros((2, 0)), np.eye(2), np.zeros((2, 0)))
    np.testing.assert_allclose(sce.hybrid_response(alone, TIMES, 0, 1).outputs[0], np.exp(-TIMES))
    np.testing.assert_allclose(sce.hybrid_response(ct.tf(3, 1), TIMES, TIMES).outputs, 3 * TIMES)


def test_a_state_does_not_overwrite_an_output_of_its_name():
    table = sce.hybrid_response(ct.ss(-1, 1, 2, 0, states="y", outputs="y"), TIMES, 1).to_pandas()
    np.testing.assert_allclose(table["y"], 2 * table["y (state)"])


def test_plot_on_the_users_axes():
    figure, axes = plt.subplots(2, 2)
    plot = sce.hybrid_response(MIMO, TIMES, 1).plot(ax=axes[1, 0])
    assert isinstance(plot, ct.ControlPlot)
    assert [len(ax.lines) for ax in axes.flat] == [0, 0, 2, 0]
    assert plt.get_fignums() == [figure.number]
    assert sce.hybrid_response(MIMO, TIMES, 1).plot(plot_inputs=False).axes.shape == (2, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"timepts": [0, 2, 1]}, "must increase"),
        ({"timepts": [0, np.inf]}, r"timepts\[1\] is inf"),
        ({"timepts": []}, "two or more times"),
        ({"inputs": [1, 2]}, "do not fit the 3 input"),
        ({"inputs": np.ones((3, 4))}, r"shape \(3, 5\)"),
        ({"inputs": {"v": 1}}, "no input 'v'"),
        ({"inputs": [1, np.nan, 1]}, r"inputs\[1\] is nan"),
        ({"inputs": 1j}, "real numbers"),
        ({"initial_state": [1, 2]}, "3 values are needed"),
        ({"interpolation": "cubic"}, "'linear', 'hold'"),
        ({"max_switches": -1}, "max_switches"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(sce.InputError, match=message):
        sce.hybrid_response(MIMO, **({"timepts": TIMES} | arguments))


@pytest.mark.parametrize("argument", ["inputs", "initial_state"])
def test_ragged_lists_are_refused_by_name(argument):
    with pytest.raises(sce.InputError, match=argument):
        sce.hybrid_response(sce.limited_integrator(), [0, 1], **{argument: [[1, [2]]]})


LAG, INTEGRATOR = ct.tf(1, [1, 1]), ct.tf(1, [1, 0])


@pytest.mark.parametrize("start", [1e6, 1.7e9, -3e9])
@pytest.mark.parametrize(
    ("loop", "step"),
    [
        (LAG * sce.relay(0.05, -0.05, 3, -3), 0.25),
        (LAG * sce.limited_integrator(-0.5, 0.5, gain=9), 0.25),
        (INTEGRATOR * sce.saturation(-1, 1) + 0.5 * sce.delay(0.3), 0.1),
        (INTEGRATOR * sce.delay(1e-5) * sce.saturation(-1, 1), 0.25),
        ((0.5 + INTEGRATOR) * sce.sample_and_hold(0.1 * 5) * sce.sample_and_hold(0.1), 0.1),
        (sce.sample_and_hold(1 / 3, 1 / 6) * sce.delay(1 / 6) * (0.5 + LAG), 1 / 60),
    ],
)
def test_a_late_start_loses_no_digits(loop, step, start):
    times = step * np.arange(81)
    inputs = np.sign(np.sin(0.3 * np.arange(81))) + 0.2
    early, late = (
        sce.hybrid_response(ct.feedback(loop), origin + times, inputs, interpolation="hold")
        for origin in (0, start)
    )
    np.testing.assert_array_equal(late.time, start + times)
    np.testing.assert_allclose(late.outputs, early.outputs, rtol=0, atol=1e-11)
    expected = [start + switch.time for switch in early.switches]
    assert [switch.time for switch in late.switches] == pytest.approx(expected, rel=4e-16)


def test_clocks_keep_their_phase_at_a_late_start():
    times = 1e9 + np.array([0.25, 0.5, 1, 1.75, 2.5])
    for offset, expected in ((0.5, [9, 1, 1, 3, 4]), (1e9 + 2.5, [9, 9, 9, 9, 4])):
        hold = sce.sample_and_hold(1, offset, initial=9)
        found = sce.hybrid_response(hold, times, [0, 1, 3, 3, 4], interpolation="hold")
        assert found.outputs.tolist() == expected


def test_a_late_run_that_fails_says_where_its_time_counts_from():
    with pytest.raises(sce.SimulationError, match=r"t = 0\.5\..*start, at 1000000\.0") as caught:
        sce.hybrid_response(sce.saturation("low", 1), [1e6, 1e6 + 1], [[0, 0], [0, 2]])
    assert caught.value.response.time[0] == 1e6


def test_a_discrete_block_also_ticks_before_the_time_zero():
    total, times = ct.tf([1, 0], [1, -1], 0.5), np.arange(-20, 21) / 2
    expected = ct.forced_response(total, times, 1).outputs
    np.testing.assert_allclose(sce.hybrid_response(total, times, 1).outputs, expected)


def test_the_initial_state_may_be_given_by_name():
    room = ct.ss(-1, 1, 1, 0, states="heat", name="room")
    diagram = room * sce.rate_limiter(-1, 1, initial=2, name="valve")
    response = sce.hybrid_response(diagram, 1, initial_state={"room_heat": 15})
    assert response.states[:, 0].tolist() == [2, 15]
    with pytest.raises(sce.InputError, match="room_heat"):
        sce.hybrid_response(diagram, 1, initial_state={"room_het": 15})


@pytest.mark.parametrize(("start", "swings"), [(1.5, 1), (3.3, 2), (5.5, 3)])
def test_dry_friction_sticks_in_one_switch(start, swings):
    spring = ct.ss([[0, 1], [-1, 0]], [[0], [1]], [[0, 1]], 0)
    response = sce.hybrid_response(ct.feedback(spring, sce.relay(0, 0)), [0, 20], 0, [start, 0])
    times = [switch.time for switch in response.switches]
    assert times == pytest.approx(np.pi * np.arange(1, swings + 1), abs=1e-12)
    assert response.switches[-1].kind == "sliding"


def test_a_market_run_at_a_unix_time_warns():
    loop = sce.closed_loop(sce.cases.four_agents(), 4)
    with pytest.warns(sce.LoopWarning, match="Subtract the first time"):
        sce.market_response(loop, [1.7e9, 1.7e9 + 5])


@pytest.mark.parametrize(
    "block", [sce.saturation(-9, 9), sce.delay(0.1, None), sce.sample_and_hold(0.1)]
)
def test_resting_on_a_bound_is_no_switch_beside_any_block(block):
    linear = ct.ss([[-1, 0, 1], [0, -1, 1], [-1, -1, 0]], [[-1], [-3], [2]], np.eye(3), 0)
    resting = sce.limited(linear, {0: (0, None), 1: (0, None)}) * block
    assert sce.hybrid_response(resting, [0, 50], 1, [2, 0, 3]).switches == []
