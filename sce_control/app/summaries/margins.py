"""The margins of a study, in words."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from sce_control.app.document import Picture, Section, Table, listed, number
from sce_control.plots.poles import draw_gains
from sce_control.studies.study import ModeRobustness, Study


def section(study: Study) -> Section:
    """How much each mode stands."""
    paragraphs = [
        _margins_in_words(name, name == study.loop.equilibrium_mode, found)
        for name, found in study.robustness.items()
    ]
    paragraphs.append("These are margins of linear modes, so they hold near the equilibrium only.")
    if study.loop.links:
        paragraphs[-1] += " A delay margin is what is left, beyond the links' own delay."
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
    cells = [row for row in cells if {*row[1:]} != {number(None)}]
    table = Table(["", *study.robustness], cells) if cells else None
    return Section("Margins", [*paragraphs, *_caveats(study)], table, _pictures(study))


def _pictures(study: Study) -> list[Picture]:
    curves = {mode: curve for mode, curve in study.gain_curves.items() if curve[1].any()}
    whose = (
        "the agents"
        if study.drawn_inputs == len(study.loop.market)
        else f"{study.drawn_inputs} agents"
    )
    caption = f"The gain from the generation of {whose} to the price, in the worst direction."
    if still := [mode for mode in study.gain_curves if mode not in curves]:
        caption += f" In the {_modes(still)} it is zero."
    draw = partial(draw_gains, curves, "gain, generation to price")
    return [Picture("frequency.png", caption, draw)] if curves else []


def _caveats(study: Study) -> list[str]:
    """What qualifies the numbers, each once, with the modes and the places that it is about."""
    places: dict[str, list[tuple[str, str]]] = {}
    for mode, found in study.robustness.items():
        for where, each in (("at u", found.at_u), ("at the links", found.at_links)):
            # The first sentence of a reason is the verdict; any others are caveats.
            if each and each.stable and (caveat := each.reason.partition(". ")[2]):
                places.setdefault(caveat, []).append((mode, where))
    notes = []
    for caveat, pairs in places.items():
        modes, wheres = (list(dict.fromkeys(each)) for each in zip(*pairs, strict=True))
        notes.append(f"The loop opened {listed(wheres)}, in the {_modes(modes)}: {caveat}")
    limits = (each for m in study.robustness.values() for each in (m.hold_period, m.euler_step))
    if any(getattr(limit, "caveat", "") for limit in limits):
        notes.append(
            "These figures leave out a hidden oscillation of the held agents' rho and eps. It "
            "never reaches x or the price, but it is undamped, and any delay or sampling of the "
            "messages makes it grow."
        )
    return notes


def _modes(names: list[str]) -> str:
    return f"{listed(names)} mode{'s' * (len(names) > 1)}"


def _margins_in_words(name: str, holds: bool, found: ModeRobustness) -> str:
    mode = f"The {name} mode" + ", which holds at the equilibrium," * holds
    computed = [each for each in (found.at_u, found.at_links) if each]
    if not found.converges:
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
        why = "could not be computed for this kind of loop"
        if found.too_large:
            why = "are left out, because the loop is too large"
        subject = "Its margins at the links" if stands else f"{mode} has margins that"
        sentences.append(f"{subject} {why}.")
    if found.hold_period is not None and math.isfinite(found.hold_period):
        period = number(found.hold_period, 3)
        sentences.append(f"Messages that are sampled and held must come at least every {period}.")
    return " ".join(sentences)


def _gain(margin: float) -> str:
    if margin < 10:
        return f"{number(100 * (margin - 1), 3)}% more gain"
    return "any extra gain" if margin == math.inf else f"{margin:,.0f} times the gain"


def _delay(margin: float) -> str:
    return "any delay" if margin == math.inf else f"a delay of {number(margin, 3)}"
