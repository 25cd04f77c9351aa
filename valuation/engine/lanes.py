"""Some of a frame's policies as numpy arrays, one lane each."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import polars as pl

from valuation.kernels.grid import Array

Figures = dict[str, Array]
# Codes up to this are renumbered through a table that stays in the cache.
_DENSE = 1 << 16


class Lanes:
    """Columns are fetched when first used. An enum is given by its codes, and an empty number is NaN."""

    def __init__(self, size: int, fetch: Callable[[str], Array], columns: Mapping[str, Array] | None = None) -> None:
        self.size, self._fetch, self._columns = size, fetch, dict(columns or {})

    @classmethod
    def of(cls, frame: pl.DataFrame) -> "Lanes":
        repeated = {name: np.broadcast_to(value, len(frame)) for name, value in _repeated(frame)}
        return cls(len(frame), lambda name: frame[name].to_physical().to_numpy(), repeated)

    def __getitem__(self, name: str) -> Array:
        if name not in self._columns:
            self._columns[name] = self._fetch(name)
        return self._columns[name]

    def take(self, index: Array) -> "Lanes":
        def fetch(name: str) -> Array:
            column = self[name]
            return np.broadcast_to(column[:1], len(index)) if is_repeated(column) else column.take(index)

        return Lanes(len(index), fetch)

    def slice(self, start: int, stop: int) -> "Lanes":
        return Lanes(min(stop, self.size) - start, lambda name: self[name][start:stop])

    def replace(self, **columns: Array) -> "Lanes":
        return Lanes(self.size, self.__getitem__, columns)

    def full(self, value: float) -> Array:
        return np.full(self.size, value)

    def split(self, *keys: Array) -> Iterator[tuple[Array, "Lanes"]]:
        """The positions and lanes of each group with equal keys, in order of key."""
        if keys := tuple(filter(_varies, keys)):
            codes, firsts = distinct(*keys)
            order = np.argsort(codes.astype(np.min_scalar_type(len(firsts))), kind="stable")
            for index in np.split(order, np.cumsum(np.bincount(codes))[:-1]):
                yield index, self.take(index)
        elif self.size:
            yield np.arange(self.size), self

    def by_group(self, function: Callable[["Lanes"], Figures], *keys: Array) -> Figures:
        """Apply `function` to each group with equal keys. A figure that a group does not give is 0."""
        figures: Figures = {}
        for index, group in self.split(*keys):
            if group is self:
                return function(self)
            scatter(figures, function(group), index, self.size)
        return figures


def _repeated(frame: pl.DataFrame) -> Iterator[tuple[str, Array]]:
    """The columns that hold one value throughout, as do the defaults of those that a portfolio leaves out."""
    if frame.is_empty():
        return
    numbers = (pl.selectors.numeric() | pl.selectors.boolean() | pl.selectors.enum()).as_expr().to_physical()
    alike = frame.select(numbers.eq_missing(numbers.first()).all())
    first = frame.head(1).select(numbers)
    yield from ((column.name, first[column.name].to_numpy()) for column in alike if column.item())


def is_repeated(column: Array) -> bool:
    """Whether it is one value, stored once."""
    return column.strides == (0,)


def _varies(column: Array) -> bool:
    return len(column) > 1 and not is_repeated(column) and bool((column != column[0]).any())


def scatter(figures: Figures, part: Figures, index: Array | slice, size: int) -> None:
    for name, values in part.items():
        if name not in figures:
            figures[name] = np.zeros(size)
        figures[name][index] = values


def distinct(*keys: Array) -> tuple[Array, Array]:
    """Number the distinct combinations of the keys in sorted order: each lane's number, and a lane of each number."""
    size = len(keys[0])
    codes, count = np.zeros(size, np.intp), min(size, 1)
    for key in filter(_varies, keys):
        low, high = key.min(), key.max()
        if float(high) - float(low) <= _DENSE and (key.dtype.kind != "f" or (key == np.floor(key)).all()):
            digits, span = key.astype(np.intp) - int(low), int(high) - int(low) + 1
            if count * span > _DENSE:
                digits, span = _compact(digits, span)
        else:
            # Hashing is much faster than sorting when there are few values.
            values = np.sort(pl.Series(key).unique().to_numpy())
            digits, span = values.searchsorted(key), len(values)
        codes, count = codes * span + digits, count * span
        if count > _DENSE:
            codes, count = _compact(codes, count)
    if count <= 1:
        return codes, np.full(count, size - 1)
    codes, count = _compact(codes, count)
    firsts = np.zeros(count, np.intp)
    firsts[codes] = np.arange(size)
    return codes, firsts


def _compact(codes: Array, count: int) -> tuple[Array, int]:
    """Renumber the codes, which are below `count`, without gaps."""
    if count > 16 * len(codes):
        values, codes = np.unique(codes, return_inverse=True)
        return codes, len(values)
    used = np.zeros(count, bool)
    used[codes] = True
    values, numbers = np.flatnonzero(used), np.empty(count, np.intp)
    numbers[values] = np.arange(len(values))
    return codes if len(values) == count else numbers.take(codes), len(values)
