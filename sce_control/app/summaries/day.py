"""A run through meter readings in words and pictures."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import pandas as pd

from sce_control.app import document as words
from sce_control.app.document import (
    MOST_ROWS,
    Context,
    Document,
    Picture,
    Section,
    Table,
    column,
    in_unit,
    number,
    percent,
    rows_of,
)
from sce_control.app.summaries import feeder
from sce_control.errors import counted
from sce_control.loop.closed import controller_of
from sce_control.market.meters import time_text
from sce_control.plots.look import Look
from sce_control.plots.time import draw_panels
from sce_control.studies.day.comparison import Score
from sce_control.studies.day.result import DayResponse, edges_of

PICTURES = ("day.png", "price.png", "lines.png", "feeder.png")


def document(day: DayResponse, scores: Sequence[Score], context: Context) -> Document:
    """The summary and the report of `day`, with the `scores` of the controllers."""
    readings, plan = day.readings, day._plan
    opened = readings[readings["open"]]
    span = f"{time_text(readings['time'].iloc[0])} to {time_text(readings['time'].iloc[-1])}"
    verdict, explanation = "The market is closed in every reading.", "There was nothing to trade."
    sections = []
    if len(opened):
        verdict, explanation = _headline(day, opened), _explanation(day, opened)
        sections = [_comparison(day, scores), _prices(day), *feeder.of_day(day), _cost(day)]
    pace = (
        f"One reading lasts {plan.loop_time:g} time units. The first starts from zero, and each "
        "later one from where the last ended."
    )
    market = plan.market(plan.times[0])
    return Document(
        title=f"{counted(len(readings), 'reading', 'readings')} of {context.title}",
        setting=span + (f"; {words.setting_of(day.loop, context.gains)}" if day.loop else ""),
        verdict=verdict,
        explanation=explanation,
        good=bool(len(opened) and (opened["settled"] & (opened["price"] <= plan.above_cap)).all()),
        sections=sections,
        warnings=[*context.warnings, *day.warnings],
        assumptions=[*context.assumptions, pace, *words.model_assumptions(market)],
        loop=day.loop,
    )


def _headline(day: DayResponse, opened: pd.DataFrame) -> str:
    """Whether the cap holds, and how soon."""
    cap, readings = (
        f"The cap of {day.price_cap:g}",
        counted(len(opened), "open reading", "open readings"),
    )
    if missed := int((opened["price"] > day._plan.above_cap).sum()):
        return f"{cap} does not hold: the price ends above it in {missed:,} of {readings}."
    late = int((~opened["settled"] | opened["x_settling_time"].isna()).sum())
    # An unsettled price may be below the cap at the end by chance.
    if swinging := int((~opened["settled"] & (opened["above_cap"] > 0)).sum()):
        return f"{cap} does not hold: {swinging:,} of {readings} pass it, and do not settle."
    if opened["above_cap"].any():
        since = number(opened["cap_holds_from"].max(), 3)
        return (
            f"{cap} holds by the end of each of {readings}, at the latest after {since} of its "
            f"{day._plan.loop_time:g} time units."
        )
    if late:
        return f"{cap} holds at all times, but {late:,} of {readings} end before they settle."
    slowest = number(opened["x_settling_time"].max(), 3)
    return f"{cap} holds at all times, and consumption settles within {slowest} time units."


def _explanation(day: DayResponse, opened: pd.DataFrame) -> str:
    low, high = number(opened["lowest_price"].min(), 3), number(opened["peak_price"].max(), 3)
    where = "" if day._lines.feeder is None else " at every bus"
    sentences = [f"The price{where} stays between {low} and {high}."]
    above = f"above {number(day._plan.above_cap)} for {{}} of the open time."
    if opened["above_cap"].any():
        sentences.append(f"It is {above.format(percent(day.time_above_cap))}")
    if day.loop and controller_of(day.loop).acts:
        without = "the controller" + " and the lines' limits" * bool(where)
        share = opened["uncontrolled_above_cap"].mean()
        sentences.append(f"Without {without} it is {above.format(percent(share))}")
    if closed := len(day.readings) - len(opened):
        sentences.append(f"{counted(closed, 'reading is', 'readings are')} closed, with no price.")
    sentences.append(feeder.caution(day.lines))
    sentences.append(
        "All of this is simulated; sce-control study --at TIME gives the stability verdict and "
        "the margins of one reading."
    )
    return " ".join(filter(None, sentences))


def _comparison(day: DayResponse, scores: Sequence[Score]) -> Section:
    ran = [score for score in scores if score.time_above_cap is not None]
    unit = day._plan.meters.unit
    figures = {
        "time above the cap": [percent(score.time_above_cap or 0.0) for score in ran],
        "peak price": [number(score.peak_price, 3) for score in ran],
        "lowest price": [number(score.lowest_price, 3) for score in ran],
        in_unit("peak imbalance", unit): [number(score.peak_imbalance, 3) for score in ran],
        "settling time, median": [number(score.median_settling_time, 3) for score in ran],
        "readings not settled": [f"{score.unsettled:,}" for score in ran],
        in_unit("spill, summed", unit): [number(score.spill, 5) for score in ran],
        "delay that it stands": [number(score.delay_margin, 3) for score in ran],
    }
    text = (
        "The peak imbalance leaves out the start from zero, but not the jump in generation between "
        "two readings. The settling time is that of consumption. The delay is that of every "
        "message between the agents and the operator, each way: the least margin at the "
        "equilibria of the readings."
    )
    whose: dict[str, list[str]] = {}
    for score in scores:
        for note in score.notes:
            whose.setdefault(note, []).append(score.controller)
    notes = [f"{', '.join(names)}: {note}" for note, names in whose.items()]
    table = Table(["", *(s.controller for s in ran)], [[k, *cells] for k, cells in figures.items()])
    title = "The controller"
    if len(ran) > 1:
        title = "Controllers compared"
        text = f"All on the same readings; this report is about the first. {text}"
    return Section(title, [text], table, footnotes=notes)


def _prices(day: DayResponse) -> Section:
    shown, market = day.readings[:MOST_ROWS], day._plan.market(day._plan.times[0])
    names = {"competitive": "competitive_price", "uncontrolled": "uncontrolled_price"}
    names |= {"controlled": "price", "peak": "peak_price"}
    columns = {title: column(shown[name], 4) for title, name in names.items()}
    if market.price_floor is not None:
        columns[in_unit("spill", market.unit)] = column(shown["spill"], 4)
    above = [percent(row.above_cap) if row.open else "closed" for row in shown.itertuples()]
    times = [time_text(time) for time in shown["time"]]
    rows = rows_of(times, *columns.values(), above)
    text = (
        "For each reading: the competitive price, the simulated price at its end without the "
        "controller and with it, and the peak within it."
    )
    if market.price_floor is not None:
        text += " Without the controller there is no floor."
    if market.feeder is not None:
        text += (
            " The peak is that of any bus, and the other prices are the head's. The uncontrolled "
            "market knows no line limits."
        )
    if len(rows) < len(day.readings):
        text += f" The first {len(rows):,} are listed; --json has all."
    caption = (
        "The price at the end of each reading, with its range within the reading; the adjustments "
        "u at the end; and the share of the reading that is spent above the cap."
    )
    table = Table(["time", *columns, "above cap"], rows)
    return Section(
        "Prices", [text], table, [Picture("day.png", caption, day.plot), *_close_up(day)]
    )


def _close_up(day: DayResponse) -> list[Picture]:
    """The controlled price on its own scale, where the uncontrolled one flattens it."""
    readings = day.readings
    own = max(readings["peak_price"].max(), day.price_cap) - readings["lowest_price"].min()
    if not readings["uncontrolled_price"].max() - readings["uncontrolled_price"].min() > 4 * own:
        return []
    panel, as_before = day._price_panel(alone=True), Look(line={"color": "C1"})
    draw = partial(draw_panels, edges_of(readings["time"]), [panel], look=as_before)
    return [Picture("price.png", "The controlled price and its range, on their own scale.", draw)]


def _cost(day: DayResponse) -> Section:
    names = ["x_before", "x_after", "spill_after", "bill_before", "bill_after", "net_gain"]
    shown = day.cost[:MOST_ROWS].filter(names)
    rows = rows_of(list(shown.index), *(column(shown[name]) for name in shown))
    text = (
        "Sums over the open readings, without the cap (before) and with the controller (after). "
        f"Welfare lost: {number(day.welfare_lost)}."
    )
    if late := int((~day.readings["settled"]).sum()):
        text += (
            f" The sums take each reading as it ends, and {late:,} of them have not settled, so "
            "they are not what the cap costs at rest."
        )
    unit = day._plan.meters.unit
    header = ["home"]
    for name in shown:
        is_quantity = name.startswith(("x_", "spill_"))
        header.append(in_unit(name.replace("_", " "), unit if is_quantity else None))
    return Section("Cost per home", [text], Table(header, rows))
