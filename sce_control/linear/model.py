"""A linear system as the frequency domain sees it: continuous, discrete, or with exact delays."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import lapack, rsf2csf, schur, solve_triangular

from sce_control.algebra.realization import Realization
from sce_control.arrays import Array
from sce_control.diagram.timed import Timed

# A direct solve keeps more digits than the Schur form, and up to this size is no burden.
LARGEST_DIRECT_SWEEP = 100
# Direct solves of up to so many unknowns are batched, up to so many matrix entries.
_LARGEST_BATCHED = 16
_BATCH = 200_000
# A discrete pole this near the origin shapes the response no more than one at it.
_DEADBEAT = 1e-3


@dataclass(frozen=True, eq=False)
class Model:
    """The response ``C inv(diag(v) - A) B + D``, where ``v`` is `variable` at a frequency.

    The last unknowns of `system` are no states, but the outputs of the `delays`. Their rows say
    what enters each delay. `dt` is zero in continuous time; a discrete model has no `delays`.
    """

    system: Realization
    delays: Array = field(default_factory=lambda: np.zeros(0))
    dt: float = 0.0

    @classmethod
    def from_timed(cls, timed: Timed) -> Model:
        """The model of `timed`, which has no clocks."""
        m, p = timed.ninputs, timed.noutputs
        system = Realization(
            np.block([[timed.A, timed.B[:, m:]], [timed.C[p:], timed.D[p:, m:]]]),
            np.vstack([timed.B[:, :m], timed.D[p:, :m]]),
            np.hstack([timed.C[:p], timed.D[:p, m:]]),
            timed.D[:p, :m],
        )
        return cls(system.balanced(), np.array(timed.delays, dtype=float))

    def unforced(self) -> Timed:
        """The same system without its inputs and outputs."""
        n, A = self.nstates, self.system.A
        return Timed(A[:n, :n], A[:n, n:], A[n:, :n], A[n:, n:], self.delays)

    @property
    def nstates(self) -> int:
        """The number of true states."""
        return len(self.system.A) - len(self.delays)

    @property
    def top(self) -> float:
        """The highest frequency: Nyquist's, or infinity."""
        return np.pi / self.dt if self.dt else np.inf

    def with_matrices(self, **matrices: Array) -> Model:
        """The same model with some of ``A``, ``B``, ``C`` and ``D`` replaced."""
        return replace(self, system=self.system._replace(**matrices))

    def without_states(self) -> Model:
        """What is left at high frequencies: the feedthrough, and the delays in it."""
        n, (A, B, C, D) = self.nstates, self.system
        return Model(Realization(A[n:, n:], B[n:], C[:, n:], D), self.delays)

    def variable(self, frequency: float) -> tuple[Array, Array]:
        """``jw``, ``exp(jw dt)`` or ``exp(jw delay)`` for each unknown, and its derivative."""
        if self.dt:
            z = -1 + 0j if frequency == self.top else np.exp(1j * frequency * self.dt)
            return np.full(self.nstates, z), np.full(self.nstates, 1j * self.dt * z)
        ones, leads = np.ones(self.nstates), np.exp(1j * frequency * self.delays)
        return np.append(1j * frequency * ones, leads), 1j * np.append(ones, self.delays * leads)

    def rates(self, poles: Array) -> Array:
        """Eigenvalues of ``A`` as the poles ``s`` of motions ``exp(s t)``."""
        if not self.dt:
            return poles
        logarithms = np.log(np.maximum(abs(poles), _DEADBEAT)) + 1j * np.angle(poles)
        return np.asarray(logarithms / self.dt)

    def bilinear(self) -> Realization:
        """The continuous system with this discrete one's response, at ``tan(w dt / 2)``."""
        A, B, C, D = self.system
        identity = np.eye(len(A))
        inverse = np.linalg.inv(A + identity)
        into = inverse @ B
        return Realization(inverse @ (A - identity), 2 * into, C @ inverse, D - C @ into).balanced()

    def responses(self, frequencies: Array | list[float]) -> Array:
        """The transfer matrix at each frequency, along the first axis; infinite at a pole."""
        frequencies, size = np.asarray(frequencies, dtype=float), len(self.system.A)
        found = np.tile(self.system.D.astype(complex), (len(frequencies), 1, 1))
        finite = np.flatnonzero(np.isfinite(frequencies))
        if not (size and finite.size):
            return found
        if size > LARGEST_DIRECT_SWEEP and len(finite) > 16 and not self.delays.size:
            found[finite] += self._by_schur_form(frequencies[finite])
            return found
        if size > _LARGEST_BATCHED:
            found[finite] += [self._by_elimination(each) for each in frequencies[finite]]
            return found
        for batch in np.array_split(finite, len(finite) * size**2 // _BATCH + 1):
            found[batch] += self._in_one_batch(frequencies[batch])
        return found

    def batches(self, frequencies: Array | list[float]) -> Iterator[Array]:
        """`responses` in portions, since many large ones at once would fill the memory."""
        count = len(frequencies) * self.system.D.size // _BATCH // 10 + 1
        return map(self.responses, np.array_split(frequencies, count))

    def _by_elimination(self, frequency: float) -> Array:
        A, B, C, D = self.system
        shifted = np.diag(self.variable(frequency)[0]) - A
        factors, pivots, states, is_singular = lapack.zgesv(shifted, B)
        if is_singular:
            return np.full(D.shape, complex(np.inf, np.nan))
        # One correction makes the error of each state relative to its own terms.
        states += lapack.zgetrs(factors, pivots, B - shifted @ states)[0]
        return np.asarray(C @ states)

    def _in_one_batch(self, frequencies: Array) -> Array:
        """The same for a small system, where the calls cost more than the arithmetic."""
        A, B, C, _ = self.system
        shifted = np.array([np.diag(self.variable(each)[0]) for each in frequencies]) - A
        try:
            states = np.linalg.solve(shifted, B[None])
        except np.linalg.LinAlgError:
            return np.array([self._by_elimination(each) for each in frequencies])
        return np.asarray(C @ (states + np.linalg.solve(shifted, B - shifted @ states)))

    def _by_schur_form(self, frequencies: Array) -> Array:
        """At O(n**2) for each frequency."""
        A, B, C, D = self.system
        triangle, unitary = rsf2csf(*schur(A))
        poles, B, C = triangle.diagonal().copy(), unitary.conj().T @ B, C @ unitary
        found = np.full((len(frequencies), *D.shape), complex(np.inf, np.nan))
        for index, frequency in enumerate(frequencies):
            np.fill_diagonal(triangle, poles - self.variable(frequency)[0])
            if triangle.diagonal().all():
                found[index] = -C @ solve_triangular(triangle, B, check_finite=False)
        return found
