import pickle

import control as ct
import numpy as np
import pytest

import sce_control as sce


@pytest.fixture
def blocks():
    plant = ct.tf(1, [1, 1], inputs="u", outputs="price", name="plant")
    action = sce.limited_integrator(0, 1, gain=2, inputs="e", outputs="u", name="pi")
    return [plant, action, ct.summing_junction(["r", "-price"], "e", name="sum")]


def test_limits_and_matrices_survive(blocks):
    loop = sce.interconnect(blocks, inputs="r", outputs=["price", "e"])
    linear = ct.interconnect(
        [blocks[0], blocks[1].mode(), blocks[2]], inputs="r", outputs=["price", "e"]
    )
    assert dict(loop.limits) == {"pi_u": (0, 1)}
    assert loop.state_labels == linear.state_labels
    for name in "ABCD":
        np.testing.assert_allclose(getattr(loop, name), getattr(linear, name), atol=1e-12)


@pytest.mark.parametrize("inner_tool", [sce.interconnect, ct.interconnect])
def test_nesting(blocks, inner_tool):
    inner = inner_tool(blocks[:2], inputs="e", outputs="price", name="inner")
    middle = sce.interconnect([inner], inputs="e", outputs="price", name="middle")
    nested = sce.interconnect([middle, blocks[2]], inputs="r", outputs="price")
    flat = sce.interconnect(blocks, inputs="r", outputs="price")
    assert dict(nested.limits) == {"middle_inner_pi_u": (0, 1)}
    assert np.array_equal(nested.A, flat.A)


def test_explicit_connections_with_gains_and_an_input_as_output(blocks):
    loop = sce.interconnect(
        blocks[:2],
        connections=[["plant.u", ("pi", "u", 3)], ["pi.e", "-plant.price"]],
        inplist=["pi.e"],
        outlist=["plant.price", "pi.e"],
    )
    np.testing.assert_array_equal(loop.A, [[-1, 3], [-2, 0]])
    np.testing.assert_array_equal(np.hstack([loop.C, loop.D]), [[1, 0, 0], [-1, 0, 1]])


def test_without_limits_the_result_is_a_state_space(blocks):
    loop = sce.interconnect([blocks[0], blocks[1].mode(), blocks[2]], inputs="r", outputs="price")
    assert type(loop) is ct.StateSpace
    assert loop.dcgain() == pytest.approx(1)


def test_add_unused_and_ignore_inputs(blocks):
    assert "r" in sce.interconnect(blocks, add_unused=True).input_labels
    assert sce.interconnect(blocks, outputs="price", ignore_inputs=["r"]).ninputs == 0


def test_python_control_accepts_a_limited_system(blocks):
    loop, times = sce.interconnect(blocks, inputs="r", outputs="price"), np.linspace(0, 6, 61)
    exact = sce.hybrid_response(loop, times, 0.9)
    assert len(exact.switches) == 2
    tight = {"rtol": 1e-10, "atol": 1e-12}
    theirs = ct.input_output_response(loop, times, 0.9, solve_ivp_kwargs=tight)
    np.testing.assert_allclose(theirs.outputs, exact.outputs, atol=1e-6)
    np.testing.assert_allclose(ct.linearize(loop, [0.5, 0.5], 0.5).A, loop.A, atol=1e-8)
    by_operators = sce.hybrid_response(
        (ct.ss(blocks[0]) * blocks[1]).feedback(ct.ss([], [], [], 1)), times, 0.9
    )
    np.testing.assert_allclose(by_operators.outputs, exact.outputs, atol=1e-13)


