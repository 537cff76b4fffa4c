import control as ct
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq
from timed_cases import linked, timed

from sce_control.linear.poles.timed import discrete_poles, timed_poles


def late_meter(gain, period, delay, offset=0):
    return timed_poles(
        timed([[0, 0, -gain], [1, 0, 0], [0, 1, 0]], 1, [delay], [(period, offset, [0])])
    )


def late_actuator(gain, period, delay, offset=0):
    return timed_poles(
        timed([[0, -gain, 0], [0, 0, 1], [1, 0, 0]], 1, [delay], [(period, offset, [0])])
    )


@pytest.mark.parametrize("loop", [late_meter, late_actuator])
@pytest.mark.parametrize(("whole", "part"), [(0, 0.3), (1, 0), (3, 0), (2, 0.75), (150, 0.5)])
@pytest.mark.parametrize("offset", [0, 0.07, 0.3])
def test_an_integrator_has_the_modified_z_transform_s_poles(loop, whole, part, offset):
    gain, period = 0.8, 0.1
    polynomial = np.append([1.0, -1], np.zeros(whole + 1))
    polynomial[-2:] += gain * period * np.array([1 - part, part])
    exact = np.roots(np.trim_zeros(polynomial))
    found = np.exp(period * loop(gain, period, (whole + part) * period, offset).values)
    assert len(found) == len(exact)
    assert np.abs(found[:, None] - exact).min(axis=0).max() < 1e-11


def test_a_plant_that_is_read_both_at_once_and_late_adds_no_pole_of_its_own():
    matrix = [[1, 0, 1], [1, 0, 0], [-2, -0.5, 0]]
    found = timed_poles(timed(matrix, 1, [0.2], [(0.1, 0, [0])]))
    step = np.expm1(0.1)
    exact = np.roots([1, -1 - step + 2 * step, 0, 0.5 * step])
    np.testing.assert_allclose(np.sort(np.exp(0.1 * found.values).real), np.sort(exact.real))


def on_a_grid(matrix, n, lags, clocks, ticks, step):
    """The map for delays that join a sampler, and times that are all whole steps; no unrolling."""
    m, depth = len(lags), max(lags) + 1
    held = len(matrix) - n - m
    width = n + held
    state = np.eye(depth * width)
    for tick in range(ticks):
        past = state.reshape(depth, width, -1)

        def seen(row, past=past):
            late = [
                matrix[n + k, np.r_[:n, n + m : n + m + held]] @ past[lag]
                for k, lag in enumerate(lags)
            ]
            return row @ np.vstack([past[0, :n], *late, past[0, n:]])

        for k, (every, offset) in enumerate(clocks):
            if (tick - offset) % every == 0:
                past[0, n + k] = seen(matrix[n + m + k])
        flow = expm(step * np.block([[matrix[:n, :n], np.eye(n)], [np.zeros((n, 2 * n))]]))
        moved = past[0, :n] + flow[:n, n:] @ seen(matrix[:n])
        state = np.vstack([moved, past[0, n:], *past[:-1]])
    return np.abs(np.linalg.eigvals(state)).max()


@pytest.mark.parametrize("seed", range(25))
def test_several_rates_offsets_and_delays_against_a_fine_grid(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(8, 8))
    matrix[:3, 3], matrix[3:5, 3:5], matrix[4, :3] = 0, 0, 0
    matrix[5:, 5:] = np.tril(matrix[5:, 5:], -1)
    lags, clocks = (
        rng.integers(1, 15, 2),
        [(k, rng.integers(0, 3)) for k in rng.choice([2, 3, 6], 3)],
    )
    ticking = [(0.1 * every, 0.1 * offset, [k]) for k, (every, offset) in enumerate(clocks)]
    units = 10 ** rng.uniform(-5, 5, 8)
    found = timed_poles(timed(matrix * units / units[:, None], 3, 0.1 * lags, ticking))
    exact = np.log(on_a_grid(matrix, 3, lags, clocks, 6, 0.1)) / 0.6
    assert found.abscissa == pytest.approx(exact, rel=1e-9)


def test_a_delay_between_two_continuous_blocks_acts_as_one_before_the_sampler():
    between = [[-1, 0, 0, -2], [0, 0.1, 1, 0], [1, 0, 0, 0], [0, 1, 0, 0]]
    after = [[-1, 0, 0, -2], [1, 0.1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]]
    first, second = (timed_poles(timed(m, 2, [0.47], [(0.2, 0, [0])])) for m in (between, after))
    np.testing.assert_allclose(np.sort(first.values.real), np.sort(second.values.real))


def test_a_very_short_period_keeps_the_digits_of_a_slow_pole():
    found = timed_poles(timed([[0, -1e-8], [1, 0]], 1, clocks=[(1e-9, 0, [0])]))
    assert found.values == pytest.approx([-1e-8], rel=1e-12, abs=0)


def test_the_edge_of_stability_and_deadbeat():
    def integrator(period):
        return timed_poles(timed([[0, -1], [1, 0]], 1, clocks=[(period, 0, [0])]))

    verdicts = [integrator(period).verdict for period in (2 - 1e-11, 2, 2 + 1e-11)]
    assert verdicts == ["asymptotically stable", "marginally stable", "unstable"]
    assert integrator(1).abscissa == -np.inf


def test_an_oscillation_that_the_samples_cannot_see_is_undamped():
    matrix = [[0, 1, 0], [-1, 0, -0.5], [0, 1, 0]]
    assert timed_poles(timed(matrix, 2, clocks=[(2 * np.pi, 0, [0])])).abscissa == 0


def test_what_has_no_finite_map_is_declined():
    unrelated = timed(
        [[-1, -1, -1], [1, 0, 0], [1, 0, 0]], 1, clocks=[(0.1, 0, [0]), (np.pi / 10, 0, [1])]
    )
    inner = timed([[-1, -0.1, -1], [1, 0, 0], [1, 0, 0]], 1, [1], [(0.1, 0, [0])])
    for found, words in [
        (timed_poles(unrelated), "share no period"),
        (timed_poles(inner), "no sampler"),
        (late_meter(1, 1e-9, 1), "limit is 2,000"),
    ]:
        assert found.verdict == "unknown"
        assert words in found.doubt


def test_the_paper_s_loop_turns_unstable_at_its_hold_period():
    def abscissa(period):
        return timed_poles(linked([1, 1.5, 10, 20], period=period)).abscissa

    assert brentq(abscissa, 0.017, 0.018, xtol=1e-14) == pytest.approx(0.01754297969, abs=1e-11)


def test_many_links_that_delay_and_sample_act_like_half_a_period_more_delay():
    q = np.geomspace(1, 20, 17)
    sampled, delayed = timed_poles(linked(q, 2.5e-4, 1e-4)), timed_poles(linked(q, 3e-4))
    assert sampled.abscissa == pytest.approx(delayed.abscissa, rel=1e-5)


@pytest.mark.parametrize(
    ("poles", "verdict"),
    [
        ([0.5, 0, 0], "asymptotically stable"),
        ([0.999] * 3, "asymptotically stable"),
        ([1, 0.3], "marginally stable"),
        ([-1, np.exp(1j), np.exp(-1j)], "marginally stable"),
        ([1, 1, 0.3], "unstable"),
        ([-1.0001], "unstable"),
    ],
)
def test_discrete_systems(poles, verdict):
    found = discrete_poles(ct.ss(ct.tf(1, np.poly(poles).real, 0.5)).A, 0.5)
    assert found.verdict == verdict
    assert len(found.values) == len(poles)
