"""What a column's title or a register's name says of its readings."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from sce_control.files.tables.titles.units import has_other_unit, split_unit
from sce_control.files.tables.words import Word, words_of

# Import and export are what passes the meter, which stand in for load and generation.
SIDES = {"load": "load", "import": "load", "generation": "generation", "export": "generation"}
OTHER, VALUE = "other", "value"
TOTAL, CONTROLLED = "total", "controlled"

_OBIS = re.compile(r"(?<![\d.])(?:\d-\d+:)?(\d\d?)[._](?:[5-9]|29)[._](\d)(?:\*\d+)?(?![\d.])")
_SIGNED = re.compile(r"(?<![^\s(\[_])(?:[APE]([-+])|([-+])[APE])(?![^\s)\]_])")
_NUMBERED_TARIFF = re.compile(r"(?<=[\s_(])(?:t|tariff?|tarief|rate)[ _]?(\d)(?!\d)", re.IGNORECASE)
_ELISION = re.compile(r"\b[dl]['\u2019]", re.IGNORECASE)
_CHANNEL = re.compile(r"([EBQK])(\d)")  # of Australia's meter data
_CHANNEL_ROLES = {"E": "import", "B": "export", "Q": OTHER, "K": OTHER}


class Quantity(NamedTuple):
    """What a series of readings measures."""

    role: str  # one of `SIDES`; `VALUE` if it is not said; `OTHER`; or empty if it is not known
    unit: str | None = None
    part: str = ""  # among the registers of one role that add up
    home: str = ""  # the words of the title that are not understood
    is_net: bool = False  # import or export that is taken for load or generation


@lru_cache(maxsize=4096)
def quantity_of(title: str) -> Quantity:
    """What a title such as ``Grid import T1 (kWh)`` or ``north_pv`` says."""
    if has_other_unit(title):
        return Quantity(OTHER)
    unit, text = split_unit(title)
    role, part = "", ""
    if obis := _OBIS.search(text):
        role = {"1": "import", "2": "export"}.get(obis[1], OTHER)
        return Quantity(role, unit, TOTAL if obis[2] == "0" else obis[2])
    if signed := _SIGNED.search(text):
        role, text = "import" if "+" in signed[0] else "export", _blanked(_SIGNED, text)
    if tariff := _NUMBERED_TARIFF.search(text):
        part, text = tariff[1], _blanked(_NUMBERED_TARIFF, text)
    words = words_of(_blanked(_ELISION, text), "quantity")
    if any(OTHER in word.meanings for word in words):
        return Quantity(OTHER)
    own = _own_words(words)
    meanings = {meaning for word in own for meaning in word.meanings}
    role = role or _role(meanings)
    if role == VALUE and unit and "home" in meanings:  # as inverter portals title the load
        role = "load"
    if role == VALUE and not (unit or VALUE in meanings):
        role = ""
    if CONTROLLED in meanings:
        part = CONTROLLED
    tariffs = [word.text for word in own if "tariff" in word.meanings]
    part = part or " ".join(tariffs) or (TOTAL if TOTAL in meanings else "")
    return Quantity(role, unit, part, _rest(text, own) if len(own) < len(words) else "")


def register_of(name: str) -> Quantity:
    """What the name of a register says. Unlike a title, it holds no home."""
    if channel := _CHANNEL.fullmatch(name.upper()):
        return Quantity(_CHANNEL_ROLES[channel[1]], part=channel[2])
    quantity = quantity_of(name)
    return quantity._replace(role="" if quantity.role == VALUE else quantity.role, home="")


def named_as(side: str, title: str, part: str = "") -> Quantity:
    """The quantity that the user has named as load or generation."""
    is_net = quantity_of(title).role in ("import", "export")
    return Quantity(side, split_unit(title)[0], part, is_net=is_net)


def _blanked(pattern: re.Pattern[str], text: str) -> str:
    return pattern.sub(lambda found: " " * len(found[0]), text)


def _own_words(words: Sequence[Word]) -> Sequence[Word]:
    """The words that tell the quantity: all, or else a run of them beside a home's name."""
    if all(word.meanings for word in words) and not any(
        word.meanings == ("link",) for word in words[:1]
    ):
        return words
    runs: list[list[Word]] = [[]]
    for word in words:
        if word.meanings and "home" not in word.meanings:
            runs[-1].append(word)
        else:
            runs.append([])
    for run in (runs[-1], runs[0], *runs):
        while run and run[0].meanings == ("link",):
            run.pop(0)
        if any(meaning in (*SIDES, CONTROLLED) for word in run for meaning in word.meanings):
            return run
    return [word for word in runs[-1] if VALUE in word.meanings]


def _role(meanings: set[str]) -> str:
    roles = meanings & SIDES.keys()
    if CONTROLLED in meanings and not roles:
        return "load"
    if "import" in roles or (roles == {"load"} and "grid" in meanings):
        return "import" if roles <= {"load", "import"} else OTHER
    if "export" in roles:
        return "export" if roles <= {"generation", "export"} else OTHER
    if len(roles) > 1 or "grid" in meanings:
        return OTHER
    return roles.pop() if roles else VALUE


def _rest(text: str, own: Sequence[Word]) -> str:
    """A title without the words of its quantity."""
    text = text if not own else f"{text[: own[0].start]}\0{text[own[-1].stop :]}"
    text = re.sub(r"[(\[][\s\0/]*[)\]]|\bin\s*$", "\0", text)
    rest = " ".join(filter(None, (piece.strip(" _-.:,/|\u2013") for piece in text.split("\0"))))
    return re.sub(r"^[(\[]([^()\[\]]*)[)\]]$", r"\1", rest)
