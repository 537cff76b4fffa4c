"""Seeded random systems against an ODE solver with events."""

import control as ct
import numpy as np
import pytest
from oracles import assert_same_run, integrate

import sce_control as sce
from sce_control.hybrid.flows.choice import Flows
from sce_control.hybrid.flows.handover import LongArcs
from sce_control.hybrid.flows.modal.checked import Trial


def random_case(seed):
    rng = np.random.default_rng(seed)
    count = seed % 5 + 1
    size = count + int(rng.integers(1, 4))
    turning, losing = rng.normal(size=(2, size, size))
    A = turning - turning.T - 0.03 * losing @ losing.T - 0.01 * np.eye(size)
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    for i in range(count):
        sides = rng.integers(3)
        lower[i] = -rng.uniform(0.1, 1) if sides != 0 else -np.inf
        upper[i] = rng.uniform(0.1, 1) if sides != 1 else np.inf
    limits = dict(enumerate(zip(lower, upper, strict=True)))
    system = sce.limited(ct.ss(A, rng.normal(size=(size, 2)), np.eye(size), 0), limits)
    return system, (3 * rng.normal(size=size)).clip(lower, upper), rng


@pytest.fixture(params=["modal", "taylor", "squaring"])
def flow(request, monkeypatch):
    long = request.param != "taylor"
    monkeypatch.setattr(Flows, "_modal_pays", lambda flows, _: long and not flows.field.still.all())
    if request.param == "squaring":
        monkeypatch.setattr(Trial, "passes", lambda *_: False)
        monkeypatch.setattr(LongArcs, "_taylor_has_had_its_turn", lambda *_: True)
    return request.param


@pytest.mark.parametrize("seed", range(20))
def test_constant_inputs(seed, flow):
    system, start, rng = random_case(seed)
    inputs, times = rng.normal(size=2), np.linspace(0, 15, 31)
    response = sce.hybrid_response(system, times, inputs, start)
    assert response.method == flow
    rhs = lambda t, z: system.A @ z + system.B @ inputs  # noqa: E731
    assert_same_run(response, *integrate(rhs, system.lower, system.upper, start, times))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("interpolation", ["linear", "hold"])
def test_sampled_inputs(seed, interpolation, flow):
    system, start, rng = random_case(seed)
    times, inputs = np.cumsum(rng.uniform(0.2, 4, 6)), 2 * rng.normal(size=(2, 6))
    response = sce.hybrid_response(system, times, inputs, start, interpolation)
    state = start
    for k in range(5):
        slope = (
            (inputs[:, k + 1] - inputs[:, k])
            / (times[k + 1] - times[k])
            * (interpolation == "linear")
        )

        def rhs(t, z, k=k, slope=slope):
            return system.A @ z + system.B @ (inputs[:, k] + slope * (t - times[k]))

        state = integrate(rhs, system.lower, system.upper, state, times[k : k + 2])[0][:, -1]
        np.testing.assert_allclose(response.states[:, k + 1], state, atol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_the_units_of_the_states_and_of_time_do_not_matter(seed, flow):
    system, start, rng = random_case(seed)
    units, clock = 10 ** rng.uniform(-6, 15, system.nstates), 10 ** rng.uniform(-6, 6)
    A, B = clock * system.A * units[:, None] / units, clock * system.B * units[:, None]
    limits = dict(enumerate(zip(system.lower * units, system.upper * units, strict=True)))
    rescaled = sce.limited(ct.ss(A, B, system.C, 0), limits)
    plain = sce.hybrid_response(system, [0, 30], [1, -1], start)
    other = sce.hybrid_response(rescaled, [0, 30 / clock], [1, -1], start * units)
    assert [s.time * clock for s in other.switches] == pytest.approx(
        [s.time for s in plain.switches], abs=1e-9
    )
    np.testing.assert_allclose(other.final_state / units, plain.final_state, atol=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_a_ramp_through_fast_and_defective_modes(seed):
    """Two equal fast lags and one single one feed a slow limited state."""
    rng = np.random.default_rng(seed)
    rate = rng.uniform(60, 200)
    A = np.array([[-0.1, 1, 0, 0], [0, -rate, rate, 0], [0, 0, -rate, rate], [0, 0, 0, -3 * rate]])
    B, start = np.array([0, 0, 0, 3 * rate]), np.array([0.3, *rng.normal(size=3)])
    system = sce.limited(ct.ss(A, B[:, None], np.eye(4), 0), {0: (0, 1)})
    times = np.array([0.0, 12.0])
    response = sce.hybrid_response(system, times, [[-1, 2]], start)
    assert response.method == "modal"
    rhs = lambda t, z: A @ z + B * (t / 4 - 1)  # noqa: E731
    assert_same_run(response, *integrate(rhs, system.lower, system.upper, start, times, 0.004))


def test_the_output_grid_changes_nothing():
    system, start, _ = random_case(4)
    coarse, fine = (
        sce.hybrid_response(system, np.linspace(0, 40, count), [1, 0], start) for count in (2, 4001)
    )
    assert len(coarse.switches) > 5
    assert coarse.switches == fine.switches
    assert np.array_equal(coarse.final_state, fine.final_state)


def test_without_limits_it_is_forced_response():
    times = np.linspace(0, 10, 201)
    system, inputs = ct.tf([1, 0.5, 2], [1, 0.3, 4]), np.sin(times)
    expected = ct.forced_response(system, times, inputs).outputs
    np.testing.assert_allclose(
        sce.hybrid_response(system, times, inputs).outputs, expected, atol=1e-12
    )


def test_a_limited_integrator_of_a_sine_has_its_closed_form():
    """The limited integrator of the Modelica library's reference example."""
    w, times = 4 * np.pi, np.linspace(0, 0.5, 501)
    A = [[0, 7.5, 0], [0, 0, w], [0, -w, 0]]
    system = sce.limited(ct.ss(A, np.zeros((3, 1)), [[1, 0, 0]], 0), {0: (-0.9, 0.9)})
    free = 7.5 / w * (1 - np.cos(w * times))
    expected = np.where(times < 0.25, np.minimum(free, 0.9), free - 15 / w + 0.9)
    np.testing.assert_allclose(
        sce.hybrid_response(system, times, 0, [0, 0, 1]).outputs, expected, atol=1e-13
    )
