"""Margins, norms and sampling limits of market loops, built here from the paper's equations."""

import control as ct
import numpy as np
import pytest

from sce_control.linear.margins import margins
from sce_control.linear.norms import system_norms
from sce_control.linear.sampling import hold_limit

PAPER = np.array([1, 1.5, 10, 20])


def market_loop(q, mode):
    """The matrix of the loop at unit gains, and the indices of each group of states."""
    n = len(q)
    sizes = {"x": n, "rho": n, "eps": n, "price": 1, "u": n, "pi": n, "nu": 1, "mu": 1}
    index = dict(
        zip(sizes, np.split(np.arange(5 * n + 3), np.cumsum([*sizes.values()])), strict=False)
    )
    Q, one = np.diag(q), np.eye(n)
    equations = {
        "x": {"x": -Q, "rho": -one, "u": -one},
        "rho": {"x": one, "eps": -one},
        "eps": {"rho": one, "price": -1},
        "price": {"eps": 1},
        "u": {"u": -np.diag(1 / q), "pi": -Q, "x": -one},
        "pi": {"u": Q, "nu": -1},
        "nu": {"pi": 1, "mu": 1},
        "mu": {"nu": -1},
    }
    A = np.zeros((5 * n + 3, 5 * n + 3))
    for row, terms in equations.items():
        for column, block in terms.items():
            A[np.ix_(index[row], index[column])] = block
    return (A if mode == "free" else A[:-1, :-1]), index


def opened(q, mode, at):
    A, index = market_loop(q, mode)
    links = [("rho", "eps"), ("pi", "nu"), ("eps", "rho"), ("nu", "pi")]
    columns, rows = [], []
    for sender, receiver in [("u", "x")] if at == "u" else links:
        receives = np.isin(np.arange(len(A)), index[receiver])
        columns.append(A[:, index[sender]] * receives[:, None])
        rows.append(np.eye(len(A))[index[sender]])
    B, C = np.hstack(columns), np.vstack(rows)
    return ct.ss(A - B @ C, B, -C, 0)


def abscissa(L, factor):
    return np.linalg.eigvals(L.A - factor * L.B @ L.C).real.max()


def delayed_abscissa(L, delay):
    """With the delay as a first-order all-pass, good to (frequency * delay)**2 / 12."""
    one = np.eye(L.ninputs)
    A = np.block([[L.A + L.B @ L.C, -2 * L.B], [2 * L.C / delay, -2 * one / delay]])
    return np.linalg.eigvals(A).real.max()


@pytest.mark.parametrize(("mode", "gain"), [("clamped", 1.107696086), ("free", 1.068481011)])
def test_paper_market_at_u(mode, gain):
    result = margins(opened(PAPER, mode, "u"))
    assert result.gain == pytest.approx(gain, rel=1e-9)
    assert result.delay == np.inf
    assert result.crossovers.size == 0


@pytest.mark.parametrize(
    ("mode", "delay", "period"),
    [("clamped", 0.008772855218, 0.01754297969), ("free", 0.007784688986, 0.01556685451)],
)
def test_paper_market_at_the_links(mode, delay, period):
    L = opened(PAPER, mode, "links")
    assert margins(L).delay == pytest.approx(delay, rel=1e-9)
    assert hold_limit(L.A, -L.B @ L.C) == pytest.approx(period, rel=1e-9)


@pytest.mark.parametrize(("mode", "peak"), [("clamped", 22.39613684), ("free", 25.03381141)])
def test_paper_market_from_generation_to_price(mode, peak):
    A, index = market_loop(PAPER, mode)
    one = np.eye(len(A))
    system = ct.ss(A, -one[:, index["rho"]], one[index["price"]], 0)
    assert system_norms(system).hinf == pytest.approx(peak, rel=1e-9)


MARKETS = {
    "seventeen agents": np.exp(np.random.default_rng(1).uniform(0, 2, 17)),
    "identical agents": np.full(6, 3.0),
    "nearly identical agents": 3 + 1e-7 * np.arange(6),
    "nearly undamped": np.array([np.sqrt(2) + 1e-4, np.sqrt(2) - 1e-4, 3]),
    "small q": PAPER * 1e-2,
}


@pytest.mark.parametrize("q", MARKETS.values(), ids=MARKETS)
def test_other_markets_at_u(q):
    L = opened(q, "clamped", "u")
    result = margins(L)
    assert result.delay == np.inf
    room = result.gain - 1
    assert abscissa(L, 1 + 0.999 * room) < 0 < abscissa(L, 1 + 1.001 * room)


@pytest.mark.parametrize("q", MARKETS.values(), ids=MARKETS)
def test_other_markets_at_the_links(q):
    L = opened(q, "free", "links")
    result = margins(L)
    # A short hold acts as a delay of half its period.
    assert hold_limit(L.A, -L.B @ L.C) == pytest.approx(2 * result.delay, rel=0.02)
    if result.delay > 1e-6:  # a shorter one makes the all-pass too stiff to judge by
        assert delayed_abscissa(L, 0.99 * result.delay) < 0
        assert delayed_abscissa(L, 1.01 * result.delay) > 0


def test_undamped_market_has_no_margins():
    L = opened(np.array([np.sqrt(2), np.sqrt(2), 3]), "clamped", "links")
    result = margins(L)
    assert not result.stable
    assert "1.41421j" in result.reason
    assert np.isnan(result.delay)
    assert np.isnan(hold_limit(L.A, -L.B @ L.C))
