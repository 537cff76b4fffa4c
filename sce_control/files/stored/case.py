"""A market with its cap, gains, controller and links, as JSON."""

from __future__ import annotations

import json
from typing import Any

from sce_control.errors import InputError, suggestion
from sce_control.files.stored.atomic import PathLike, write_whole
from sce_control.files.stored.blocks import block_data, block_from
from sce_control.files.stored.json_text import json_text
from sce_control.files.stored.versions import read_bytes, require_format
from sce_control.loop.closed import (
    MarketLoop,
    closed_loop,
    controller_of,
    insertions_of,
    require_loop,
    with_block,
)
from sce_control.loop.gains import Gains
from sce_control.loop.links import Links
from sce_control.market.feeders.feeder import Feeder
from sce_control.market.market import Market

FORMAT = 2
"""The newest. A loop that the first release could hold is still written in format 1."""

_NEW_IN_CASE = ["links", "insertions"]
_NEW_IN_MARKET = ["price_floor", "feeder", "bus", "unit"]


def write_case(loop: MarketLoop, path: PathLike) -> None:
    """Store `loop` as JSON, to the last bit, for `read_case` and ``sce-control study``.

    A controller of your own is stored as its blocks and connections, never as code. Where a
    function made it, the file holds the block for this market.
    """
    write_whole(path, case_bytes(loop))


def case_bytes(loop: MarketLoop) -> bytes:
    """The content that `write_case` writes."""
    require_loop(loop)
    law, market = controller_of(loop), _market_data(loop.market)
    document: dict[str, Any] = {
        "format": FORMAT,
        "price_cap": loop.price_cap,
        "controller": law.name if law.block is None else block_data(law.block),
        # As asked for, so that another controller does not inherit the plant of this one.
        "reduced": law.setting.reduced,
        "gains": vars(loop.gains),
        "market": market,
    }
    if loop.links:
        document["links"] = vars(loop.links)
    if inserted := insertions_of(loop):
        document["insertions"] = [{"signal": s, "block": block_data(b)} for s, b in inserted]
    if law.in_format_one and not {*document, *market} & {*_NEW_IN_CASE, *_NEW_IN_MARKET}:
        document["format"] = 1
    return json_text(document).encode() + b"\n"


def read_case(path: PathLike) -> MarketLoop:
    """The loop that `write_case` or ``sce-control export`` stored. No code in a file is run."""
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
        return _loop(document)
    except InputError as error:
        raise InputError(f"In {name}: {error}") from None


def _market_data(market: Market) -> dict[str, Any]:
    columns = ["names", "q", "c", "a"] + ["x_min", "x_max"] * market.has_limits
    data = {name: getattr(market, name) for name in columns}
    if market.price_floor is not None:
        data["price_floor"] = market.price_floor
    if (feeder := market.feeder) is not None:
        data["feeder"] = {"lines": feeder.lines, "head": feeder.head, "unit": feeder.unit}
        data |= {"bus": market.bus, "unit": market.unit}
    return data


def _loop(document: dict[str, Any]) -> MarketLoop:
    optional = ["gains", "controller", "reduced", *_NEW_IN_CASE]
    case = _fields("the case", document, ["market", "price_cap"], optional)
    optional = ["names", "x_min", "x_max", *_NEW_IN_MARKET]
    market = _fields("market", case.pop("market"), ["q", "c", "a"], optional)
    gains = _fields("gains", case.pop("gains", {}), [], list(vars(Gains())))
    if not isinstance(case.get("reduced", False), bool):
        raise InputError(f"reduced must be true or false; got {case['reduced']!r}.")
    if market.get("feeder") is not None:
        market["feeder"] = Feeder(
            **_fields("feeder", market["feeder"], ["lines"], ["head", "unit"])
        )
    if case.get("links") is not None:
        case["links"] = Links(**_fields("links", case["links"], [], ["delay", "period"]))
    if isinstance(case.get("controller"), dict):
        case["controller"] = block_from(case["controller"])
    insertions = case.pop("insertions", [])
    if not isinstance(insertions, list):
        raise InputError(f"insertions must be a list; got {insertions!r:.40}.")
    loop = closed_loop(Market(**market), gains=Gains(**gains), **case)
    for entry in insertions:
        _fields("an insertion", entry, ["signal", "block"], [])
        loop = with_block(loop, entry["signal"], block_from(entry["block"]))
    return loop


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
