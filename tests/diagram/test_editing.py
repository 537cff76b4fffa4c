import pickle

import control as ct
import numpy as np
import pytest

import sce_control as sce

S = 0.3 + 0.7j
PLANT = ct.tf(2, [1, 3, 2], inputs="u", outputs="y", name="plant")
PI = ct.tf([1, 0.5], [1, 0], inputs="e", outputs="u", name="pi")
ERROR = ct.summing_junction(["r", "-y"], "e", name="error")
LAG = ct.tf(1, [0.2, 1], name="lag")


def simple(connect=sce.interconnect):
    return connect([PLANT, PI, ERROR], inputs="r", outputs="y", name="loop")


def named(block, inputs, outputs, name):
    return ct.tf(block, inputs=inputs, outputs=outputs, name=name)


def two_readers():
    damper = ct.tf([-0.3, 0], [0.1, 1], inputs="y", outputs="d", name="damper")
    total = ct.summing_junction(["v", "d"], "u", name="total")
    blocks = [PLANT, named(PI, "e", "v", "pi"), ERROR, damper, total]
    return sce.interconnect(blocks, inputs="r", outputs="y"), damper


def cascade(connect=sce.interconnect):
    outer = [
        ct.tf(1, [5, 1], inputs="y", outputs="z", name="tank"),
        ct.tf(0.4, 1, inputs="f", outputs="r", name="level"),
        ct.summing_junction(["w", "-z"], "f", name="miss"),
    ]
    return connect([simple(connect), *outer], inputs="w", outputs="z")


def saturated(block=None):
    valve = block or sce.saturation(-1, 1, inputs="v", outputs="u", name="valve")
    gain = ct.tf(3, 1, inputs="e", outputs="v", name="gain")
    return sce.interconnect([PLANT, gain, valve, ERROR], inputs="r", outputs="y")


