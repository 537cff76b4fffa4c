"""Find a signal by its name, in a diagram or in those nested in it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.composition import require_system, wiring_of
from sce_control.diagram.connections import Wiring
from sce_control.errors import InputError, listing, suggestion

_UNNAMED = re.compile(r"sys\[\d+\].*")


class Site(NamedTuple):
    """The `ports` of one `block`, in the diagram that `path` leads down to.

    A ``'source'`` is a block's output, for all that read it; a ``'reader'`` is one block's input.
    ``'outside'`` is an input of the whole.
    """

    path: tuple[int, ...]
    side: Literal["source", "reader", "outside"]
    block: int
    ports: Array
    labels: list[str]


class _Terminal(NamedTuple):
    """All inputs or all outputs of a block. `names` are those of the blocks down to it."""

    site: Site
    names: tuple[str, ...]


def require_wiring(sys: Any) -> Wiring:
    """The blocks and connections of `sys`."""
    require_system(sys)
    wiring = wiring_of(sys)
    if wiring is None:
        raise InputError(
            f"{sys.name!r} is one block, with no signals inside it. python-control's feedback, * "
            "and + merge linear systems into one. Connect the blocks with sce.interconnect."
        )
    return wiring


def stacked(wiring: Wiring, site: Site) -> Array:
    """The places of the ports of `site` among the inputs, or the outputs, of all blocks."""
    before = () if site.side == "outside" else wiring.blocks[: site.block]
    return site.ports + sum(b.ninputs if site.side == "reader" else b.noutputs for b in before)


def is_read(sys: Any, site: Site) -> bool:
    """Whether another block of the same diagram reads the source `site`."""
    wiring = _wiring_at(sys, site.path)
    return bool(wiring.connect_map[:, stacked(wiring, site)].count_nonzero())


def find_signal(sys: Any, name: object) -> Site:
    """The signal `name`: a label, the base name of a vector, or either after ``'block.'``."""
    if not isinstance(name, str):
        raise InputError(f"A signal is given by its name, such as 'u'; got {name!r:.80}.")
    *prefix, signal = name.split(".")
    terminals = list(_terminals(sys, (), ()))
    found: dict[tuple[int, ...], list[_Terminal]] = {}
    for site, names in terminals:
        ports = [k for k, label in enumerate(site.labels) if signal in (label, base_name(label))]
        if ports:
            site = site._replace(ports=np.array(ports), labels=[site.labels[k] for k in ports])
            if (rank := _rank(sys, site, names, tuple(prefix))) is not None:
                found.setdefault(rank, []).append(_Terminal(site, names))
    if not found:
        known = [base_name(label) for site, _ in terminals for label in site.labels]
        if prefix:
            known = [f"{t.names[-1]}.{base_name(s)}" for t in terminals for s in t.site.labels]
        raise InputError(f"There is no signal {name!r} in {sys.name!r}. {suggestion(name, known)}")
    best = found[min(found)]
    if len(best) > 1:
        choices = listing([repr(".".join([*names, signal])) for _, names in best])
        raise InputError(f"{name!r} names {len(best)} signals. Choose from {choices}.")
    return _lifted(sys, best[0].site)


def find_signal_parts(sys: Any, name: object) -> list[Site]:
    """As `find_signal`, for a vector whose channels may come from several blocks."""
    labels = {
        label: None
        for site, _ in _terminals(sys, (), ())
        for label in site.labels
        if not site.path and site.side == "source" and base_name(label) == name != label
    }
    try:
        return [find_signal(sys, name)]
    except InputError:
        if len(labels) < 2:
            raise
    return [find_signal(sys, label) for label in sorted(labels, key=lambda s: (len(s), s))]


def base_name(label: str) -> str:
    """``'x'`` for ``'x[2]'``."""
    return label.partition("[")[0]


def _terminals(sys: Any, path: tuple[int, ...], names: tuple[str, ...]) -> Iterator[_Terminal]:
    wiring, none = require_wiring(sys), np.zeros(0, dtype=int)
    if not path:
        yield _Terminal(Site(path, "outside", 0, none, sys.input_labels), (sys.name,))
    for index, (name, block) in enumerate(zip(wiring.names(), wiring.blocks, strict=True)):
        yield _Terminal(Site(path, "source", index, none, block.output_labels), (*names, name))
        yield _Terminal(Site(path, "reader", index, none, block.input_labels), (*names, name))
        if wiring_of(block) is not None:
            yield from _terminals(block, (*path, index), (*names, name))


def _rank(
    sys: Any, site: Site, names: tuple[str, ...], prefix: tuple[str, ...]
) -> tuple[int, ...] | None:
    """The lowest rank is the signal that is meant; None if `prefix` rules `site` out."""
    depth, reader = len(site.path), site.side == "reader"
    unread = site.side == "source" and not is_read(sys, site)
    if not prefix:
        # What * and feedback make has python-control's default labels, which nobody means.
        default = site.labels[0].startswith("y[" if site.side == "source" else "u[")
        default = default and bool(_UNNAMED.fullmatch(names[-1]))
        vector_reader = reader and "[" in site.labels[0]
        return default or vector_reader, reader, unread, depth, site.side == "outside"
    if site.side != "outside" and names[-len(prefix) :] == prefix:
        return 0 if reader else 2, depth
    if not reader and not unread and names[:-1][-len(prefix) :] == prefix:
        return 1, depth
    return None


def _wiring_at(sys: Any, path: tuple[int, ...]) -> Wiring:
    for index in path:
        sys = require_wiring(sys).blocks[index]
    return require_wiring(sys)


def _lifted(sys: Any, site: Site) -> Site:
    """A signal that only leaves its diagram passes to another block one level up."""
    while site.path and site.side == "source" and not is_read(sys, site):
        wiring = _wiring_at(sys, site.path)
        columns = wiring.output_map[:, stacked(wiring, site)].toarray()
        ports = columns.argmax(axis=0)
        plain = (columns == (np.arange(len(columns))[:, None] == ports)).all()
        if not plain or wiring.output_map[ports].count_nonzero() != len(ports):
            break
        site = site._replace(path=site.path[:-1], block=site.path[-1], ports=ports)
    return site
