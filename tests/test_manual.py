"""Every example, snippet, docstring example and the notebook runs."""

import doctest
import pkgutil
import re
import runpy
import subprocess
import sys
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import control as ct
import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import sce_control as sce

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text("utf-8")
]
MODULES = [found.name for found in pkgutil.walk_packages(sce.__path__, "sce_control.")]

pytestmark = [
    pytest.mark.usefixtures("in_empty_folder"),
    pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive"),
]


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")


def test_the_papers_case_study():
    """Against the two decimals that the paper prints."""
    found = example("paper_case_study")
    assert found["competitive"].x == pytest.approx([41.74, 34.5, 3.17, 0.59], abs=0.006)
    assert found["response"].x[:, -1] == pytest.approx([40.69, 34.98, 3.55, 0.79], abs=0.006)
    assert found["response"].u[:, -1] == pytest.approx([5.31, 3.54, 0.53, 0.26], abs=0.006)


def test_wired_by_hand_it_equals_closed_loop():
    found = example("wire_by_hand")
    assert np.array_equal(found["by_hand"].A, sce.closed_loop(found["market"], 4).system.A)
    assert found["difference"] < 1e-12


def test_a_quick_meter_filter_changes_little_and_a_slow_one_adds_damping():
    rates = example("meter_filter")["decay_rates"]
    assert rates[0.01] == pytest.approx(0.009403, rel=0.01)
    assert rates[3] > 1.5 * rates[0.01]


def test_the_cloud_makes_the_cap_bind_and_let_go():
    response = example("passing_cloud")["response"]
    assert [switch.kind for switch in response.switches] == ["lower", "release"]
    assert response.price[[0, 999, -1]] == pytest.approx([8.256881, 10, 8.256881], abs=1e-4)


def test_the_pi_loop_lets_go_as_soon_as_the_error_turns():
    response = example("anti_windup_pi")["response"]
    assert (response.switches[-1].time, response.switches[-1].kind) == (40, "release")
    assert response.outputs["speed"][[399, -1]] == pytest.approx([6.8 / 2.6, 1], abs=1e-4)


def test_anti_windup_shortens_the_recovery_from_a_cloud():
    recoveries = example("own_pi_controller")["recoveries"]
    assert 105 < recoveries["anti-windup"] < recoveries["none"] - 50


def test_the_congested_feeder_holds_the_cap_at_every_home():
    found = example("congested_feeder")
    assert found["cost"].before.prices.max() > found["response"].peak_price == 0.40
    assert found["response"].flows[:, -1] == pytest.approx(found["cost"].after.flows, abs=0.02)


def test_the_boost_cures_a_creeping_line():
    plain, boosted = example("creeping_feeder")["responses"].values()
    assert boosted.x_settling_time < plain.x_settling_time / 10
    assert boosted.x[:, -1] == pytest.approx([7, 1, 0], abs=0.02)


def test_damping_repairs_the_counterexamples():
    rates = example("damped_controller")["decay_rates"]
    assert rates["q = 1.414, 1.414", "the paper's"] == [0, 0]
    assert rates["q = 1.414, 1.414", "damped"] == pytest.approx([0.0501072, 0.0159268], abs=1e-7)
    assert rates["q = 1", "damped"] == pytest.approx([0.0706794, 0.0219372], abs=1e-7)
    assert rates["the paper's market", "damped"] == pytest.approx([0.0134644, 0.013409], abs=1e-7)


def test_the_digital_loop_decays_as_its_verdict_says():
    found = example("digital_pi")
    late = found["run"].price[[2000, 2400]] - 0.4
    assert np.log(late[0] / late[1]) / 20 == pytest.approx(found["verdict"].decay_rate, rel=0.02)
    assert found["past_margin"].verdict == "unstable"


def test_the_robustness_example():
    assert example("robustness")["at_links"].delay == pytest.approx(0.008772855218)


def test_the_comparison_of_gains():
    table = example("compare_gains")["table"]
    assert table["error"].isna().all()
    assert table["settling time"].is_monotonic_decreasing


def test_the_monte_carlo_study():
    command = [sys.executable, ROOT / "examples/monte_carlo.py"]
    assert (
        "0 of 40 cases failed"
        in subprocess.run(command, capture_output=True, text=True, check=True).stdout
    )


def test_the_overview_shows_a_price_between_floor_and_cap():
    found = example("overview")
    readings = found["day"].readings
    assert (readings["lowest_price"].min(), readings["peak_price"].max()) == (0.05, 0.40)
    assert Path("overview.png").stat().st_size > 10_000


def test_no_example_is_left_out():
    this_file = Path(__file__).read_text("utf-8")
    assert [path.name for path in ROOT.glob("examples/*.*") if path.stem not in this_file] == []


def test_the_notebook():
    notebook = NotebookClient(nbformat.read(ROOT / "examples/tour.ipynb", 4), timeout=300).execute()
    assert "24 readings, 24 open" in str(notebook.cells[-1].outputs)


@pytest.mark.parametrize("page", PAGES, ids=attrgetter("name"))
def test_the_snippets_of_a_page(page):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S):
        exec(compile(block, page.name, "exec"), names)
    assert names["sce"] is sce


def test_the_docstrings():
    given = {"sce": sce, "ct": ct, "np": np}
    results = [doctest.testmod(import_module(name), extraglobs=given) for name in MODULES]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 40


def test_the_table_of_the_paper_names_real_functions_and_tests():
    tests = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    rows = re.findall(
        r"^\|.*\| (`.*`) \| (`.*`) \|$", (ROOT / "docs/paper.md").read_text("utf-8"), re.M
    )
    assert len(rows) > 15
    for functions, names in rows:
        assert all(attrgetter(name)(sce) for name in re.findall("`(.*?)`", functions))
        assert all(f"def {name}(" in tests for name in re.findall("`(.*?)`", names))


def test_the_public_names_load_and_are_in_the_reference():
    reference = (ROOT / "docs/reference.md").read_text("utf-8")
    for name in sce.__all__:
        assert getattr(sce, name).__doc__
        assert re.search(rf"\.{name}\b", reference), name
