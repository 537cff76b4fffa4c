"""The gain of each equation of the loop."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sce_control.arrays import Array, Immutable, positive_number, real_array
from sce_control.errors import InputError, require_type, suggestion
from sce_control.loop.balancing import balanced_gains
from sce_control.loop.equations import ORDER, SCALARS
from sce_control.market.market import Market, require_curvature


class Gains(Immutable):
    """Positive factors on the right-hand sides of the loop. The paper's are all 1.

    They change neither the equilibrium nor the Lyapunov argument.

    Parameters
    ----------
    x, rho, eps, u, pi : float or array_like
        One gain for all agents, or one for each.
    price, nu, mu : float
    integral : float, optional
        The gain ``k`` of the integral or the split-range controller. By default, half the largest
        for which convergence is proven.

    Examples
    --------
    >>> sce.Gains(u=2, nu=0.5)
    Gains(u=2, nu=0.5)
    """

    x: float | Array
    rho: float | Array
    eps: float | Array
    price: float
    u: float | Array
    pi: float | Array
    nu: float
    mu: float
    integral: float | None

    def __init__(
        self,
        x: ArrayLike = 1,
        rho: ArrayLike = 1,
        eps: ArrayLike = 1,
        price: float = 1,
        u: ArrayLike = 1,
        pi: ArrayLike = 1,
        nu: float = 1,
        mu: float = 1,
        integral: float | None = None,
    ) -> None:
        given = zip(ORDER, (x, rho, eps, price, u, pi, nu, mu), strict=True)
        self._set(**{name: _checked(name, value) for name, value in given})
        self._set(integral=None if integral is None else _checked("integral", integral))

    @classmethod
    def balanced(cls, market: Market) -> Gains:
        """Gains that give every agent the same local dynamics.

        The loop's speed then depends neither on the number of agents nor on the units. They
        change the plant's rates too, and the operator needs the totals of ``1/q`` and ``1/q**3``.
        """
        require_curvature(market, "Gains.balanced")
        return cls(**balanced_gains(market.q))

    def replace(self, **changes: Any) -> Gains:
        """A copy with some gains changed, as in ``gains.replace(integral=0.1)``."""
        for name in changes.keys() - self.__dict__.keys():
            raise InputError(f"There is no gain {name!r}. {suggestion(name, self.__dict__)}")
        return Gains(**(self.__dict__ | changes))

    def __repr__(self) -> str:
        shown = [
            f"{name}={np.array2string(value, precision=4, threshold=6, separator=', ')}"
            if np.ndim(value)
            else f"{name}={value:.6g}"
            for name, value in self.__dict__.items()
            if value is not None and (name == "integral" or np.any(value != 1))
        ]
        return f"Gains({', '.join(shown)})"


def gains_for(market: Market, gains: Gains | None) -> Gains:
    """`gains`, or unit gains, checked against the size of `market`."""
    require_curvature(market, "A loop")
    if gains is None:
        return _UNIT
    require_type("gains", gains, Gains, "Use Gains(...), Gains.balanced(market) or tune(market).")
    for name, value in by_equation(gains).items():
        if np.shape(value) not in ((), (len(market),)):
            raise InputError(
                f"The gain of {name} has {len(value)} values, but the market has {len(market)} "
                "agents. Give one for each agent, or one for all."
            )
    return gains


def unused_integral_gain(gains: Gains, title: str) -> str:
    """The warning that the controller called `title` has no use for ``gains.integral``."""
    return (
        f"Gains(integral={gains.integral:g}) has no effect on {title}, which has no such gain. "
        "Give controller='integral' or 'split-range', or leave that gain out."
    )


def same_pace(gains: Gains, other: Gains) -> bool:
    """Whether both move ``x`` and the price equally fast."""
    return np.array_equal(gains.x, other.x) and gains.price == other.price


def by_equation(gains: Gains) -> dict[str, Any]:
    """The gains of the plant and the paper's controller, by the name of their equation."""
    return {name: getattr(gains, name) for name in ORDER}


def _checked(name: str, value: ArrayLike) -> float | Array:
    argument = f"The gain of {name}"
    if name in SCALARS or name == "integral" or isinstance(value, float | int):
        return positive_number(argument, value)
    if (array := real_array(argument, value)).ndim == 0:
        return positive_number(argument, array)
    if array.ndim != 1 or not array.size or (array <= 0).any():
        raise InputError(f"{argument} must be one number above zero, or one for each agent.")
    return array


_UNIT = Gains()
