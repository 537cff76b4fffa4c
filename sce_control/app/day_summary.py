"""A run through meter readings in words, and as JSON data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sce_control.app.document import MODEL_ASSUMPTIONS, Document, Section, Table, number, setting_of
from sce_control.market.meters import time_text
from sce_control.studies.day.result import DayResponse

JSON_FORMAT = 1

_MOST_READINGS_LISTED = 5000


def document(
    day: DayResponse, title: str, gains: str, warnings: Sequence[str], assumptions: Sequence[str]
) -> Document:
    """The summary and the report of `day`."""
    readings = day.readings
    opened = readings[readings["open"]]
    ends_above = int((opened["price"] > day._plan.above_cap).sum())
    span = f"{time_text(readings['time'].iloc[0])} to {time_text(readings['time'].iloc[-1])}"
    verdict, explanation = "The market is closed in every reading.", "There was nothing to trade."
    if len(opened):
        verdict = (
            f"The price ends at or below the cap in {len(opened) - ends_above:,} of "
            f"{len(opened):,} open readings."
        )
        gap = (opened["price"] - opened["equilibrium_price"]).abs().max()
        explanation = (
            f"It is above {number(day._plan.above_cap)} for {day.time_above_cap:.1%} of the "
            f"open time, against {opened['uncontrolled_above_cap'].mean():.1%} without the "
            f"controller. Readings end within {number(gap, 2)} of their equilibrium price. All of "
            "this is simulated, not proven; sce-control study --at TIME gives the stability "
            "verdict and the margins of one reading."
        )
    return Document(
        title=f"{len(readings):,} readings of {title}",
        setting=span + (f"; {setting_of(day.loop, gains)}" if day.loop else ""),
        verdict=verdict,
        explanation=explanation,
        good=len(opened) > 0 and not ends_above,
        sections=[_prices(day), _cost(day)],
        warnings=warnings,
        assumptions=[*assumptions, *MODEL_ASSUMPTIONS],
        loop=day.loop,
    )


def _prices(day: DayResponse) -> Section:
    rows = [
        [
            time_text(row.time),
            *(
                number(value, 4)
                for value in (row.competitive_price, row.uncontrolled_price, row.price)
            ),
            f"{row.above_cap:.1%}" if row.open else "closed",
        ]
        for row in day.readings[:_MOST_READINGS_LISTED].itertuples()
    ]
    header = ["time", "competitive", "uncontrolled", "controlled", "above cap"]
    text = "The competitive equilibrium, and the simulated price at the end of each reading."
    if len(rows) < len(day.readings):
        text += f" The first {len(rows):,} are listed; --json has all."
    caption = "Prices and adjustments at the end of each reading, and its share above the cap."
    return Section("Prices", [text], Table(header, rows), {"day.png": caption})


def _cost(day: DayResponse) -> Section:
    columns = ["x_before", "x_after", "bill_before", "bill_after", "net_gain"]
    rows = [[name, *map(number, values)] for name, *values in day.cost[columns].itertuples()]
    text = (
        "Sums over the open readings, without the controller (before) and with it (after). A "
        "negative bill is income. The net gain is the change of true utility less that of the "
        f"bill. Welfare lost: {number(_welfare_lost(day))}."
    )
    return Section(
        "Cost per home", [text], Table(["home", *(c.replace("_", " ") for c in columns)], rows)
    )


def _welfare_lost(day: DayResponse) -> float:
    return 0.0 - float(day.cost["utility_change"].sum())


def data(day: DayResponse, warnings: Sequence[str]) -> dict[str, Any]:
    """What ``day --json`` prints."""
    readings = day.readings.to_dict("records")
    for index, reading in enumerate(readings):
        reading["time"] = reading["time"].isoformat()
        reading |= (
            {"x": day.x[:, index], "u": day.u[:, index]}
            if reading["open"]
            else {"x": None, "u": None}
        )
    return {
        "format": JSON_FORMAT,
        "agents": list(day.cost.index),
        "price_cap": day.price_cap,
        "readings": readings,
        "time_above_cap": day.time_above_cap,
        "welfare_lost": _welfare_lost(day),
        "cost": day.cost.reset_index().to_dict("records"),
        "warnings": warnings,
    }
