"""Each state is right at its own size, however long the run: closed forms and 120 digits."""

from math import factorial

import control as ct
import mpmath
import numpy as np
import pytest
from hard_systems import FAMILIES, Case, exact_states, hard_case, own_size_error
from scipy import sparse, special

import sce_control as sce
from sce_control.hybrid.flows import choice, handover
from sce_control.hybrid.flows.field import Field
from sce_control.hybrid.flows.flow import Forcing
from sce_control.hybrid.flows.series import exponential_times, growth_rate


def system(A, b, limits=None):
    return sce.limited(ct.ss(A, np.reshape(b, (-1, 1)), np.eye(len(A)), 0), limits or {})


def lags(count, rate, limits=None):
    A = np.eye(count, k=-1) - rate * np.diag(np.arange(1, count + 1))
    return system(A, np.eye(count)[0], limits)


def lag_states(count, rate, time):
    integral = -np.expm1(-rate * time) / rate
    return np.array([integral**k / float(factorial(k)) for k in range(1, count + 1)])


def follow(A, b, start, times, slope=0.0):
    """The states at `times`, and the largest of the arcs' own estimates."""
    flows = choice.Flows(Field(A, np.zeros(len(b), dtype=bool)), times[-1])
    forcing = Forcing(0, times[-1], b, b * slope if slope else None)
    time, state, states, estimate = 0.0, start, [start[None]], 0.0
    with np.errstate(all="ignore"):
        while time < times[-1]:
            arc = flows.arc(state, forcing, time)
            end = min(time + arc.span, times[-1])
            if len(inside := times[(times > time) & (times <= end)]):
                states.append(arc.recorded(inside - time))
            estimate = max(estimate, arc.error(end - time))
            time, state = end, arc.state(end - time)
    return np.concatenate(states).T, estimate


@pytest.mark.parametrize(
    ("count", "rate", "end"),
    [(3, 1e-4, 1e6), (4, 1e-4, 1e6), (6, 0.01, 1e3), (12, 1e-3, 1e7), (30, 0.1, 50), (45, 1e-4, 2)],
)
def test_the_last_of_slow_lags_reaches_its_bound_on_time(count, rate, end):
    bound = lag_states(count, rate, 1.0)[-1]
    response = sce.hybrid_response(lags(count, rate, {count - 1: (-np.inf, bound)}), [0, end], 1)
    assert [s.time for s in response.switches] == [pytest.approx(1, abs=1e-11)]


def test_early_states_of_limited_slow_lags():
    response = sce.hybrid_response(lags(5, 1e-4, {"x": (0, 1)}), [0, 0.9, 1e6], 1)
    np.testing.assert_allclose(response.x[:, 1], lag_states(5, 1e-4, 0.9), rtol=1e-11)


def test_slow_lags_that_start_again_after_coming_to_rest():
    times = [0, 1e6, 2**21, 2**21 + 1, 1e7]
    response = sce.hybrid_response(lags(5, 2.0**-10), times, [1, 0, 1, 1, 1], interpolation="hold")
    np.testing.assert_allclose(response.x[:, 3], lag_states(5, 2.0**-10, 1.0), rtol=1e-10)


def test_the_step_of_eight_slow_poles_and_a_fast_one():
    plant = ct.tf(100, np.poly([-100, *(-1e-4 * np.arange(1, 9))]))
    response = sce.hybrid_response(plant, np.linspace(0, 10, 11), 1)
    assert response.outputs[-1] == pytest.approx(2450.643895251, abs=1e-9)


@pytest.mark.parametrize("fast", [1e6, 1e8])
def test_the_step_of_a_stiff_sum(fast):
    s, times = ct.tf("s"), np.append(0, np.geomspace(0.1 / fast, 1e6, 60))
    response = sce.hybrid_response(0.5 / (s / fast + 1) ** 4 + 0.5 / (s / 1e-4 + 1) ** 3, times, 1)
    expected = (special.gammainc(4, fast * times) + special.gammainc(3, 1e-4 * times)) / 2
    np.testing.assert_allclose(response.outputs, expected, rtol=1e-10)


