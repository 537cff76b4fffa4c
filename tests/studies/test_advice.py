"""Advice is followed here as a user would follow it."""

import re

import pytest

import sce_control as sce

PAPER = sce.cases.four_agents()


def advice_for(loop):
    with pytest.warns(sce.LoopWarning) as caught:
        sce.market_response(loop)
    return str(caught[0].message)


def test_a_gain_that_is_too_high_is_not_blamed_on_the_other_gains():
    advice = advice_for(sce.closed_loop(PAPER, 4, sce.Gains(integral=100), controller="integral"))
    assert "balanced" not in advice
    promised = float(re.search(r"default integral gain .* by t = (.*)\.$", advice)[1])
    followed = sce.market_response(sce.closed_loop(PAPER, 4, controller="integral"))
    assert followed.settling_time == pytest.approx(promised, rel=1e-3)


def test_both_changes_are_named_where_one_does_not_do():
    market = sce.Market(PAPER.q * 1e-4, PAPER.c, PAPER.a)
    advice = advice_for(sce.closed_loop(market, 4, sce.Gains(integral=1), controller="integral"))
    assert re.search("With balanced gains .* and the default integral gain", advice)
