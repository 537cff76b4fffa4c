import control as ct
import numpy as np
import pytest
from oracles import homes_at_five, population, random_market

import sce_control as sce

PAPER = sce.cases.four_agents()
EVERYTHING = ["c", "a", "price_cap"]

pytestmark = pytest.mark.filterwarnings("ignore:The paper's controller does not know")


def dense(mode, omega):
    solved = np.linalg.solve(1j * omega[:, None, None] * np.eye(mode.nstates) - mode.A, mode.B)
    return np.moveaxis(mode.C @ solved, 0, 2)


@pytest.mark.parametrize("controller", ["primal-dual", "integral", "off"])
@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_every_input_to_every_output_against_the_dense_mode(controller, reduced, seed):
    market = random_market(seed, limits=seed >= 2)
    gains = sce.Gains.balanced(market) if seed % 2 else None
    loop = sce.closed_loop(
        market, sce.competitive_equilibrium(market).price - 2, gains, reduced, controller
    )
    omega = np.append(0, np.geomspace(1e-3, 1e3, 40))
    for name in ["free"] if controller == "off" else ["clamped", "free"]:
        mode = loop.mode(name)
        found = sce.frequency_response(loop, omega, EVERYTHING, mode.output_labels, name)
        assert (found.input_labels, found.output_labels) == (mode.input_labels, mode.output_labels)
        np.testing.assert_allclose(found.frdata, dense(mode, omega), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("offset", [0, 1e-13, 1e-9, 1e-7, 1e-5])
def test_on_a_pole_of_one_agents_own_block(offset):
    loop = sce.closed_loop(
        sce.Market([3, 5, np.sqrt(2), 2], [-10, -20, -9, -8], [1, 2, 1, 1]), 4, sce.Gains(nu=3)
    )
    mode, omega = loop.mode(), np.array([np.sqrt(2) + offset])
    for inputs, outputs in (
        (EVERYTHING, mode.output_labels),
        (["a[3]", "price_cap"], ["nu", "u[2]"]),
    ):
        found = sce.frequency_response(loop, omega, inputs, outputs)
        exact = dense(mode, omega)[mode.find_outputs(outputs)][:, mode.find_inputs(inputs)]
        np.testing.assert_allclose(found.frdata, exact, rtol=1e-9, atol=1e-9)


def test_at_the_frequency_of_a_hidden_oscillation():
    loop = sce.closed_loop(homes_at_five(x_min=0), 0.4)
    found = sce.frequency_response(loop, [1 - 1e-5, 1, 1 + 1e-5], "a", ["price", "x"]).frdata
    np.testing.assert_allclose(found[..., 1], (found[..., 0] + found[..., 2]) / 2, atol=1e-6)


@pytest.mark.parametrize(
    "market", [PAPER, homes_at_five(), population(60), sce.Market(PAPER.q * 30, PAPER.c, PAPER.a)]
)
@pytest.mark.parametrize("mode", ["clamped", "free"])
@pytest.mark.parametrize("output", ["price", "u[1]"])
def test_the_default_grid_meets_every_resonance(market, mode, output):
    loop = sce.closed_loop(market, 0.4)
    found, poles = sce.frequency_response(loop, None, "a[0]", output, mode), loop.mode(mode).poles()
    resonances = np.unique(poles.imag[poles.imag > 0])
    exact = sce.frequency_response(loop, resonances, "a[0]", output, mode).magnitude
    np.testing.assert_allclose(
        np.interp(resonances, found.omega, found.magnitude), exact, rtol=0.05
    )


def test_python_controls_plots_take_the_result():
    loop = sce.closed_loop(PAPER, 4)
    single, many = (
        sce.frequency_response(loop),
        sce.frequency_response(loop, inputs="a", outputs="x"),
    )
    assert isinstance(single, ct.FrequencyResponseData)
    magnitude, _, omega = single
    np.testing.assert_allclose(
        magnitude, ct.frequency_response(loop.mode()["price", "a[0]"], omega).magnitude
    )
    singular = ct.singular_values_response(many)
    np.testing.assert_allclose(
        singular.magnitude[0, 0], np.linalg.norm(many.frdata, 2, axis=(0, 1))
    )
    for draw in (single.plot, lambda: ct.nyquist_plot(single), singular.plot):
        assert isinstance(draw(), ct.ControlPlot)


def test_a_large_market_has_the_static_gain_of_its_equilibrium():
    market = population(100_000)
    found = sce.frequency_response(sce.closed_loop(market, 1e3), [0.0], "a[99999]")
    assert found.frdata.item() == pytest.approx(-1 / (1 / market.q).sum(), rel=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outputs": "prise"}, "Did you mean 'price'"),
        ({"inputs": "a[4]"}, "from 0 to 3"),
        ({"inputs": "price"}, "no input 'price'"),
        ({"omega": [1, np.nan]}, r"omega\[1\] is nan"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(sce.InputError, match=message):
        sce.frequency_response(sce.closed_loop(PAPER, 4), **arguments)
