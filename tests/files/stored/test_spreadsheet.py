import pandas as pd
import pytest

from sce_control.files.stored.spreadsheet import csv_bytes

SEED = 2**60 + 1


@pytest.mark.parametrize("dtype", [object, "Int64", "UInt64", "category"])
@pytest.mark.parametrize("as_index", [False, True])
def test_a_large_integer_beside_a_gap_keeps_its_digits(dtype, as_index):
    seeds = pd.Series([SEED, None], dtype=object).astype(dtype)
    table = pd.DataFrame({"seed": seeds, "cost": [0.1, 2.0]})
    if as_index:
        table = table.set_index("seed")
    before = table.copy()
    assert csv_bytes(table).decode().split() == ["seed,cost", f"{SEED},0.1", ",2.0"]
    assert table.equals(before)


def test_integers_among_floats_and_repeated_labels():
    table = pd.DataFrame([[SEED, "=1"], [0.5, 2**70]], [0, 0], ["x", "x"], dtype=object)
    assert csv_bytes(table).decode().split() == ["x,x", f"{SEED},'=1", f"0.5,{2**70}"]
