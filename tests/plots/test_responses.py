"""What a response draws, and what python-control's own functions get from it."""

import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import sce_control as sce

TIMES = np.linspace(0, 5, 21)
PAPER = sce.cases.four_agents()
LOOP = sce.closed_loop(PAPER, 4)
INPUTS = {"c": PAPER.c, "a": PAPER.a, "price_cap": 4}
LAG = ct.ss(-1, 1, 2, 0, inputs="r", outputs="y", states="level")


def titles(plot):
    return [ax.get_ylabel() for ax in plot.axes.flat]


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_vector_signal_shares_one_axes():
    response = sce.hybrid_response(LOOP.system, TIMES, INPUTS)
    plot = response.plot()
    assert titles(plot) == ["x", "rho", "eps", "price", "u", "pi", "nu", "mu"]
    drawn = [line.get_ydata() for line in plot.lines[4, 0]]
    assert np.array_equal(drawn, response.outputs[13:17])
    varying = sce.hybrid_response(LOOP.system, TIMES, INPUTS | {"price_cap": 4 + TIMES})
    assert titles(varying.plot())[-1] == "price_cap"


@pytest.mark.parametrize("options", [{}, {"transpose": True}, {"squeeze": True}])
def test_signals_by_name(options):
    response = sce.hybrid_response(LAG, TIMES, 1, **options)
    plot = response.plot(["level", "r", "y"])
    assert titles(plot) == ["level", "r", "y"]
    np.testing.assert_allclose(plot.lines[0, 0][0].get_ydata(), 1 - np.exp(-TIMES))
    assert titles(response.plot("y")) == titles(response.plot(signals="y")) == ["y"]
    with pytest.raises(sce.InputError, match="Did you mean 'level'"):
        response.plot("levl")


@pytest.mark.parametrize(
    "run", [lambda: sce.hybrid_response(LAG, TIMES, 1), lambda: sce.market_response(LOOP, TIMES)]
)
def test_options_are_used_or_refused(run):
    response, (figure, ax) = run(), plt.subplots()
    response.plot(ax=ax, label="first")
    (line,) = response.plot("r--", ax=ax, label="second", lw=3, title="Both").lines[0, 0]
    assert (line.get_color(), line.get_linestyle(), line.get_linewidth()) == ("r", "--", 3)
    assert (line.get_label(), ax.get_title()) == ("second", "Both")
    assert [text for text in legend_of(ax) if text != "price cap"] == ["first", "second"]
    for where in (ax, None):
        with pytest.raises(TypeError, match="Did you mean 'color'"):
            response.plot(ax=where, colour="red")
    assert plt.get_fignums() == [figure.number]


def test_python_controls_layout_on_request():
    response = sce.hybrid_response(LOOP.system, TIMES, INPUTS)
    assert response.plot(overlay_signals=True).axes.shape == (2, 1)
    _, ax = plt.subplots()
    sce.hybrid_response(LAG, TIMES, 1).plot(ax=ax, plot_inputs=True)
    assert [line.get_ydata()[0] for line in ax.lines] == [0, 1]
    with pytest.raises(sce.InputError, match="plot_inputs"):
        response.plot(["price"], plot_inputs=True)


def test_a_market_response_takes_channels_and_axes_by_position():
    _, axes = plt.subplots(2)
    response = sce.market_response(LOOP, TIMES)
    assert titles(response.plot(["x[1]", "price"], axes)) == ["x[1]", "price"]
    assert np.array_equal(axes[0].lines[0].get_ydata(), response.x[1])


@pytest.mark.parametrize("market", [PAPER, sce.Market([2], [-10], [1])])
def test_python_control_gets_the_states_and_inputs_of_a_market_response(market):
    loops = [sce.closed_loop(market, cap) for cap in (4, 5)]
    ours = [pickle.loads(pickle.dumps(sce.market_response(loop, TIMES))) for loop in loops]
    both = ct.combine_time_responses(ours)
    for trace, loop in enumerate(loops):
        inputs = [market.c, market.a, [loop.price_cap]]
        plain = sce.hybrid_response(loop.system, TIMES, inputs)
        np.testing.assert_allclose(both.x[:, trace], plain.x, atol=1e-8)
        assert np.array_equal(both.u[:, trace], plain.u)
        assert ours[trace].x.shape == ours[trace].u.shape == (len(market), len(TIMES))
    plot = ct.time_response_plot(ours[1], plot_inputs=True, plot_outputs=False)
    assert titles(plot)[-1] == "price_cap"
    assert set(plot.lines[-1, 0][0].get_ydata()) == {5}


def test_no_pole_looks_like_a_zero():
    assert {line.get_marker() for line in sce.stability(LOOP).plot().lines[0, 0]} == {"x", "+"}


def test_each_of_three_modes_has_its_own_mark():
    market = sce.Market([1, 2], [-5, -6], [2, 1], price_floor=1)
    lines = sce.stability(sce.closed_loop(market, 2)).plot().lines[0, 0]
    assert len({line.get_marker() for line in lines}) == 3
    assert len({line.get_color() for line in lines}) == 3
