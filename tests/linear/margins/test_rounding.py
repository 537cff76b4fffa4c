"""Margins that rounding hides are recovered or withheld, and those that it makes are none."""

import control as ct
import numpy as np
import pytest
from disguises import integer_disguise, rounded_disguise

import sce_control as sce

s = ct.tf("s")
NAMES = ("gain", "gain_down", "phase", "delay", "disk", "sensitivity_peak")
FRACTIONS = [([2], [1, 3, 2, 0]), ([1], [1, 1, 0]), ([4, 8, 4], [1, 0, 0, 0]), ([3, 3], [1, -1, 0])]


def numbers(result):
    return np.array([getattr(result, name) for name in NAMES])


def test_structure_hidden_by_a_change_of_states():
    A = [[104, -11129, 11025], [105, -11026, 10921], [105, -11024, 10919]]
    result = sce.margins(ct.ss(A, [[0], [105], [106]], [[212, -22260, 22050]], 0))
    assert (result.gain, result.gain_down) == pytest.approx((3, 0), rel=1e-10, abs=0)
    assert result.reason == "The closed loop is asymptotically stable."


@pytest.mark.parametrize("convert", [ct.tf, ct.ss, lambda L: ct.tf(ct.ss(L))])
def test_crossing_made_of_rounding_is_none(convert):
    L = ct.tf([[[1], [0.5]], [[0.5], [1]]], [[[1, 1, 0]] * 2] * 2)
    result = sce.margins(convert(L))
    assert (result.gain, result.gain_down) == (np.inf, 0)


@pytest.mark.parametrize("L", [(1 + 10 / s) / (s / 1e4 + 1), (s + 1) / s**2, 3 / (s + 1) / (s + 7)])
@pytest.mark.parametrize("seed", range(3))
def test_conversions_make_no_gain_margin(L, seed):
    for converted in (ct.ss(L), ct.tf(ct.ss(L)), rounded_disguise(L, seed, 3)):
        result = sce.margins(converted)
        assert (result.gain, result.gain_down) == (np.inf, 0)


@pytest.mark.parametrize("fraction", FRACTIONS)
@pytest.mark.parametrize(("seed", "largest"), [(0, 1e4), (1, 1e6), (2, 1e7)])
def test_exact_entries_are_recovered(fraction, seed, largest):
    result = sce.margins(integer_disguise(*fraction, seed, largest))
    assert numbers(result) == pytest.approx(numbers(sce.margins(ct.tf(*fraction))), rel=1e-6, abs=0)


@pytest.mark.parametrize("fraction", FRACTIONS)
@pytest.mark.parametrize("condition", [1e4, 1e6, 1e8])
def test_rounded_entries_give_the_margin_or_a_reason(fraction, condition):
    L = ct.tf(*fraction)
    result = sce.margins(rounded_disguise(L, 0, condition))
    found, expected = numbers(result), numbers(sce.margins(L))
    known = ~np.isnan(found)
    is_plain = result.reason == "The closed loop is asymptotically stable."
    assert found[known] == pytest.approx(expected[known], rel=1e-6 if is_plain else 0.1, abs=0)
    assert known.all() or not is_plain


def test_far_crossing_that_rounding_hides_is_not_called_infinite():
    L = ct.ss([[0, 1, 0], [0, -1, 1], [0, 0, -1e8]], [[0], [0], [1e8]], [[1, 0, 0]], 0)
    assert sce.margins(L).gain == pytest.approx(1e8 + 1)
    for seed in range(4):
        result = sce.margins(rounded_disguise(L, seed, 1e3))
        assert np.isnan(result.gain) or result.gain == pytest.approx(1e8, rel=0.1)


def test_far_crossing_that_is_sure_is_kept():
    assert sce.margins(1e-9 * (1 - s / 1e8) / (s + 1)).gain == pytest.approx(1e17)


def test_stiff_sum_of_lags():
    L = 20 / (s / 1e-4 + 1) ** 2 / (s / 1e8 + 1) + 0.5 / (s / 1e8 + 1) ** 4
    assert sce.margins(L).gain == pytest.approx(8, rel=1e-9)


def test_a_market_loop_is_told_how_to_open_it():
    with pytest.raises(sce.InputError, match=r"loop_transfer\(loop, at='u'\)"):
        sce.margins(sce.closed_loop(sce.cases.four_agents(), price_cap=4))
    with pytest.raises(sce.InputError, match=r"L\.mode\(\)"):
        sce.margins(1 / s * sce.saturation(-1, 1))


@pytest.mark.parametrize("mode", ["free", "clamped"])
def test_loci_that_merge_with_the_axis_leave_the_margin_infinite(mode):
    loop = sce.closed_loop(sce.cases.four_agents(), price_cap=4)
    result = sce.margins(sce.loop_transfer(loop, at="links", mode=mode))
    assert (result.gain, result.gain_down) == (np.inf, 0)
    assert "ounding" not in result.reason
