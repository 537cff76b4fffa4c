"""Cases with closed forms. Sines and ramps come from extra unlimited states."""

import control as ct
import numpy as np
import pytest
from numpy import inf, log, pi

import sce_control as sce

POSITIVE = (0, inf)


def system(A, b, limits):
    """x' = A x + b u, with the states as outputs."""
    return sce.limited(ct.ss(A, np.reshape(b, (-1, 1)), np.eye(len(A)), 0), limits)


def run(A, b, limits, start, times, **options):
    return sce.hybrid_response(system(A, b, limits), times, 1, start, **options)


def assert_switches(response, expected, tolerance=1e-12):
    assert [s.kind for s in response.switches] == [kind for kind, _ in expected]
    assert [s.time for s in response.switches] == pytest.approx(
        [time for _, time in expected], abs=tolerance, rel=tolerance
    )


@pytest.fixture(params=[0, 1e3, 1e9], ids=["plain", "stiff", "very stiff"])
def run_beside(request):
    """Runs a case next to a fast lag, which forces the flows with long steps."""

    def beside(A, b, limits, start, times):
        if not request.param:
            return run(A, b, limits, start, times)
        wide = np.pad(np.array(A, float), (0, 1))
        wide[-1, [0, -1]] = request.param, -request.param
        response = run(wide, [*b, 0], limits, [*start, 1], times)
        assert "taylor" not in response.method
        return response

    return beside


@pytest.mark.parametrize("scale", [1e-6, 1, 1e15])
@pytest.mark.parametrize("sign", [1, -1])
def test_two_crossings_between_outputs(run_beside, scale, sign):
    k = sign * scale
    limits = {0: POSITIVE if sign > 0 else (-inf, 0)}
    response = run_beside([[0, k], [0, 0]], [-k, 1], limits, [0.4999995 * k, 0], [0, 3])
    hit = "lower" if sign > 0 else "upper"
    assert_switches(response, [(hit, 0.999), ("release", 1)], 1e-10)
    assert response.states[0, -1] == pytest.approx(2 * k, rel=1e-12)
    assert run_beside([[0, k], [0, 0]], [-k, 1], limits, [0.5000005 * k, 0], [0, 3]).switches == []


@pytest.mark.parametrize("end", [1e3, 1e6, 1e9])
def test_an_early_dip_is_found_in_a_long_run(run_beside, end):
    response = run_beside([[0, 1], [0, 0]], [-1, 1], {0: POSITIVE}, [0.4999995, 0], [0, end])
    assert_switches(response, [("lower", 0.999), ("release", 1)], 1e-10)


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_order_of_close_switches(run_beside, order):
    A, start = np.array([[0, -1], [0, 0]])[order][:, order], np.array([0.7, 0.3])[order]
    response = run_beside(A, [-1, -1], {0: POSITIVE, 1: POSITIVE}, start, [0, 1])
    assert_switches(response, [("lower", 0.3), ("lower", 0.655)])
    assert [s.state for s in response.switches] == [f"x[{order[1]}]", f"x[{order[0]}]"]


@pytest.mark.parametrize("gap", [0, 1e-13])
@pytest.mark.parametrize("end", [2, 200])
def test_simultaneous_switches(run_beside, gap, end):
    limits = dict.fromkeys(range(3), POSITIVE)
    response = run_beside(-np.eye(3), [-1] * 3, limits, 1 + gap * np.arange(3), [0, end])
    assert_switches(response, [("lower", log(2))] * 3)
    assert len({s.state for s in response.switches}) == 3


@pytest.mark.parametrize(
    ("drive", "end_value", "switches", "held"),
    [
        ((0, 1, 0), 4.5, [], False),
        ((0, -1, 0), 0, [], True),
        ((0, 0, 1), 9, [], False),
        ((1, -1, 0), 0, [("lower", 2)], False),
    ],
    ids=["t", "-t", "t^2", "1-t"],
)
def test_start_on_the_bound_with_zero_drive(run_beside, drive, end_value, switches, held):
    A = [[0, drive[1], drive[2]], [0, 0, 0], [0, 2, 0]]
    response = run_beside(A, [drive[0], 1, 0], {0: POSITIVE}, [0, 0, 0], [0, 3])
    assert_switches(response, switches)
    assert response.states[0, -1] == pytest.approx(end_value, abs=1e-12)
    assert response.initially_held == ({"x[0]": "lower"} if held else {})


def test_a_slow_departure_is_no_switch_even_when_another_state_switches_first():
    A = np.zeros((9, 9))
    A[np.arange(7), np.arange(1, 8)] = 1
    response = run(A, [0] * 7 + [1, -1], {0: POSITIVE, 8: POSITIVE}, [0] * 8 + [1e-9], [0, 1])
    assert_switches(response, [("lower", 1e-9)])
    assert response.states[0, -1] == pytest.approx(1 / 40320, rel=1e-12)


