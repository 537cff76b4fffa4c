"""What each command does: read, check the folder, compute, write, and only then print."""

from __future__ import annotations

import math
import warnings
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from sce_control.app import inputs
from sce_control.app.document import Context, Document
from sce_control.app.page import page_of
from sce_control.app.pictures import images_of
from sce_control.app.summaries import certificate, data
from sce_control.app.summaries import day as day_summary
from sce_control.app.summaries import study as study_summary
from sce_control.app.terminal import print_document, working
from sce_control.errors import InputError
from sce_control.files.stored.atomic import prepare_folder, write_whole
from sce_control.files.stored.case import case_bytes
from sce_control.files.stored.json_text import json_text
from sce_control.files.stored.matlab import mat_bytes
from sce_control.files.stored.spreadsheet import csv_bytes
from sce_control.loop.closed import MarketLoop, loop_warnings
from sce_control.loop.gains import Gains
from sce_control.market.cost import cap_cost
from sce_control.studies.day.comparison import compare
from sce_control.studies.day.response import day_response
from sce_control.studies.runs.transient import market_response
from sce_control.studies.study import study

REPORT = "report.html"
_EXPORTS = ("case.json", "equilibria.csv", "trajectory.csv", "lines.csv", "model.mat")
_MOST_CELLS = 1_000_000
_FEWEST_ROWS = 1001

Caught = list[warnings.WarningMessage]


def run(options: Namespace) -> None:
    """Carry out the parsed command."""
    # The command owns its process, so it may take over the warnings; a library call may not.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        # The picture shows a box for such a letter; the report and the terminal have the name.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        {"study": _study, "day": _day, "export": _export}[options.command](options, caught)


def _study(options: Namespace, caught: Caught) -> None:
    subject = inputs.subject_of(options)
    pictures = [*study_summary.PICTURES, *[certificate.PICTURE] * options.certify]
    if options.certify:
        certificate.require_solver()
    prepare_folder(options.out, [REPORT, *pictures], inputs.sources_of(options))
    with working("Studying the loop"):
        result = study(loop := inputs.loop_of(options, subject))
        gains = options.gains or ("stored" if subject.stored else "unit")
        context = Context(subject.title, gains, loop_warnings(loop), subject.assumptions)
        document, extra = study_summary.document(result, context), {}
        if options.certify:
            proof = certificate.finding(loop)
            document = certificate.added(document, loop, proof)
            extra["certificate"] = certificate.data(loop, proof)
        document = _with_notes(document, caught, subject.read_as)
    _deliver(options, document, data.of_study(result, document.warnings) | extra, subject.read_as)


def _day(options: Namespace, caught: Caught) -> None:
    title, meters, cap, read_as = inputs.meters_of(options)
    arguments = inputs.meter_options(options) | inputs.grid_of(options)
    first = meters.market(meters.times[0], **arguments)
    prepare_folder(options.out, [REPORT, *day_summary.PICTURES], inputs.sources_of(options))
    result = day_response(
        meters, cap, options.start, options.end, **arguments,
        gains=inputs.gains_of(options, first, Gains.balanced(first)),
        controller=options.controller, links=inputs.links_of(options), loop_time=options.loop_time,
    )  # fmt: skip
    scores = compare(result, rivals=not options.no_compare)
    assumptions = inputs.meter_assumptions(options, meters.unit)
    context = Context(title, options.gains or "balanced", assumptions=assumptions)
    with working("Checking the readings"):
        document = _with_notes(day_summary.document(result, scores, context), caught, read_as)
    _deliver(options, document, data.of_day(result, scores, document.warnings), read_as)


def _export(options: Namespace, caught: Caught) -> None:
    subject = inputs.subject_of(options)
    prepare_folder(options.out, _EXPORTS, inputs.sources_of(options))
    loop = inputs.loop_of(options, subject)
    cost, notes = cap_cost(loop.market, loop.price_cap), loop_warnings(loop)
    before, after = cost.before, cost.after
    equilibria = cost.to_pandas().assign(
        u=after.u, price_before=before.prices, price_after=after.prices
    )
    files = {
        "case.json": case_bytes(loop),
        "equilibria.csv": csv_bytes(equilibria),
        "trajectory.csv": csv_bytes(_trajectory(loop)),
    }
    if loop.market.feeder is not None:
        lines = before.lines.join(after.lines.iloc[:, 3:], lsuffix="_before", rsuffix="_after")
        files["lines.csv"] = csv_bytes(lines)
    try:
        files["model.mat"] = mat_bytes(loop)
    except InputError as error:
        notes.append(f"model.mat is left out. {error}")
    _write(options.out, files)
    stale = [name for name in _EXPORTS if name not in files and (options.out / name).exists()]
    notes += [f"{options.out / name} is from an earlier run, not this one." for name in stale]
    if subject.read_as:
        print(subject.read_as)
    for note in dict.fromkeys(_messages(caught) + notes):
        print(f"Warning: {note}")
    print(*(f"Wrote {options.out / name}" for name in files), sep="\n")


def _trajectory(loop: MarketLoop) -> pd.DataFrame:
    """The default run, on a grid coarse enough for a spreadsheet."""
    table = market_response(loop).to_pandas()
    rows = max(_MOST_CELLS // table.shape[1], _FEWEST_ROWS)
    return table.iloc[[*range(0, len(table) - 1, math.ceil(len(table) / rows)), -1]]


def _with_notes(document: Document, caught: Caught, read_as: str | None) -> Document:
    return replace(
        document,
        warnings=list(dict.fromkeys([*_messages(caught), *document.warnings])),
        assumptions=[*([read_as] if read_as else []), *document.assumptions],
    )


def _deliver(
    options: Namespace, document: Document, found: dict[str, Any], read_as: str | None
) -> None:
    images = images_of(document)
    _write(options.out, images | {REPORT: page_of(document, images)})
    if options.json:
        print(json_text(found | {"read_as": read_as}))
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
