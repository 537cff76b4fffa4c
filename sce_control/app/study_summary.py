"""A study in words, and as JSON data."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

from sce_control.app.document import MODEL_ASSUMPTIONS, Document, Section, Table, number, setting_of
from sce_control.errors import counted
from sce_control.linear.margins import Margins
from sce_control.market.equilibrium import Equilibrium
from sce_control.studies.study import ModeRobustness, Study

JSON_FORMAT = 1

_MOST_AGENTS_LISTED = 5000
_OUTCOMES = {True: "pass", False: "FAIL", None: "not made"}
_LYAPUNOV = (
    "V is the paper's Lyapunov function of z, the distance from the equilibrium, and |Bz|^2 is "
    "the rate at which it falls."
)
_TERMS = {
    "primal-dual": "The loop is linear in each of two modes. Clamped: the controller's mu is held "
    f"at zero, as when the cap binds. Free: mu moves. {_LYAPUNOV}",
    "integral": "The loop is linear in each of two modes. Clamped: the controller's nu is held at "
    "zero, as when the cap is slack. Free: nu moves.",
    "off": _LYAPUNOV,
}


def document(
    study: Study, title: str, gains: str, warnings: Sequence[str], assumptions: Sequence[str]
) -> Document:
    """The summary and the report of `study`."""
    verdict, price = study.stability, number(study.loop.equilibrium_price, 6)
    outcome = f"the price converges to {price}" if verdict.converges else "it does not converge"
    near = " from nearby" if verdict.converges and verdict.scope == "local" else ""
    return Document(
        title=f"Study of {title}",
        setting=setting_of(study.loop, gains),
        verdict=f"The loop is {verdict.verdict}: {outcome}{near}.",
        explanation=verdict.reason,
        good=verdict.converges,
        sections=[
            _equilibria(study),
            *_suppliers(study),
            _transient(study),
            _evidence(study),
            _margins(study),
        ],
        warnings=warnings,
        assumptions=[*assumptions, *MODEL_ASSUMPTIONS, "The run starts from the zero state."],
        loop=study.loop,
    )


def _equilibria(study: Study) -> Section:
    before, after, table = study.cost.before, study.cost.after, study.cost.to_pandas()
    if after.nu:
        cap = (
            f"The socially acceptable price is the cap, {number(after.price, 6)}, which costs "
            f"{number(study.cost.welfare_lost)} in welfare, by the agents' true utilities."
        )
    else:
        cap = "The cap does not bind, so nobody adjusts."
    if abs(study.loop.equilibrium_price - after.price) > 1e-6 * abs(after.price) + 1e-12:
        cap += f" This loop rests at {number(study.loop.equilibrium_price, 6)} instead."
    paragraphs = [
        f"The competitive price is {number(before.price, 7)}. {cap}",
        "Before and after the cap: x is consumption, u the adjustment of the agent's utility, and "
        "the bill is price * (x - a), with a the agent's generation. A negative bill is income.",
    ]
    header = ["agent", "x before", "x after", "u", "bill before", "bill after"]
    columns = [before.x, after.x, after.u, table["bill_before"], table["bill_after"]]
    rows = [
        [name, *map(number, values)]
        for name, *values in zip(table.index[:_MOST_AGENTS_LISTED], *columns, strict=False)
    ]
    if len(table) > len(rows):
        paragraphs.append(f"The first {len(rows):,} agents are listed; sce-control export has all.")
    if after.market.has_limits:
        was, now = before.binding, after.binding
        paragraphs.append(f"Limits that bind: {len(was):,} before, {len(now):,} after.")
        header.insert(1, "at limit")
        rows = [[name, _when(was.get(name), now.get(name)), *cells] for name, *cells in rows]
    return Section("Equilibria", paragraphs, Table(header, rows, 1 + after.market.has_limits))


def _when(before: str | None, after: str | None) -> str:
    if before == after:
        return before or ""
    return ", ".join(
        f"{limit} {time}" for limit, time in ((before, "before"), (after, "after")) if limit
    )


def _suppliers(study: Study) -> list[Section]:
    before, after = study.cost.before.output, study.cost.after.output
    names = list(after)[:_MOST_AGENTS_LISTED]
    rows = [[name, number(before[name]), number(after[name])] for name in names]
    text = "A supplier's x is minus its output, so one at capacity is at its x_min."
    table = Table(["supplier", "output before", "output after"], rows)
    return [Section("Suppliers", [text], table)] if rows else []


def _transient(study: Study) -> Section:
    response = study.response
    settling = "has not settled by then"
    if response.settling_time is not None:
        settling = (
            f"stays within 2% of its equilibrium after t = {number(response.settling_time, 4)}"
        )
    switches = counted(len(response.switches), "switch", "switches")
    text = (
        f"Simulated to t = {response.time[-1]:g}, with {switches}. "
        f"The price peaks at {number(response.peak_price)} at t = {number(response.peak_time, 4)}, "
        f"and {settling}."
    )
    pictures = {
        "transient.png": "Consumption, the price against the cap, and the adjustments.",
        "start.png": "The start of the same run, with the mode that holds.",
        "mode.png": "The whole run: the mode and, where it applies, the Lyapunov function V.",
    }
    if study.loop.market.has_limits:
        pictures["transient.png"] += (
            " These can exceed the table's u, by a part that moves nothing."
        )
    return Section("Transient", [text], pictures=pictures)


def _evidence(study: Study) -> Section:
    rows = [
        [check.name, check.mode or "", _OUTCOMES[check.passed], check.detail]
        for check in study.stability.checks
    ]
    return Section(
        "Stability checks",
        [_TERMS[study.loop.controller]],
        Table(["check", "mode", "result", "found"], rows, text_columns=4),
        {"poles.png": "The poles of each linear mode."},
    )


def _margins(study: Study) -> Section:
    paragraphs = [
        _margins_in_words(name, name == study.loop.equilibrium_mode, found)
        for name, found in study.robustness.items()
    ]
    paragraphs.append("These are margins of linear modes, so they hold near the equilibrium only.")
    rows: dict[str, Callable[[ModeRobustness], Any]] = {
        "gain margin at u (factor)": lambda m: m.at_u and m.at_u.gain,
        "phase margin at u (degrees)": lambda m: m.at_u and m.at_u.phase,
        "delay margin at u": lambda m: m.at_u and m.at_u.delay,
        "delay margin of the links": lambda m: m.at_links and m.at_links.delay,
        "longest period of held messages": lambda m: m.hold_period,
        "longest forward-Euler step": lambda m: m.euler_step,
        "peak gain, generation to price": lambda m: (
            m.generation_to_price and m.generation_to_price.hinf
        ),
    }
    cells = [
        [text, *(number(get(m)) for m in study.robustness.values())] for text, get in rows.items()
    ]
    whose = (
        "the agents"
        if study.drawn_inputs == len(study.loop.market)
        else f"{study.drawn_inputs} agents"
    )
    caption = f"From the generation of {whose} to the price, in the worst direction."
    return Section(
        "Margins", paragraphs, Table(["", *study.robustness], cells), {"frequency.png": caption}
    )


def _margins_in_words(name: str, holds: bool, found: ModeRobustness) -> str:
    mode = (
        f"The {name} mode, which holds at the equilibrium," if holds else f"The other mode, {name},"
    )
    computed = [each for each in (found.at_u, found.at_links) if each]
    if math.isnan(found.euler_step):
        return f"{mode} does not converge, so it has no margins."
    if unsure := [each for each in computed if not each.stable or math.isnan(each.delay)]:
        return f"{mode} has margins that could not be established. {unsure[0].reason}"
    stands, sentences = [], []
    if found.at_u:
        stands.append(f"{_gain(found.at_u.gain)} or {_delay(found.at_u.delay)} in the adjustment u")
    if found.at_links:
        stands.append(f"{_delay(found.at_links.delay)} in the messages between agents and operator")
    if stands:
        sentences.append(f"{mode} stands {'. It stands '.join(stands)}.")
    if found.at_links is None:
        subject = "It" if stands else mode
        sentences.append(
            f"{subject} is too large for the margins that are left blank; with --gains balanced "
            "any market reduces to a small loop."
        )
    if found.hold_period is not None and math.isfinite(found.hold_period):
        period = number(found.hold_period, 3)
        sentences.append(f"Messages that are sampled and held must come at least every {period}.")
    # The first sentence of a reason is the verdict; any others are caveats on the numbers.
    return " ".join([*sentences, *(each.reason.partition(". ")[2] for each in computed)]).strip()


def _gain(margin: float) -> str:
    if margin < 10:
        return f"{number(100 * (margin - 1), 3)}% more gain"
    return "any extra gain" if margin == math.inf else f"{margin:,.0f} times the gain"


def _delay(margin: float) -> str:
    return "any delay" if margin == math.inf else f"a delay of {number(margin, 3)}"


def data(study: Study, warnings: Sequence[str]) -> dict[str, Any]:
    """What ``study --json`` prints."""
    loop, verdict, response = study.loop, study.stability, study.response
    after = study.cost.after
    fields = ("verdict", "converges", "decay_rate", "frequency", "mode", "scope", "reason")
    return {
        "format": JSON_FORMAT,
        "agents": loop.market.names,
        "price_cap": loop.price_cap,
        "controller": loop.controller,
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
            "final_time": response.time[-1],
            "final_price": response.price[-1],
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
        "warnings": warnings,
    }


def _equilibrium_data(found: Equilibrium) -> dict[str, Any]:
    return {
        name: getattr(found, name) for name in ("price", "x", "price_range", "binding", "output")
    }


def _margins_data(found: Margins | None) -> dict[str, Any] | None:
    # The disk margin is left out: it would be that of the reduced loop's channels.
    names = ("gain", "gain_down", "phase", "delay")
    fields = ("stable", "reason", *names, *(f"{name}_frequency" for name in names))
    return None if found is None else {name: getattr(found, name) for name in fields}
