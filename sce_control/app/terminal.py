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

# A name up to this long is not broken over two lines.
_UNBROKEN = 20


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
            _print_table(console, section.table)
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


def _print_table(console: Console, table: Table) -> None:
    """Titles break before names do. A table that is still too wide runs over: no digit is cut."""
    more = len(table.rows) - LONGEST_TABLE
    rows = replace(table, rows=table.rows[:LONGEST_TABLE]).aligned()
    widths = [
        max(_text(cell.whole).cell_len + cell.room for cell in column)
        for column in zip(*rows, strict=True)
    ]
    words, titles = table.text_columns, list(table.header)
    widths[:words] = [min(width, _UNBROKEN) for width in widths[:words]]

    def needed(gap: int) -> int:
        longest = (max(map(len, title.split("\n"))) for title in titles)
        return sum(gap + max(pair) for pair in zip(widths, longest, strict=False))

    if tight := needed(3) > console.width:
        titles = [title.replace(" ", "\n") for title in titles]
    shown = RichTable(
        box=box.SIMPLE_HEAD,
        show_edge=False,
        collapse_padding=tight,
        caption=f"and {more:,} more in the report" if more > 0 else None,
        caption_justify="left",
        width=needed(2) + 2 if needed(2) + 2 > console.width else None,
    )
    for index, title in enumerate(titles):
        is_number = index >= words
        shown.add_column(
            Text(title),
            justify="right" if is_number else "left",
            overflow="fold",
            no_wrap=is_number,
        )
    for row in rows:
        shown.add_row(*(_padded(cell) for cell in row))
    console.print(shown, crop=False)
