"""The blocks of the split-range loop on a feeder. The head's are those of the plain loop."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sce_control.arrays import Array
from sce_control.diagram.blocks.limited import limited_integrator
from sce_control.diagram.blocks.saturation import saturation
from sce_control.loop.feeder.zones import Zones, picks
from sce_control.loop.network.pieces import Piece, ready
from sce_control.loop.parts import AGENT_SIGNALS, Part
from sce_control.market.market import Market, bus_numbers

AT_AGENTS = frozenset({"local_price", "flow", "zone_spilled"})

INTERNAL = frozenset(
    {"unity", "up_bound", "down_bound", "line_capped", "local_price", "spill_wanted", "spillable"}
)

SIDES = (("up", "import_limit", "lower"), ("down", "export_limit", "upper"))
"""For each side: its integrator, the block that holds it, and its mode while it follows ``p``."""

CONSTANT = "constant"
"""The block that gives 1, of which the limits are multiples."""

_VECTORS = AGENT_SIGNALS | {"prices", "local_price"}


@dataclass(frozen=True, eq=False)
class Layout:
    """What the blocks are made from. A signal of the lines is indexed by the line's number.

    `metered` are the lines whose flow is measured, and `gains` is by line. Each agent spills
    `weights` times its zone's surplus. Those of a zone reach their generation together, unless
    that varies: then they do so `by_bus`. The integrators stay within `span`.
    """

    market: Market
    zones: Zones
    metered: Zones
    gains: Array
    kappa: float
    weights: Array
    by_bus: bool
    span: tuple[float, float]
    spills: Array
    """The agents for whom there is a block that spills."""

    def pieces(self) -> list[Piece]:
        """All but the agents, the head's meter and its integrator."""
        pieces = [*self._overrides(), *self._split_ranges(), *self._spilling()]
        return [piece for piece in pieces if piece.outputs]

    def flow_meter(self, signal: str, lines: Zones) -> Part:
        """The block that gives the flows of `lines` as `signal`."""
        behind = lines.behind(bus_numbers(self.market))
        spilled = "zone_spilled" if self.has_zones else "spilled"
        formulas = {"x": behind, "a": -behind, spilled: behind @ self.shares}
        return self.part(f"{signal}_meter", {signal: formulas}, {signal: lines.lines})

    @property
    def has_zones(self) -> bool:
        """Whether the loop differs from that without a feeder."""
        return len(self.metered.lines) > 0

    @cached_property
    def groups(self) -> Any:
        """A row for each agent, with a one in the column of those with whom it spills."""
        bus, spills = bus_numbers(self.market), self.spills
        keys = bus if self.by_bus else self.zones.of_bus[bus]
        found, group = np.unique(keys[spills], return_inverse=True)
        return sparse.csr_array(
            picks(np.flatnonzero(spills), len(bus)).T @ picks(group, len(found))
        )

    @cached_property
    def shares(self) -> Any:
        """`groups`, with each agent's share of the `weights`."""
        weighted = self.groups.multiply(self.weights[:, None])
        totals = weighted.sum(axis=0)
        return sparse.csr_array(weighted.multiply(1 / np.where(totals > 0, totals, 1)))

    def of_integrators(self, matrix: Any) -> dict[str, Any]:
        """A matrix over the integrators, as a formula."""
        ups = 1 + int(self.zones.sides[0].sum())
        return {"s": matrix[:, :1], "up": matrix[:, 1:ups], "down": matrix[:, ups:]}

    def part(
        self,
        name: str,
        formulas: Mapping[str, Mapping[str, Any]],
        indices: Mapping[str, Array] | None = None,
    ) -> Part:
        """A block of `formulas` by target and source, less those between signals of no width."""
        kept = {
            (target, source): value
            for target, terms in formulas.items()
            for source, value in terms.items()
            if not sparse.issparse(value) or min(value.shape)
        }
        return Part(name, {}, kept, vectors=_VECTORS, indices={**self._indices, **(indices or {})})

    @cached_property
    def _indices(self) -> dict[str, Array]:
        names = ("line_s", "line_capped", "line_price", "line_nu", "line_surplus")
        indices = dict.fromkeys(names, self.zones.lines) | {"flow": self.metered.lines}
        for side, (name, _, _) in enumerate(SIDES):
            indices |= dict.fromkeys((name, f"{name}_bound"), self.zones.sides[side].nonzero()[0])
            indices[f"{name}_error"] = self.metered.sides[side].nonzero()[0]
        spilling = ("spill_wanted", "spillable", "zone_spilled") if self.has_zones else ()
        return indices | dict.fromkeys(spilling, np.arange(self.groups.shape[1]))

    def _labels(self, signal: str) -> list[str]:
        return [f"{signal}[{k}]" for k in self._indices[signal].tolist()]

    def _overrides(self) -> list[Piece]:
        """``up' = k (f - limit)`` above ``p``, and ``down' = k (f + limit)`` below it."""
        zones, metered = self.zones, self.metered.lines
        pieces: list[Piece] = [self.flow_meter("flow", self.metered)]
        formulas = {"line_s": self.of_integrators(zones.signals[1:])}
        for (name, block, _), sign in zip(SIDES, (1, -1), strict=True):
            lines = self._indices[f"{name}_error"]
            formulas[f"{name}_error"] = {
                "flow": picks(metered.searchsorted(lines), len(metered)),
                "unity": sparse.csr_array(-sign * zones.tree.capacity[zones.tree.far[lines], None]),
            }
            if not len(lines := self._indices[name]):
                continue
            formulas[f"{name}_bound"] = self.of_integrators(zones.upstream(lines))
            p, errors = self._labels(f"{name}_bound"), [f"{name}_error[{k}]" for k in lines]
            lower, upper = (p, self.span[1]) if sign > 0 else (self.span[0], p)
            outputs, gains = self._labels(name), self.gains[lines]
            pieces.append(ready(limited_integrator(lower, upper, gains, errors, outputs, block)))
        constant = saturation(1, 1, inputs="price_cap", outputs="unity", name=CONSTANT)
        return [*pieces, ready(constant), self.part("override", formulas)]

    def _split_ranges(self) -> list[Piece]:
        """Each zone's price and ``nu``, and their way to its agents."""
        floor, count = self.market.price_floor, len(self.zones.lines)
        capped, pieces = "price" if floor is None else "capped", list[Piece]()
        formulas: dict[str, dict[str, Any]] = {}
        for of in ("", "line_")[: 1 + bool(count)]:
            s, top, price = (
                self._labels(of + name) if of else name for name in ("s", capped, "price")
            )
            cap = saturation(-np.inf, "price_cap", inputs=s, outputs=top, name=f"{of}cap")
            pieces.append(ready(cap))
            each = sparse.eye_array(count if of else 1, format="csr")
            formulas[f"{of}nu"] = {f"{of}s": self.kappa * each, of + capped: -self.kappa * each}
            if floor is not None:
                block = saturation(floor, np.inf, inputs=top, outputs=price, name=f"{of}floor")
                pieces.append(ready(block))
                formulas[f"{of}surplus"] = {f"{of}price": each, of + capped: -each}
        members = self.zones.members(bus_numbers(self.market))
        shares = sparse.csr_array(members.multiply(1 / self.market.q[:, None]))
        paid = _of_zones(members, "price")
        return [
            *pieces,
            self.part("controller", formulas),
            self.part("share", {"u": _of_zones(shares, "nu"), "local_price": paid, "prices": paid}),
        ]

    def _spilling(self) -> list[Piece]:
        if not (count := self.groups.shape[1]):
            return []
        members = self.zones.members(bus_numbers(self.market))
        slopes = sparse.csr_array(self.groups.T.multiply(self.weights) @ members)
        formulas = {
            "spill_wanted": _of_zones(slopes, "surplus"),
            "spillable": {"a": sparse.csr_array(self.groups.T)},
        }
        most, wanted, spilled = map(self._labels, ("spillable", "spill_wanted", "zone_spilled"))
        total = {"spilled": {"zone_spilled": sparse.csr_array(np.ones((1, count)))}}
        return [
            self.part("generation", formulas),
            ready(saturation(-np.inf, most, inputs=wanted, outputs=spilled, name="spill")),
            self.part("spill_total", total),
        ]


def channel_label(block: str, place: int, width: int) -> str:
    """What the simulator calls one channel of a saturation."""
    return block if width == 1 else f"{block}[{place}]"


def _of_zones(matrix: Any, signal: str) -> dict[str, Any]:
    return {signal: matrix[:, :1], f"line_{signal}": matrix[:, 1:]}
