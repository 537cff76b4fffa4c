from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from sweep_cases import price_under, sample, unchanged

import sce_control as sce


def processes():
    return ProcessPoolExecutor(2, get_context("spawn"))


@contextmanager
def dask():
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    quiet = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **loopback, **quiet) as cluster,
        Client(cluster) as client,
    ):
        yield client.get_executor()


@pytest.mark.parametrize("pool", [nullcontext, processes, dask])
def test_one_row_a_case_in_order_and_a_failure_is_a_row(pool, capsys):
    with pool() as executor:
        table = sce.sweep(
            price_under, [{"cap": cap} for cap in (9, np.nan, 4, 4)], executor, progress=True
        )
        samples = [sce.sweep(sample, [{"scale": 1}] * 4, executor)["result"] for _ in range(2)]
    assert len(set(pd.concat(samples))) == 8
    assert list(table.columns) == ["cap", "price", "cap_result", "error"]
    np.testing.assert_allclose(table["price"], [8.256881, np.nan, 4, 4], atol=1e-6)
    assert table["error"].isna().tolist() == [True, False, True, True]
    assert table.loc[1, "error"].startswith("InputError: price_cap is nan")
    assert "100%" in capsys.readouterr().err


def test_a_limited_system_through_a_spawned_process():
    system = sce.closed_loop(sce.cases.four_agents(), 4).system
    with processes() as pool:
        back = pool.submit(unchanged, system).result()
        assert "local object" in sce.sweep(lambda case: case, [1], pool).loc[0, "error"]
    assert (back.state_labels, back.input_labels) == (system.state_labels, system.input_labels)
    assert dict(back.limits) == {"mu": (0, np.inf)}
    assert np.array_equal(back.B, system.B)


def test_forms_of_cases():
    assert sce.sweep(abs, [-1, 2])["result"].tolist() == [1, 2]
    assert sce.sweep(lambda case: case["n"], [{"n": 3}])["result"].tolist() == [3]
    frame = pd.DataFrame({"a": [1, 2], "b": [3, 4]}, index=["x", "y"])
    assert sce.sweep(lambda a, b: a * b, frame)["result"].to_dict() == {"x": 3, "y": 8}
    assert sce.sweep(abs, []).empty
    with pytest.raises(sce.InputError, match="list of cases"):
        sce.sweep(abs, {"cap": [4, 5]})


def test_a_misspelt_keyword_is_an_error_even_if_the_function_has_defaults():
    table = sce.sweep(lambda cap=4: cap, [{"capp": 2}, {}])
    assert "capp" in table["error"][0]
    assert table["result"][1] == 4


@pytest.mark.parametrize("seed", [2**60 + 1, np.int64(-(2**60) - 1), 2**63 + 1, 2**70 + 1])
@pytest.mark.parametrize("other", [{}, {"seed": None}, {"seed": 0.5}, {"seed": -1}])
def test_a_large_integer_keeps_every_digit(seed, other):
    table = sce.sweep(lambda **case: {"used": case["seed"]}, [{"seed": seed}, other])
    assert int(table["seed"][0]) == int(table["used"][0]) == int(seed)
    again = sce.sweep(lambda seed: str(seed), table[["seed"]])
    assert again["result"][0] == str(seed)
