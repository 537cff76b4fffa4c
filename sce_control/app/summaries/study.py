"""A study in words and pictures."""

from __future__ import annotations

from functools import partial

from sce_control.app import document as words
from sce_control.app.document import (
    Context,
    Document,
    Picture,
    Section,
    Table,
    listed,
    number,
    quantity,
)
from sce_control.app.summaries import equilibria, feeder, margins
from sce_control.errors import counted
from sce_control.loop.closed import controller_of, is_structured, mode_names, network_of
from sce_control.studies.runs.result import MarketResponse
from sce_control.studies.study import Study

PICTURES = ("transient.png", "start.png", "mode.png", "poles.png", "frequency.png", "feeder.png")

_OUTCOMES = {True: "pass", False: "FAIL", None: "not made"}
_SHOWN = {
    "x": "the consumption x",
    "price": "the price against the cap",
    "u": "the adjustments u",
    "imbalance": "the imbalance",
    "mode": "the mode that holds",
    "V": "the Lyapunov function V",
    "prices": "the agents' own prices against the cap",
    "flows": "the flows on the fullest lines",
}


def document(study: Study, context: Context) -> Document:
    """The summary and the report of `study`."""
    loop = study.loop
    headline, holds = _headline(study)
    start = "The run starts with every state at zero, or at the limit that is nearest to zero."
    overloads = "" if loop.market.feeder is None else feeder.caution(study.response.overloads)
    return Document(
        title=f"Study of {context.title}",
        setting=words.setting_of(loop, context.gains),
        verdict=headline,
        explanation=" ".join(filter(None, [_convergence(study), overloads, study.alternative])),
        good=holds and study.stability.converges,
        sections=[
            *equilibria.sections(study),
            _transient(study),
            _evidence(study),
            *([margins.section(study)] if study.robustness else []),
        ],
        warnings=[*context.warnings, *study.warnings],
        assumptions=[*context.assumptions, *words.model_assumptions(loop.market), start],
        loop=loop,
    )


def _headline(study: Study) -> tuple[str, bool]:
    """Whether the cap holds, and how soon; and whether that is good news."""
    response, verdict, since = study.response, study.stability, study.cap_holds_from
    cap, peak = f"The cap of {study.loop.price_cap:g}", number(response.peak_price, 4)
    end, settling = f"t = {response.time[-1]:g}", response.x_settling_time
    restless = not verdict.converges and (verdict.verdict != "unknown" or settling is None)
    if since == 0 and (restless or settling is None):
        return (
            f"{cap} holds up to {end}, where the run ends. The loop has not settled by then.",
            False,
        )
    if since == 0:
        soon = number(settling, 3)
        return f"{cap} holds from the start, and consumption settles by t = {soon}.", True
    if study.rests_above_cap:
        rest = number(study.loop.equilibrium_price, 4)
        return f"{cap} does not hold: the price's equilibrium is {rest}.", False
    if restless:
        return (
            f"{cap} does not hold: the price reaches {peak}, and the loop does not settle.",
            False,
        )
    if since is None:
        return f"{cap} does not hold yet at {end}. The price peaks at {peak}.", False
    within = number(study.highest_price - study.loop.price_cap, 2)
    start = f"{cap} holds, within {within}, from t = {number(since, 3)}."
    return f"{start} Before that, the price peaks at {peak}.", True


def _convergence(study: Study) -> str:
    verdict = study.stability
    if verdict.converges:
        price, near = number(study.loop.equilibrium_price, 6), verdict.scope == "local"
        subject = "the price" if study.loop.market.feeder is None else "the head's price"
        return (
            f"The loop is {verdict.verdict}: {subject} converges to {price}{' from nearby' * near}."
        )
    if verdict.verdict == "unknown":
        return "Whether the loop is stable could not be established."
    return f"The loop is {verdict.verdict}: it does not converge."


def _transient(study: Study) -> Section:
    loop, response = study.loop, study.response
    switches = counted(len(response.switches), "switch", "switches")
    imbalance = quantity(response.peak_imbalance, loop.market.unit, 4)
    if response.peak_imbalance <= abs(response.imbalance[0]) * (1 + 1e-9):
        imbalance += ", at the start"
    text = (
        f"Simulated to t = {response.time[-1]:g}, with {switches}. "
        f"The price peaks at {number(response.peak_price)} at t = {number(response.peak_time, 4)}, "
        f"and {_settling(response.settling_time)}. Consumption "
        f"{_settling(response.x_settling_time)}, and the imbalance peaks at {imbalance}."
    )
    law, acts = controller_of(loop), ["u"] * controller_of(loop).acts
    mode = ["mode"] * (len(mode_names(loop)) > 1)
    has_v = law.dissipative and is_structured(loop) and len(response.agents) == len(loop.market)
    price, flows = ("prices", ["flows"]) if "prices" in network_of(loop).shown else ("price", [])
    whole = _picture("transient.png", "The whole run", response, ["x", price, *acts, *flows])
    if acts and loop.market.has_limits:
        note = " An agent on a limit may get more u than in the table; that part moves nothing."
        whole = whole._replace(caption=whole.caption + note)
    pictures = [
        whole,
        _picture("start.png", "The start of the run", study.start, [price, *acts, *mode]),
        _picture("mode.png", "The whole run", response, [*mode, "imbalance", *["V"] * has_v]),
    ]
    return Section("Transient", [text], pictures=pictures)


def _settling(time: float | None) -> str:
    return "has not settled by the end" if time is None else f"settles by t = {number(time, 4)}"


def _picture(file: str, subject: str, response: MarketResponse, signals: list[str]) -> Picture:
    caption = f"{subject}: {listed([_SHOWN[name] for name in signals])}."
    if {"x", "u", "prices"} & {*signals} and len(response.agents) < len(response.loop.market):
        caption += f" {len(response.agents)} of the agents are drawn."
    return Picture(file, caption, partial(response.plot, signals))


def _evidence(study: Study) -> Section:
    verdict = study.stability
    rows = [
        [check.name, check.mode or "", _OUTCOMES[check.passed], check.detail]
        for check in verdict.checks
    ]
    modes = [name for name, mode in verdict.modes.items() if len(mode.eigenvalues)]
    caption = "The poles of each mode." if len(modes) > 1 else "The poles."
    return Section(
        "Stability checks",
        [text for text in (verdict.reason, controller_of(study.loop).explanation) if text],
        Table(["check", "mode", "result", "found"], rows, text_columns=4) if rows else None,
        [Picture("poles.png", caption, verdict.plot)] * bool(modes),
    )
