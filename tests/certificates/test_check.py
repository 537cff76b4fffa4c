"""The check must turn down whatever is no proof, whatever the solver says."""

from dataclasses import replace

import control as ct
import numpy as np
import pytest

import sce_control as sce
from sce_control.certificates import everywhere, region
from sce_control.certificates.lure import AtRest
from sce_control.certificates.search import search

UNSTABLE = ct.feedback(ct.ss(1, 1, 1, 0), sce.saturation(-1, 1) * 2)


def certificate(system, level=0):
    point = system.equilibrium(level)
    return search(AtRest(system.form, system.channel_labels, point.states, point.inputs))[0]


def windup(leak=0.0):
    return ct.feedback(ct.ss(-1, 1, 1, 0) * sce.saturation(-1, 1) * ct.ss(leak, 1, 3, 1))


def test_a_changed_global_certificate_fails():
    found = certificate(ct.feedback(ct.tf(1, [1, 3, 3, 1]) * sce.limited_integrator(-1, 1, 0.88)))
    assert found.holds()
    lopsided = found.P + np.eye(4, k=1) * 1e-9
    for P in (-found.P, found.P * 1.2, np.eye(4), lopsided, found.P * np.nan):
        assert not replace(found, P=P).holds()
    for factor in (0, -1, 3):
        assert not replace(found, multipliers=found.multipliers * factor).holds()


def test_a_region_that_is_too_large_fails():
    found = certificate(UNSTABLE)
    assert found.holds()
    assert not replace(found, P=found.P / 1.01, multipliers=found.multipliers / 1.01).holds()
    assert not replace(found, relief=found.relief * 0.99).holds()
    assert not replace(found, relief=found.relief * 0).holds()


def test_a_margin_within_rounding_fails():
    found = certificate(sce.limited(ct.ss([[-1, 0], [0, -1]], [[0], [0]], [[1, 0]], 0), {}))
    for gap, passes in ((1e-10, True), (1e-15, False)):
        assert replace(found, P=np.array([[1, 1 - gap], [1 - gap, 1]])).holds() is passes


def test_a_semidefinite_certificate_must_be_exact():
    found = certificate(windup(), 0.5)
    assert found.holds()
    assert found.still.motions
    assert not replace(found, P=found.P * (1 + 1e-9)).holds()


@pytest.mark.parametrize("leak", [1e-3, 1e-9, 1e-14])
def test_an_integrator_that_grows_however_slowly_is_not_global(leak):
    assert not certificate(windup(leak), 0.5).is_global


def test_a_solver_that_lies_proves_nothing_false(monkeypatch):
    rng = np.random.default_rng(0)

    def anything(cost, constraints, wanted, gap=0):
        return rng.uniform(0, 1, wanted.size)

    for module in (everywhere, region):
        monkeypatch.setattr(module, "minimize", anything)
    monkeypatch.setattr(everywhere, "corners", lambda lure: [])
    for _ in range(20):
        found = certificate(UNSTABLE)
        assert not found.is_global
        assert found.value(np.ones(1)) > 1
