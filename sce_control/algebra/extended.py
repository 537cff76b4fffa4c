"""Matrix products in twice the working precision, entry by entry, from ordinary floats."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sce_control.arrays import EPS, Array

# Veltkamp's constant, which splits a float so that products of the leading parts are exact.
_SPLITTER = 2.0**27 + 1
_CHUNK = 2**15
# Longer sums get 78 bits in place of 104, at a third of the cost.
_LONGEST_FULL_SUM = 36


class Extended(NamedTuple):
    """The numbers ``high + low``, where `high` is the nearest float."""

    high: Array
    low: Array

    @classmethod
    def of(cls, values: Array) -> Extended:
        return cls(values, np.zeros_like(values))

    @classmethod
    def sum(cls, first: Array, second: Array) -> Extended:
        """The exact sum, by Knuth's method."""
        high = first + second
        taken = high - first
        return cls(high, (first - (high - taken)) + (second - taken))

    def plus(self, values: Array) -> Extended:
        high, low = Extended.sum(self.high, values)
        return Extended.sum(high, low + self.low)

    def columns(self, chosen: Array | slice) -> Extended:
        return Extended(self.high[:, chosen], self.low[:, chosen])

    def split(self) -> Split:
        scaled = self.high * _SPLITTER
        head = scaled - (scaled - self.high)
        return Split(head, self.high - head, self.low, self.high)


class Split(NamedTuple):
    """A factor ``whole + low``, where `whole` is ``head + tail``, which have 26 bits each."""

    head: Array
    tail: Array
    low: Array
    whole: Array

    def transposed(self) -> Split:
        return Split(*(part.T for part in self))

    def times(self, other: Split) -> Extended:
        """The matrix product.

        Adding and subtracting `shift` rounds the terms of a sum to one grid, on which they add
        exactly (Rump, Ogita and Oishi). What that cuts off is small enough for floats.
        """
        low = self.whole.dot(other.low) + self.low.dot(other.whole)
        if len(other.head) <= _LONGEST_FULL_SUM:
            left = np.concatenate([self.head.T, self.head.T, self.tail.T])
            right = np.concatenate([other.head, other.tail, other.head])
            low += self.tail.dot(other.tail)
        else:
            left, right = self.head.T, other.head
            low += self.head.dot(other.tail) + self.tail.dot(other.whole)
        shift = 4 * np.abs(self.whole).dot(np.abs(other.whole))
        high, chunk = np.zeros_like(shift), _CHUNK // (shift.size + 1) + 1
        for first in range(0, len(right), chunk):
            inner = slice(first, first + chunk)
            terms = np.multiply(left[inner, :, None], right[inner, None], order="C")
            rounded = terms + shift
            rounded -= shift
            terms -= rounded
            high += np.add.reduce(rounded)
            low += np.add.reduce(terms)
        return Extended.sum(high, low)

    def rounding(self, other: Split) -> Array:
        """The size of the error of `times`."""
        left, right = np.abs(self.whole), np.abs(other.whole)
        inexact: Array = 2 * EPS * left.dot(right)
        if len(other.head) > _LONGEST_FULL_SUM:
            inexact += left.dot(np.abs(other.tail)) + np.abs(self.tail).dot(right)
        return EPS * inexact
