import json
import os
import re
import shutil
import subprocess
from html import unescape
from pathlib import Path

import pytest
from oracles import population

import sce_control as sce
from sce_control.app.cli import main
from sce_control.app.report import diagram_svg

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
    assert page["headings"][:3] == ["Prices", "Cost per home", "Block diagram"]
    assert (page["first"], page["fetched"], len(page["images"])) == ("verdict", 0, 1)


def test_the_manual_has_the_reports_diagram():
    assert (Path(__file__).parents[2] / "docs/loop.svg").read_text("utf-8") == diagram_svg(
        "primal-dual", False
    )
