"""Diagrams of linear and switching blocks, delays and clocks, as python-control objects."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from sce_control.arrays import Array, read_only, real_array, real_number
from sce_control.diagram import hooks, operators
from sce_control.diagram.blocks.improper import improper_blocks, made_proper, switching_places
from sce_control.diagram.blocks.limited_state import only_fixed_bounds, with_bounds
from sce_control.diagram.composition import form_of, joined_form, require_proper, wiring_of
from sce_control.diagram.connections import Wiring, connection_table, labels_of, state_space
from sce_control.diagram.form import Form
from sce_control.diagram.modes.equilibrium import OperatingPoint, solve_equilibrium
from sce_control.diagram.modes.linearization import in_modes
from sce_control.diagram.modes.pointwise import Pointwise, point_of
from sce_control.diagram.signals import constant_inputs, find_signals, held_names
from sce_control.diagram.snapshots import kept_wiring, shared_matrices
from sce_control.errors import InputError, listing

Held = Mapping[str, str] | Iterable[str] | str

# A state on its bound is held unless a force above this share of its terms pulls it away.
_NO_FORCE = 1e-12


class Recipe(NamedTuple):
    """The public function that made a block, and its arguments as plain data, less the names."""

    function: str
    arguments: dict[str, Any]


class Diagram(ct.NonlinearIOSystem):
    """Linear blocks together with limits, switching blocks, delays and clocks.

    The functions for blocks make one, and so do `interconnect`, ``*``, ``+`` and
    `control.feedback`. Simulate it with `hybrid_response`.

    Attributes
    ----------
    lower, upper : ndarray
        The fixed bounds of each state; infinite where there is none.
    """

    lower: Array
    upper: Array
    wiring: Wiring | None = None
    recipe: Recipe | None = None

    def __init__(self, form: Form, **labels: Any) -> None:
        static = not form.nstates and all(part.element.memoryless for part in form.parts)
        self._name((form.nstates, form.ninputs, form.noutputs), None if static else 0, labels)
        lower, upper = map(read_only, form.bounds)
        self.__dict__.update(_form=form, lower=lower, upper=upper)

    def _name(self, sizes: tuple[int, int, int], dt: float | None, labels: dict[str, Any]) -> None:
        super().__init__(self._derivative, self._output, dt=dt, **labels)
        for kind, size in zip(("states", "inputs", "outputs"), sizes, strict=True):
            names = getattr(self, f"{kind[:-1]}_labels")
            if not len(names) == getattr(self, f"n{kind}") == size:
                raise InputError(
                    f"Two {kind} of {self.name!r} have the same name, or one has none: it has "
                    f"{size}, and the names are {listing(names)}. Give each its own."
                )

    @property
    def form(self) -> Form:
        """:meta private:"""
        form: Form = self.__dict__["_form"]
        return form

    @property
    def channel_labels(self) -> list[str]:
        """:meta private:"""
        return self.form.channel_labels(self.state_labels, self.name)

    @property
    def syslist(self) -> list[Any]:
        """The blocks that were connected; none if this is a single block."""
        return list(self.wiring.blocks) if self.wiring else []

    connection_table = connection_table

    @property
    def limits(self) -> Mapping[str, tuple[float, float]]:
        """The fixed bounds ``(lower, upper)`` of each limited state, by its label."""
        bounds = zip(self.state_labels, self.lower.tolist(), self.upper.tolist(), strict=True)
        return MappingProxyType(
            {label: (low, high) for label, low, high in bounds if (low, high) != (-np.inf, np.inf)}
        )

    def mode(self, held: Held = ()) -> Any:
        """The linear system that acts while the states and blocks in `held` sit at their bounds.

        `held` lists their names, or is a dict of modes by name, such as an equilibrium's
        ``held``. Held states are left out, since a zero row would put a false pole at the origin.
        So the result describes changes around a point of that mode. It is a `StateSpace`, unless
        there are delays or clocks, which stay.

        Examples
        --------
        >>> lag = sce.limited(ct.ss(-np.eye(2), [[1], [1]], [[1, 1]], 0), {'x[0]': (0, 1)})
        >>> lag.mode(held='x[0]').state_labels
        ['x[1]']
        """
        held, places = held_names(held), switching_places(self.form)
        form, kept = in_modes(self.form, self.channel_labels, held, places)
        states = np.array(self.state_labels)[kept].tolist()
        if improper_blocks(form):
            form, states = made_proper(form, states)
            require_proper(form, self.name)
        labels = labels_of(self) | {"states": states}
        if form.parts:
            return Diagram(form, **labels)
        return state_space((form.A, form.B, form.C, form.D), 0, labels)

    def equilibrium(self, inputs: ArrayLike | Mapping[str, ArrayLike] = 0) -> OperatingPoint:
        """A point of rest under constant `inputs`, with the states and blocks that are held there.

        Where there are several, the search from the mode with nothing held returns the first.

        Examples
        --------
        >>> lag = sce.limited(ct.ss(-1, 1, 1, 0), {'x[0]': (0, 1)})
        >>> lag.equilibrium(inputs=3).held
        {'x[0]': 'upper'}
        """
        require_proper(self.form, self.name)
        values = constant_inputs(inputs, self.input_labels)
        return solve_equilibrium(self.form, values, self.channel_labels)

    def linearize(
        self,
        x0: Any,
        u0: Any = None,
        t: float = 0,
        params: Any = None,
        eps: float = 1e-6,
        copy_names: bool = False,
        **labels: Any,
    ) -> ct.StateSpace:
        """The exact matrices of the mode that holds at a point, for `control.linearize`.

        A held state keeps its place, with a row of zeros; `mode` leaves it out.
        """
        rows, count = self._equations(*point_of(self, x0, u0)), self.nstates
        top, bottom = rows[:count], rows[count:]
        matrices = top[:, :count], top[:, count + 1 :], bottom[:, :count], bottom[:, count + 1 :]
        linear = state_space(matrices, self.dt, {})
        if copy_names:
            linear._copy_names(self, prefix_suffix_name="linearized")
        return ct.StateSpace(linear, **labels)

    def _equations(self, states: Array, inputs: Array) -> Array:
        """The rows of ``[x', y]`` over ``[x, 1, u]`` in the mode that holds at a point."""
        return self._pointwise.at(states, inputs)

    @cached_property
    def _pointwise(self) -> Pointwise:
        require_proper(self.form, self.name)
        if self.form.is_timed:
            raise InputError(
                f"{self.name!r} has a delay or a clock, so python-control can neither linearize "
                "nor simulate it. Use its mode(), sce.stability and sce.hybrid_response."
            )
        return Pointwise(self.form, self.channel_labels)

    def _evaluated(self, x: Array, u: Array) -> Array:
        for name, element, _ in self.form.parts:
            if not element.memoryless:
                raise InputError(
                    f"python-control cannot simulate the {element.kind} of {name or self.name!r}, "
                    "which needs events. Use sce.hybrid_response."
                )
        x, u = np.ravel(x)[: self.nstates].astype(float), np.ravel(u)
        values: Array = self._equations(x, u) @ np.concatenate([x, [1], u])
        return values

    def _derivative(self, t: float, x: Array, u: Array, params: object) -> Array:
        return self._evaluated(x, u)[: self.nstates]

    def _output(self, t: float, x: Array, u: Array, params: object) -> Array:
        return self._evaluated(x, u)[self.nstates :]

    def __mul__(self, other: Any) -> Any:
        block = operators.as_operand(other, self.ninputs)
        return super().__mul__(other) if block is None else _joined(operators.series(block, self))

    def __rmul__(self, other: Any) -> Any:
        block = operators.as_operand(other, self.noutputs)
        return super().__rmul__(other) if block is None else _joined(operators.series(self, block))

    def __add__(self, other: Any) -> Any:
        block = operators.as_operand(other, self.ninputs)
        return super().__add__(other) if block is None else _sum(self, block, 1)

    def __radd__(self, other: Any) -> Any:
        block = operators.as_operand(other, self.ninputs)
        return super().__radd__(other) if block is None else _sum(block, self, 1)

    def __sub__(self, other: Any) -> Any:
        block = operators.as_operand(other, self.ninputs)
        return super().__sub__(other) if block is None else _sum(self, block, -1)

    def __rsub__(self, other: Any) -> Any:
        block = operators.as_operand(other, self.ninputs)
        return super().__rsub__(other) if block is None else _sum(block, self, -1)

    def __truediv__(self, other: Any) -> Any:
        linear = isinstance(other, ct.StateSpace | ct.TransferFunction) and other.issiso()
        return self * (1 / ct.tf(other)) if linear else super().__truediv__(other)

    def __neg__(self) -> Any:
        return _joined(operators.negated(self))

    def feedback(self, other: Any = 1, sign: float = -1, params: Any = None) -> Any:
        """This system with its output fed back through `other`, for `control.feedback`."""
        block = operators.as_operand(other, self.noutputs)
        if block is None:
            return super().feedback(other, sign, params)
        return _closed(self, block, sign)

    def __setattr__(self, name: str, value: object) -> None:
        # python-control itself sets names and parameters on any system.
        if name in ("A", "B", "C", "D", "lower", "upper"):
            raise AttributeError(f"A {type(self).__name__} cannot be changed. Make a new one.")
        super().__setattr__(name, value)

    def _arguments(self) -> tuple[Any, ...]:
        return (self.form,)

    def __reduce__(self) -> tuple[Any, ...]:
        origin = {"wiring": self.wiring, "recipe": self.recipe}
        return _restore, (type(self), self._arguments(), labels_of(self)), origin

    def __str__(self) -> str:
        limits = [f"{low:g} <= {label} <= {high:g}" for label, (low, high) in self.limits.items()]
        text = f"{ct.InputOutputSystem.__str__(self)}\nLimits: {listing(limits, 12) or 'none'}"
        if isinstance(self, LimitedSystem):
            return text
        parts = [f"{name or self.name} ({element.kind})" for name, element, _ in self.form.parts]
        blocks = listing(list(dict.fromkeys(parts)), 12)
        return f"{text}\nSwitching blocks, delays and clocks: {blocks}"


class LimitedSystem(Diagram):
    """``x' = A x + B u``, ``y = C x + D u``, where some states stop at fixed bounds.

    A state at a bound stays there as long as its right-hand side pushes outward. Make one with
    `limited`, `limited_integrator` or `interconnect`. It is a `Diagram` with these attributes.

    Attributes
    ----------
    A, B, C, D : ndarray
        The matrices when no state is held.
    """

    A: Array
    B: Array
    C: Array
    D: Array

    def __init__(
        self, matrices: Sequence[Array], lower: Array, upper: Array, **labels: Any
    ) -> None:
        for name, matrix in zip("ABCD", matrices, strict=True):
            self.__dict__[name] = real_array(name, matrix)
        self._name((len(self.A), self.B.shape[1], len(self.C)), 0, labels)
        self.__dict__.update(lower=read_only(np.array(lower)), upper=read_only(np.array(upper)))

    @cached_property
    def form(self) -> Form:
        """:meta private:"""
        return with_bounds(Form(self.A, self.B, self.C, self.D), self.lower, self.upper)

    def mode(self, held: Held = ()) -> Any:
        """As `Diagram.mode`; always a `StateSpace`."""
        labels, limits = self.state_labels, self.limits
        indices = find_signals(held_names(held), labels, "state")
        if unlimited := [repr(labels[i]) for i in indices if labels[i] not in limits]:
            raise InputError(
                f"{listing(unlimited)} has no limit, so it cannot be held. "
                f"The limited states are: {listing(list(limits)) or 'none'}."
            )
        free = np.setdiff1d(np.arange(self.nstates), indices)
        matrices = self.A[free][:, free], self.B[free], self.C[:, free], self.D
        return state_space(matrices, 0, labels_of(self) | {"states": [labels[i] for i in free]})

    def _equations(self, states: Array, inputs: Array) -> Array:
        force = self.A @ states + self.B @ inputs
        noise = _NO_FORCE * (np.abs(self.A) @ np.abs(states) + np.abs(self.B) @ np.abs(inputs))
        held = (states <= self.lower) & (force <= noise) | (states >= self.upper) & (
            force >= -noise
        )
        rows = np.insert(np.block([[self.A, self.B], [self.C, self.D]]), self.nstates, 0, axis=1)
        rows[: self.nstates][held] = 0
        return rows

    def _derivative(self, t: float, x: Array, u: Array, params: object) -> Array:
        force = self.A @ x + self.B @ np.ravel(u)
        stopped = (x <= self.lower) & (force < 0) | (x >= self.upper) & (force > 0)
        return np.where(stopped, 0.0, force)

    def _output(self, t: float, x: Array, u: Array, params: object) -> Array:
        output: Array = self.C @ np.ravel(x)[: self.nstates] + self.D @ np.ravel(u)
        return output

    def _arguments(self) -> tuple[Any, ...]:
        return (self.A, self.B, self.C, self.D), self.lower, self.upper


def diagram_of(
    form: Form, *, wiring: Wiring | None = None, recipe: Recipe | None = None, **labels: Any
) -> Diagram:
    """`form` as a system: a `LimitedSystem` if it can be one."""
    system: Diagram
    if only_fixed_bounds(form):
        linear = form.keeping([])
        system = LimitedSystem((linear.A, linear.B, linear.C, linear.D), *form.bounds, **labels)
    else:
        system = Diagram(form, **labels)
    system.wiring, system.recipe = wiring, recipe
    return system


def as_diagram(sys: Any) -> Diagram:
    """Any proper system that can be a block, with its wiring. The result can be pickled."""
    system = sys if isinstance(sys, Diagram) else _converted(sys)
    if not isinstance(system, LimitedSystem):
        require_proper(system.form, system.name)
    return system


def as_limited(sys: Any) -> LimitedSystem:
    """A system that is linear but for fixed bounds on its states; InputError for any other."""
    system = as_diagram(sys)
    if not isinstance(system, LimitedSystem):
        parts = [f"{name or system.name!r} ({e.kind})" for name, e, _ in system.form.parts]
        raise InputError(
            f"{system.name!r} holds {listing(parts)}. Only continuous linear blocks with fixed "
            "bounds on their states can be used here."
        )
    return system


def assemble(wiring: Wiring, *, states: Any = None, proper: bool = True, **labels: Any) -> Any:
    """The system of `wiring`, as `interconnect` returns it; `labels` name it and its signals.

    A part of a larger diagram need not be `proper`.
    """
    system = _joined(wiring, states=states, **labels)
    if proper and not isinstance(system, LimitedSystem):
        require_proper(system.form, system.name)
    linear = shared_matrices(system.form, wiring)
    return system if linear is None else state_space(*linear, labels_of(system), system.wiring)


def _converted(sys: Any) -> Diagram:
    (form, states), wiring = form_of(sys), wiring_of(sys)
    labels: dict[str, Any] = labels_of(sys) | {"states": states}
    return diagram_of(form, wiring=wiring and kept_wiring(wiring, _converted), **labels)


def _joined(wiring: Wiring, *, states: Any = None, **labels: Any) -> Diagram:
    wiring = kept_wiring(wiring, _converted)
    form, own = joined_form(wiring)
    labels = {"inputs": form.ninputs, "outputs": form.noutputs} | labels
    return diagram_of(form, wiring=wiring, states=own if states is None else states, **labels)


def _sum(first: Any, second: Any, sign: float) -> Diagram:
    return _joined(operators.parallel(first, second, sign))


def _closed(forward: Any, backward: Any, sign: float) -> Diagram:
    return _joined(operators.closed(forward, backward, real_number("sign", sign)))


def _restore(kind: type[Diagram], arguments: tuple[Any, ...], labels: dict[str, Any]) -> Diagram:
    return kind(*arguments, **labels)


hooks.install(Diagram, _closed)
hooks.refuse_linear_methods(Diagram)
