"""Lay a document out as one self-contained HTML page."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Mapping

from jinja2 import Environment, PackageLoader, StrictUndefined

from sce_control import __version__
from sce_control.app.document import LONGEST_TABLE, Document

_TEMPLATES = Environment(
    loader=PackageLoader("sce_control.app"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)


def report_html(document: Document, images: Mapping[str, bytes]) -> str:
    """The page, with the `images` inside it."""
    loop = document.loop
    return _TEMPLATES.get_template("report.html").render(
        document=document,
        images={name: b64encode(content).decode() for name, content in images.items()},
        diagram=loop and diagram_svg(loop.controller, loop.reduced),
        longest_table=LONGEST_TABLE,
        version=__version__,
    )


def diagram_svg(controller: str, reduced: bool) -> str:
    """The block diagram of one kind of loop."""
    return _TEMPLATES.get_template("loop.svg").render(controller=controller, reduced=reduced)
