"""The encoding of a text file."""

from __future__ import annotations

import codecs
import re

from charset_normalizer import from_bytes

from sce_control.errors import InputError
from sce_control.files.tables.cells.table import warn

_OPTION = "encoding= (--encoding)"
_BLOCK_BYTES = 1 << 20
_SAMPLE_WORDS = 2000

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_ASIAN_CODE_PAGES = ["gbk", "cp932", "cp949", "cp950"]

# The letters beyond ASCII of each language that a Windows code page serves, as patterns.
_LATIN_ALPHABETS = {
    "cp1252": (
        "[äöüßé]",  # German
        "[àâæçéèêëîïôùûü]|œ(?=[ui])",  # French, Dutch
        "[áéíóúüàèòçï]|ñ(?![b-df-hj-np-tv-z])",  # Spanish, Catalan
        "[áàâãçéêíóôú]|õ(?=e)",  # Portuguese
        "[àèéìòù]",  # Italian
        "[åäöæøé]",  # Nordic
    ),
    "cp1250": ("[ąćęłńóśźż]", "[áäčďéěíĺľňóôŕřšťúůýž]", "[áéíóöőúüű]", "[ăâîşţ]", "[čćđšž]"),
    "cp1254": ("[âçğöşü\u0131\u0307]",),
    "cp1257": ("[āčēģīķļņšūž]", "[ąčęėįšųūž]", "[äõöüšž]"),
}
_OTHER_SCRIPTS = {
    "cp1251": "[\u0430-\u045f\u0491]",
    "cp1253": "[\u03ac-\u03ce]",
    "cp1255": "[\u05d0-\u05ea]",
    "cp1256": "[\u0621-\u064a]",
}
_SIGNS = re.compile(
    r"[€°§©®µ·«»№\xa0\xb4\u2013\u2014\u2018\u2019\u201c-\u201e…]"
    r"|(?<![a-z])£(?![a-z])|(?<=\bm)[²³]|(?<=\bn)º"
)


def find_encoding(label: str, content: bytes, given: str | None) -> str:
    """An encoding that decodes all of `content`: the marked, the `given` or the likeliest one."""
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark))
    encoding = next(marked, None) or given or _unmarked_utf16(content)
    if encoding is None:
        if b"\0\0\0" in content[:16] or re.search(rb"[\x01-\x08\x0e-\x19]", content[:1024]):
            raise InputError(f"{label} is not a text file or a workbook. Save it as CSV or xlsx.")
        line = _first_undecodable_line(content, "utf-8")
        if line is None:
            return "utf-8"
        encoding = _code_page(label, content, line)
    line = _first_undecodable_line(content, encoding)
    if line is not None:
        raise InputError(
            f"{label}, line {line}: the text is not in the encoding {encoding}. "
            f"Save the file as UTF-8, or give its encoding with {_OPTION}."
        )
    return encoding


def require_encoding(encoding: str) -> None:
    """Refuse what is not the name of a text encoding."""
    try:
        "text".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"{_OPTION} must name an encoding, such as 'utf-8' or 'cp1252'; got {encoding!r}."
        ) from None


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:1024]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _first_undecodable_line(content: bytes, encoding: str) -> int | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    for start in range(0, len(content), _BLOCK_BYTES):
        stop = start + _BLOCK_BYTES
        try:
            decoder.decode(content[start:stop], final=stop >= len(content))
        except UnicodeError as error:
            return content.count(b"\n", 0, start + getattr(error, "start", 0)) + 1
    return None


def _code_page(label: str, content: bytes, line: int) -> str:
    words = _words_beyond_ascii(content)
    sample = b" ".join(words)
    as_utf8 = sample.decode("utf-8", "replace")
    broken = as_utf8.count("\ufffd")
    if sum(not letter.isascii() for letter in as_utf8) >= 2 * broken:
        raise InputError(
            f"{label}, line {line}: a character is not UTF-8, though others in the file are. "
            f"Type it again, or give the file's encoding with {_OPTION}."
        )
    # The detector alone often fails on a few short names, so spelling narrows its choice.
    pages = [page for page in (*_LATIN_ALPHABETS, *_OTHER_SCRIPTS) if _spells(page, words)]
    if "cp1252" in pages:
        return "cp1252"
    running_text = b" ".join([sample] * (1 + 256 // len(sample)))
    guess = from_bytes(running_text, cp_isolation=pages or [*_ASIAN_CODE_PAGES, "cp1252"]).best()
    encoding = guess.encoding if guess else [*pages, "cp1252"][0]
    warn(
        f"{label} is not UTF-8 and does not say what it is. It was read as {encoding}, which gives "
        f"{words[0].decode(encoding, 'replace')!r:.40} on line {line}. Numbers do not depend on "
        f"this. If names look wrong, give the encoding with {_OPTION}."
    )
    return encoding


def _words_beyond_ascii(content: bytes) -> list[bytes]:
    words: dict[bytes, None] = {}
    start = 0
    while start < len(content) and len(words) < _SAMPLE_WORDS:
        stop = content.find(b"\n", start + _BLOCK_BYTES) + 1 or len(content)
        block, start = content[start:stop], stop
        if not block.isascii():
            # No code page uses a byte below 0x40 as part of a character.
            found = dict.fromkeys(re.findall(rb"[\x40-\xff]+", block))
            words |= {word: None for word in found if not word.isascii()}
    return list(words)[:_SAMPLE_WORDS]


def _spells(page: str, words: list[bytes]) -> bool:
    """Whether `words`, read in a code page, could be words of its languages."""
    try:
        texts = [word.decode(page) for word in words]
    except UnicodeDecodeError:
        return False
    if page in _OTHER_SCRIPTS:
        bare = [text.strip("«»№\xa0_|") for text in texts]
        return not "".join(bare).islower() and all(
            text in (text.lower(), text.upper(), text.title())
            and re.fullmatch(f"(?:{_OTHER_SCRIPTS[page]}|[\xa0_|])*", text.lower())
            for text in bare
        )
    bare = [_SIGNS.sub("", text.lower()) for text in texts]
    if any(len(re.findall("[^ -~]", text)) > max(1, len(text) * 2 // 3) for text in bare):
        return False
    # Western names often mix languages in one file; elsewhere one language must spell all.
    return all(
        any(re.sub(alphabet, "", text).isascii() for alphabet in _LATIN_ALPHABETS[page])
        for text in (bare if page == "cp1252" else [" ".join(bare)])
    )
