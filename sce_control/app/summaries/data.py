"""What ``--json`` prints."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from sce_control.linear.margins import Margins
from sce_control.loop.links import Links
from sce_control.market.equilibrium import Equilibrium
from sce_control.studies.day.comparison import Score
from sce_control.studies.day.result import DayResponse
from sce_control.studies.study import Study

JSON_FORMAT = 1


def of_study(study: Study, warnings: Sequence[str]) -> dict[str, Any]:
    """What ``study --json`` prints."""
    loop, verdict, response = study.loop, study.stability, study.response
    after = study.cost.after
    fields = ("verdict", "converges", "decay_rate", "frequency", "mode", "scope", "reason")
    return {
        "format": JSON_FORMAT,
        "agents": loop.market.names,
        "price_cap": loop.price_cap,
        "price_floor": loop.market.price_floor,
        "unit": loop.market.unit,
        "controller": loop.controller,
        "links": _links_data(loop.links),
        "competitive": _equilibrium_data(study.cost.before),
        "acceptable": _equilibrium_data(after)
        | {"u": after.u, "nu": after.nu, "proven_minimum": after.proven_minimum},
        "welfare_lost": study.cost.welfare_lost,
        "stability": {name: getattr(verdict, name) for name in fields}
        | {"checks": [asdict(check) for check in verdict.checks]},
        "simulation": {
            "switches": [asdict(switch) for switch in response.switches],
            "peak_price": response.peak_price,
            "settling_time": response.settling_time,
            "peak_imbalance": response.peak_imbalance,
            "x_settling_time": response.x_settling_time,
            "cap_holds_from": study.cap_holds_from,
            "final_time": response.time[-1],
            "final_price": response.price[-1],
            "lines": [] if loop.market.feeder is None else response.overloads.to_dict("records"),
        },
        "margins": {
            name: {
                "holds_at_equilibrium": name == loop.equilibrium_mode,
                "u": _margins_data(found.at_u),
                "links": _margins_data(found.at_links),
                "hold_period": found.hold_period,
                "euler_step": found.euler_step,
                "generation_to_price": found.generation_to_price
                and asdict(found.generation_to_price),
            }
            for name, found in study.robustness.items()
        },
        "alternative": study.alternative or None,
        "warnings": warnings,
    }


def _equilibrium_data(found: Equilibrium) -> dict[str, Any]:
    names = ("price", "x", "price_range", "binding", "output", "spill", "prices", "flows")
    return {name: getattr(found, name) for name in (*names, "shadow_prices", "congestion_rent")}


def _margins_data(found: Margins | None) -> dict[str, Any] | None:
    # The disk margin is left out: it would be that of the reduced loop's channels.
    names = ("gain", "gain_down", "phase", "delay")
    fields = ("stable", "reason", *names, *(f"{name}_frequency" for name in names))
    return None if found is None else {name: getattr(found, name) for name in fields}


def of_day(day: DayResponse, scores: Sequence[Score], warnings: Sequence[str]) -> dict[str, Any]:
    """What ``day --json`` prints."""
    readings, plan = day.readings.to_dict("records"), day._plan
    arrays = {"x": day.x, "u": day.u}
    if day._lines.feeder is not None:
        arrays |= {"prices": day.prices, "flows": day.flows}
    for index, reading in enumerate(readings):
        reading["time"] = reading["time"].isoformat()
        reading |= {k: v[:, index] if reading["open"] else None for k, v in arrays.items()}
    return {
        "format": JSON_FORMAT,
        "agents": list(day.cost.index),
        "price_cap": day.price_cap,
        "price_floor": plan.options["price_floor"],
        "controller": day.loop and day.loop.controller,
        "links": _links_data(plan.links),
        "unit": plan.meters.unit,
        "readings": readings,
        "time_above_cap": day.time_above_cap,
        "welfare_lost": day.welfare_lost,
        "cost": day.cost.reset_index().to_dict("records"),
        "lines": day.lines.to_dict("records"),
        "comparison": [score._asdict() for score in scores],
        "warnings": warnings,
    }


def _links_data(links: Links | None) -> dict[str, Any] | None:
    return None if links is None else asdict(links)
