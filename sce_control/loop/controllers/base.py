"""What every controller offers to the rest of the package."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.loop.links import Links
from sce_control.loop.network.pieces import Piece
from sce_control.loop.parts import Bounds, Part, joined
from sce_control.loop.plant import plant_parts, require_known
from sce_control.loop.rest import Rest
from sce_control.market.market import Market

if TYPE_CHECKING:
    from sce_control.loop.gains import Gains

LYAPUNOV_NOTE = (
    "V is the paper's Lyapunov function of z, the distance from the equilibrium, and |Bz|^2 is "
    "the rate at which it falls."
)


@dataclass(frozen=True, eq=False)
class Setting:
    """What a controller is made for. `gains` are as the user gave them."""

    market: Market
    price_cap: float
    gains: Gains
    reduced: bool
    links: Links | None = None


class Condition(NamedTuple):
    """A condition of a proof, checked on the loop at hand."""

    name: str
    met: bool
    detail: str


class Proof(NamedTuple):
    """Why the loop converges from every start; or, unless `is_global`, why that is not known."""

    is_global: bool
    sentence: str
    conditions: tuple[Condition, ...] = ()
    gain_bound: float | None = None
    converges: bool = False
    """Whether it shows by itself that ``x`` and the price converge, whatever the poles are."""


class Controller(ABC):
    """A controller in one `setting`. The class attributes say what holds in any setting."""

    name: ClassVar[str]
    title: ClassVar[str]
    """What to call it in a sentence."""
    explanation: ClassVar[str] = ""
    """Its modes and the terms of its checks, for a report."""

    acts: ClassVar[bool] = True
    """Whether it tries to hold the cap at all."""
    holds_cap_with_limits: ClassVar[bool] = False
    honours_floor: ClassVar[bool] = False
    knows_lines: ClassVar[bool] = False
    has_integral_gain: ClassVar[bool] = False
    tunable: ClassVar[bool] = False
    """Whether `tune` finds its gains."""
    dissipative: ClassVar[bool] = False
    """Whether the paper's ``V`` never rises in its loop."""
    small_gain: ClassVar[bool] = False
    """Whether it is a system from ``x`` to ``u`` whose scaled norm is at most 1."""
    limited_state: ClassVar[str | None] = None
    """The state that is held in the mode ``'clamped'``."""
    structured: ClassVar[bool] = False
    """Whether its parts keep to the paper's signals and pattern, as `loop/structured/` needs."""
    anti_windup: ClassVar[tuple[str, ...]] = ()
    """States whose limits only stop windup. A run that starts beyond one moves it out."""
    in_format_one: ClassVar[bool] = False
    """Whether a case file of format 1 may name it."""

    at_agents = frozenset({"x", "rho", "u", "pi"})
    """The signals that are made on the agents' side of the links."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.market, self.price_cap = setting, setting.market, setting.price_cap
        require_known(self.market, self.title, self.honours_floor, self.knows_lines)

    @abstractmethod
    def own_parts(self) -> Sequence[Piece]:
        """Its blocks, which give ``u``."""

    def rest_at(self, market: Market, price_cap: float) -> Rest | None:
        """Where its loop rests when ``c``, ``a`` and the cap are these; None to have it sought."""
        return None

    def proof(self) -> Proof:
        """What is proven beyond the neighbourhood of the equilibrium."""
        return Proof(False, "Nothing is proven for starts far from it.")

    def bounds(self, c: Array, price_cap: Array) -> Bounds:
        """The limits of its states, under schedules with a column for each time."""
        return {}

    def acting(self, mode: str) -> dict[str, str] | None:
        """The limits and switching blocks that act in `mode`; None if only a rest point can say."""
        return {self.limited_state: "lower"} if self.limited_state and mode == "clamped" else {}

    def mode_at(self, acting: Mapping[str, str]) -> str:
        """The name of the mode in which these limits and switching blocks act."""
        named = (mode for mode in self.modes if acting.keys() & (self.acting(mode) or {}).keys())
        return next(named, "free")

    def owns(self, label: str) -> bool:
        """Whether the limit or switching block with this label decides its mode."""
        return any(label in (self.acting(mode) or {}) for mode in self.modes)

    def scheduled_signals(self, a: Array) -> Mapping[str, Array]:
        """Signals of its parts that, under the schedule `a`, no formula gives rightly."""
        return {}

    def spill(self, signals: Mapping[str, Array], a: Array, agents: Array) -> Array | None:
        """What each of `agents` spills in a run with these `signals`, if any can."""
        return None

    def price_range(self, price_cap: Any) -> tuple[Any, Any]:
        """Bounds that the price never passes."""
        return -np.inf, np.inf

    def near_rest(self) -> Controller:
        """This controller less the blocks that no small motion round its rest point reaches."""
        return self

    def slowness(self) -> str:
        """A sentence on why its loop creeps near the rest point, if it knows."""
        return ""

    @property
    def controls_lines(self) -> bool:
        """Whether it has blocks on some of a feeder's lines."""
        return False

    @property
    def internal(self) -> frozenset[str]:
        """The signals of its parts that only serve the wiring."""
        return frozenset()

    def warnings(self) -> list[str]:
        """What its user would not expect in this setting."""
        return []

    @property
    def block(self) -> Any:
        """The user's block that it is, if any."""
        return None

    @property
    def choice(self) -> Any:
        """The argument ``controller`` that makes it again."""
        return self.name

    @property
    def description(self) -> str:
        """`title`, with the values that matter."""
        return self.title

    @property
    def gains(self) -> Gains:
        """The gains in use, with its defaults filled in."""
        return self.setting.gains

    @property
    def reduced(self) -> bool:
        """Whether the agents are those of the reduced plant."""
        return self.setting.reduced

    @property
    def modes(self) -> tuple[str, ...]:
        return ("clamped", "free") if self.limited_state else ("free",)

    @cached_property
    def rest(self) -> Rest | None:
        return self.rest_at(self.market, self.price_cap)

    def plant(self) -> list[Part]:
        """The agents and the operator."""
        return plant_parts(self.market.q, vars(self.setting.gains), self.reduced)

    def parts(self) -> list[Piece]:
        """Every block of the loop, in the order of the state."""
        return [*self.plant(), *self.own_parts()]

    def stored_blocks(self, bounds: Bounds) -> Mapping[str, Any]:
        """The plant and its own blocks as systems, by the names that they have in a .mat file."""
        return self._systems([joined("plant", self.plant()), *self.own_parts()], bounds)

    def _systems(self, pieces: Sequence[Piece], bounds: Bounds) -> dict[str, Any]:
        count = len(self.market)
        return {
            piece.name: piece.system(count, bounds)
            if isinstance(piece, Part)
            else piece.system(count)
            for piece in pieces
        }
