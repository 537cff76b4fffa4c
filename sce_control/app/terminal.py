"""Lay a document out for a terminal."""

from __future__ import annotations

import sys
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table as RichTable
from rich.text import Text

from sce_control.app.document import LONGEST_TABLE, Cell, Document, Table


def print_document(document: Document) -> None:
    """Print `document`, with its warnings last, where the eye ends up."""
    console = Console(highlight=False)
    console.print(_text(document.title, "bold"))
    console.print(_text(document.setting), end="\n\n")
    console.print(_text(document.verdict, "bold green" if document.good else "bold red"))
    console.print(_text(document.explanation))
    for section in document.sections:
        console.print()
        console.print(_text(section.title, "bold"))
        for paragraph in section.paragraphs:
            console.print(_text(paragraph))
        if section.table:
            console.print(_table(section.table))
        for footnote in section.footnotes:
            console.print(_text(footnote, "dim"))
    for warning in document.warnings:
        console.print()
        console.print(_text(f"Warning: {warning}", "yellow"))


def working(activity: str) -> AbstractContextManager[object]:
    """A spinner, on a terminal only."""
    console = Console(stderr=True)
    return console.status(activity) if sys.stderr.isatty() else nullcontext()


def _text(text: str, style: str = "") -> Text:
    """Text with neither markup nor control codes, whatever a name holds."""
    return Text("".join(c if c.isprintable() else ascii(c)[1:-1] for c in text), style)


def _padded(cell: Cell) -> Padding | Text:
    text, spare = _text(cell.whole + cell.rest), cell.room - len(cell.rest)
    return Padding(text, (0, spare, 0, 0)) if spare else text


def _table(table: Table) -> RichTable:
    more = len(table.rows) - LONGEST_TABLE
    caption = f"and {more:,} more in the report" if more > 0 else None
    shown = RichTable(
        box=box.SIMPLE_HEAD,
        show_edge=False,
        collapse_padding=len(table.header) > 6,
        caption=caption,
        caption_justify="left",
    )
    for index, title in enumerate(table.header):
        words = index < table.text_columns
        # Two-line titles keep a wide table within 80 columns.
        title = title.replace(" ", "\n") if len(table.header) > 6 and not words else title
        shown.add_column(
            title, justify="left" if words else "right", overflow="fold", no_wrap=not words
        )
    for row in replace(table, rows=table.rows[:LONGEST_TABLE]).aligned():
        shown.add_row(*(_padded(cell) for cell in row))
    return shown
