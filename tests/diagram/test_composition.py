"""Algebraic loops, improper blocks, operators, and python-control's own functions on our blocks."""

import pickle
import warnings

import control as ct
import numpy as np
import pytest

import sce_control as sce

s = ct.tf("s")
PID, PLANT = 350 + 300 / s + 50 * s, 1 / (s**2 + 10 * s + 20)


def named(sys, inputs, outputs, name=None):
    return ct.tf(sys, inputs=inputs, outputs=outputs, name=name)


def closed(*blocks, outputs="y"):
    error = ct.summing_junction(["r", "-y"], "e", name="sum")
    return sce.interconnect([*blocks, error], inputs="r", outputs=outputs)


@pytest.mark.parametrize("gain", [0.5, -2, 1e12])
def test_a_linear_algebraic_loop_is_solved(gain):
    loop = closed(ct.ss([], [], [], gain, inputs="e", outputs="y"))
    assert loop.D[0, 0] == pytest.approx(gain / (1 + gain), 1e-14)


def test_an_algebraic_loop_through_a_saturation_is_solved():
    loop = closed(named(0.5 + 0 * s, "e", "v"), sce.saturation(-1, 1, inputs="v", outputs="y"))
    r = np.linspace(-6, 6, 13)
    response = sce.hybrid_response(loop, r, r)
    np.testing.assert_allclose(response.outputs, (r / 3).clip(-1, 1), atol=1e-14)
    assert [switch.time for switch in response.switches] == pytest.approx([-3, 3])
    assert loop.equilibrium(2.4).outputs == pytest.approx([0.8])


@pytest.mark.parametrize("size", [3, 20])
def test_coupled_saturations_in_an_algebraic_loop(size):
    rng = np.random.default_rng(size)
    turning = rng.normal(size=(size, size)) * 3
    gains = turning - turning.T + np.eye(size)
    loop = ct.feedback(sce.saturation(-1, 1, inputs=size), gains)
    r = rng.normal(size=(size, 6)) * 4
    for interpolation in ("linear", "hold"):
        y = np.asarray(sce.hybrid_response(loop, np.arange(6), r, None, interpolation).outputs)
        np.testing.assert_allclose(y, (r - gains @ y).clip(-1, 1), atol=1e-11)


@pytest.mark.parametrize(
    "block",
    [
        2 * sce.saturation(-1, 1, name="b"),
        sce.saturation(-1, 1, name="b"),
        sce.dead_zone(-1, 1, name="b"),
        sce.relay(0, 0, name="b"),
        sce.sample_and_hold(1, name="b"),
    ],
)
def test_an_algebraic_loop_with_no_solution_or_many_is_refused(block):
    with pytest.raises(sce.InputError, match="algebraic loop through 'b'"):
        ct.feedback(block, 1, sign=1)


def test_an_ideal_pid_in_a_proper_loop():
    loop = closed(named(PID, "e", "u"), named(PLANT, "u", "y"))
    assert (type(loop), loop.nstates) == (ct.StateSpace, 3)
    assert sce.hybrid_response(loop, [0, 0.1], 1).outputs[-1] == pytest.approx(0.945454154843)
    with pytest.raises(sce.InputError, match="'pid' is improper, and so is the whole"):
        closed(named(PID, "e", "u", "pid"), named(PLANT, "u", "y"), outputs=["y", "u"])


@pytest.mark.parametrize("controller", [PID, (s + 1) * (s + 3), (s**3 + 2) / (s + 4) / 3])
@pytest.mark.parametrize("plant", [PLANT, (s + 2) / (s + 5) / (s + 1) ** 2, (s + 1) / (s + 2)])
def test_improper_blocks_give_the_transfer_function_of_the_loop(controller, plant):
    loop = closed(named(controller, "e", "u"), named(plant, "u", "y"))
    points = np.array([0.3j, 1 + 2j, 40j])
    gain = controller(points) * plant(points)
    np.testing.assert_allclose(loop(points), gain / (1 + gain), rtol=1e-10)


