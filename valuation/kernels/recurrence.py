"""Linear recurrences over steps, by pairwise products: log₂(steps) numpy calls, and no matrix is inverted."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TypeVar

import numpy as np

from valuation.kernels.grid import Array

Key = TypeVar("Key")
# By state, and by pair of states. An absent entry is zero.
Vector = dict[str, Array]
Matrix = dict[tuple[str, str], Array]


def add_up(terms: Iterable[tuple[Key, Array]]) -> dict[Key, Array]:
    """Sum the terms that share a key."""
    sums: dict[Key, Array] = {}
    for key, term in terms:
        sums[key] = sums[key] + term if key in sums else term
    return sums


def plus(*vectors: Mapping[Key, Array]) -> dict[Key, Array]:
    return add_up(item for vector in vectors for item in vector.items())


def times(matrix: Matrix, column: Vector) -> Vector:
    return add_up((source, entry * column[target]) for (source, target), entry in matrix.items() if target in column)


def transposed(matrix: Matrix) -> Matrix:
    return {(target, source): entry for (source, target), entry in matrix.items()}


def part(entries: Mapping[Key, Array], index: slice | int) -> dict[Key, Array]:
    return {key: entry[index] for key, entry in entries.items()}


def _product(left: Matrix, right: Matrix) -> Matrix:
    return add_up(
        ((source, target), first * second)
        for (source, middle), first in left.items()
        for (inner, target), second in right.items()
        if middle == inner
    )


_EVEN, _ODD = slice(0, -1, 2), slice(1, None, 2)


class Recurrence:
    """One matrix M(k) per step and lane, with the products of neighbouring pairs, of pairs of pairs, and so on."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self.states = list(dict.fromkeys(source for source, _ in matrix))
        self.steps, self.lanes = next(iter(matrix.values())).shape
        self.even, self.odd = part(matrix, _EVEN), part(matrix, _ODD)

    @cached_property
    def pairs(self) -> "Recurrence | None":
        return Recurrence(_product(self.even, self.odd)) if self.steps > 1 else None

    def backward(self, additions: Vector, last: Vector) -> Vector:
        """x(k) = additions(k) + M(k)·x(k + 1) at every edge, from x = `last` at the final one."""
        values = self._blank()
        _put(values, -1, last)
        if self.steps % 2:
            last = plus(part(additions, -1), times(part(self.matrix, -1), last))
            _put(values, -2, last)
        if self.pairs:
            odd = part(additions, _ODD)
            coarse = self.pairs.backward(plus(part(additions, _EVEN), times(self.even, odd)), last)
            _put(values, slice(0, None, 2), coarse)
            _put(values, slice(1, -1, 2), plus(odd, times(self.odd, part(coarse, slice(1, None)))))
        return values

    def forward(self, first: Vector, additions: Vector) -> Vector:
        """y(k + 1) = y(k)·M(k) + additions(k) at every edge, from y = `first` at the first one."""
        values = self._blank()
        if len(self.states) == 1 and not additions:
            (((state, _), staying),) = self.matrix.items()
            values[state][0], values[state][1:] = first.get(state, 0.0), staying
            return {state: np.cumprod(values[state], axis=0, out=values[state])}
        if self.pairs:
            even = part(additions, _EVEN)
            coarse = self.pairs.forward(first, plus(part(additions, _ODD), times(transposed(self.odd), even)))
            _put(values, slice(0, None, 2), coarse)
            _put(values, slice(1, -1, 2), plus(even, times(transposed(self.even), part(coarse, slice(-1)))))
        else:
            _put(values, 0, first)
        if self.steps % 2:
            _put(values, -1, plus(part(additions, -1), times(transposed(part(self.matrix, -1)), part(values, -2))))
        return values

    def _blank(self) -> Vector:
        return {state: np.empty((self.steps + 1, self.lanes)) for state in self.states}


def _put(values: Vector, index: slice | int, source: Vector) -> None:
    for state, array in values.items():
        array[index] = source.get(state, 0.0)
