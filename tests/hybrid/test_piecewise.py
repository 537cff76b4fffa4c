"""What the market loops ask of the run of a diagram: sparse forms, watched outputs, going on."""

from dataclasses import replace

import control as ct
import numpy as np
import pytest
from scipy import sparse

import sce_control as sce
from sce_control.diagram.blocks.limited_state import with_bounds
from sce_control.hybrid import brief
from sce_control.hybrid.piecewise import run_diagram

rates = np.linspace(0.5, 3, 200)
bank = ct.ss(np.diag(-rates), np.ones((200, 1)), rates[None] / 200, 0)
LINKS = [sce.delay(0), sce.delay(0.3), sce.sample_and_hold(0.5), sce.delay(0.2) * sce.relay(0.1, 0)]


def run(form, times, state, **options):
    labels = [str(k) for k in range(form.nchannels)]
    found = run_diagram(form, labels, np.array(times), np.array([[0.7]]), "hold", state, **options)
    assert found.failure is None
    return found


def loop_with(link):
    return ct.feedback(bank * link * sce.saturation(-1, 1) * ct.ss(0, 3, 1, 0), 1)


@pytest.mark.parametrize("link", LINKS)
def test_a_sparse_form_runs_as_the_dense_one(link):
    form, top = loop_with(link).form, np.append(1.2, np.full(200, np.inf))
    thin = replace(form, **{name: sparse.csr_array(getattr(form, name)) for name in "ABCD"})
    times, start = np.linspace(0, 8, 17), np.zeros(201)
    expected = run(with_bounds(form, -top, top), times, start)
    found = run(with_bounds(thin, -top, top), times, start, recorded=np.array([0, 7]))
    np.testing.assert_allclose(found.samples, expected.samples[:, [0, 1, 8]], atol=1e-11)
    assert len(found.events) == len(expected.events) > 1


@pytest.mark.parametrize("link", LINKS)
def test_the_peak_is_found_between_the_samples(link):
    form, start = loop_with(link).form, np.zeros(201)
    peak = run(form, [0, 12.0], start, watched=[0]).trace.peak(0, 0)
    near = run(form, [0, *(peak[0] + np.array([-1e-3, 0, 1e-3]))], start).samples[1:, 0]
    assert near.argmax() == 1
    assert near[1] == pytest.approx(peak[1], abs=1e-12)
    assert peak[1] >= run(form, np.linspace(0, 12, 500), start).samples[:, 0].max()


@pytest.mark.parametrize("link", [*LINKS, ct.tf([0.5], [1, -0.5], 0.5) * sce.delay(0.25)])
def test_a_run_goes_on_where_another_ended(link):
    form = loop_with(link).form
    whole, first = (run(form, [0, end], form.initial) for end in (7.0, 3.0))
    second = run(form, [0, 4.0], first.state, resume=first.memory)
    np.testing.assert_allclose(second.state, whole.state, atol=1e-11)


@pytest.mark.parametrize("seed", range(6))
def test_brief_stays_from_tables_equal_ordinary_arcs(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    block = [sce.saturation(-1, 1), sce.relay(0.2, -0.1), sce.backlash(0.3) * sce.saturation(-1, 1)]
    plant = ct.tf(rng.uniform(8, 20), [1, 3, 2, 0])
    run = ct.feedback(plant * block[seed % 3], 1), np.linspace(0, 80, 333), rng.normal()
    arcs, made = [], brief.BriefArc
    monkeypatch.setattr(brief, "BriefArc", lambda *given: arcs.append(given) or made(*given))
    tabled = sce.hybrid_response(*run)
    monkeypatch.setattr(brief, "LARGEST", 0)
    plain = sce.hybrid_response(*run)
    assert len(arcs) > 10
    np.testing.assert_allclose(tabled.states, plain.states, atol=1e-9)
    expected = [each.time for each in plain.switches]
    assert [each.time for each in tabled.switches] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("end", [3e3, 3e6])
def test_a_guard_at_zero_survives_the_error_of_a_modal_start(end):
    """Four poles within 1e-4 of one another: a modal arc starts 1e-11 off the bound just left."""
    A = [
        [-0.4095268932323199, 8.119792183671065e-08, -8.677797594358794e-08, 1.60098926591e-11],
        [0.0010977451686401728, -0.4095569806419627, -8.832335244757369e-06, -7.05075608086e-09],
        [-0.001202893822527451, 8.219817412666529e-06, -0.40955117735113944, 2.28999090825e-09],
        [0.7546206527780821, -0.017303846939815258, -0.009173517111225582, -0.40953832364566684],
    ]
    B = [[1.89611594e-10], [3.4245038e-08], [-4.77845404e-08], [6.59054947e-05]]
    plant = ct.ss(A, B, [[57053.665818, 615.18825257, 326.30485356, 0.22237430601]], 0)
    loop = ct.feedback(plant, sce.saturation(-0.7874824, 1.13959533), sign=1)
    start = [-1.94867108e-05, 1.40879125e-03, 3.24572120e-04, -7.86952115]
    short, long = (sce.hybrid_response(loop, [0, time], 0, start) for time in (10, end))
    assert [s.time for s in long.switches] == pytest.approx([s.time for s in short.switches])
    assert len(short.switches) == 1
