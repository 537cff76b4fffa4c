"""Pictures as the bytes of a file, or as part of a page."""

from __future__ import annotations

import io
import re
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import control as ct
import matplotlib

from sce_control.app.document import Document
from sce_control.loop.closed import MarketLoop
from sce_control.plots.canvas import off_screen
from sce_control.studies.drawing.draw import draw

# Long oscillating paths overflow the renderer unless they are drawn in pieces. The fixed salt
# makes the same drawing the same text.
_SETTINGS: dict[Any, Any] = {
    "agg.path.chunksize": 5000,
    "svg.fonttype": "none",
    "svg.hashsalt": "sce",
}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
# Matplotlib has one set of settings for all threads.
_DRAWING = threading.Lock()


class Drawing(NamedTuple):
    """An `svg` element, the `words` in it, and its own width in points."""

    svg: str
    words: list[str]
    width: float


def images_of(document: Document) -> dict[str, bytes]:
    """Each picture of `document` as PNG, by the name of its file."""
    pictures = (picture for section in document.sections for picture in section.pictures)
    return {each.file: _saved(each.draw, format="png", dpi=130)[0] for each in pictures}


def drawing_of(loop: MarketLoop) -> Drawing:
    """The block diagram of `loop`."""
    content, plot = _saved(lambda: draw(loop), format="svg", metadata=_NO_METADATA)
    svg = content.decode()
    # Inside a page, the drawing's own style sheet would apply to all of it.
    svg = re.sub(r"<style.*?</style>", "", svg[svg.index("<svg") :], flags=re.DOTALL)
    words = [text.get_text() for text in plot.axes[0, 0].texts]
    return Drawing(svg, words, 72 * plot.figure.get_figwidth())


def _saved(make: Callable[[], ct.ControlPlot], **options: Any) -> tuple[bytes, ct.ControlPlot]:
    buffer = io.BytesIO()
    with _DRAWING, off_screen():
        plot = make()
        # rc_context would put all settings back, also those that another thread has changed since.
        before = {name: matplotlib.rcParams[name] for name in _SETTINGS}
        matplotlib.rcParams.update(_SETTINGS)
        try:
            plot.figure.savefig(buffer, **options)
        finally:
            matplotlib.rcParams.update(before)
    return buffer.getvalue(), plot
