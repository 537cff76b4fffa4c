"""The rightmost roots of a loop with delays.

Guesses come from Chebyshev collocation of each delay's history (Breda, Maset and Vermiglio's
method). They only start the search: each root is then solved from the true equation, and a count
shows that none is missing.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.timed import Timed
from sce_control.linear.poles.characteristic import Characteristic
from sce_control.linear.poles.counting import count_missed, deflated
from sce_control.linear.poles.found import Poles, UndecidedError
from sce_control.linear.poles.polishing import Root, add_roots

LARGEST_DELAYED = 700
"""The most states, and the most delayed channels, in one loop."""

# The sizes of the collocation matrix, tried in turn.
_SIZES = (120, 500, 1500)
_HIGHEST_DEGREE = 300
# Roots are listed down to a decay of this many e-folds in the longest delay, and up to this many
# more than there are states.
_DEPTH = 3.0
_EXTRA = 20
# Solving for a root costs the cube of the matrix's size; this much is spent on it.
_EFFORT = 3e8
_RESCUES = 4


def delay_poles(timed: Timed) -> Poles:
    """The poles of `timed`, which is one loop with no inputs, outputs or clocks."""
    if max(len(timed.A), len(timed.delays)) > LARGEST_DELAYED:
        raise UndecidedError(
            f"a loop has {len(timed.A):,} states and {len(timed.delays):,} delayed channels, and "
            f"the limit for each is {LARGEST_DELAYED:,}"
        )
    # Guesses far to the left overflow, and are dropped.
    with np.errstate(all="ignore"):
        equation = Characteristic(timed)
        roots, line = _search(equation)
    chain = equation.chain if equation.chain_is_exact else -np.inf
    roots = [_snapped(root, chain) for root in roots]
    roots.sort(key=lambda root: (-root.value.real, root.value.imag))
    shown = [root for root in roots if root.value.real > line] or roots[: _EXTRA // 4]
    values, owners = _spread(shown)
    factors = np.reshape([shown[owner].factors for owner in owners], (len(owners), len(timed.A)))
    doubt = _doubt(equation, line, values)
    return Poles(values, partial(np.transpose, factors), line=line, chain=chain, doubt=doubt)


def _snapped(root: Root, chain: float) -> Root:
    """`root` on the axis, or on the line of a neutral `chain`, if it is within rounding of it."""
    for level in (0.0, chain):
        if abs(root.value.real - level) <= root.error:
            return root._replace(value=complex(level, root.value.imag))
    return root


def _doubt(equation: Characteristic, line: float, values: Array) -> str:
    undamped_echo = equation.chain == 0 and equation.chain_is_exact and not equation.nstates
    counted = line < 0 or (values.real > max(line, 0)).any()
    if counted or undamped_echo:
        return ""
    if equation.chain >= 0:
        return (
            "the loop is neutral: signals go round through delays alone, and their gains add up "
            "to 1 or more, so roots of ever higher frequency may reach the axis. Put a lag in "
            "that path"
        )
    return "the roots near the imaginary axis are too many, or too close, to be counted"


def _spread(roots: list[Root]) -> tuple[Array, list[int]]:
    """Every copy and conjugate, and the root that each came from."""
    owners = [k for k, root in enumerate(roots) for _ in range(root.copies)]
    values = np.array([roots[k].value for k in owners], dtype=complex)
    mirrored = [k for k in owners if roots[k].value.imag]
    return np.append(values, values[values.imag != 0].conj()), owners + mirrored


def _search(equation: Characteristic) -> tuple[list[Root], float]:
    """Roots, and a line to the right of which they are all there are; infinite if there is none."""
    wanted = equation.nstates + _EXTRA
    affordable = max(6, int(_EFFORT / equation.size**3))
    roots = [] if affordable < wanted else add_roots(equation, [], _undelayed(equation))
    tried = np.zeros(0)
    for size in _SIZES:
        degrees = _degrees(equation, size)
        if np.array_equal(degrees, tried):
            continue
        tried = degrees
        guesses, sharp = _collocate(equation, degrees)
        first = min(wanted, affordable)
        roots = add_roots(equation, roots, guesses[:first])
        # Where solving for all would take too long, accurate guesses further left smooth the count.
        others = guesses[first:][sharp[first:]] if affordable < wanted else guesses[:0]
        others = np.append(others, others[others.imag != 0].conj())
        for depth in (wanted, 1):
            roots, line = _confirm(equation, roots, others, depth)
            if line < np.inf:
                return roots, line
        if equation.chain > -np.inf:
            break
    return roots, _clear_line(equation, roots)


def _confirm(
    equation: Characteristic, roots: list[Root], others: Array, depth: int
) -> tuple[list[Root], float]:
    """Count to the left of about `depth` roots, and look for those that the count misses."""
    for _ in range(_RESCUES):
        line = _line(equation, roots, depth, others.real.max(initial=-np.inf))
        if line is None:
            break
        values = _spread(roots)[0]
        apart = [np.abs(values - other).min() > 1e-6 * abs(other) for other in others]
        known = np.append(values, others[np.array(apart, dtype=bool)])
        missed, points = count_missed(equation, known, line)
        if missed == 0:
            return roots, line
        if missed is None or (depth > 1 and missed > _EXTRA):
            break
        for _ in range(8):
            points = points - 1 / deflated(equation, known, points)[1]
            points = points[np.isfinite(points) & (points.real * equation.longest > -500)]
        before, roots = len(roots), add_roots(equation, roots, points)
        if len(roots) == before:
            break
    return roots, np.inf


def _line(equation: Characteristic, roots: list[Root], depth: int, floor: float) -> float | None:
    """A line in a gap between the roots' real parts, with up to `depth` of them on its right."""
    if not roots:
        return None
    delay, first = equation.longest, roots[0].value.real
    floor = max(floor, min(first, 0) - _DEPTH / delay, equation.chain + 1e-3 / delay)
    if depth > 1:
        floor = max(floor, equation.chain + 0.1 / delay)
    widest = min(0.5 / delay, max(abs(root.value) for root in roots) or np.inf)
    line, count = None, 0
    for root, following in zip(roots, [*roots[1:], None], strict=True):
        count += root.copies * (2 if root.value.imag else 1)
        if root.value.real <= floor or (line is not None and count > depth):
            break
        gap = root.value.real - max(floor, following.value.real if following else floor)
        if gap > 100 * (root.error + (following.error if following else 0)):
            line = root.value.real - min(gap / 2, widest)
    return line


