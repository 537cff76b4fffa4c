"""Linear systems with limited states, as python-control objects."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from sce_control.algebra.realization import realize_like_control
from sce_control.arrays import Array, read_only, real_array, real_number
from sce_control.diagram.equilibrium import OperatingPoint, solve_equilibrium
from sce_control.diagram.signals import constant_inputs, find_signals
from sce_control.errors import InputError, listing

Limits = Mapping[str | int, tuple[float | None, float | None]]

# In `2 * sys` and `feedback(sys, 1)`, python-control makes this function of the number.
_WRAPPED_CONSTANT = "_convert_to_iosystem.<locals>.<lambda>"


class LimitedSystem(ct.NonlinearIOSystem):
    """``x' = A x + B u``, ``y = C x + D u``, where some states stop at their bounds.

    A state at a bound stays there as long as its right-hand side pushes outward. Make one with
    `limited`, `limited_integrator` or `interconnect`; simulate it with `hybrid_response`.

    Attributes
    ----------
    A, B, C, D : ndarray
        The matrices when no state is held.
    lower, upper : ndarray
        The bounds of each state; infinite where there is none.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    lower: Array
    upper: Array

    def __init__(
        self, matrices: Sequence[Array], lower: Array, upper: Array, **labels: Any
    ) -> None:
        super().__init__(self._derivative, self._output, dt=0, **labels)
        for name, matrix in zip("ABCD", matrices, strict=True):
            self.__dict__[name] = real_array(name, matrix)
        named = (self.nstates, self.ninputs, self.noutputs)
        sizes = (len(self.A), self.B.shape[1], len(self.C))
        for kind, count, size in zip(("states", "inputs", "outputs"), named, sizes, strict=True):
            if count != size or len(getattr(self, f"{kind[:-1]}_labels")) != size:
                raise InputError(
                    f"Two {kind} of {self.name!r} have the same name, among "
                    f"{listing(labels[kind])}. Give each its own."
                )
        self.__dict__.update(lower=read_only(np.array(lower)), upper=read_only(np.array(upper)))

    @property
    def limits(self) -> Mapping[str, tuple[float, float]]:
        """The bounds ``(lower, upper)`` of each limited state, by its label."""
        bounds = zip(self.state_labels, self.lower.tolist(), self.upper.tolist(), strict=True)
        return MappingProxyType(
            {label: (low, high) for label, low, high in bounds if (low, high) != (-np.inf, np.inf)}
        )

    def mode(self, held: Iterable[str] | str = ()) -> ct.StateSpace:
        """The linear system that acts while the states named in `held` sit at their bounds.

        Held states are left out, since a zero row would put a false pole at the origin. So the
        result describes changes around a point of that mode.

        Examples
        --------
        >>> lag = sce.limited(ct.ss(-np.eye(2), [[1], [1]], [[1, 1]], 0), {'x[0]': (0, 1)})
        >>> lag.mode(held='x[0]').state_labels
        ['x[1]']
        """
        names = [held] if isinstance(held, str) else list(held)
        indices = find_signals(names, self.state_labels, "state")
        labels = self.state_labels
        unlimited = [repr(labels[i]) for i in indices if labels[i] not in self.limits]
        if unlimited:
            raise InputError(
                f"{listing(unlimited)} has no limit, so it cannot be held. "
                f"The limited states are: {listing(list(self.limits)) or 'none'}."
            )
        free = np.setdiff1d(np.arange(self.nstates), indices)
        return ct.StateSpace(
            self.A[free][:, free], self.B[free], self.C[:, free], self.D, 0,
            inputs=self.input_labels, outputs=self.output_labels,
            states=[labels[i] for i in free], name=self.name, remove_useless_states=False,
        )  # fmt: skip

    def equilibrium(self, inputs: ArrayLike | Mapping[str, ArrayLike] = 0) -> OperatingPoint:
        """A point of rest under constant `inputs`, with the states that are held there.

        Where there are several, the search from the mode with nothing held returns the first.

        Examples
        --------
        >>> lag = sce.limited(ct.ss(-1, 1, 1, 0), {'x[0]': (0, 1)})
        >>> lag.equilibrium(inputs=3).held
        {'x[0]': 'upper'}
        """
        return solve_equilibrium(self, constant_inputs(inputs, self.input_labels))

    def _derivative(self, t: float, x: Array, u: Array, params: object) -> Array:
        force = self.A @ x + self.B @ np.ravel(u)
        stopped = (x <= self.lower) & (force < 0) | (x >= self.upper) & (force > 0)
        return np.where(stopped, 0.0, force)

    def _output(self, t: float, x: Array, u: Array, params: object) -> Array:
        output: Array = self.C @ x + self.D @ np.ravel(u)
        return output

    def __setattr__(self, name: str, value: object) -> None:
        # python-control itself sets names and parameters on any system.
        if name in ("A", "B", "C", "D", "lower", "upper"):
            raise AttributeError("A LimitedSystem cannot be changed. Make a new one with limited.")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, ((self.A, self.B, self.C, self.D), self.lower, self.upper, labels_of(self))

    def __str__(self) -> str:
        limits = [f"{low:g} <= {label} <= {high:g}" for label, (low, high) in self.limits.items()]
        return f"{ct.InputOutputSystem.__str__(self)}\nLimits: {listing(limits, 12) or 'none'}"


