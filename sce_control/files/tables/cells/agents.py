"""The agents' names in a table."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.files.tables.cells.table import DELETE_IF_NOT_DATA, Cell, Table, cell_text

_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_LINE_BREAK = re.compile(r" *[\t\r\n]\s*")
_SUMMARY_NAME = re.compile(
    r"(grand |sub)?(totals?|totaal|totale|totalt|sum|summe|summa|somme|suma|gesamt|gesamtergebnis"
    r"|all|average|mean)\b.*",
    re.IGNORECASE,
)
_SUMMARY_TOLERANCE = 0.01  # a displayed total is rounded


def name_of(cell: Cell) -> str:
    """A name on one line, with its accents composed."""
    return unicodedata.normalize("NFC", _LINE_BREAK.sub(" ", cell_text(cell)))


def read_agents(table: Table, key: str = "agent") -> tuple[list[str], Array]:
    """The distinct names in order of appearance, and the index of each row among them."""
    column = table.columns[key]
    names = [name_of(cell) for cell in column.values]
    for value, name in enumerate(names):
        if not name:
            raise table.bad_cell(key, value, f". Fill in the name. {DELETE_IF_NOT_DATA}")
        if _CONTROL_CHARACTER.search(name):
            raise table.bad_cell(key, value, ", with a control character. Remove it.")
    codes, distinct = pd.factorize(np.array(names, dtype=object))
    return list(distinct), codes.astype(np.int32)[column.codes]


def require_distinct(table: Table, names: list[str], agents: Array) -> None:
    """Refuse a table in which an agent has several rows."""
    if len(names) < len(agents):
        agent = agents[pd.Index(agents).duplicated().argmax()]
        raise InputError(
            f"{table.label}, {table.row_list(agents == agent)}: the agent name {names[agent]!r} is "
            "repeated. Give each agent one row and its own name."
        )


def is_summary_name(name: str) -> bool:
    """Whether a name is one such as ``Total``."""
    return bool(_SUMMARY_NAME.fullmatch(name))


def summary_agent(names: Sequence[str], columns: Iterable[Array]) -> int | None:
    """An agent that by both its name and one of its numbers is a summary of the others."""
    suspects = [agent for agent, name in enumerate(names) if is_summary_name(name)]
    for values in columns if suspects and len(names) > 2 else []:
        whole = values.sum()
        for agent in suspects:
            is_mean = names[agent].lower().startswith(("average", "mean"))
            summary = (whole - values[agent]) / (len(names) - 1 if is_mean else 1)
            if abs(values[agent] - summary) < _SUMMARY_TOLERANCE * abs(summary):
                return agent
    return None


def summary_error(place: str, name: str) -> InputError:
    """The error for what `summary_agent` found."""
    return InputError(
        f"{place}: {name!r} sums up the other rows. Delete it, or rename it if it is an agent."
    )
