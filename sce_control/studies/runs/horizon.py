"""The default time points of a run: long enough to settle, fine enough to show the swings."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.flows.series import growth_rate
from sce_control.loop.closed import (
    MarketLoop,
    controller_of,
    has_rest,
    is_structured,
    mode_names,
    rest_point,
)
from sce_control.loop.parts import joined
from sce_control.loop.structured.views import equations_of
from sce_control.studies.spectra import core_size, mode_spectrum
from sce_control.studies.stability.network import largest_block, network_mode

_TIME_CONSTANTS = 10
_POINTS_PER_PERIOD = 12
_MOST_POINTS = 200_001
_MOST_SAMPLES = 15_000_000
_PERIODS_WITHOUT_DECAY = 100
# Past this size eigenvalues cost more than the run, which then lasts a fixed number of periods.
_LARGEST_SPECTRUM = 1600
_PERIODS_WITHOUT_SPECTRUM = 1000
_LARGEST_NETWORK_SPECTRUM = 600
_AGENT_TIME_CONSTANTS = 100
_MOST_STRETCH = 27
_AT_ORIGIN = 1e-12
# A mode shows in the price if its share there is this part of the largest.
_SHOWS_IN_PRICE = 0.05


class Horizon(NamedTuple):
    """A run to `end`. `decay_rate` is None where it is unknown."""

    end: float
    longest: float
    fastest: float
    most_points: int
    decay_rate: float | None

    def times(self, end: float) -> Array:
        points = _POINTS_PER_PERIOD * end * self.fastest / (2 * np.pi)
        return np.linspace(
            0, end, int(np.clip(100 * (points // 100), 1000, self.most_points - 1)) + 1
        )


def default_horizon(loop: MarketLoop, recorded_states: int) -> Horizon:
    """Ten time constants, or as long as the grid can show the price's oscillation."""
    most_points = int(np.clip(_MOST_SAMPLES // recorded_states, 1001, _MOST_POINTS))
    if not is_structured(loop):
        return _network_horizon(loop, most_points)
    if core_size(loop) > _LARGEST_SPECTRUM:
        fastest = growth_rate(abs(equations_of(loop).scaled().matrix()))
        end = _rounded(_PERIODS_WITHOUT_SPECTRUM * 2 * np.pi / fastest)
        return Horizon(end, end, fastest, most_points, None)
    names = mode_names(loop) if rest_point(loop).on_surface else [loop.equilibrium_mode]
    found = min((mode_spectrum(loop, name) for name in names), key=lambda each: each.decay_rate)
    core, decay = found.spectra[0].values, found.decay_rate
    showing = core[found.price_shares >= _SHOWS_IN_PRICE * found.price_shares.max()]
    period = 2 * np.pi / (showing.imag.max() or np.abs(showing).min() or 1.0)
    longest = _rounded(period * most_points / _POINTS_PER_PERIOD)
    if decay > 0:
        end = min(_rounded(_TIME_CONSTANTS / decay), longest)
    else:
        end = longest = _rounded(
            min(_PERIODS_WITHOUT_DECAY * period, 5 / -decay if decay else np.inf)
        )
    return Horizon(end, longest, float(found.distinct.imag.max()), most_points, decay)


def _network_horizon(loop: MarketLoop, most_points: int) -> Horizon:
    """A switching block can make the run far slower than its mode at rest, but not endless."""
    poles = np.zeros(0)
    if largest_block(loop) > _LARGEST_NETWORK_SPECTRUM:
        plant = joined("plant", controller_of(loop).plant()).matrices(len(loop.market))[0]
        fastest = growth_rate(abs(plant))
        end = _rounded(_PERIODS_WITHOUT_SPECTRUM * 2 * np.pi / fastest)
        return Horizon(min(end, _agents_time(loop)), end, 0.0, most_points, None)
    if has_rest(loop):
        rest = rest_point(loop)
        modes = [network_mode(loop, name) for name in rest.touching or [rest.mode]]
        if not any(np.isnan(each.mode.decay_rate) for each in modes):
            poles = np.concatenate([each.visible for each in modes])
        if not rest.price_is_unique:
            # A signal that no agent follows stays where it is, and has nothing to settle to.
            poles = poles[np.abs(poles) > _AT_ORIGIN * np.abs(poles).max(initial=0)]
    if not poles.any():
        end = _agents_time(loop)
        return Horizon(end, _MOST_STRETCH * end, 0.0, most_points, None)
    decay = 0.0 - float(poles.real.max())
    # What dies out within a hundredth of the run needs no points of its own.
    lasting = poles[poles.real >= -100 * abs(decay) - 1e-3 * np.abs(poles).max()]
    fastest = float(np.abs(lasting.imag).max())
    slowest = np.abs(poles[poles != 0][np.argmax(poles[poles != 0].real)])
    period = 2 * np.pi / slowest
    if decay > 0:
        shown = _rounded(period * most_points / _POINTS_PER_PERIOD)
        end = min(_rounded(_TIME_CONSTANTS / decay), shown)
        return Horizon(end, min(_MOST_STRETCH * end, shown), fastest, most_points, decay)
    end = _rounded(min(_PERIODS_WITHOUT_DECAY * period, 5 / -decay if decay else np.inf))
    return Horizon(end, end, fastest, most_points, decay)


def _agents_time(loop: MarketLoop) -> float:
    return _rounded(_AGENT_TIME_CONSTANTS / np.min(loop.gains.x * loop.market.q))


def _rounded(time: float) -> float:
    return float(f"{time:.2g}")
