"""Meter readings with a row for each time, home and register, and one column of values."""

from __future__ import annotations

from sce_control.files.tables.layouts import meter_columns as find
from sce_control.files.tables.layouts.layout import METERS, Layout, Match
from sce_control.files.tables.layouts.meter_rows import read_timed_rows
from sce_control.files.tables.titles.header import Header
from sce_control.files.tables.titles.quantities import VALUE, Quantity


def _match(header: Header) -> Match | None:
    keys = find.key_columns(header)
    is_named = bool({"register", "value"} & header.named.keys())
    # The one column of values may be titled "Usage" though it holds generation too.
    titled = find.reading_columns(header, keys)
    if not is_named and (len(titled) > 1 or titled.keys() & header.taken):
        return None
    keys["register"] = find.register_columns(header, keys, expected=is_named or not titled)
    if not keys["register"] and "register" not in header.named:
        return None
    values = find.value_columns(header, keys)
    if "value" not in header.named:
        numbers = [i for i in find.other_columns(header, keys) if header.kind(i) == "number"]
        unknown = {i: one for i in numbers if not (one := header.quantities[i]).role}
        values = titled or values or unknown
    readings = {i: Quantity(VALUE, one.unit) for i, one in values.items()}
    return find.with_rivals_questioned(find.meter_match(header, keys, readings, "register"))


LAYOUT = Layout(METERS, "a row for each register", _match, read_timed_rows)