def test_a_misspelt_input_gets_the_nearest_name(blocks):
    blocks[2] = ct.summing_junction(["r", "-prise"], "e", name="sum")
    with pytest.raises(sce.InputError, match=r"'prise' of block 'sum'. Did you mean 'price'"):
        sce.interconnect(blocks, inputs="r", outputs="price")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inputs": "r", "outputs": "prise"}, "prise.*Did you mean 'price'"),
        ({"connections": [["plant.u", "pi.uu"]]}, "pi.uu.*Did you mean 'pi.u'"),
        ({"outputs": "price"}, "Nothing feeds the input 'r'"),
    ],
)
def test_unknown_and_unconnected_signals(blocks, arguments, message):
    with pytest.raises(sce.InputError, match=message):
        sce.interconnect(blocks, **arguments)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (ct.tf(1, [1, 2], inputs="u", outputs="price", name="twin"), "'price' comes from 2 blocks"),
        (ct.tf(1, [1, 2], True, inputs="u", outputs="z", name="z1"), r"'z1' \(u -> z\).*no period"),
        (ct.nlsys(None, np.sin, inputs="u", outputs="s", name="sine"), "'sine'.*input_output_resp"),
        (ct.tf([1, 0], 1, inputs="r", outputs="d", name="slope"), "'slope'.*proper"),
        (ct.tf(1, [1, 2], inputs="u", outputs="z", name="plant"), "2 blocks are named 'plant'"),
        (3.0, "got float"),
    ],
)
def test_faulty_blocks(blocks, extra, message):
    with pytest.raises(sce.InputError, match=message):
        sce.interconnect(
            [*blocks, extra], inputs="r", outputs=["price", "d"][: 1 + ("slope" in message)]
        )


def test_an_algebraic_loop_with_no_solution_is_named():
    through = ct.ss([], [], [], 1, inputs="u", outputs="y", name="gain")
    with pytest.raises(sce.InputError, match=r"algebraic loop through 'u'.*'y'"):
        sce.interconnect([through, ct.summing_junction(["r", "y"], "u")], inputs="r", outputs="y")


def test_pickle_keeps_everything_and_nothing_can_be_changed(blocks):
    loop = sce.interconnect(blocks, inputs="r", outputs="price", name="loop")
    copy = pickle.loads(pickle.dumps(loop))
    assert (copy.name, copy.state_labels, copy.limits) == (
        loop.name,
        loop.state_labels,
        loop.limits,
    )
    assert np.array_equal(copy.A, loop.A)
    with pytest.raises(ValueError, match="read-only"):
        copy.A[0, 0] = 1
    with pytest.raises(AttributeError, match="cannot be changed"):
        copy.upper = np.zeros(2)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"levl": (0, 1)}, "Did you mean 'level'"),
        ({"level": (1, 0)}, "no room"),
        ({"level": (np.nan, 1)}, "lower bound of 'level' is nan"),
        ({"level": 0}, r"must be \(lower, upper\)"),
        ([(0, 1)], "must be a dict"),
    ],
)
def test_bad_limits(limits, message):
    with pytest.raises(sce.InputError, match=message):
        sce.limited(ct.ss(-1, 1, 1, 0, states="level"), limits)


@pytest.mark.parametrize("rate", [1e-9, 1e-6, 1e-3, 1, 1e6])
def test_a_transfer_function_of_any_speed_keeps_its_poles(rate):
    lags = ct.tf(rate**3, np.poly([-rate] * 3))
    response = sce.hybrid_response(lags, [0, 2 / rate], 1)
    assert response.outputs[-1] == pytest.approx(1 - 5 * np.exp(-2), rel=1e-10)
    assert sce.stability(lags).decay_rate == pytest.approx(rate, rel=1e-4)


def test_a_transfer_function_has_the_states_that_python_control_gives_it():
    lead = ct.tf([1, 2], [1, 3, 5])
    expected = ct.initial_response(ct.ss(lead), np.linspace(0, 2, 5), [1, -2])
    response = sce.hybrid_response(lead, expected.time, 0, [1, -2])
    np.testing.assert_allclose(response.outputs, expected.outputs, atol=1e-12)


def test_python_controls_arithmetic_keeps_the_limits():
    loop = ct.feedback(2 * sce.limited_integrator(0, 0.25, gain=1), 1)
    response = sce.hybrid_response(loop, [0, 3], 1)
    assert [s.time for s in response.switches] == pytest.approx([np.log(2) / 2])
    assert response.outputs[-1] == 0.5


def test_unusable_names_are_refused():
    with pytest.raises(sce.InputError, match=r"Two states.*same name"):
        sce.limited(ct.ss(-np.eye(2), [[1], [1]], [[1, 1]], 0, states=["v", "v"]), {0: (0, 1)})
    with pytest.raises(sce.InputError, match="without dots"):
        sce.limited_integrator(outputs="valve.opening")
