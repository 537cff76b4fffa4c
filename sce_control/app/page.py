"""Lay a document out as one self-contained HTML page."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterator, Mapping

from jinja2 import Environment, PackageLoader, StrictUndefined

from sce_control import __version__
from sce_control.app.document import LONGEST_TABLE, Document, Section
from sce_control.app.pictures import drawing_of
from sce_control.app.terms import Glossary

_TEMPLATES = Environment(
    loader=PackageLoader("sce_control.app"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)


def page_of(document: Document, images: Mapping[str, bytes]) -> bytes:
    """The page, with the `images` and the drawing of the loop inside it."""
    page = _TEMPLATES.get_template("report.html").render(
        document=document,
        images={name: b64encode(content).decode() for name, content in images.items()},
        drawing=None if document.loop is None else drawing_of(document.loop),
        new_terms=Glossary().new_in,
        words_of=_words,
        longest_table=LONGEST_TABLE,
        version=__version__,
    )
    return page.encode(errors="backslashreplace")


def _words(section: Section) -> Iterator[str]:
    """What `section` says in our own words: the first column of a table may hold a user's names."""
    yield from (section.title, *section.paragraphs, *(each.caption for each in section.pictures))
    yield from section.footnotes
    if section.table:
        yield from section.table.header
        ours = section.table.header[0] not in ("agent", "home", "supplier", "line")
        yield from (cell for row in section.table.rows[:LONGEST_TABLE] for cell in row if ours)
