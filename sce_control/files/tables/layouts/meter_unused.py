"""Columns of a meter table that are not used, though they may change its times or its numbers."""

from __future__ import annotations

import re

from sce_control.files.tables.cells.table import warn
from sce_control.files.tables.layouts.layout import Match
from sce_control.files.tables.layouts.meter_columns import other_columns
from sce_control.files.tables.titles.header import quoted, rename_option
from sce_control.files.tables.titles.keys import names_zones
from sce_control.files.tables.titles.quantities import SIDES


def unused_columns(match: Match) -> list[int]:
    """The columns that `match` makes no use of."""
    return [i for i in other_columns(match.header, match.columns) if i not in match.readings]


def warn_of_unused(label: str, match: Match) -> None:
    """Name a column of zones, a multiplier, and further columns of load or generation."""
    header, unused = match.header, unused_columns(match)
    for i in [] if "timezone" in match.columns else unused:
        if header.kind(i) == "text" and names_zones(header, i):
            warn(
                f"{label}: {header.titles[i]!r} is not used. If it is the zone of the times, "
                f"give {rename_option('timezone', header.titles[i] or f'#{i + 1}')}."
            )
    for i in header.usual("multiplier"):
        if not all(re.fullmatch(r"1([.,]0*)?", text) for text in header.sample(i)):
            warn(
                f"{label}: {header.titles[i]!r} is not used. If the readings do not include it "
                "yet, multiply them by it."
            )
    # Without a column of homes they may be other homes', which those layouts say.
    if "agent" in match.columns and not match.has_own_titles:
        _warn_of_further_parts(label, match, [i for i in unused if header.kind(i) == "number"])


def _warn_of_further_parts(label: str, match: Match, numbers: list[int]) -> None:
    header = match.header
    for role in dict.fromkeys(one.role for one in match.readings.values()):
        said = ((header.titles[i], header.quantities[i]) for i in numbers)
        titles = [title for title, one in said if one.role == role and one.home]
        if titles and role in SIDES and SIDES[role] not in header.named:
            used = [header.titles[i] for i, one in match.readings.items() if one.role == role]
            warn(
                f"{label}: {quoted(titles)} is not read. To add it, give "
                f"{rename_option(SIDES[role], '+'.join(used + titles[:6]))}."
            )
