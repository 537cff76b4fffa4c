"""What a cell looks like, at a glance. This finds headers and columns; it reads no value."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Literal, TypeAlias

Kind: TypeAlias = Literal["stamp", "date", "clock", "number", "text", "empty"]

# The days on which spreadsheets, databases and pandas put a clock that has no date.
NO_DAY = re.compile(
    r"(?:1899-12-3[01]|190[04]-\d\d-\d\d|1970-01-0[12]|0001-01-01|(?:30.12|12.3[01]).1899"
    r"|0?[01].0?[01].1900)(?:[T ]|$)"
)
_MONTH = r"[^\W\d_]{3,10}\.?"
_DATE = re.compile(
    rf"(?:[^\W\d_]{{2,10}}\.?,? )?(?:\d{{4}}[-/.年] ?(?:\d\d?|{_MONTH})[-/.月] ?\d\d?"
    rf"|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{{4}}|\d\d)(?!\d)"
    rf"|\d\d?(?:st|nd|rd|th|\.| de)?[-/ ]?{_MONTH}(?: de)?[-/, ]*(?:\d{{4}}|\d\d)"
    rf"|{_MONTH}[- ]\d\d?(?:st|nd|rd|th)?[-, ]+\d{{4}}|\d{{8}}(?=[T _]\d))",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(?:(?:from|von|van|de) )?\d\d?(?:[:h]\d\d| ?[ap]\.?m\b"
    r"|(?:\.\d\d|h)? ?[-\u2013] ?\d\d?(?:\.\d\d)?(?: ?h| u[hu]r)?$)|PT\d",
    re.IGNORECASE,
)
_DATE_AFTER_CLOCK = re.compile(r" (?:\d\d?[-/.]\d\d?[-/.]\d{4}|\d{4}-\d\d-\d\d)$")
_NUMBER = re.compile(r"[-+(\u2212]?[.,]?\d[\d.,' \xa0\u202f\u2019]*(?:e[-+]?\d+)?[-)]?", re.I)


@lru_cache(maxsize=4096)
def kind_of(text: str) -> Kind:
    """The kind of a cell, from its text without padding."""
    if not text:
        return "empty"
    if NO_DAY.match(text):
        return "clock"
    if date := _DATE.match(text):
        return "stamp" if re.search("[1-9]", text[date.end() :]) else "date"
    if _CLOCK.match(text):
        return "stamp" if _DATE_AFTER_CLOCK.search(text) else "clock"
    return "number" if _NUMBER.fullmatch(text) else "text"
