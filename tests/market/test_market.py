import pickle

import numpy as np
import pytest

import sce_control as sce

GOOD = {"q": [1, 2], "c": [-5, -6], "a": [1, 2]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"q": [1, -1]}, "q must be positive or zero, but is not for 'agent 2'"),
        ({"c": [np.nan, 1]}, r"c\[0\] is nan"),
        ({"a": [1, np.inf]}, r"a\[1\] is inf"),
        ({"a": [1, 2, 3]}, "q has 2, c has 2, a has 3"),
        ({"q": [], "c": [], "a": []}, "no agents"),
        ({"q": [[1, 2]]}, "one number for each agent"),
        ({"q": ["one", "two"]}, "real numbers"),
        ({"names": ["A", "A"]}, "Repeated agent name: 'A'"),
        ({"names": ["A"]}, "length 1, for 2 agents"),
        ({"names": "AB"}, "one name for each agent"),
        ({"x_min": [0, 3], "x_max": 2}, "no room for 'agent 2'"),
        ({"x_min": [0, 0, 0]}, "2 values are needed"),
    ],
)
def test_bad_input_is_refused_by_name(change, message):
    with pytest.raises(sce.InputError, match=message):
        sce.Market(**(GOOD | change))


def test_a_market_keeps_its_own_unchangeable_copy():
    q = np.array([1.0, 2.0])
    market = sce.Market(q, [-5, -6], [1, 2], x_min=0)
    q[0] = 9
    for each in (market, pickle.loads(pickle.dumps(market))):
        assert each.q.tolist() == [1, 2]
        with pytest.raises(ValueError, match="read-only"):
            each.x_min[0] = 1
        with pytest.raises(AttributeError, match="cannot be changed"):
            each.q = q


def test_numbers_out_of_range_are_refused():
    with pytest.raises(sce.InputError, match="other units"):
        sce.competitive_equilibrium(sce.Market([1e200], [-1], [1e200]))
