"""What each command does: read, check the folder, compute, write, and only then print."""

from __future__ import annotations

import math
import warnings
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd

from sce_control.app import day_summary, inputs, pictures, study_summary
from sce_control.app.document import Document
from sce_control.app.report import report_html
from sce_control.app.terminal import print_document, working
from sce_control.errors import LoopWarning
from sce_control.files.stored.atomic import prepare_folder, write_whole
from sce_control.files.stored.case import case_bytes
from sce_control.files.stored.json_text import json_text
from sce_control.files.stored.matlab import mat_bytes
from sce_control.files.stored.spreadsheet import csv_bytes
from sce_control.loop.closed import MarketLoop
from sce_control.loop.gains import Gains
from sce_control.loop.parts import LARGEST_DENSE
from sce_control.market.cost import cap_cost
from sce_control.studies.day.response import day_response
from sce_control.studies.study import study
from sce_control.studies.transient import market_response

REPORT = "report.html"
_EXPORTS = ("case.json", "equilibria.csv", "trajectory.csv", "model.mat")
_MOST_CELLS = 1_000_000
_FEWEST_ROWS = 1001

Caught = list[warnings.WarningMessage]


def run(options: Namespace) -> None:
    """Carry out the parsed command."""
    matplotlib.use("Agg")
    # The command owns its process, so it may take over the warnings; a library call may not.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        # The picture shows a box for such a letter; the report and the terminal have the name.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        {"study": _study, "day": _day, "export": _export}[options.command](options, caught)


def _study(options: Namespace, caught: Caught) -> None:
    subject = inputs.subject_of(options)
    prepare_folder(options.out, [REPORT, *pictures.STUDY], options.files)
    with working("Studying the loop"):
        result = study(inputs.loop_of(options, subject))
    notes = _messages(caught) + result.warnings
    gains = options.gains or ("stored" if subject.stored else "unit")
    document = study_summary.document(result, subject.title, gains, notes, subject.assumptions)
    data = study_summary.data(result, notes) | {"unit": subject.market.unit}
    _deliver(options, document, pictures.of_study(result), data, subject.read_as)


def _day(options: Namespace, caught: Caught) -> None:
    title, meters, cap, read_as = inputs.meters_of(options)
    arguments = inputs.meter_options(options)
    first = meters.market(meters.times[0], **arguments)
    prepare_folder(options.out, [REPORT, *pictures.DAY], options.files)
    result = day_response(
        meters, cap, options.start, options.end, **arguments,
        gains=inputs.gains_of(options, first, Gains.balanced(first)),
        controller=options.controller, loop_time=options.loop_time,
    )  # fmt: skip
    notes = _messages(caught) + list(result.warnings)
    assumptions = [
        *inputs.meter_assumptions(options, meters.unit),
        f"One reading lasts {options.loop_time:g} units of the loop's time. The first starts from "
        "zero, and each later one from where the last ended.",
    ]
    document = day_summary.document(result, title, options.gains or "balanced", notes, assumptions)
    data = day_summary.data(result, notes) | {"unit": meters.unit}
    _deliver(options, document, pictures.of_day(result), data, read_as)


def _export(options: Namespace, caught: Caught) -> None:
    subject = inputs.subject_of(options)
    prepare_folder(options.out, _EXPORTS, options.files)
    loop = inputs.loop_of(options, subject)
    cost = cap_cost(loop.market, loop.price_cap)
    equilibria = cost.to_pandas().assign(
        u=cost.after.u, price_before=cost.before.price, price_after=cost.after.price
    )
    contents = [case_bytes(loop), csv_bytes(equilibria), csv_bytes(_trajectory(loop))]
    if len(loop.equilibrium_state) <= LARGEST_DENSE:
        contents.append(mat_bytes(loop))
    else:
        message = f"model.mat is left out: a dense model has at most {LARGEST_DENSE:,} states."
        warnings.warn(message, LoopWarning, stacklevel=1)
    files = dict(zip(_EXPORTS, contents, strict=False))
    _write(options.out, files)
    if subject.read_as:
        print(subject.read_as)
    for note in _messages(caught):
        print(f"Warning: {note}")
    print(*(f"Wrote {options.out / name}" for name in files), sep="\n")


def _trajectory(loop: MarketLoop) -> pd.DataFrame:
    """The default run, on a grid coarse enough for a spreadsheet."""
    table = market_response(loop).to_pandas()
    rows = max(_MOST_CELLS // table.shape[1], _FEWEST_ROWS)
    return table.iloc[[*range(0, len(table) - 1, math.ceil(len(table) / rows)), -1]]


def _deliver(
    options: Namespace,
    document: Document,
    images: dict[str, bytes],
    data: dict[str, Any],
    read_as: str | None,
) -> None:
    if read_as:
        document = replace(document, assumptions=[read_as, *document.assumptions])
    _write(options.out, images | {REPORT: report_html(document, images).encode()})
    if options.json:
        print(json_text(data | {"read_as": read_as}))
    else:
        if read_as:
            print(read_as, end="\n\n")
        print_document(document)
        print(f"\nThe report, with its pictures: {options.out / REPORT}")


def _write(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        write_whole(folder / name, content)


def _messages(caught: Caught) -> list[str]:
    # A case file's loop is closed again under the flags, and may repeat its warning.
    shown = (each for each in caught if issubclass(each.category, UserWarning | RuntimeWarning))
    return list(dict.fromkeys(str(each.message) for each in shown))