@pytest.mark.parametrize("count", [20, 40, 600])
def test_a_long_chain_of_equal_lags(count):
    A = sparse.eye_array(count, k=-1) - sparse.eye_array(count)
    times = np.array([0, 0.5, 3, 20])
    states, estimate = follow(A, np.eye(count)[0], np.zeros(count), times)
    expected = special.gammainc(np.arange(1, count + 1)[:, None], times)
    np.testing.assert_allclose(states, expected, rtol=1e-10, atol=1e-240)
    assert estimate < 1e-9


def test_the_reference_agrees_with_mpmath():
    case = hard_case("companion", 1)
    size, (times, states) = len(case.b), exact_states(case._replace(slope=0.0))
    matrix = np.vstack([np.column_stack([case.A, case.b]), np.zeros(size + 1)])
    with mpmath.workdps(80):
        exact = mpmath.expm(mpmath.matrix(matrix) * times[-9]) * mpmath.matrix([*case.start, 1])
    np.testing.assert_allclose(states[:, -9], [float(x) for x in exact][:size], rtol=1e-15)


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("family", FAMILIES)
def test_hard_systems_against_120_digits(family, seed):
    case = hard_case(family, seed)
    times, exact = exact_states(case)
    states, estimate = follow(case.A, case.b, case.start, times, case.slope)
    assert own_size_error(states, exact) <= min(1e-9, 10 * estimate + 1e-12)
    assert estimate <= 1e-9


@pytest.mark.parametrize("seed", range(60))
def test_switch_times_in_hard_cascades(seed):
    """From rest every state rises for ever, so it reaches a value that it has only once."""
    case = hard_case("cascade", seed)
    case = case._replace(start=0 * case.start, slope=0.0)
    (times, exact), rng = exact_states(case), np.random.default_rng(seed)
    state = int(rng.integers(len(exact)))
    hit = rng.choice(np.flatnonzero(exact[state, 1:] > 1.3 * exact[state, :-1])[1:])
    limited = system(case.A, case.b, {state: (-np.inf, exact[state, hit])})
    response = sce.hybrid_response(limited, [0, case.end], 1)
    assert [s.time for s in response.switches] == [pytest.approx(times[hit], rel=1e-10, abs=0)]


@pytest.mark.parametrize("end", [1e2, 1023.9, 1e4, 1e6])
def test_the_speed_of_a_fast_servo_that_follows_a_ramp(end):
    """It stays 1 / 1.4e9, as the difference of two terms that grow for ever."""
    A = [[0, 0, 0], [1, -8.4e3, -1.4e9], [0, 1, 0]]
    times = np.append(0, np.geomspace(0.1, end, 30))
    response = sce.hybrid_response(system(A, [1, 0, 0]), times, 1)
    np.testing.assert_allclose(response.x[1, 1:], 1 / 1.4e9, rtol=1e-9)


def test_a_run_that_ends_just_before_a_power_of_two():
    case = hard_case("sections", 5804)
    times, exact = exact_states(case)
    assert 1023 < case.end < 1024
    assert own_size_error(follow(case.A, case.b, case.start, times)[0], exact) < 1e-10


def test_a_state_that_is_all_rounding_is_no_measure_of_its_own_error():
    case = hard_case("sections", 5340, largest=14)
    times, exact = exact_states(case)
    with pytest.warns(sce.LoopWarning, match="more than its own size"):
        response = sce.hybrid_response(system(case.A, case.b), times, 1, case.start)
    assert 1 < own_size_error(response.x, exact) < response.error_estimate


def test_a_basis_that_hides_the_structure():
    A = np.array([[104.0, -11129, 11025], [105, -11026, 10921], [105, -11024, 10919]])
    case = Case(A, np.array([0.0, 105, 106]), np.zeros(3), 1e4)
    times, exact = exact_states(case)
    assert own_size_error(sce.hybrid_response(system(A, case.b), times, 1).x, exact) < 1e-10


def test_an_undamped_oscillation_keeps_its_phase_and_its_distance_from_a_bound():
    swing = system([[0, 1], [-2, 0]], [0, 0], {0: (-1.001, 1.001)})
    response = sce.hybrid_response(swing, [0, 1e9], 0, [1, 0])
    with mpmath.workdps(40):
        assert response.x[0, -1] == pytest.approx(
            float(mpmath.cos(mpmath.sqrt(2) * 1e9)), abs=1e-10
        )
    assert response.switches == []


