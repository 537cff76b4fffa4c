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
