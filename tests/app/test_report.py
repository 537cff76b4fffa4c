import json
import os
import re
import shutil
import subprocess
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from html import unescape
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from oracles import population

import sce_control as sce
from sce_control.app.cli import main
from sce_control.app.pictures import drawing_of

PAPER = sce.cases.four_agents()
NAMES = ["<script>document.title='x'</script>", "=1+1", "$x_$", "[bold]\x1b[31m"]

# Runs in a second page, since the report's own policy forbids scripts.
INSPECTOR = """<iframe src="report.html" width="900" height="800" onload="
const page = this.contentDocument, root = page.documentElement;
document.body.textContent = JSON.stringify({
  title: page.title,
  first: page.querySelector('section').id,
  headings: [...page.querySelectorAll('h2')].map(h => h.textContent),
  cells: [...page.querySelectorAll('td:first-child')].map(cell => cell.textContent),
  images: [...page.images].map(image => image.naturalWidth),
  points: [...page.querySelector('table').rows].slice(1).map(
    row => row.cells[1].querySelector('span')?.getBoundingClientRect().left),
  scripts: page.scripts.length,
  fetched: this.contentWindow.performance.getEntriesByType('resource').length,
  overflow: root.scrollWidth - root.clientWidth,
  height: root.scrollHeight,
})"></iframe>"""