def _clear_line(equation: Characteristic, roots: list[Root]) -> float:
    """Where roots crowd at the front, a line just ahead of them that none has passed."""
    leading = [root.value.real * (abs(root.value.real) > root.error) for root in roots[:1]]
    front = max([equation.chain, *leading])
    if front == -np.inf:
        front = -_DEPTH / equation.longest
    for share in (1e-3, 3e-2, 0.5):
        line = front + share * (abs(front) or 1 / equation.longest)
        if count_missed(equation, _spread(roots)[0], line).missed == 0:
            return line
    return np.inf


def _undelayed(equation: Characteristic) -> Array:
    """The poles with the delays cut, and with them as wires: guesses at any frequency."""
    A, B, C, D = equation.A, equation.B, equation.C, equation.D
    closed = A + B @ np.linalg.lstsq(np.eye(len(D)) - D, C)[0]
    values = np.append(np.linalg.eigvals(closed), np.linalg.eigvals(A))
    # Collocation finds the slow ones, unless the delays are so short that they are lost in it.
    phase = np.abs(values) * equation.longest
    lost = (phase > 10) | (phase < 1e-5)
    lost[len(A) :] &= phase[len(A) :] > 10
    guesses: Array = values[lost & (values.imag >= 0)]
    return guesses


def _degrees(equation: Characteristic, size: int) -> Array:
    """For each delay, enough nodes for the highest frequency of a root, as far as `size` allows."""
    delays = equation.delays
    line = max(-_DEPTH / equation.longest, equation.chain + 0.1 / equation.longest)
    height = equation.box(line)[1] if equation.nstates else 20 / equation.longest
    wanted = np.minimum(np.nan_to_num(height * delays, nan=size) + 8, size)
    if size == _SIZES[-1]:
        wanted = 2 * wanted
    degrees: Array = np.clip(wanted * min(1, size / wanted.sum()), 3, _HIGHEST_DEGREE).astype(int)
    return degrees


def _collocate(equation: Characteristic, degrees: Array) -> tuple[Array, Array]:
    """Guesses in the upper half-plane, rightmost first, and which of them are accurate."""
    n, ends = equation.nstates, equation.nstates + np.cumsum(degrees)
    matrix = np.zeros((ends[-1], ends[-1]))
    reads = np.append(np.arange(n), ends - 1)
    matrix[:n, reads] = np.hstack([equation.A, equation.B])
    sources = np.hstack([equation.C, equation.D])
    for source, delay, degree, end in zip(sources, equation.delays, degrees, ends, strict=True):
        rows, slopes = slice(end - degree, end), _differentiation(degree)[1:] * 2 / delay
        matrix[rows, rows] = slopes[:, 1:]
        matrix[rows, reads] += np.outer(slopes[:, 0], source)
    values = np.linalg.eigvals(matrix).astype(complex)
    values = values[values.imag >= 0]
    values = values[np.argsort(-values.real)]
    # About the error with which a polynomial of each degree follows exp(s t) over its delay.
    errors = ((np.abs(values)[:, None] * equation.delays * 0.68 / degrees) ** degrees).max(axis=1)
    return values[errors < 1], errors[errors < 1] < 1e-5


def _differentiation(degree: int) -> Array:
    """The derivative at Chebyshev's points, from 1 down to -1, of the polynomial through them."""
    nodes = np.cos(np.pi * np.arange(degree + 1) / degree)
    weights = (-1.0) ** np.arange(degree + 1)
    weights[[0, -1]] /= 2
    matrix = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(degree + 1))
    slopes: Array = matrix - np.diag(matrix.sum(axis=1))
    return slopes
