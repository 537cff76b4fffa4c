"""Array types, and the checks that turn users' numbers into them."""

from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sce_control.errors import InputError

Array: TypeAlias = NDArray[Any]

EPS = float(np.finfo(float).eps)


def real_array(argument: str, values: object, *, infinite: bool = False) -> Array:
    """A read-only float copy of `values`, free of NaN and, unless allowed, of infinity."""
    try:
        if values is None or np.iscomplexobj(values):  # type: ignore[arg-type]
            raise TypeError
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{argument} must hold real numbers; got {values!r:.80}.") from None
    if np.ma.is_masked(values):
        raise InputError(f"{argument} has masked entries. Fill them in or leave them out.")
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if np.count_nonzero(bad):
        where = tuple(int(i) for i in np.argwhere(bad)[0])
        place = f"{argument}{list(where)}" if where else argument
        wanted = "a number" if infinite else "a finite number"
        raise InputError(f"{place} is {array[where]}. Replace it with {wanted}.")
    return read_only(array)


def real_number(argument: str, value: object, *, infinite: bool = False) -> float:
    """`value` as one float."""
    if isinstance(value, float | int) and abs(value) < 1e300:
        return float(value)
    array = real_array(argument, value, infinite=infinite)
    if array.ndim:
        raise InputError(f"{argument} must be one number; got an array of shape {array.shape}.")
    return float(array)


def positive_number(argument: str, value: object) -> float:
    """`value` as one finite float above zero."""
    number = real_number(argument, value)
    if number <= 0:
        raise InputError(f"{argument} must be above zero; got {number:g}.")
    return number


def sized_vector(argument: str, values: object, size: int, *, infinite: bool = False) -> Array:
    """`values` as `size` floats; one number stands for all of them."""
    array = real_array(argument, values, infinite=infinite)
    if array.shape not in ((), (size,)):
        raise InputError(
            f"{argument} has shape {array.shape}, but {size} values are needed. "
            f"Give {size} numbers, or one for all."
        )
    return np.broadcast_to(array, (size,))


def read_only(array: Array) -> Array:
    """`array`, locked against writing."""
    array.flags.writeable = False
    return array


class Immutable:
    """Attributes are set once, with `_set`, and arrays stay read-only through pickling."""

    def _set(self, **attributes: object) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} cannot be changed. Make a new one.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} cannot be changed. Make a new one.")

    def __setstate__(self, state: dict[str, object]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                read_only(value)
        self._set(**state)