def test_switch_on_an_input_jump():
    integrator = sce.limited_integrator(gain=1)
    response = sce.hybrid_response(integrator, [0, 0.1 + 0.2, 1], [-1, 1, 1], 0.3, "hold")
    assert response.outputs[-1] == pytest.approx(0.7, abs=1e-15)
    times = [s.time for s in response.switches]
    assert times == sorted(times)
    assert len(times) in (0, 2)


def test_a_jump_releases_at_its_own_time():
    response = sce.hybrid_response(sce.limited_integrator(gain=1), [0, 2, 3], [-1, 1, 1], 1, "hold")
    assert_switches(response, [("lower", 1), ("release", 2)])


@pytest.mark.parametrize("scale", [1e-6, 1, 1e15])
def test_resting_on_the_surface(run_beside, scale):
    A, b = [[-1, 0, 1], [0, -1, 1], [-1, -1, 0]], scale * np.array([-1, -3, 2])
    limits, rest = {0: POSITIVE, 1: POSITIVE}, scale * np.array([2.0, 0, 3])
    assert run_beside(A, b, limits, rest, [0, 1e4]).switches == []
    response = run_beside(A, b, limits, [0, 0, 0], [0, 1e4])
    assert len(response.switches) < 40
    np.testing.assert_allclose(response.final_state[:3], rest, atol=1e-12 * scale)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e15])
def test_two_bounds_over_many_periods(run_beside, scale):
    A = [[0, 2 * scale, 0], [0, 0, -1], [0, 1, 0]]
    response = run_beside(A, [0] * 3, {0: (0, scale)}, [0, 1, 0], [0, 2 * pi / 3, 200 * pi])
    period = [("release", 1 / 2), ("lower", 5 / 6), ("release", 3 / 2), ("upper", 11 / 6)]
    later = [(kind, (at + 2 * k) * pi) for k in range(100) for kind, at in period]
    assert_switches(response, [("upper", pi / 6), *later], 1e-11)
    assert response.states[0, 1] == pytest.approx((np.sqrt(3) - 1) * scale, rel=1e-12)


def test_the_bound_holds_exactly_and_the_end_is_a_valid_start():
    sine = system([[0, 2, 0], [0, 0, -1], [0, 1, 0]], [0] * 3, {0: (0.1, 0.7)})
    response = sce.hybrid_response(sine, np.linspace(0, 20, 100_001), 0, [0.1, 1, 0])
    assert (response.states[0].min(), response.states[0].max()) == (0.1, 0.7)
    assert sce.hybrid_response(sine, [0, 1], 0, response.final_state).success
    with pytest.raises(sce.InputError, match=r"'x\[0\]' at 0.7000000000000001, outside"):
        sce.hybrid_response(sine, [0, 1], 0, [np.nextafter(0.7, 1), 1, 0])


def test_short_late_pulse():
    lag = ct.ss(-1, 1, 1, 0)
    response = sce.hybrid_response(lag, [0, 50, 50.001, 51], [0, 1000, 0, 0], interpolation="hold")
    assert response.outputs[-1] == pytest.approx(0.368063442, abs=1e-9)


def test_long_undamped_run():
    response = run([[0, 1], [-1, 0]], [0, 0], {0: (-2, 2)}, [1, 0], [0, 1000])
    assert response.states[0, -1] == pytest.approx(np.cos(1000), abs=1e-12)


def test_touching_a_bound_is_no_switch():
    assert run([[0, 1], [-1, 0]], [0, 0], {0: (-1, 1)}, [0, 1], [0, 20]).switches == []


def test_runs_are_independent():
    sine = system([[0, 2, 0], [0, 0, -1], [0, 1, 0]], [0] * 3, {0: (0, 1)})
    times = np.linspace(0, 50, 301)
    first, _, again = (sce.hybrid_response(sine, times, 0, [0, k, 0]) for k in (1, 3, 1))
    assert first.switches == again.switches
    assert np.array_equal(first.states, again.states)


def test_a_huge_state_decays_to_a_small_bound():
    assert_switches(run([[-1]], [-1], {0: POSITIVE}, [1e15], [0, 100]), [("lower", log(1e15 + 1))])


def test_a_tiny_state_is_not_disturbed_by_a_huge_one():
    A = np.zeros((4, 4))
    A[np.ix_([0, 2], [0, 2])], A[np.ix_([1, 3], [1, 3])] = [[0, 1], [-1, 0]], [[0, 3], [-3, -1]]
    A[1, 0] = 1
    response = run(A, [0] * 4, {0: (-5e-7, inf)}, [1e-6, 1e15, 0, 0], [0, 100])
    assert response.switches[0].time == pytest.approx(2 * pi / 3, abs=1e-12)


