"""The agents' names in a table."""

from __future__ import annotations

import re
import unicodedata

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.files.tables.table import DELETE_IF_NOT_DATA, Table, cell_text

_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_LINE_BREAK = re.compile(r" *[\t\r\n]\s*")
_SUMMARY_NAME = re.compile(
    r"(grand |sub)?(totals?|totaal|totale|totalt|sum|summe|summa|somme|suma|gesamt|gesamtergebnis"
    r"|all|average|mean)\b.*",
    re.IGNORECASE,
)
_SUMMARY_TOLERANCE = 0.01  # a displayed total is rounded


def read_agents(table: Table, key: str = "agent") -> tuple[list[str], Array]:
    """The distinct names in order of appearance, and the index of each row among them."""
    column = table.columns[key]
    names = [
        unicodedata.normalize("NFC", _LINE_BREAK.sub(" ", cell_text(cell)))
        for cell in column.values
    ]
    for value, name in enumerate(names):
        if not name:
            raise table.bad_cell(key, value, f". Fill in the name. {DELETE_IF_NOT_DATA}")
        if _CONTROL_CHARACTER.search(name):
            raise table.bad_cell(key, value, ", with a control character. Remove it.")
    codes, distinct = pd.factorize(np.array(names, dtype=object))
    return list(distinct), codes[column.codes]


def refuse_totals(table: Table, names: list[str], agents: Array, columns: list[Array]) -> None:
    """Refuse an agent that by both its name and its numbers is a summary of the others."""
    if len(names) < 3:
        return
    suspects = [agent for agent, name in enumerate(names) if _SUMMARY_NAME.fullmatch(name)]
    for values in columns if suspects else []:
        sums = np.bincount(agents, values)
        whole = sums.sum()
        for agent in suspects:
            is_mean = names[agent].lower().startswith(("average", "mean"))
            summary = (whole - sums[agent]) / (len(names) - 1 if is_mean else 1)
            if abs(sums[agent] - summary) < _SUMMARY_TOLERANCE * abs(summary):
                raise InputError(
                    f"{table.place(int(np.argmax(agents == agent)))}: {names[agent]!r} sums up the "
                    "other rows. Delete it, or rename it if it is an agent."
                )
