"""The lines of a pandapower network. It is read as tables, so pandapower is not imported."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from sce_control.errors import InputError, TableWarning, listing

KW_PER_MW = 1000

# Branches that steer their own flow, which a line does not.
_STEERED = ("dcline", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar")


class _Branch(NamedTuple):
    """`limit` is in MW. Parallel branches share a flow by `reactance`, per unit of 1 MVA."""

    start: str
    stop: str
    limit: float
    reactance: float


def radial_lines(net: Any, head: str | None) -> tuple[list[tuple[str, str, float]], str]:
    """The rows ``(from, to, limit in kW)`` that the head supplies, and the head."""
    if not isinstance(net, Mapping) or not {"bus", "line", "switch", "ext_grid"} <= net.keys():
        raise InputError(
            f"net must be a pandapower network; got {type(net).__name__}. "
            "Load a file with pandapower.from_json first."
        )
    live = {str(bus.Index) for bus in _in_service(net, "bus")}
    dead = {str(index) for index in net["bus"].index} - live
    grids = [str(grid.bus) for grid in _in_service(net, "ext_grid")]
    grids += [str(gen.bus) for gen in _in_service(net, "gen") if getattr(gen, "slack", False)]
    grids = [bus for bus in dict.fromkeys(grids) if bus in live]
    head = _head(head, grids, live)

    # Buses that ideal switches join are one node, so a ring of them is no cycle.
    nodes, ties = DisjointSet(live), []
    for switch in _couplers(net):
        ends = str(switch.bus), str(switch.element)
        if not switch.z_ohm > 0 and set(ends) <= live and nodes.merge(*ends):
            ties.append((*ends, np.inf))
    parallel: dict[frozenset[str], list[_Branch]] = {}
    for branch in _branches(net):
        if dead.isdisjoint(branch[:2]):
            joined = frozenset(nodes[bus] if bus in live else bus for bus in branch[:2])
            if len(joined) == 2:
                parallel.setdefault(joined, []).append(branch)
    lines = [(*same[0][:2], KW_PER_MW * _joint_limit(same)) for same in parallel.values()] + ties

    parts = DisjointSet([*live, *(bus for line in lines for bus in line[:2])])
    for start, stop, _ in lines:
        parts.merge(start, stop)
    supplied = parts.subset(head)
    _require_one_source(net, supplied, {nodes[bus] for bus in grids if bus in supplied})
    _warn_of_the_unsupplied(net, live.difference(supplied, *map(parts.subset, grids)))
    return [line for line in lines if line[0] in supplied], head


def _in_service(net: Any, table: str) -> list[Any]:
    return [row for row in net[table].itertuples() if row.in_service] if table in net else []


def _couplers(net: Any) -> list[Any]:
    return [switch for switch in net["switch"].itertuples() if switch.et == "b" and switch.closed]


def _head(head: str | None, grids: list[str], live: set[str]) -> str:
    if head is None and len(grids) != 1:
        found = f"external grids at the buses {listing(grids)}" if grids else "no external grid"
        raise InputError(f"The network has {found} in service. Name the feeder's bus with head=.")
    if head is not None and head not in live:
        raise InputError(f"The network has no bus {head!r} in service. Give head as a bus's index.")
    return head or grids[0]


def _branches(net: Any) -> Iterator[_Branch]:
    switches = [switch for switch in net["switch"].itertuples() if not switch.closed]
    opened = {(switch.et, switch.element) for switch in switches}
    open_sides = {(switch.element, switch.bus) for switch in switches if switch.et == "t3"}
    kilovolts = net["bus"]["vn_kv"].to_dict()
    for line in _in_service(net, "line"):
        if ("l", line.Index) not in opened:
            voltage = kilovolts[line.from_bus]
            rating = np.sqrt(3) * voltage * line.max_i_ka * line.df * line.parallel
            reactance = line.x_ohm_per_km * line.length_km / line.parallel / voltage**2
            yield _Branch(str(line.from_bus), str(line.to_bus), rating * _loading(line), reactance)
    for trafo in _in_service(net, "trafo"):
        if ("t", trafo.Index) not in opened:
            size = trafo.sn_mva * trafo.parallel
            percent = np.sqrt(max(trafo.vk_percent**2 - trafo.vkr_percent**2, 0))
            reactance = percent / 100 / size * (trafo.vn_lv_kv / kilovolts[trafo.lv_bus]) ** 2
            limit = size * trafo.df * _loading(trafo)
            yield _Branch(str(trafo.hv_bus), str(trafo.lv_bus), limit, reactance)
    for trafo in _in_service(net, "trafo3w"):
        for side in ("hv", "mv", "lv"):
            bus, rating = getattr(trafo, f"{side}_bus"), getattr(trafo, f"sn_{side}_mva")
            if (trafo.Index, bus) not in open_sides:
                ends = str(bus), f"trafo3w {trafo.Index}"
                start, stop = ends if side == "hv" else ends[::-1]
                yield _Branch(start, stop, rating * _loading(trafo), np.nan)
    for part in _in_service(net, "impedance"):
        yield _Branch(str(part.from_bus), str(part.to_bus), part.sn_mva, part.xft_pu / part.sn_mva)
    for switch in _couplers(net):
        if switch.z_ohm > 0:
            # pandapower takes a switch's resistance as twice its reactance.
            reactance = switch.z_ohm / np.sqrt(5) / kilovolts[switch.bus] ** 2
            yield _Branch(str(switch.bus), str(switch.element), np.inf, reactance)


def _loading(element: Any) -> float:
    percent = getattr(element, "max_loading_percent", None)
    # To pandapower's optimal power flow, a loading of zero is no limit.
    return 1.0 if percent is None or np.isnan(percent) else percent / 100 or np.inf


def _joint_limit(branches: list[_Branch]) -> float:
    """The flow at which the first of some parallel `branches` is full."""
    if len(branches) == 1:
        return branches[0].limit
    limits, reactances = np.array([branch[2:] for branch in branches]).T
    if not (reactances > 0).all():
        raise InputError(
            f"The parallel branches from bus {branches[0].start} to bus {branches[0].stop} need a "
            "positive reactance each, to share their flow. Give them one, or join them into one."
        )
    return float(np.fmin.reduce(limits * reactances) * (1 / reactances).sum())


def _require_one_source(net: Any, supplied: set[str], sources: set[str]) -> None:
    if len(sources) > 1:
        raise InputError(
            f"The external grids at the buses {listing(sorted(sources))} are joined, which closes "
            "a cycle through the grid above. Open a switch between them, or remove one."
        )
    for table in _STEERED:
        for element in _in_service(net, table):
            ends = (getattr(element, end, None) for end in ("bus", "from_bus", "to_bus"))
            if not supplied.isdisjoint(map(str, ends)):
                raise InputError(
                    f"The network's {table} {element.Index} steers its own flow, which a feeder's "
                    "line does not. Take it out of service, and model it by agents at its ends."
                )


def _warn_of_the_unsupplied(net: Any, unsupplied: set[str]) -> None:
    tables = ("load", "sgen", "gen", "storage", "motor", "asymmetric_load", "asymmetric_sgen")
    used = {row.bus for table in tables for row in _in_service(net, table)}
    lost = sorted(bus for bus in used if str(bus) in unsupplied)
    if lost:
        warnings.warn(
            f"The feeder leaves out an island with load or generation: the buses {listing(lost)}. "
            "To take them in, close a switch or put a line in service.",
            TableWarning,
            stacklevel=4,
        )
