"""Each switching block against a closed form."""

import pickle

import control as ct
import numpy as np
import pytest

import sce_control as sce

s = ct.tf("s")


def sine(amplitude=1):
    """From the state (0, 1) its output is amplitude * sin(t)."""
    return ct.ss([[0, 1], [-1, 0]], [[0], [0]], [[amplitude, 0]], 0)


def switches(response):
    return [(switch.kind, pytest.approx(switch.time, abs=1e-11)) for switch in response.switches]


def test_a_saturated_pi_controller():
    loop = ct.feedback((s + 0.9) / (s**2 + 0.5 * s + 1) * sce.saturation(-1, 1) * (1 + 10 / s), 1)
    assert sce.hybrid_response(loop, [0, 5], 1).outputs[-1] == pytest.approx(0.803024005170, 1e-11)


def test_a_saturation_holds_its_bounds_exactly_and_switches_by_name():
    times = np.linspace(0, 7, 100_001)
    response = sce.hybrid_response(sce.saturation(-0.5, 0.5, name="s") * sine(), times, 0, [0, 1])
    assert np.abs(response.outputs).max() == 0.5
    np.testing.assert_allclose(response.outputs, np.sin(times).clip(-0.5, 0.5), atol=1e-13)
    kinds = ["upper", "release", "lower", "release", "upper"]
    assert switches(response) == list(
        zip(kinds, np.array([1, 5, 7, 11, 13]) * np.pi / 6, strict=True)
    )
    assert {switch.block for switch in response.switches} == {"s"}


@pytest.mark.parametrize("interpolation", ["linear", "hold"])
def test_static_blocks_on_vectors_equal_their_formulas(interpolation):
    rng = np.random.default_rng(0)
    times, u = np.cumsum(rng.uniform(0.1, 1, 40)), rng.normal(size=(3, 40)) * 2
    lower, upper = np.array([-1, 0, -np.inf]), np.array([1, 0, 0.5])
    clipped = u.clip(lower[:, None], upper[:, None])
    x, y = [-2, -0.5, 0, 1], [3, -1, -1, 2]
    for block, expected in [
        (sce.saturation(lower, upper), clipped),
        (sce.dead_zone(lower, upper), u - clipped),
        (sce.piecewise_linear(x, y, inputs=3), np.interp(u, x, y)),
    ]:
        response = sce.hybrid_response(
            pickle.loads(pickle.dumps(block)), times, u, None, interpolation
        )
        np.testing.assert_allclose(response.outputs, expected, atol=1e-13)
        np.testing.assert_allclose(
            ct.input_output_response(block, times, u).outputs, expected, atol=1e-13
        )


def test_a_moving_limit():
    block, times = sce.limited_integrator(None, "top", 1, "u", "y"), np.array([0, 0.5, 3])
    response = sce.hybrid_response(block, times, {"u": 2, "top": 1 + times})
    assert switches(response) == [("upper", 1)]
    np.testing.assert_allclose(response.outputs[0], [0, 1, 4], atol=1e-13)


def test_a_limit_that_jumps_takes_the_state_along_or_lets_it_go():
    block = sce.limited_integrator("bottom", None, 1, "u", "y")
    inputs = {"u": -1, "bottom": [0, 2, 0, 0, 0]}
    response = sce.hybrid_response(block, [0, 1, 2, 3, 5], inputs, None, "hold")
    np.testing.assert_allclose(response.outputs[0], [0, 2, 2, 1, 0], atol=1e-13)
    assert switches(response) == [("release", 2), ("lower", 4)]


@pytest.mark.parametrize("make", [sce.saturation, sce.dead_zone, sce.limited_integrator])
def test_bounds_that_cross_end_the_run_with_the_time(make):
    block = make("floor", 1.5, inputs="u", outputs="y", name="b")
    with pytest.raises(sce.SimulationError, match=r"lower bound passes .* t = 1\.5\.") as error:
        sce.hybrid_response(block, [0, 1, 2], {"floor": [0, 1, 2]})
    assert error.value.response.time[-1] == 1
    with pytest.raises(sce.SimulationError, match=r"lower bound passes .* t = 0\."):
        sce.hybrid_response(block, [0, 1], {"floor": 2})


def test_a_relay_keeps_its_period_for_a_thousand_switches():
    loop = ct.feedback(1 / (s + 1) * sce.relay(0.5, -0.5), 1)
    times = [switch.time for switch in sce.hybrid_response(loop, [0, 1100]).switches]
    np.testing.assert_allclose(times, np.log(2) + np.log(3) * np.arange(1001), rtol=0, atol=1e-9)


def test_a_relay_remembers_its_side_and_switches_on_its_threshold():
    u = [0, 1, 0, -1, 0.9, 2, -0.9]
    response = sce.hybrid_response(sce.relay(1, -1, 5, 2), np.arange(7), u, None, "hold")
    assert response.outputs.tolist() == [2, 5, 5, 2, 2, 5, 5]
    assert sce.hybrid_response(sce.relay(1, -1, initial="high"), [0, 1]).outputs[0] == 1


def test_a_relay_sees_only_the_final_value_of_a_saturation_before_it():
    block = sce.relay(2, -2) * sce.saturation(-1, 1)
    response = sce.hybrid_response(block, [0, 1, 2], [0, 5, 0], None, "hold")
    assert response.outputs.tolist() == [-1, -1, -1]