def _restore(
    matrices: Sequence[Array], lower: Array, upper: Array, labels: dict[str, Any]
) -> LimitedSystem:
    return LimitedSystem(matrices, lower, upper, **labels)


def labels_of(sys: Any) -> dict[str, Any]:
    """The name and labels of `sys`, as keywords for a new system."""
    return {
        "name": sys.name,
        "inputs": sys.input_labels,
        "outputs": sys.output_labels,
        "states": sys.state_labels,
    }


def from_linear(sys: Any) -> LimitedSystem:
    """A continuous-time linear or limited system as a `LimitedSystem`."""
    if isinstance(sys, LimitedSystem):
        return sys
    if not isinstance(sys, ct.InputOutputSystem):
        raise InputError(
            "Expected a StateSpace, a TransferFunction or a limited system; "
            f"got {type(sys).__name__}."
        )
    block = f"Block {sys.name!r} ({listing(sys.input_labels)} -> {listing(sys.output_labels)})"
    if sys.isdtime(strict=True):
        raise InputError(f"{block} is discrete-time (dt = {sys.dt}). Give a continuous-time model.")
    if isinstance(sys, ct.StateSpace):
        matrices, labels = (sys.A, sys.B, sys.C, sys.D), labels_of(sys)
    elif isinstance(sys, ct.TransferFunction):
        matrices = realize_like_control(block, sys)
        labels = labels_of(sys) | {"states": len(matrices[0])}
    elif getattr(getattr(sys, "outfcn", None), "__qualname__", "") == _WRAPPED_CONSTANT:
        gain = np.reshape(sys.outfcn(0, None, np.eye(sys.ninputs), {}), sys.shape)
        matrices, labels = ct.ssdata(ct.ss([], [], [], gain)), labels_of(sys)
    else:
        raise InputError(
            f"{block} is a {type(sys).__name__}, not a linear model. Linearize it, or build it "
            "from StateSpace and TransferFunction blocks and sce.limited."
        )
    unbounded = np.full(len(matrices[0]), np.inf)
    return LimitedSystem(matrices, -unbounded, unbounded, **labels)


def limited(sys: Any, limits: Limits) -> LimitedSystem:
    """Put bounds on states of a linear system.

    Parameters
    ----------
    sys : StateSpace or LimitedSystem
        A continuous-time system. Limits that it has on other states are kept.
    limits : dict
        ``(lower, upper)`` by state label, base name (``'x'`` for every ``x[i]``) or index.
        None or an infinite bound is no bound.

    Examples
    --------
    >>> tank = sce.limited(ct.ss(-0.1, 1, 1, 0, states='level'), {'level': (0, 2)})
    >>> dict(tank.limits)
    {'level': (0.0, 2.0)}
    """
    if isinstance(sys, ct.TransferFunction):
        raise InputError(
            "The states of a TransferFunction have no fixed meaning or scale, so a bound on one "
            "has none either. Write the block with control.ss(A, B, C, D)."
        )
    base = from_linear(sys)
    if not isinstance(limits, Mapping):
        raise InputError(f"limits must be a dict such as {{'x[0]': (0, 1)}}; got {limits!r:.80}.")
    lower, upper = base.lower.copy(), base.upper.copy()
    for key, bounds in limits.items():
        indices = find_signals([key], base.state_labels, "state")
        lower[indices], upper[indices] = _bounds(key, bounds)
    return LimitedSystem((base.A, base.B, base.C, base.D), lower, upper, **labels_of(base))


def _bounds(key: object, bounds: Any) -> tuple[float, float]:
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise InputError(f"The limits of {key!r} must be (lower, upper); got {bounds!r}.") from None
    low = real_number(f"The lower bound of {key!r}", -np.inf if low is None else low, infinite=True)
    high = real_number(
        f"The upper bound of {key!r}", np.inf if high is None else high, infinite=True
    )
    if low > high or low == np.inf or high == -np.inf:
        raise InputError(
            f"The limits ({low:g}, {high:g}) leave no room for {key!r}. Give lower <= upper."
        )
    return low, high


def limited_integrator(
    lower: float | None = 0,
    upper: float | None = np.inf,
    gain: float = -1,
    inputs: str = "nu",
    outputs: str = "mu",
    name: str | None = None,
) -> LimitedSystem:
    """``y' = gain * u``, with ``y`` held between `lower` and `upper`.

    The defaults are the paper's projection, ``mu' = -nu`` with ``mu >= 0``. The state has the
    name of the output.

    Examples
    --------
    >>> valve = sce.limited_integrator(0, 1, gain=2, inputs='error', outputs='opening')
    >>> dict(valve.limits)
    {'opening': (0.0, 1.0)}
    """
    for argument, label in (("inputs", inputs), ("outputs", outputs)):
        names = np.ravel(np.array(label, dtype=object))
        if len(names) != 1 or not isinstance(names[0], str) or "." in names[0]:
            raise InputError(f"{argument} must be one signal name, without dots; got {label!r}.")
    if name is not None and (not isinstance(name, str) or "." in name):
        raise InputError(f"name must be text without dots; got {name!r}.")
    integrator = ct.ss(
        0, real_number("gain", gain), 1, 0, 0,
        inputs=inputs, outputs=outputs, states=outputs, name=name, remove_useless_states=False,
    )  # fmt: skip
    return limited(integrator, {integrator.state_labels[0]: (lower, upper)})
