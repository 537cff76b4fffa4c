"""What is true of a limit or a static block at all times, as products of two linear functions.

A row is a linear function of ``[z, w]``: the changes of the states and of the blocks' outputs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.certificates.curves import Curve

SECTOR, POPOV, COMPLEMENTARITY = "sector", "Popov", "complementarity"


@dataclass(frozen=True, eq=False)
class Product:
    """``left * right``, which is never negative; or, if `of_rate`, ``left * right'``.

    The second kind is half the rate of a term of ``V``, which is `stored`; or else it is zero.
    A product with a `reach` is at least ``|left| * reach``. So it is zero only in the mode at rest,
    and stays positive when any ``h z`` with ``|h z| < reach`` is taken from `right`.
    """

    label: str
    kind: str
    left: Array
    right: Array
    reach: float = 0.0
    of_rate: bool = False
    stored: Callable[[Array], Array] | None = None
    """A function of ``right @ z``, which is never negative."""
    ceiling: float = 0.0
    """It stores at most ``ceiling * right**2``; zero for the linear term of a held state."""
    grows: bool = False
    """Whether what is stored grows without bound both ways."""


class Edge(NamedTuple):
    """A linear law that a channel may follow: ``equation = 0``, with one state `fixed` or none."""

    name: str
    equation: Array
    fixed: int = -1


@dataclass(frozen=True, eq=False)
class Channel:
    """One entry of ``w``. It follows the law `rest` near the equilibrium.

    `departure` is zero exactly then, and so it is whenever `flat` is zero. The `edges` are the
    extreme laws that the `products` allow, the flattest last.
    The channel's output is of the size of `drive`.
    """

    label: str
    rest: Edge
    departure: Array
    edges: tuple[Edge, ...]
    drive: Array
    products: tuple[Product, ...]
    on_surface: bool = False
    flat: Array | None = None
    corners: tuple[Array, Array] | None = None
    """A static block's port, and the values at which it switches."""


def free_state(label: str, index: int, force: Array, rate: Array, room: float) -> Channel:
    """A state that rests `room` away from its nearer bound, with no `force` on it."""
    state = np.eye(1, len(force), index)[0]
    products = (
        Product(label, SECTOR, -force, state, room),
        Product(label, COMPLEMENTARITY, -force, state, of_rate=True),
    )
    free, held = Edge("free", force), Edge("held", rate, index)
    flat = state if room else None
    return Channel(label, free, force, (free, held), rate - force, products, not room, flat)


def held_state(
    label: str, index: int, force: Array, rate: Array, push: float, width: float
) -> Channel:
    """A state that the force `push` holds at one of its bounds, which are `width` apart.

    The force is now ``push - relief`` in size, and does no work while the state is `away`. So
    ``away * relief >= away * push``, and ``relief * away' = push * away'``.
    """
    away, relief = np.sign(push) * np.eye(1, len(force), index)[0], -np.sign(push) * force
    push = abs(push)
    stored = partial(np.multiply, 2 * push)
    products = [
        Product(label, SECTOR, away, relief, push),
        Product(label, COMPLEMENTARITY, relief, away, of_rate=True, stored=stored),
    ]
    least = relief - push / width * away
    if width < np.inf:
        products.append(Product(label, "range", away, least))
    held = Edge("held", rate, index)
    edges = Edge("released", least), held
    return Channel(label, held, away, edges, rate - force, tuple(products), flat=away)


def static_block(
    label: str, slope: float, curve: Curve, port: Array, output: Array, states: int
) -> Channel:
    """``output = slope * port + curve(port)``. Popov's terms need a port that reads only states."""
    low, high = curve.sector
    departure, over, under = (output - (slope + extra) * port for extra in (0, low, high))
    products = []
    if steepest := curve.steepest:
        # The port less this is like a saturation: past a corner it is at least `reach` in size.
        dead = departure / steepest
        products.append(Product(label, SECTOR, dead, port - dead, curve.reach))
    if not steepest or low + high != steepest:
        products.append(Product(label, "range" if steepest else SECTOR, over, -under))
    if low < high and not port[states:].any():
        for name, left, edge, sign in (("low", over, low, 1), ("high", -under, high, -1)):
            stored = partial(_area_beside, curve, edge, sign)
            grows = sign > 0 and curve.stays_above(low)
            kind = f"{POPOV} {name}"
            products.append(Product(label, kind, left, port, 0, True, stored, high - low, grows))
    edges = tuple(
        Edge(f"at a gain of {slope + extra:.4g}", row)
        for extra, row in {high: under, low: over}.items()
    )
    flat = output if curve.stays_above(-slope) else None
    rest, drive = Edge("at rest", departure), (high - low) * port
    corners = port, np.append(-curve.below.distances, curve.above.distances)
    on_surface = not curve.reach
    return Channel(label, rest, departure, edges, drive, (*products,), on_surface, flat, corners)


def whole_sector(label: str, slope: float, curve: Curve, port: Array, output: Array) -> Product:
    """The sector of a block that is split into layers, which theirs do not imply."""
    low, high = curve.sector
    return Product(label, "range", output - (slope + low) * port, (slope + high) * port - output)


def _area_beside(curve: Curve, edge: float, sign: int, v: Array) -> Array:
    return np.asarray(np.maximum(sign * (2 * curve.integral(v) - edge * v**2), 0))
