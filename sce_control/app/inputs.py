"""From the command line's options to meters, markets and loops."""

from __future__ import annotations

from argparse import Namespace
from typing import Any, NamedTuple

from sce_control.app.reading import read_files, refuse_table_flags
from sce_control.errors import InputError
from sce_control.files import cases
from sce_control.files.stored.case import read_case
from sce_control.loop.closed import MarketLoop, closed_loop
from sce_control.loop.gains import Gains
from sce_control.market.market import Market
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
        return Subject(file.name, loop.market, price_cap(options, loop.price_cap), [], loop)
    if not options.files and options.at is None:
        _refuse_meter_flags(options, "the paper's market. Add FILE or --at")
        refuse_table_flags(options, "the paper's market. Add FILE")
        return Subject(
            "the paper's market", cases.four_agents(), price_cap(options, _PAPER_CAP), []
        )
    table, name, read_as = _table(options)
    if isinstance(table, Market):
        _refuse_meter_flags(options, "a market table, which has its own q, c, a and x_min")
        return Subject(name, table, price_cap(options, None), [], read_as=read_as)
    if options.at is None and len(table) > 1:
        raise InputError(
            f"{name!r} has readings from {time_text(table.times[0])} to "
            f"{time_text(table.times[-1])}. Choose one with --at TIME, or run all with "
            "sce-control day."
        )
    time = table.times[0] if options.at is None else options.at
    market = table.market(time, **meter_options(options))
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
        gains = gains_of(options, market, Gains())
        return closed_loop(market, subject.price_cap, gains, False, options.controller)
    gains, controller = (
        gains_of(options, market, stored.gains),
        options.controller or stored.controller,
    )
    return closed_loop(market, subject.price_cap, gains, stored.reduced, controller)


def gains_of(options: Namespace, market: Market, default: Gains) -> Gains:
    """The gains that the flags ask for."""
    controller = options.controller or ("integral" if market.has_limits else "primal-dual")
    if options.gains == "tuned" and controller != "primal-dual":
        raise InputError(
            f"--gains tuned tunes the paper's controller, but this loop's is {controller!r}. "
            "Use --gains balanced, or add --controller primal-dual."
        )
    makers = {"unit": lambda _: Gains(), "balanced": Gains.balanced, "tuned": tune}
    gains: Gains = default if options.gains is None else makers[options.gains](market)
    if options.integral_gain is None:
        return gains
    if controller != "integral" and default.integral is None:
        raise InputError(
            "--integral-gain is for the integral controller. Add --controller integral."
        )
    return gains.replace(integral=options.integral_gain)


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
    per = f" per {unit}" if unit and not is_power(unit) else ""
    return [
        f"Each home wants its metered load at a tariff of {used['tariff']:g}{per}, and has a "
        f"price elasticity of -{used['elasticity']:g} at its mean load. The elasticity is assumed, "
        "not measured.",
        f"{supply} added to the homes' generation.",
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
