"""Margins of stiff fractions, against the roots of their crossing polynomials in high precision."""

import control as ct
import mpmath as mp
import numpy as np
import pytest

import sce_control as sce

s = ct.tf("s")


def random_fraction(seed):
    """Sums and products of lags, resonances, leads and integrators over 14 decades."""
    rng = np.random.default_rng(seed)

    def part():
        x, y = (s / rate for rate in 10 ** rng.uniform(-7, 7, 2))
        resonance = 1 / (x**2 + 10 ** rng.uniform(-3, 0) * x + 1)
        return [1 / (x + 1) ** 3, resonance, (1 + y) / (1 + x), (1 - y) / (1 + x), 1 + 1 / x][
            rng.integers(5)
        ]

    return (part() * part() if seed % 2 else part() + part()) / (s + 1) * 10 ** rng.uniform(-2, 1)


def roots(coefficients):
    trimmed = np.trim_zeros(list(coefficients))
    if len(trimmed) < 3:
        return [-trimmed[1] / trimmed[0]] if len(trimmed) == 2 else []
    companion = mp.matrix(np.eye(len(trimmed) - 1, k=-1))
    companion[0, :] = -mp.matrix([trimmed[1:]]) / trimmed[0]
    return mp.eig(companion, right=False)


def frequencies(polynomial):
    """The positive roots of an even or an odd polynomial."""
    squares = map(mp.mpc, roots(np.trim_zeros(list(polynomial))[::2]))
    return [mp.sqrt(x.real) for x in squares if x.real > 0 and abs(x.imag) < 1e-30 * x.real]


@pytest.mark.parametrize("seed", range(16))
def test_stiff_fractions(seed):
    L = random_fraction(seed)
    result = sce.margins(L)
    with mp.workdps(100):
        top, bottom = (np.array([mp.mpf(x) for x in p[0][0]]) for p in (L.num, L.den))
        assert result.stable == all(mp.re(x) < 0 for x in roots(np.polyadd(top, bottom)))
        if not result.stable:
            return
        n, d = (p * np.array([mp.j**k for k in range(len(p))][::-1]) for p in (top, bottom))
        cross = np.convolve(n, d.conj())
        excess = np.polysub(np.convolve(n, n.conj()), np.convolve(d, d.conj()))
        on_axis = frequencies(x.imag for x in cross) + [0] * bool(bottom[-1])
        gains = [-(np.polyval(d, w) / np.polyval(n, w)).real for w in on_axis]
        crossovers = sorted(map(float, frequencies(x.real for x in excess)))
    assert result.gain == pytest.approx(float(min((k for k in gains if k > 1), default=np.inf)))
    assert result.gain_down == pytest.approx(float(max([0, *(k for k in gains if k < 1)])), 1e-6, 0)
    assert result.crossovers == pytest.approx(crossovers, rel=1e-6, abs=0)