def assert_closes(sys, opened):
    closed = ct.feedback(opened, np.eye(opened.ninputs))
    np.testing.assert_allclose(np.poly(closed.A), np.poly(sys.A), rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("connect", [sce.interconnect, ct.interconnect])
@pytest.mark.parametrize("at", ["u", "y", "e", "plant.u", "plant.y", ["e"]])
def test_one_loop_is_the_same_wherever_it_is_cut(connect, at):
    opened = sce.loop_transfer(simple(connect), at)
    assert opened(S) == pytest.approx((PLANT * PI)(S))
    assert_closes(simple(), opened)


def test_one_reader_or_all():
    sys, damper = two_readers()
    P, C, D = PLANT(S), PI(S), -damper(S)
    assert sce.loop_transfer(sys, "y")(S) == pytest.approx(P * (C + D))
    assert sce.loop_transfer(sys, "error.y")(S) == pytest.approx(P * C / (1 + P * D))
    both = sce.loop_transfer(sys, ["damper.y", "error.y"])
    np.testing.assert_allclose(both(S), [[P * D, P * C]] * 2)
    assert both.input_labels == ["damper_y", "error_y"]
    assert_closes(sys, sce.loop_transfer(sys, ["y", "damper.y", "u"]))


@pytest.mark.parametrize("connect", [sce.interconnect, ct.interconnect])
def test_nested_diagrams(connect):
    sys, inner, outer = cascade(connect), (PLANT * PI)(S), 0.4 / (5 * S + 1)
    assert sce.loop_transfer(sys, "y")(S) == pytest.approx(outer * inner / (1 + inner))
    assert sce.loop_transfer(sys, "loop.y")(S) == pytest.approx(inner / (1 + inner * outer))
    for at in ("u", "loop.u", "plant.u", "loop.plant.u"):
        assert sce.loop_transfer(sys, at)(S) == pytest.approx(inner * (1 + outer))
    assert_closes(sys, sce.loop_transfer(sys, ["u", "z", "e", "y"]))


@pytest.mark.parametrize("seed", range(15))
def test_random_diagrams_close_again_and_take_a_block(seed):
    rng = np.random.default_rng(seed)

    def block(k):
        reads = ["r"] + [
            f"s{j}[{i}]" for j in sorted({(k + 1) % 4, rng.integers(4)}) for i in (0, 1)
        ]
        matrices = (rng.normal(size=shape) for shape in ((2, 2), (2, len(reads)), (2, 2)))
        return ct.ss(*matrices, 0, inputs=reads, outputs=[f"s{k}[0]", f"s{k}[1]"], name=f"b{k}")

    sys = sce.interconnect([block(k) for k in range(4)], inputs="r", outputs="s0")
    names = ["s0", "s1[1]", "b1.s2", "s3", "b2.s3[0]"]
    assert_closes(sys, sce.loop_transfer(sys, list(rng.choice(names, 3, replace=False))))
    at = str(rng.choice(names))
    opened = sce.loop_transfer(sys, at)
    assert_closes(sce.insert(sys, at, 0.6), 0.6 * opened)
    lags = ct.append(*[ct.ss(LAG)] * opened.ninputs)
    assert_closes(sce.insert(sys, at, LAG), lags * opened)


def test_switching_blocks_are_in_their_mode_at_the_equilibrium():
    assert sce.loop_transfer(saturated(), "y", inputs=0.1)(S) == pytest.approx(3 * PLANT(S))
    assert sce.loop_transfer(saturated(), "y", inputs={"r": 5})(S) == 0
    assert sce.loop_transfer(saturated(), "y", "free")(S) == pytest.approx(3 * PLANT(S))
    with pytest.warns(sce.LoopWarning, match="'r' taken as zero"):
        sce.loop_transfer(saturated(), "y")
    with pytest.warns(sce.LoopWarning, match="one side"):
        sce.loop_transfer(saturated(), "y", inputs=4 / 3)
    with pytest.raises(sce.InputError, match="switching point"):
        sce.loop_transfer(saturated(sce.relay(0, 0, inputs="v", outputs="u")), "y", inputs=0.5)


def test_a_limited_state_keeps_the_label_that_the_user_gave_it():
    action = sce.limited_integrator(0, 1, gain=0.2, inputs="e", outputs="u")
    sys = sce.interconnect([PLANT, action, ERROR], inputs="r", outputs="y", states=["a", "b", "c"])
    assert sce.loop_transfer(sys, "y", inputs=3).state_labels == ["a", "b"]
    assert dict(sce.insert(sys, "y", LAG).limits) == {"c": (0, 1)}


def test_diagrams_from_operators_and_improper_blocks():
    pid = ct.tf([1, 2, 1], [1, 0], inputs="e", outputs="v", name="pid")
    sys = sce.interconnect([named(PLANT, "v", "y", "plant"), pid, ERROR], inputs="r", outputs="y")
    for at in "evy":
        assert sce.loop_transfer(sys, at)(S) == pytest.approx((PLANT * pid)(S))
    sys = ct.feedback(PLANT * sce.saturation(-1, 1, outputs="v") * 3, 1)
    for at in "vyu":
        assert sce.loop_transfer(sys, at, inputs=0)(S) == pytest.approx(3 * PLANT(S))
    assert sce.insert(sys, "y", LAG).mode()(S) == pytest.approx(ct.feedback(3 * PLANT, LAG)(S))


def test_a_discrete_loop_stays_discrete():
    plant = ct.tf(0.5, [1, -0.9], 0.1, inputs="e", outputs="y")
    opened = sce.loop_transfer(sce.interconnect([plant, ERROR], inputs="r", outputs="y"), "y")
    assert opened.dt == 0.1
    assert opened(S) == pytest.approx(plant(S))


@pytest.mark.parametrize("block", [sce.delay(0.4), sce.sample_and_hold(0.4), ct.c2d(LAG, 0.3)])
@pytest.mark.parametrize("at", ["u", "y"])
def test_delays_and_clocks_stay_in_the_opened_loop(block, at):
    sys = pickle.loads(pickle.dumps(sce.insert(cascade(), "u", block)))
    closed = ct.feedback(sce.loop_transfer(sys, at), 1)
    assert sce.stability(closed).decay_rate == pytest.approx(sce.stability(sys).decay_rate)
    assert sce.stability(sys).decay_rate != pytest.approx(sce.stability(cascade()).decay_rate)


def test_the_outputs_show_the_signal_before_the_block():
    sys = simple()
    assert sce.insert(sys, "y", LAG)(S) == pytest.approx(ct.feedback(PLANT * PI, LAG)(S))
    assert sce.insert(sys, "r", LAG)(S) == pytest.approx(sys(S) * LAG(S))
    twice = sce.insert(sce.insert(sys, "y", LAG), "y", LAG)
    assert twice(S) == pytest.approx(ct.feedback(PLANT * PI, LAG * LAG)(S))
    assert (twice.name, twice.input_labels, twice.output_labels) == ("loop", ["r"], ["y"])
    assert (len(sys.wiring.blocks), LAG.input_labels) == (3, ["u[0]"])
    chain = sce.interconnect([PLANT, PI], inputs="e", outputs="y")
    assert sce.insert(chain, "y", LAG)(S) == pytest.approx(chain(S) * LAG(S))


def test_a_vector_whose_channels_come_from_several_blocks():
    lags = [ct.tf(k + 1, [1, 1], inputs=f"v[{k}]", outputs=f"x[{k}]") for k in range(2)]
    mixer = ct.ss(
        [],
        [],
        [],
        [[-1, 2], [-3, -4]],
        inputs=[
            "x[0]",
            "x[1]",
        ],
        outputs=["v[0]", "v[1]"],
        name="mixer",
    )
    sys = sce.interconnect([*lags, mixer], inplist=["mixer.x[0]"], outputs=["x[0]"])
    assert_closes(sce.insert(sys, "x", 2), 2 * sce.loop_transfer(sys, "x"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sce.loop_transfer(simple(), "yy"), "Did you mean 'y'"),
        (lambda: sce.loop_transfer(simple(), "plan.u"), "Did you mean 'plant.u'"),
        (lambda: sce.loop_transfer(simple(), "r"), "outside"),
        (lambda: sce.loop_transfer(simple(), ["u", "u"]), "twice"),
        (lambda: sce.loop_transfer(simple(), []), "empty"),
        (lambda: sce.loop_transfer(simple(), 3), "name"),
        (lambda: sce.loop_transfer(PLANT, "u"), "one block"),
        (lambda: sce.loop_transfer("loop", "u"), "got str"),
        (lambda: sce.insert(simple(), "u", np.eye(2)), "1 channel"),
        (lambda: sce.insert(simple(), "u", "lag"), "got str"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sce.InputError, match=message):
        call()


@pytest.mark.parametrize("late", [0, 0.1])
def test_a_derivative_of_the_measurement_is_opened_in_front_of_a_limit(late):
    blocks = [
        PLANT,
        ct.tf([0.5, 1], 1, inputs="y", outputs="d"),
        ct.summing_junction(["r", "-d"], "v"),
        sce.saturation(-1, 1, inputs="v", outputs="w"),
        sce.delay(late, inputs="w", outputs="u"),
    ]
    L = sce.loop_transfer(sce.interconnect(blocks, inputs="r", outputs="y"), at="y", inputs=1)
    expected = PLANT(2j) * (1 + 1j) * np.exp(-2j * late)
    assert sce.frequency_response(L, [2.0]).complex == pytest.approx(expected)