def test_an_ideal_pid_on_either_side_of_a_delay():
    pid, plant, times = 1 + 0.5 / s + 0.2 * s, 1 / (s + 1) ** 2, np.linspace(0, 6, 25)
    expected = sce.hybrid_response(ct.feedback(sce.delay(0.4) * (pid * plant), 1), times, 1).outputs
    for forward in (
        plant * sce.delay(0.4) * pid,
        pid * sce.delay(0.4) * plant,
        pid * sce.delay(0.4) / (s + 1) ** 2,
    ):
        found = sce.hybrid_response(ct.feedback(forward, 1), times, 1).outputs
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_the_derivative_of_a_limited_state_is_zero_while_it_is_held():
    slope = s * sce.limited_integrator(0, 1, 2, "u", "y")
    assert sce.hybrid_response(slope, [0, 0.25, 1], 1).outputs.tolist() == [2, 2, 0]


@pytest.mark.parametrize(
    "join",
    [
        lambda G, L: G * L,
        lambda G, L: G * (L + 0) - 0 * L,
        lambda G, L: ct.series(L, G),
        lambda G, L: ct.feedback(G, 0 * L) * L,
        lambda G, L: ct.interconnect([L, G], inputs="r", outputs="y"),
    ],
)
def test_python_control_does_not_convert_a_block_before_we_see_it(join):
    ramp = sce.limited_integrator(0, 1, 1, "r", "v")
    slow = join(named(1 / (s / 1e-4 + 1) ** 4, "v", "y"), ramp)
    assert sce.hybrid_response(slow, [0, 1e6], 1).outputs[-1] == pytest.approx(1, 1e-9)
    hidden = join(named(ct.tf([1, -1], [1, 1, -2]), "v", "y"), ramp)
    assert sce.stability(hidden, 1).decay_rate == pytest.approx(-1)


def test_a_block_that_python_control_has_lost_is_named():
    lost = ct.ss(named(1 / (s / 1e-4 + 1) ** 4, "v", "y", "lags"))
    loop = ct.interconnect(
        [sce.limited_integrator(0, 1, 1, "r", "v"), lost], inputs="r", outputs="y"
    )
    with pytest.warns(sce.LoopWarning, match="lags.* is zero"):
        sce.hybrid_response(loop, [0, 1], 1)


def test_the_results_of_operators_can_be_limited():
    integrator = sce.limited_integrator(0, 1, 1)
    for system, end in [(2 * integrator, 0.5), (ct.feedback(integrator, 1), 0.25)]:
        assert (
            sce.hybrid_response(sce.limited(system, {0: (0, 0.25)}), [0, 9], 1).outputs[-1] == end
        )
    behind = sce.limited(sce.saturation(-9, 9) * ct.ss(0, 1, 1, 0), {0: (0, 2)})
    assert sce.hybrid_response(behind, [0, 9], 1).outputs[-1] == 2


def test_a_bound_on_a_state_that_a_conversion_chose_is_warned_of():
    for lag in (ct.tf(100, [12, 1]), ct.tf(5, [1, 3, 2]), ct.tf(1, [100, 1], name="lag")):
        with pytest.warns(sce.LoopWarning, match="does not bound the output"):
            sce.limited(ct.ss(lag), {0: (0, 12)})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sce.limited(ct.ss(ct.tf(1, [1, 1])), {0: (0, 12)})
        sce.limited(ct.ss(-1, 1, 2, 0, states="level"), {0: (0, 12)})


@pytest.mark.parametrize(("cap", "mode"), [(4, "clamped"), (9, "free")])
def test_linearize_gives_the_mode_that_holds(cap, mode):
    market = sce.cases.four_agents()
    loop = sce.closed_loop(market, cap)
    blocks = [sce.plant(market), sce.controller(market), sce.limited_integrator()]
    theirs = ct.interconnect(blocks, inplist=["c", "a", "price_cap"], check_unused=False)
    expected = np.sort(np.abs(loop.mode(mode).poles()))
    for system in (loop.system, theirs):
        linear = ct.linearize(system, loop.equilibrium_state, [market.c, market.a, cap])
        poles = np.sort(np.abs(linear.poles()))
        np.testing.assert_allclose(poles, [0] * (mode == "clamped") + list(expected), atol=1e-6)


