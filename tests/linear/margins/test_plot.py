"""What the Nyquist and Bode plots of margins hold."""

import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import sce_control as sce

s = ct.tf("s")


def labels(plot):
    return " ".join(text.get_text() for text in plot.axes[0, 0].get_legend().get_texts())


def test_nyquist_curve_is_the_loop_and_the_margins_are_marked():
    plot = pickle.loads(pickle.dumps(sce.margins(4 / (s + 1) ** 3))).plot()
    assert isinstance(plot, ct.ControlPlot)
    points = plot.lines[0, 0][0].get_xydata() @ [1, 1j]
    lags = -np.unwrap(np.angle(points)) / 3
    assert np.abs(points) == pytest.approx(4 * np.cos(lags) ** 3)
    assert np.abs(points + 0.5).min() < 1e-12
    assert "gain margin 2 at 1.732 rad/s phase margin 27.14° at 1.233" in labels(plot)


@pytest.mark.parametrize("sign", [1, -1])
def test_no_resonance_is_missed_stable_or_not(sign):
    result = sce.margins(0.1 / (s + 1) + sign * 4e-7 * s / (s**2 + 2e-7 * s + 53))
    plot = result.plot("bode")
    assert plot.lines[0, 0][0].get_ydata().max() == pytest.approx(2, rel=0.01)
    assert ("not stable" in labels(plot)) == (sign < 0)


def test_one_curve_for_each_eigenvalue():
    L = ct.ss(-np.eye(2), [[2, 1], [1, 2]], np.eye(2), 0)
    curves = sce.margins(L).plot(kind="bode").lines[0, 0]
    gains = [np.abs(1 + 1j * line.get_xdata()) * line.get_ydata() for line in curves]
    assert pytest.approx(np.tile([1, 3], (len(gains[0]), 1))) == np.sort(gains, axis=0).T


@pytest.mark.parametrize(
    "build",
    [
        lambda: ct.tf(0, 1),
        lambda: ct.tf(-1, 1),
        lambda: s / (s**2 + 4),
        lambda: 1 / s**2,
        lambda: 0.5 * sce.delay(1),
        lambda: ct.tf(0.5, [1, -1], 0.1),
        lambda: ct.frd(2 / (s + 1) ** 3, np.geomspace(0.1, 10, 50)),
    ],
)
def test_any_loop_on_the_users_axes(build):
    result = sce.margins(build())
    figure, grid = plt.subplots(2, 2)
    result.plot(ax=grid[0, 0])
    result.plot("bode", ax=grid[:, 1])
    assert [bool(ax.lines) for ax in grid.flat] == [True, True, False, True]
    assert plt.get_fignums() == [figure.number]


def test_bad_options():
    with pytest.raises(sce.InputError, match="'nyquist', 'bode'"):
        sce.margins(1 / s).plot("nichols")
    with pytest.raises(sce.InputError, match="needs 2"):
        sce.margins(1 / s).plot("bode", ax=plt.gca())
