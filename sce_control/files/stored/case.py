"""A market with its cap, gains and controller, as JSON."""

from __future__ import annotations

import json
from typing import Any

from sce_control.errors import InputError, suggestion
from sce_control.files.stored.atomic import PathLike, write_whole
from sce_control.files.stored.json_text import json_text
from sce_control.files.stored.versions import read_bytes, require_format
from sce_control.loop.closed import MarketLoop, closed_loop, require_loop
from sce_control.loop.gains import Gains
from sce_control.market.market import Market

FORMAT = 1


def write_case(loop: MarketLoop, path: PathLike) -> None:
    """Store `loop` as JSON, to the last bit, for `read_case` and ``sce-control study``."""
    write_whole(path, case_bytes(loop))


def case_bytes(loop: MarketLoop) -> bytes:
    """The content that `write_case` writes."""
    require_loop(loop)
    market = loop.market
    columns = ["names", "q", "c", "a"] + ["x_min", "x_max"] * market.has_limits
    document = {
        "format": FORMAT,
        "price_cap": loop.price_cap,
        "controller": loop.controller,
        "reduced": loop.reduced,
        "gains": vars(loop.gains),
        "market": {name: getattr(market, name) for name in columns},
    }
    return json_text(document).encode() + b"\n"


def read_case(path: PathLike) -> MarketLoop:
    """The loop that `write_case` or ``sce-control export`` stored."""
    name, content = repr(str(path)), read_bytes(path)
    try:
        document = json.loads(content, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{name} is not valid JSON: {error}. Repair it, or export again."
        ) from None
    version = document.pop("format", None) if isinstance(document, dict) else None
    require_format(path, version, FORMAT, "write_case")
    try:
        case = _fields(
            "the case", document, ["market", "price_cap"], ["gains", "controller", "reduced"]
        )
        market = _fields("market", case.pop("market"), ["q", "c", "a"], ["names", "x_min", "x_max"])
        gains = _fields("gains", case.pop("gains", {}), [], list(vars(Gains())))
        if not isinstance(case.get("reduced", False), bool):
            raise InputError(f"reduced must be true or false; got {case['reduced']!r}.")
        return closed_loop(Market(**market), gains=Gains(**gains), **case)
    except InputError as error:
        raise InputError(f"In {name}: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise ValueError(f"{key!r} is given twice")
        entries[key] = value
    return entries


def _fields(where: str, entries: object, needed: list[str], optional: list[str]) -> dict[str, Any]:
    if not isinstance(entries, dict):
        raise InputError(f"{where} must be a JSON object; got {entries!r:.40}.")
    for key in needed:
        if key not in entries:
            raise InputError(
                f"{where} has no {key!r}. Add it, or write the file with sce-control export."
            )
    for key in entries:
        if key not in needed + optional:
            raise InputError(
                f"{where} has an unknown entry {key!r}. {suggestion(key, needed + optional)}"
            )
    return entries
