import control as ct
import numpy as np
import pytest

import sce_control as sce
from sce_control.hybrid import recording
from sce_control.hybrid.flows import handover


def oscillator(rng):
    """A growing oscillation that keeps hitting a bound, with a lag behind it, in odd units."""
    growth, scale = rng.uniform(0.15, 0.5), 10.0 ** rng.integers(-6, 7)
    A = [[growth, 1, 0], [-1, -0.1, 0], [1 / scale, 0, -rng.uniform(0.5, 8)]]
    system = ct.ss(A, [[0], [scale], [0]], np.eye(3), 0, states=["a", "b", "c"])
    return sce.limited(system, {"a": (-scale, 1.3 * scale)}), [0, scale, 0]


def assert_same(found, expected):
    sizes = np.abs(expected.states).max(axis=1, keepdims=True)
    np.testing.assert_allclose(found.states / sizes, expected.states / sizes, rtol=0, atol=1e-10)
    assert [each.kind for each in found.switches] == [each.kind for each in expected.switches]
    times = [each.time for each in expected.switches]
    assert [each.time for each in found.switches] == pytest.approx(times, abs=1e-10)


@pytest.fixture
def waited(monkeypatch):
    """The number of arcs in each group that was sampled together."""
    counts, finish = [], recording.Recorder.finish

    def counting(self):
        counts.extend(map(len, self._waiting.values()))
        finish(self)

    monkeypatch.setattr(recording.Recorder, "finish", counting)
    return counts


@pytest.mark.parametrize("seed", range(6))
def test_arcs_of_a_frequent_mode_equal_those_checked_one_by_one(seed, waited, monkeypatch):
    rng = np.random.default_rng(seed)
    system, start = oscillator(rng)
    times = np.sort(rng.uniform(0, 500, 900)) if seed % 2 else np.linspace(0, 500, 2001)
    run = system, times, rng.uniform(-0.1, 0.1), start
    tabled = sce.hybrid_response(*run)
    assert sum(waited) > 30
    waited.clear()
    monkeypatch.setattr(handover, "_PASSES_BEFORE_TABLES", np.inf)
    assert_same(tabled, sce.hybrid_response(*run))
    assert not waited


def test_brief_arcs_sampled_together_follow_the_closed_form(waited):
    times = np.linspace(0, 700, 1999)
    loop = ct.feedback(ct.ss(-1, 1, 1, 0) * sce.relay(0.5, -0.5), 1)
    count, since = np.divmod(times - np.log(2), np.log(3))
    expected = np.where(count < 0, np.expm1(-times), (-1) ** count * (1 - 1.5 * np.exp(-since)))
    np.testing.assert_allclose(sce.hybrid_response(loop, times).outputs, expected, atol=1e-10)
    assert sum(waited) > 600


def test_a_run_that_is_cut_short_has_all_its_samples(waited):
    system, start = oscillator(np.random.default_rng(0))
    run = system, np.linspace(0, 300, 1001), 0, start
    with pytest.raises(sce.SimulationError) as stopped:
        sce.hybrid_response(*run, max_switches=100)
    assert sum(waited) > 30
    part = stopped.value.response.states
    whole = sce.hybrid_response(*run).states
    np.testing.assert_allclose(part, whole[:, : part.shape[1]], atol=1e-12 * np.abs(whole).max())
