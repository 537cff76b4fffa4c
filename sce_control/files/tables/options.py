"""What a caller says about a table, checked once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property

import numpy as np

from sce_control.arrays import real_number
from sce_control.errors import InputError, require_choice
from sce_control.files.tables.cells.zones import as_zone
from sce_control.files.tables.sources.encoding import require_encoding


@dataclass(frozen=True)
class Options:
    """The options of `read_meters`, `read_market` and `read_feeder`."""

    columns: Mapping[str, str] | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    timezone: str | tzinfo | None = None
    encoding: str | None = None
    sheet: str | None = None
    cumulative: bool | None = None
    drop: str | None = None
    load: float | None = None
    head: str | int | None = None

    def __post_init__(self) -> None:
        if self.columns is not None and not isinstance(self.columns, Mapping):
            raise InputError(
                "columns must map our names to yours, as in {'agent': 'Home'}; "
                f"got {self.columns!r}."
            )
        if self.decimal is not None:
            require_choice("decimal= (--decimal)", self.decimal, (".", ","))
        if self.drop is not None:
            require_choice("drop= (--drop)", self.drop, ("readings", "homes"))
        for name, value in (("dayfirst", self.dayfirst), ("cumulative", self.cumulative)):
            if not isinstance(value, bool | np.bool_ | None):
                raise InputError(f"{name} must be True, False or None; got {value!r}.")
        if self.encoding is not None:
            require_encoding(self.encoding)
        if self.timezone is not None:
            as_zone(self.timezone)
        if self.load is not None and real_number("load", self.load) < 0:
            raise InputError(f"load= (--load) must be zero or more; got {self.load}.")

    @cached_property
    def named(self) -> dict[str, str]:
        """Our name for a column to the user's."""
        return {ours: str(theirs).strip() for ours, theirs in (self.columns or {}).items()}

    @cached_property
    def zone(self) -> tzinfo | None:
        """The zone that `timezone` names."""
        return None if self.timezone is None else as_zone(self.timezone)