@pytest.mark.parametrize("gap", [0, 1e-14, 1e-9, 1e-5, 1e-2])
@pytest.mark.parametrize("coupling", [1e-6, 1, 1e9])
def test_repeated_and_nearly_repeated_poles(run_beside, gap, coupling):
    times = np.linspace(0, 60, 31)
    response = run_beside([[-1, coupling], [0, -1 - gap]], [0, 0], {}, [0, 1 / coupling], times)
    gap = (1 + gap) - 1
    exact = np.exp(-times) * (-np.expm1(-gap * times) / gap if gap else times)
    np.testing.assert_allclose(np.asarray(response.states)[0], exact, atol=1e-12)


def test_resonance_of_a_defective_undamped_pair_reaches_a_distant_bound():
    A = [[0, 1, 0, 0, 0], [-1, 0, 1, 0, 0], [0, 0, 0, -1, 0], [0, 0, 1, 0, 0], [0, 0, 0, 0, -1e6]]
    hit = 200 * pi + 1
    response = run(A, [0] * 5, {0: (-inf, 400)}, [0, 0, 1, 0, 1], [0, hit, 810])
    assert response.states[0, 1] == pytest.approx(hit * np.sin(hit) / 2, rel=1e-11)
    first = response.switches[0].time
    assert first * np.sin(first) / 2 == pytest.approx(400, rel=1e-11)
    assert 800 < first < 800 + 2 * pi


def test_a_fast_defective_filter_does_not_slow_a_long_run():
    A = [[0, 1, 0], [0, -1e7, 1e7], [0, 0, -1e7]]
    response = run(A, [0, 0, -1e7], {0: POSITIVE}, [500, 0, 0], [0, 1000])
    assert_switches(response, [("lower", 500 + 2e-7)])


def test_many_limited_states_build_only_the_modes_that_are_entered():
    starts = np.arange(1.0, 201)
    response = run(-np.diag(1 / starts), -np.ones(200), {"x": POSITIVE}, starts, [0, 200])
    assert_switches(response, [("lower", start * log(2)) for start in starts])


def test_a_state_with_equal_bounds_stays_there():
    response = run([[0, 1], [1, -1]], [5, 0], {0: (2, 2)}, None, [0, 30])
    assert response.switches == []
    np.testing.assert_allclose(response.final_state, [2, 2])


def test_the_switch_limit_keeps_the_run_so_far():
    A, times = [[0, 2, 0], [0, 0, -1], [0, 1, 0]], np.linspace(0, 100, 1001)
    with pytest.raises(sce.SimulationError, match=r"limit of 4 switches at t = 5.75959") as stopped:
        run(A, [0] * 3, {0: (0, 1)}, [0, 1, 0], times, max_switches=4)
    partial, whole = stopped.value.response, run(A, [0] * 3, {0: (0, 1)}, [0, 1, 0], times)
    assert partial.switches == whole.switches[:4]
    assert not partial.success
    np.testing.assert_allclose(partial.states, whole.states[:, :58], atol=1e-14)


@pytest.mark.parametrize("limits", [{}, {0: POSITIVE}])
def test_overflow_says_so(limits):
    with pytest.raises(sce.SimulationError, match=r"overflows.*unstable") as stopped:
        run([[1]], [0], limits, [1], np.arange(1000.0))
    partial = stopped.value.response
    assert partial.time[-1] > 600
    np.testing.assert_allclose(partial.outputs, np.exp(partial.time), rtol=1e-11)


def test_an_unstable_state_at_rest_or_at_its_bound_does_not_overflow():
    assert run([[1]], [0], {0: (-1, 1)}, [0], [0, 2000]).final_state == [0]
    assert_switches(run([[1]], [0], {0: (-1, 1)}, [1e-100], [0, 2000]), [("upper", log(1e100))])


@pytest.mark.parametrize("start", [0, -9, 1e6])
@pytest.mark.parametrize("lag", [0, 1e4])
def test_a_release_on_a_ramp_is_reported_once(start, lag):
    """The release falls between two floats of time, where the ramp has either sign."""
    plant = system([[0, 0], [lag, -lag]], [1, 0], {0: POSITIVE})
    for top in np.random.default_rng(0).uniform(1, 9, 20):
        times = start + np.array([0, 8, 9])
        response = sce.hybrid_response(plant, times, [-1, -1, top], max_switches=5)
        assert_switches(response, [("release", start + 8 + 1 / (1 + top))])
        assert response.final_state[0] == pytest.approx(top**2 / (2 + 2 * top), rel=1e-8)


def test_a_stiff_system_with_every_state_held_takes_long_steps():
    lag = system([[-1e12]], [1e12], {0: (0, 1)})
    response = sce.hybrid_response(lag, [0, 100, 200], [2, 2, 0], 1)
    assert_switches(response, [("release", 150)])


def test_a_short_way_to_a_huge_bound_is_timed_to_the_rounding_of_the_state():
    falling = sce.limited(ct.ss(0, 1, 1, 0), {0: (1e15, None)})
    (hit,) = sce.hybrid_response(falling, [0, 200], -1, 1e15 + 100).switches
    assert hit.time == pytest.approx(100, abs=4 * np.spacing(1e15))