def sliding_loop(order):
    """The derivative of x of that order is d - sign(x)."""
    chain = np.eye(order, k=1), np.eye(order)[:, -1:], np.eye(order)[:1], 0
    blocks = [
        ct.ss(*chain, inputs="e", outputs="x"),
        sce.relay(0, 0, inputs="x", outputs="v", name="sign"),
        ct.summing_junction(["d", "-v"], "e"),
    ]
    return sce.interconnect(blocks, inputs="d", outputs=["x", "v"])


def test_a_relay_slides_until_it_cannot_hold_the_surface():
    response = sce.hybrid_response(sliding_loop(1), [0, 1, 3, 1000], 0.5, 1)
    assert switches(response) == [("sliding", 2)]
    assert response.outputs.squeeze().tolist() == [[1, 0.5, 0, 0], [1, 1, 0.5, 0.5]]
    ramp = sce.hybrid_response(sliding_loop(1), [0, 3], [0, 3])
    assert (switches(ramp), ramp.initially_held) == ([("high", 1)], {"sign": "sliding"})
    assert ramp.outputs[0, -1] == pytest.approx(2, 1e-12)


def test_a_relay_crosses_where_it_cannot_slide():
    response = sce.hybrid_response(sliding_loop(2), [0, 8.5], 0, [0.5, 0])
    assert switches(response) == [("low", 1), ("high", 3), ("low", 5), ("high", 7)]


def test_switches_that_pile_up_end_in_rest():
    """The twisting controller: each half turn is sqrt(1/3) times as long as the last."""
    plant = ct.ss([[0, 1], [0, 0]], [[0, 0], [-2, -1]], np.eye(2), 0)
    loop = ct.feedback(plant, sce.relay(0, 0, inputs=2), 1)
    response = sce.hybrid_response(loop, [0, 20], 0, [0.5, 0])
    end = (1 + 1 / 3) / (1 - np.sqrt(1 / 3))
    assert response.switches[-1].time == pytest.approx(end, abs=1e-9)
    assert len(response.switches) < 300
    np.testing.assert_allclose(response.final_state, 0, atol=1e-12)


def test_a_rate_limiter_ramps_and_then_follows():
    response = sce.hybrid_response(sce.rate_limiter(-0.5, 0.5), [0, 2, 9], 2)
    assert (switches(response), response.outputs.tolist()) == ([("release", 4)], [0, 1, 2])
    times = np.array([0, 1, np.pi / 2, 2.5])
    response = sce.hybrid_response(sce.rate_limiter(-0.5, 2) * sine(), times, 0, [0, 1, 0])
    assert switches(response) == [("falling", 2 * np.pi / 3)]
    expected = [*np.sin(times[:3]), np.sqrt(3) / 2 - 0.5 * (2.5 - 2 * np.pi / 3)]
    np.testing.assert_allclose(response.outputs, expected, atol=1e-13)


def test_a_vector_rate_limiter_with_starts_and_an_infinite_rate():
    block = sce.rate_limiter(-1, [1, 2, np.inf], initial=[3, 0, 0])
    response = sce.hybrid_response(block, [0, 1, 2, 3], np.tile([2, 2, 0, 0], (3, 1)), None, "hold")
    np.testing.assert_allclose(response.outputs, [[3, 2, 2, 1], [0, 2, 2, 1], [2, 2, 2, 1]])


def test_backlash():
    times = np.array([0, 1, 3, 4, 6, 9]) * np.pi / 6
    response = sce.hybrid_response(sce.backlash(1) * sine(), [*times, 5], 0, [0, 1, 0])
    np.testing.assert_allclose(response.outputs, [0, 0, 0.5, 0.5, 0.5, -0.5, -0.5], atol=1e-13)
    kinds = ["rising", "slack", "falling", "slack"]
    assert switches(response) == list(zip(kinds, times[[1, 2, 4, 5]], strict=True))


def test_backlash_jumps_with_its_input():
    response = sce.hybrid_response(sce.backlash(1), range(4), [3, 2.5, -1, -1], None, "hold")
    assert response.outputs.tolist() == [2.5, 2.5, -0.5, -0.5]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sce.saturation(1, 0), "no room"),
        (lambda: sce.saturation([0, 0], [1, 1, 1]), "2 in lower, 3 in upper"),
        (lambda: sce.saturation(np.nan, 1), "lower is nan"),
        (lambda: sce.saturation("a.b", 1), "without dots"),
        (lambda: sce.relay(0, 1), "on >= off"),
        (lambda: sce.relay(1, 0, initial="up"), "initial must be one of"),
        (lambda: sce.rate_limiter(1, 2), "falling <= 0 <= rising"),
        (lambda: sce.backlash(-1), "cannot be negative"),
        (lambda: sce.piecewise_linear([0, 0], [0, 1]), "x must increase"),
        (lambda: sce.piecewise_linear([0, 1], [0]), "equal length"),
        (lambda: sce.delay(-1), "cannot be negative"),
        (lambda: sce.sample_and_hold(0), "above zero"),
        (lambda: sce.limited(sce.backlash(1), {0: (0, 1)}), "belongs to the backlash"),
        (lambda: ct.input_output_response(sce.relay(1, 0), [0, 1], 0), "hybrid_response"),
        (lambda: ct.linearize(sce.delay(1), [], 0), "delay or a clock"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(sce.InputError, match=message):
        make()
