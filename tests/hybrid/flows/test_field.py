"""Flows of a field in homogeneous form, where inputs and constants are states."""

import numpy as np
import pytest
from scipy import linalg

from sce_control.hybrid.flows.choice import Flows
from sce_control.hybrid.flows.field import Field
from sce_control.hybrid.flows.flow import Forcing
from sce_control.hybrid.search import first_failure
from sce_control.hybrid.trace import Stretch, Trace


@pytest.fixture(params=[True, False], ids=["modal", "taylor"], autouse=True)
def flow(request, monkeypatch):
    monkeypatch.setattr(Flows, "_modal_pays", lambda *_: request.param)


def follow(flows, state, forcing):
    """The time reached, the state there, the guard that failed, and the trace."""
    time, failed, trace = forcing.start, None, Trace()
    while time < forcing.stop and failed is None:
        arc = flows.arc(state, forcing, time)
        length = min(arc.span, forcing.stop - time)
        if len(flows.field.guards.probe):
            length, failed = first_failure(arc.guards(), length)
        trace.stretches.append(Stretch(time, length, arc.watched()))
        time, state = time + length, arc.state(length)
    return time, state, failed, trace


def test_still_states_may_change_between_arcs():
    matrix = np.array([[-1.0, 2, 0], [-2, -1, 1], [0, 0, 0]])
    flows, forcing = Flows(Field(matrix, ~matrix.any(axis=1)), 5), Forcing(0, 5, np.zeros(3))
    for held in (1, -3, 1):
        start = np.array([1.0, 0, held])
        expected = linalg.expm(5 * matrix) @ start
        np.testing.assert_allclose(follow(flows, start, forcing)[1], expected, atol=1e-13)


def test_a_guard_on_a_lag_behind_a_ramp():
    """The states are the lag, the ramp, its slope and 1; the lag is t - 1 + exp(-t)."""
    matrix = np.array([[-1.0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
    guards = np.array([[0, 1.0, 0, 1], [1, -1, 0, 0.999]])
    flows = Flows(Field(matrix, ~matrix.any(axis=1), guards), 20)
    time, _, failed, _ = follow(flows, np.array([0, 0, 1.0, 1]), Forcing(0, 20, np.zeros(4)))
    assert (time, failed) == (pytest.approx(np.log(1000), abs=1e-10), 1)


def test_each_watched_signal_has_its_peak_and_crossings():
    matrix, watched = np.array([[0, 1.0], [-1, 0]]), np.array([[1.0, 0], [1, 1]])
    flows = Flows(Field(matrix, np.zeros(2, dtype=bool), watched=watched), 6)
    trace = follow(flows, np.array([0, 1.0]), Forcing(0, 6, np.zeros(2)))[3]
    assert trace.peak(0, 0) == pytest.approx((np.pi / 2, 1))
    assert trace.peak(0, 1, row=1) == pytest.approx((np.pi / 4, np.sqrt(2)))
    assert [t for t, _ in trace.crossings(0, row=1)] == pytest.approx([0.75 * np.pi, 1.75 * np.pi])
