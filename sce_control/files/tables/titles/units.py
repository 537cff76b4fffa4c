"""The units that titles and cells name."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

_PREFIXES = {"": "", "k": "k", "m": "M", "g": "G", "\u043a": "k", "\u043c": "M"}
_LETTER = r"[^\W\d_]"
_UNIT = re.compile(
    rf"(?:(?<!{_LETTER})(?P<prefix>(?:kilo|mega|giga|k|(?<=[(\[])m)[ _-]?|[mg\u043a\u043c])?"
    r"|(?P<glued>k(?=wh|(?-i:W))|(?-i:(?<=[a-z])(?:K|M(?=W)|(?=Wh?\b)))))"
    r"(?:watts?|w|\u0432\u0442)"
    r"(?P<hours>[ ·*.-]?(?:hours?|hrs?|h|stunden?|heures?|uur|uren|\u0447))?"
    rf"(?:(?P<hourly>/h)| ?/ ?\d+ ?min)?(?!{_LETTER})",
    re.IGNORECASE,
)
_OTHER_UNIT = re.compile(
    rf"[%€$£¥°]|(?<!{_LETTER})(?:[km]?va(?:rh?|h)?|[mg]j|m3|kg|hz|eur|usd|gbp|aud|chf|therms?)"
    rf"(?!{_LETTER})|[(\[] ?(?:k?[va]|amps?|p\.?u\.?) ?[)\]]"
    r"|(?:/|per[ _])\s*[kmg]?w|wh?\s*/\s*m(?!in)"
    r"|[(\[] ?x? ?(?:0[.,]0*1|10[0,.]*) ?[kmg]?w",
    re.IGNORECASE,
)
_AVERAGE = re.compile(r"[\W_]*(?:avg|average|mean)\W*", re.IGNORECASE)


@lru_cache(maxsize=4096)
def split_unit(title: str) -> tuple[str | None, str]:
    """The unit of energy or power in `title`, and the title with blanks in its place."""
    title = unicodedata.normalize("NFKC", title)
    for found in reversed(list(_UNIT.finditer(title))):
        before, after = title[: found.start()].strip(), title[found.end() :].strip()
        prefix = _PREFIXES[(found["prefix"] or found["glued"] or "")[:1].lower()]
        # Elsewhere in a title, W or MW may be somebody's initials.
        is_placed = not after or before.endswith(("(", "[")) or _AVERAGE.fullmatch(after)
        if found["hours"] or prefix == "k" or is_placed:
            blank = " " * len(found[0])
            rest = title[: found.start()] + blank + title[found.end() :]
            return f"{prefix}W{'h' if found['hours'] and not found['hourly'] else ''}", rest
    return None, title


def has_other_unit(title: str) -> bool:
    """Whether `title` names a unit that is neither energy nor power, such as $/kWh or kvarh."""
    return bool(_OTHER_UNIT.search(unicodedata.normalize("NFKC", title)))


def is_unit(text: str) -> bool:
    """Whether a cell holds a unit and little else."""
    unit, rest = split_unit(text)
    return not re.search(r"\w", rest) if unit else len(text) < 16 and has_other_unit(text)


def is_plain_unit(text: str) -> bool:
    """Whether a cell is a unit of energy or power and nothing else."""
    return len(text) < 16 and is_unit(text) and not has_other_unit(text)