@pytest.fixture
def chromium(tmp_path):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""

    def run(*arguments):
        command = [program, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", *arguments]
        return subprocess.run(
            command, capture_output=True, text=True, check=True, timeout=120
        ).stdout

    return run


def inspect(chromium, folder):
    (folder / "inspector.html").write_text(INSPECTOR)
    dumped = chromium("--dump-dom", (folder / "inspector.html").as_uri())
    return json.loads(unescape(re.search(r"<body>(.*)</body>", dumped, re.S)[1]))


def study(market, folder):
    sce.write_case(sce.closed_loop(market, 4, sce.Gains.balanced(market)), folder / "case.json")
    assert main(["study", str(folder / "case.json"), "--out", str(folder)]) == 0


def test_names_stay_text_in_the_terminal_and_the_page(chromium, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "160")
    paper = sce.cases.four_agents()
    study(sce.Market(paper.q, paper.c, paper.a, NAMES), tmp_path)
    printed = capsys.readouterr().out
    assert all(name in printed for name in [*NAMES[:3], r"[bold]\x1b[31m"])
    page = inspect(chromium, tmp_path)
    assert page["cells"][:4] == NAMES
    assert (page["title"], page["first"], page["scripts"], page["fetched"]) == (
        "Study of case.json",
        "verdict",
        0,
        0,
    )
    assert page["headings"] == [
        "Equilibria",
        "Transient",
        "Stability checks",
        "Margins",
        "Block diagram",
        "Warnings",
        "Assumptions",
    ]
    assert len(page["images"]) == 5
    assert len(set(page["points"])) == 1
    assert page["points"][0] > 0
    assert min(page["images"]) > 800


def test_a_thousand_agents_stay_readable_and_print_on_a_few_pages(chromium, tmp_path):
    study(population(1000), tmp_path)
    page = inspect(chromium, tmp_path)
    assert "agent 1000" in page["cells"]
    assert page["overflow"] == 0
    assert page["height"] < 7000
    chromium(f"--print-to-pdf={tmp_path / 'report.pdf'}", (tmp_path / "report.html").as_uri())
    assert 3 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 8


def test_the_report_of_a_day(chromium, tmp_path):
    assert (
        main(
            [
                "day",
                "--start",
                "2017-06-15T16:00",
                "--end",
                "2017-06-15T18:00",
                "--out",
                str(tmp_path),
            ]
        )
        == 0
    )
    page = inspect(chromium, tmp_path)
    assert page["headings"][:4] == [
        "Controllers compared",
        "Prices",
        "Cost per home",
        "Block diagram",
    ]
    assert (page["first"], page["fetched"], len(page["images"])) == ("verdict", 0, 1)


def texts_of(svg):
    return sorted(unescape(text) for text in re.findall(r"<text[^>]*>([^<]*)</text>", svg))


def test_the_manual_has_the_reports_diagram():
    manual = (Path(__file__).parents[2] / "docs/loop.svg").read_text("utf-8")
    assert texts_of(manual) == sorted(drawing_of(sce.closed_loop(PAPER, 4)).words)


def report_of(subject, tmp_path):
    sce.write_report(subject, tmp_path / "report.html")
    assert plt.get_fignums() == []
    return (tmp_path / "report.html").read_text("utf-8")


def headline(page):
    return unescape(re.search(r"<strong>(.*)</strong>", page)[1])


def own(gain, denominator, name=None):
    law = ct.ss(ct.tf(gain, denominator))
    B, D = (np.hstack([each, -each]) for each in (law.B, law.D))
    return ct.ss(law.A, B, law.C, D, inputs=["price", "price_cap"], outputs="nu", name=name)


def test_the_headline_says_when_the_cap_holds_and_names_the_cure(tmp_path):
    loop = sce.closed_loop(PAPER, 4)
    page = report_of(loop, tmp_path)
    run = sce.market_response(
        loop, np.linspace(500, 600, 2001) - 500, sce.market_response(loop, [0, 500]).final_state
    )
    since = 500 + run.time[run.price > 4.04][-1]
    assert headline(page).startswith(f"The cap of 4 holds, within 0.04, from t = {since:.0f}.")
    assert re.search("With the split-range controller .* settles by t = 7.01", page)


def test_each_term_is_explained_once_before_the_section_after_its_first_use(tmp_path):
    page = report_of(sce.closed_loop(PAPER, 4, controller="integral"), tmp_path)
    terms = re.findall(r"<dt>(.*?)</dt>", page)
    assert len(terms) == len(set(terms))
    assert not {"floor", "feeder", "spill", "V", "mu"} & set(terms)
    text = re.sub(r"base64,[^\"]*", "", page[page.index("<body>") :])
    for word, term in {
        "welfare": "welfare",
        "clamped": "clamped, free",
        "nu": "nu",
        "rho": "rho",
    }.items():
        first = re.search(rf"\b{word}\b", text).start()
        assert "<h2>" not in text[first : text.index(f"<dt>{term}</dt>")]
    assert "V" not in " ".join(re.findall(r"<figcaption>(.*?)</figcaption>", page))


def test_the_report_of_a_controller_that_misses_the_cap_draws_that_controller(tmp_path):
    page = report_of(sce.closed_loop(PAPER, 4, controller=own(0.2, 1, "<b>mine</b>")), tmp_path)
    competitive, slope = 8.256881, 0.2 * np.sum(PAPER.q**-2) / np.sum(1 / PAPER.q)
    rest = 4 + (competitive - 4) / (1 + slope)
    assert headline(page) == f"The cap of 4 does not hold: the price's equilibrium is {rest:.4g}."
    assert "<b>mine</b>" in texts_of(page)
    assert "<b>" not in page


def test_the_report_of_a_loop_without_an_equilibrium(tmp_path):
    runaway = ct.ss(0, [[0, -0.01]], 1, 0, inputs=["price", "price_cap"], outputs="nu")
    page = report_of(sce.closed_loop(PAPER, 4, controller=runaway), tmp_path)
    assert "does not hold" in headline(page)
    assert 'class="good"' not in page


def test_the_report_of_a_day_with_a_function_of_the_market(tmp_path):
    day = sce.day_response(
        sce.cases.homes(), 0.40, "2017-06-15 17:00", "2017-06-15 18:00",
        controller=lambda market: own(0.1 * np.sum(1 / market.q) / np.sum(market.q**-2), [1, 0]),
    )  # fmt: skip
    assert day.readings["price"].tolist() == pytest.approx([0.40, 0.40], abs=1e-3)
    page = report_of(day, tmp_path)
    assert headline(page).startswith("The cap of 0.4 holds by the end of each of 2 open readings")
    assert all(f">{name}</th>" in page for name in ("custom", "integral", "split-range"))


def test_a_report_that_cannot_be_written_is_refused_first(tmp_path):
    for subject, path in ((PAPER, "r.html"), (sce.closed_loop(PAPER, 4), "missing/r.html")):
        with pytest.raises(sce.InputError, match=r"closed_loop|folder that exists"):
            sce.write_report(subject, tmp_path / path)


def test_reports_from_threads_leave_matplotlib_and_the_warnings_alone(tmp_path, monkeypatch):
    loop = sce.closed_loop(PAPER, 4, controller="split-range")
    settings, filters = dict(plt.rcParams), list(warnings.filters)
    monkeypatch.setattr(plt, "figure", lambda **_: pytest.fail("A thread may open no window."))
    paths = [tmp_path / "one.html", tmp_path / "two.html"]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(partial(sce.write_report, loop), paths))
    assert paths[0].read_bytes() == paths[1].read_bytes()
    assert (dict(plt.rcParams), warnings.filters) == (settings, filters)
    assert "In the clamped mode it is zero." in paths[0].read_text("utf-8")


def test_margins_say_that_held_agents_stand_no_delay(tmp_path):
    market = sce.Market([1, 2, 1, 1], [-10, -12, -1, -1], [4, 2, 0, 0], x_min=0)
    page = unescape(report_of(sce.closed_loop(market, 4, sce.Gains.balanced(market)), tmp_path))
    assert page.count("any delay or sampling of the messages makes it grow") == 1