def test_the_estimate_owns_up_where_no_flow_is_accurate(monkeypatch):
    monkeypatch.setattr(handover, "LARGEST_SQUARED", 0)
    monkeypatch.setattr(handover, "_PATIENCE", 1e3)
    A = np.eye(5, k=-1) - np.diag([1e6, 1e-4, 2e-4, 3e-4, 4e-4])
    case = Case(A, np.eye(5)[0], np.zeros(5), 1e6)
    times, exact = exact_states(case)
    states, estimate = follow(A, case.b, case.start, times)
    assert 1e-9 < own_size_error(states, exact) <= estimate


def test_the_exponential_of_a_stiff_block_at_a_late_time():
    A, times = np.array([[-1e8, 1e8], [1e8, -1e8 - 2.0**-10]]), np.array([1.0, 3e3])
    found = exponential_times(A, np.eye(2), times, growth_rate(np.abs(A)))
    with mpmath.workdps(50):
        exact = [mpmath.expm(mpmath.matrix(A) * time).tolist() for time in times]
    np.testing.assert_allclose(found, np.array(exact, dtype=float), rtol=1e-13)


def test_a_run_that_no_flow_can_make_accurate_says_so(monkeypatch):
    plant = system(np.eye(5, k=-1) - np.diag([1e6, 1e-4, 2e-4, 3e-4, 4e-4]), np.eye(5)[0])
    assert 0 < sce.hybrid_response(plant, [0, 1e6], 1).error_estimate < 1e-10
    monkeypatch.setattr(handover, "LARGEST_SQUARED", 0)
    monkeypatch.setattr(handover, "_PATIENCE", 1e3)
    with pytest.warns(sce.LoopWarning, match="its own size") as caught:
        assert sce.hybrid_response(plant, [0, 1e6], 1).error_estimate > 1e-9
    assert caught[0].filename == __file__


@pytest.mark.parametrize("pace", [0.7, 1, 1.7, 2.9, 11])
def test_rounding_that_gathers_over_many_arcs_makes_no_switch_of_a_touch(pace):
    swing = system([[0, pace], [-pace, 0]], [0, 0], {0: (-1, 1)})
    times = np.linspace(0, 1000, 301)
    # The input reaches nothing, but each of its bends starts a new arc.
    assert sce.hybrid_response(swing, times, np.cos(times), [0, 1]).switches == []


@pytest.mark.parametrize("offset", [0.2, 0.999])
def test_a_mode_that_comes_back_hundreds_of_times(offset):
    """A lag that is held at zero is released whenever the sine that drives it passes `offset`."""
    A = [[-0.5, 1, 0], [0, 0, 1], [0, -1, 0]]
    plant = system(A, [-offset, 0, 0], {0: (0, np.inf)})
    times = np.linspace(0, 2000, 4001)
    response = sce.hybrid_response(plant, times, 1, [0, 0, 1])
    releases = [s.time for s in response.switches if s.kind == "release"]
    expected = np.arcsin(offset) + 2 * np.pi * np.arange(319)
    np.testing.assert_allclose(releases, expected, rtol=0, atol=1e-10)
    np.testing.assert_allclose(response.x[1], np.sin(times), rtol=0, atol=1e-11)


def test_an_output_that_rounding_the_states_spoils_says_so():
    def partial_fractions(gap):
        plant = ct.ss(np.diag([-1, -1 - gap]), [[0], [0]], [[1, -1]], 0)
        return sce.hybrid_response(plant, 20, 0, [1, 1])

    with pytest.warns(sce.LoopWarning, match="output may be off"):
        response = partial_fractions(2.0**-30)
    exact = -np.exp(-response.time) * np.expm1(-(2.0**-30) * response.time)
    assert 1e-9 < np.abs(response.outputs - exact).max() / exact.max() < response.error_estimate
    assert partial_fractions(1e-3).error_estimate < 1e-9
    assert partial_fractions(0).error_estimate < 1e-9
