"""The words of titles, whatever their case, accents and spacing. They stand in ``words.toml``."""

from __future__ import annotations

import re
import tomllib
import unicodedata
from collections.abc import Collection
from functools import cache, lru_cache
from importlib.resources import files
from typing import NamedTuple

_TOKEN = re.compile(r"(?i:co2|(?<![a-z])l[123](?!\d))|\d+|[^\W\d_]+")
_CAMEL_HUMP = re.compile(r"(?<=[a-zß-ÿ])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_BRACKETS = re.compile(r"(?<=.)[(\[].*[)\]]")
_ACCENT = re.compile("[\u0300-\u036f]")
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "œ": "oe"})
# Other short words would be found in any name, so they are parts only where no name stands.
_SHORT_PARTS = ("pv", "id", "nr", "el")
_WITHOUT_NAMES = ("limit", "line")
_LONGEST_COMPOUND = 40


class Word(NamedTuple):
    """A word of a title, what its parts mean (nothing, if it is not known), and where it stands."""

    text: str
    meanings: tuple[str, ...]
    start: int
    stop: int


@lru_cache(maxsize=4096)
def key(title: str) -> str:
    """A title without its case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", title).casefold())


@lru_cache(maxsize=4096)
def folded(title: str) -> str:
    """A title's `key`, without its accents too."""
    return key(_ACCENT.sub("", unicodedata.normalize("NFKD", title)))


def without_brackets(title: str) -> str:
    """A title without the unit or the note that it has in brackets."""
    return _BRACKETS.sub("", title).strip()


@cache
def vocabulary(topic: str) -> dict[str, str]:
    """The meaning of each word of one table of the vocabulary."""
    return {word: meaning for meaning in _tables()[topic] for word in spellings(topic, meaning)}


@cache
def spellings(topic: str, meaning: str) -> frozenset[str]:
    """The words that have one meaning, also as they are typed without umlauts."""
    words = _tables()[topic][meaning]
    return frozenset(map(folded, f"{words} {words.translate(_UMLAUTS)}".split()))


def first_meaning(meanings: Collection[str], topic: str) -> str | None:
    """Of `meanings`, the one that stands first in the vocabulary."""
    return next((one for one in _tables()[topic] if one in meanings), None)


@lru_cache(maxsize=4096)
def words_of(title: str, topic: str) -> tuple[Word, ...]:
    """The words of a title. Two that are known as one, such as ``feed in``, are joined."""
    known = vocabulary(topic)
    words: list[Word] = []
    for token in _TOKEN.finditer(title):
        start = token.start()
        for piece in _CAMEL_HUMP.split(token[0]):
            text, stop = folded(piece), start + len(piece)
            if words and words[-1].text + text in known:
                first = words.pop()
                text, start = first.text + text, first.start
            meanings = (known[text],) if text in known else _compound(text, topic)
            words.append(Word(text, meanings, start, stop))
            start = stop
    return tuple(words)


@lru_cache(maxsize=4096)
def _compound(text: str, topic: str) -> tuple[str, ...]:
    """The meanings of the known words that make up `text`."""
    known = vocabulary(topic)
    if len(text) > _LONGEST_COMPOUND or text.isdigit():
        return ()
    for cut in range(len(text), 0, -1):
        first, rest = text[:cut], text[cut:]
        is_part = cut > 3 or first in _SHORT_PARTS or not first.isascii() or topic in _WITHOUT_NAMES
        if first in known and is_part:
            if not rest:
                return (known[first],)
            if others := _compound(rest, topic) or _compound(rest.removeprefix("s"), topic):
                return (known[first], *others)
    return ()


@cache
def _tables() -> dict[str, dict[str, str]]:
    return tomllib.loads((files("sce_control.files.tables") / "words.toml").read_text("utf-8"))