def test_equilibria_and_modes_of_the_static_blocks():
    valve = sce.piecewise_linear([0, 1, 2], [0, 0.5, 3], name="valve")
    loop = ct.feedback(1 / (s + 1) * valve * sce.saturation(0, 1.8, name="stop") * 4, 1)
    for r, y, held, pole in [
        (0.6, 0.4, {"valve": "segment 0"}, -3),
        (2, 18 / 11, {"valve": "segment 1"}, -11),
        (9, 2.5, {"stop": "upper", "valve": "segment 1"}, -1),
    ]:
        point = loop.equilibrium(r)
        assert (point.outputs[0], point.held) == (pytest.approx(y), held)
        assert loop.mode(point.held).poles() == pytest.approx([pole])
        assert ct.linearize(loop, point).poles() == pytest.approx([pole])
    assert loop.equilibrium(0.75).grazing == ("valve",)
    with pytest.raises(sce.InputError, match="Did you mean 'stop'"):
        loop.mode("stopp")


def test_a_diagram_keeps_its_blocks_through_changes_and_pickling(capsys):
    plant = ct.ss(-1, 1, 1, 0, inputs="u", outputs="y", name="plant")
    loop = closed(sce.saturation(-1, 1, inputs="e", outputs="u", name="stop"), plant)
    plant.A[0, 0] = 5
    copy = pickle.loads(pickle.dumps(loop))
    assert [block.name for block in copy.syslist] == ["stop", "plant", "sum"]
    assert copy.syslist[1].A[0, 0] == -1
    copy.connection_table(show_names=True, column_width=20)
    rows = [
        [cell.strip() for cell in line.split("|")] for line in capsys.readouterr().out.split("\n")
    ]
    assert ["y", "plant", "output, sum"] in rows
    assert ["r", "input", "sum"] in rows


def test_a_loop_with_no_input():
    blocks = [ct.ss(0, 1, 1, 0, inputs="u", outputs="y"), named(-2 + 0 * s, "y", "u")]
    loop = sce.interconnect(blocks, outputs="y")
    assert (loop.ninputs, loop.poles()) == (0, [-2])
    assert sce.hybrid_response(loop, [0, 1], 0, 1).outputs[-1] == pytest.approx(np.exp(-2))


FOLLOWERS = [sce.backlash(1, name="follower"), sce.rate_limiter(-1, 1, name="follower")]


@pytest.mark.parametrize("block", FOLLOWERS)
def test_a_loop_through_a_block_that_follows_its_input_needs_one_solution(block):
    for gain in (1, 3):
        with pytest.raises(sce.InputError, match=r"algebraic loop through .*'follower'"):
            ct.feedback(block * sce.saturation(-9, 9) * gain, sign=1)
    gap = 0.5 * (block is FOLLOWERS[0])
    for gain, sign in ((0.5, 1), (3, -1)):
        response = sce.hybrid_response(ct.feedback(block * gain, sign=sign), [0, 50], 2)
        assert response.outputs[-1] == pytest.approx((2 * gain - gap) / (1 - sign * gain))


def test_a_jump_ends_at_a_rate_limiter():
    triangle = ct.feedback(sce.rate_limiter(-1, 1) * sce.relay(0.5, -0.5, 9, -9))
    assert sce.hybrid_response(triangle, [0, 0.5, 1.5, 2]).outputs == pytest.approx(
        [0, -0.5, 0.5, 0]
    )
    ramp = ct.feedback(sce.rate_limiter(-1, 1) * sce.sample_and_hold(1) * 3, sign=1)
    assert sce.hybrid_response(ramp, [0, 1, 2], 0.1).outputs == pytest.approx([0, 0.3, 1.2])


def test_two_blocks_of_one_name_keep_their_own_modes():
    clip = sce.saturation(-1, 1, name="clip")
    chain = clip * (0.5 * clip + 0.1)
    for level, held in ((3, {"clip"}), (9, {"clip", "clip_1"})):
        assert set(chain.equilibrium(level).held) == held
    assert pytest.approx(0.1) == chain.mode(chain.equilibrium(3).held).D


@pytest.mark.parametrize("function", [ct.poles, ct.dcgain, ct.frequency_response])
def test_the_linear_analyses_of_python_control_point_to_ours(function):
    with pytest.raises(AttributeError, match=r"sce\.margins"):
        function(PLANT * sce.delay(1))


@pytest.mark.parametrize("block", [sce.saturation(-1, 1), sce.limited_integrator(0, 1)])
def test_a_mode_is_given_by_names(block):
    for wrong in (None, block.equilibrium(0)):
        with pytest.raises(sce.InputError, match="equilibrium's `held`"):
            block.mode(wrong)
