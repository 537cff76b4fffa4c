"""Each warning is true of its run, and its advice is followed here."""

import re

import pytest

import sce_control as sce

HOMES = sce.cases.homes()
EVENING = ("2017-06-15 17:00", "2017-06-15 19:00")


def about(day, words):
    return next((warning for warning in day.warnings if words in warning), None)


def test_an_unstable_loop_is_not_called_slow():
    gains = sce.Gains.balanced(HOMES.market(EVENING[0]))
    run = {"controller": "integral", "gains": gains.replace(integral=2)}
    warning = about(sce.day_response(HOMES, 0.40, *EVENING, **run), "settled")
    assert "In 3 of them the loop is unstable" in warning
    assert "loop-time" not in warning
    assert "settle with the default integral gain" in warning
    assert not about(sce.day_response(HOMES, 0.40, *EVENING, controller="integral"), "settled")


def test_a_slow_loop_is_given_a_time_that_is_enough():
    warning = about(sce.day_response(HOMES, 0.40, *EVENING, loop_time=5), "settled")
    enough = float(re.search(r"settle with (\S+) time units", warning)[1])
    assert sce.day_response(HOMES, 0.40, *EVENING, loop_time=enough).readings["settled"].all()


@pytest.mark.parametrize("cap", [0, 1e-13, -1e-13])
def test_rounding_is_not_above_a_cap_of_zero(cap):
    day = sce.day_response(HOMES, cap, *EVENING)
    assert day.time_above_cap < 0.2
    assert not any(about(day, words) for words in ("settled", "above the cap", "negative price"))


def test_a_loop_without_a_controller_is_not_blamed_for_the_cap():
    assert not about(sce.day_response(HOMES, 0.40, *EVENING, controller="off"), "controller")
    missed = sce.day_response(
        HOMES, 0.40, EVENING[0], EVENING[0], x_min=0, controller="primal-dual"
    )
    assert "at up to 0.6012. With the integral controller" in about(missed, "above the cap")


def test_the_supply_that_is_named_opens_the_readings():
    night = ("2017-06-15 00:00", "2017-06-15 01:00")
    warning = about(sce.day_response(HOMES, 0.40, *night, x_min=0.5, supply=2), "closed")
    assert "supply above 8.5 " in warning
    assert sce.day_response(HOMES, 0.40, *night, x_min=0.5, supply=8.6).readings["open"].all()
