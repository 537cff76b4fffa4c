"""From the command line's options to meters, markets and loops."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from sce_control.app.reading import read_files, refuse_table_flags
from sce_control.errors import InputError, require_choice
from sce_control.files import cases
from sce_control.files.stored.case import read_case
from sce_control.files.tables.read import read_feeder
from sce_control.loop.closed import MarketLoop, changed, controller_of
from sce_control.loop.controllers.table import CONTROLLERS, controller_kind
from sce_control.loop.gains import Gains
from sce_control.loop.links import Links
from sce_control.market.market import Market, replaced
from sce_control.market.meters import Meters, readings_between, time_text
from sce_control.market.units import is_power
from sce_control.studies.tuning import tune

_METER_FLAGS = ("at", "tariff", "elasticity", "nonnegative", "supply", "cumulative", "drop")
_PAPER_CAP, _HOMES_CAP = 4.0, 0.40
_HOMES = "the bundled homes (CityLearn Challenge 2022)"


class Subject(NamedTuple):
    """What a command works on: a name for it, and the assumptions behind its market."""

    title: str
    market: Market
    price_cap: float
    assumptions: list[str]
    stored: MarketLoop | None = None
    read_as: str | None = None


def subject_of(options: Namespace) -> Subject:
    """The one market that ``study`` and ``export`` take."""
    if _is_case(options):
        _refuse_meter_flags(options, "a case file")
        refuse_table_flags(options, "a case file")
        loop = read_case(file := options.files[0])
        return Subject(
            file.name, _on_grid(options, loop.market), price_cap(options, loop.price_cap), [], loop
        )
    if not options.files and options.at is None:
        _refuse_meter_flags(options, "the paper's market. Add FILE or --at")
        refuse_table_flags(options, "the paper's market. Add FILE")
        return Subject(
            "the paper's market",
            _on_grid(options, cases.four_agents()),
            price_cap(options, _PAPER_CAP),
            [],
        )
    table, name, read_as = _table(options)
    if isinstance(table, Market):
        _refuse_meter_flags(options, "a market table, which has its own q, c, a and x_min")
        return Subject(
            name, _on_grid(options, table), price_cap(options, None), [], read_as=read_as
        )
    if options.at is None and len(table) > 1:
        raise InputError(
            f"{name!r} has readings from {time_text(table.times[0])} to "
            f"{time_text(table.times[-1])}. Choose one with --at TIME, or run all with "
            "sce-control day."
        )
    time = table.times[0] if options.at is None else options.at
    market = table.market(time, **meter_options(options), **grid_of(options))
    if options.at and ":" not in options.at and len(readings_between(table, time, time)) > 1:
        raise InputError(f"--at {time} is a whole day. Add the time, as in --at {time}T17:00.")
    cap = price_cap(options, None if options.files else _HOMES_CAP)
    assumptions = meter_assumptions(options, table.unit)
    return Subject(f"{name} at {time}", market, cap, assumptions, read_as=read_as)


def meters_of(options: Namespace) -> tuple[str, Meters, float, str | None]:
    """The name, the readings and the cap that ``day`` takes, and how the files were read."""
    table, name, read_as = (
        (None, options.files[0].name, None) if _is_case(options) else _table(options)
    )
    if not isinstance(table, Meters):
        raise InputError(
            f"{name!r} holds one market, but day needs meter readings (time, agent, "
            "load, generation). Use sce-control study for this file."
        )
    return name, table, price_cap(options, None if options.files else _HOMES_CAP), read_as


def loop_of(options: Namespace, subject: Subject) -> MarketLoop:
    """The loop of `subject`; flags override what a case file stored."""
    market, stored = subject.market, subject.stored
    if stored is None:
        gains, links = gains_of(options, market, Gains()), links_of(options)
        return MarketLoop(market, subject.price_cap, gains, False, options.controller, links)
    choice = options.controller or controller_of(stored).choice
    gains, before = stored.gains, controller_of(stored)
    if before.has_integral_gain and options.controller not in (None, before.name):
        # Each controller's k has a unit and a bound of its own.
        gains = gains.replace(integral=None)
    gains, links = gains_of(options, market, gains, choice), links_of(options, stored.links)
    cap = subject.price_cap
    return changed(
        stored, market=market, price_cap=cap, controller=choice, gains=gains, links=links
    )


def gains_of(options: Namespace, market: Market, default: Gains, stored: Any = None) -> Gains:
    """The gains that the flags ask for, with the controller that they name or the `stored` one."""
    if options.controller is not None:
        require_choice("--controller", options.controller, list(CONTROLLERS))
    kind = controller_kind(options.controller or stored, market)
    if options.gains == "tuned" and not kind.tunable:
        titles = " or ".join(each.title for each in CONTROLLERS.values() if each.tunable)
        raise InputError(
            f"--gains tuned tunes {titles}, but this loop's is {kind.name!r}. "
            f"Use --gains balanced, or add {_controllers_with('tunable')}."
        )
    makers = {"unit": lambda _: Gains(), "balanced": Gains.balanced, "tuned": tune}
    gains: Gains = default if options.gains is None else makers[options.gains](market)
    if options.integral_gain is None:
        return gains
    if not kind.has_integral_gain:
        raise InputError(
            f"--integral-gain does nothing with {kind.title}. "
            f"Add {_controllers_with('has_integral_gain')}."
        )
    return gains.replace(integral=options.integral_gain)


def links_of(options: Namespace, stored: Links | None = None) -> Links | None:
    """The links that the flags ask for, over the `stored` ones."""
    flags = {"delay": options.link_delay, "period": options.link_period}
    given = {name: value for name, value in flags.items() if value is not None}
    return replace(stored or Links(), **given) if given else stored


def grid_of(options: Namespace) -> dict[str, Any]:
    """The floor and the feeder, as arguments of a market, if the flags give them."""
    grid = {"price_floor": options.price_floor}
    if options.feeder is not None:
        grid["feeder"] = read_feeder(
            options.feeder, options.head, decimal=options.decimal, encoding=options.encoding
        )
    elif options.head is not None:
        raise InputError("--head names a bus of a feeder. Add --feeder FILE.")
    return {name: value for name, value in grid.items() if value is not None}


def sources_of(options: Namespace) -> list[Path]:
    """The files that a command reads, and must not write over."""
    return [*options.files, *([] if options.feeder is None else [options.feeder])]


def _controllers_with(attribute: str) -> str:
    names = [name for name, kind in CONTROLLERS.items() if getattr(kind, attribute)]
    return " or ".join(f"--controller {name}" for name in names)


def _on_grid(options: Namespace, market: Market) -> Market:
    grid = grid_of(options)
    return replaced(market, **grid) if grid else market


def price_cap(options: Namespace, default: float | None) -> float:
    """The cap that was given, or else `default`."""
    cap = default if options.price_cap is None else options.price_cap
    if cap is None:
        raise InputError("A table does not say which price is acceptable. Add --price-cap X.")
    return cap


def meter_options(options: Namespace) -> dict[str, Any]:
    """The arguments of `Meters.market`."""
    defaults = {"tariff": 0.22, "elasticity": 0.1, "supply": 0.0}
    given = {name: value for name in defaults if (value := getattr(options, name)) is not None}
    return defaults | given | {"x_min": 0.0 if options.nonnegative else None}


def meter_assumptions(options: Namespace, unit: str | None) -> list[str]:
    """How readings became a market, in words."""
    used = meter_options(options)
    amount = f"{used['supply']:g} {unit or ''}".strip()
    supply = f"A firm supply of {amount} is" if used["supply"] else "No firm supply is"
    where = "to the homes' generation" if options.feeder is None else "at the feeder's head"
    per = f" per {unit}" if unit and not is_power(unit) else ""
    return [
        f"Each home wants its metered load at a tariff of {used['tariff']:g}{per}, and has a "
        f"price elasticity of -{used['elasticity']:g} at its mean load. The elasticity is assumed, "
        "not measured.",
        f"{supply} added {where}.",
    ]


def _is_case(options: Namespace) -> bool:
    is_case = any(file.suffix.lower() == ".json" for file in options.files)
    if is_case and len(options.files) > 1:
        raise InputError("A case file holds a whole loop. Give it alone.")
    return is_case


def _table(options: Namespace) -> tuple[Market | Meters, str, str | None]:
    if options.files:
        return read_files(options)
    refuse_table_flags(options, "the bundled week. Add FILE")
    return cases.homes(), _HOMES, None


def _refuse_meter_flags(options: Namespace, what: str) -> None:
    for name in _METER_FLAGS:
        value = getattr(options, name)
        if value is not None and value is not False:
            raise InputError(f"--{name} is for a meter file, but this is {what}.")
