"""Missing cells, and solving with the block Omega_mm of the equations that each period lacks.

Units that enter and leave make hundreds of large blocks that differ by a row or two. While units only enter, or only
leave, the blocks are `Nested`, and one Cholesky factor serves them all. Otherwise time is halved again and again. A
`Span` eliminates the equations that are absent throughout it, once, and hands the Schur complement to its halves. What
is left in the end is small, and done in a `Batch`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from surcli.base.linalg import Array, Index, Mask, cholesky, invert_triangle

_CALL_COST = 2500
"""This is what a span or a batch costs in Python, in entries of small matrices inverted."""
_MATRIX_COST = 50
"""This is what each matrix of a batch costs besides its entries."""
_FEW_CELLS = 100
"""So few missing cells are not worth halving again."""
_CHUNK = 4_000_000
"""A temporary array holds at most so many numbers, which keeps it at 32 MB."""

Loss = tuple[Array, Index]
"""A loss has P x m x N rows Z and P x c periods. The weight of each of those periods loses Z'Z."""


@dataclass(frozen=True)
class Batch:
    """These are single periods, padded to lack equally many equations. Places count in the enclosing span's `rest`."""

    periods: Index
    places: Index
    """This c x m array holds the places of the equations that each period lacks."""
    real: Mask
    """This c x m mask is false for padding."""
    cells: tuple[Index, Index]
    """This is the equation and period of each real place."""

    def eliminate(self, matrix: Array) -> _EliminatedBatch:
        return _EliminatedBatch(self, matrix)


@dataclass(frozen=True)
class Nested:
    """These are periods of which each lacks the first so many of the equations at `places`."""

    periods: Index
    places: Index
    missing: Mask
    """This mask of places x periods marks the missing cells."""
    cells: tuple[Any, Any]

    def eliminate(self, matrix: Array) -> _EliminatedNested:
        return _EliminatedNested(self, matrix)


@dataclass(frozen=True)
class Span:
    """These are periods that all lack the equations `absent`, while some of them lack each of `rest`."""

    periods: Index
    absent: Index
    rest: Index
    absent_cells: tuple[Any, Any]
    rest_cells: tuple[Any, Any]
    rest_missing: Mask
    parts: tuple[Part, ...]

    def eliminate(self, matrix: Array) -> _EliminatedSpan:
        return _EliminatedSpan(self, matrix)


Part = Span | Nested | Batch


@dataclass(frozen=True)
class Gaps:
    """These are the missing cells of a panel. The object is false if there are none."""

    missing: Mask | None = None
    """This N x T mask marks the missing cells."""

    def __bool__(self) -> bool:
        return self.missing is not None

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        if self.missing is None:
            return ()
        n, t = self.missing.shape
        return _plan(self.missing, np.arange(n), np.arange(t))

    def of_equations(self, equations: Index) -> Gaps:
        return self if self.missing is None else find_gaps(~self.missing[equations])


NO_GAPS = Gaps()


def find_gaps(observed: Mask | None) -> Gaps:
    return NO_GAPS if observed is None or observed.all() else Gaps(~observed)


def _plan(missing: Mask, equations: Index, periods: Index) -> tuple[Part, ...]:
    """`missing` is equations x periods; those two name its rows and columns in the whole panel."""
    sizes = missing.sum(axis=0)
    incomplete = np.flatnonzero(sizes)
    if not len(incomplete):
        return ()
    if len(incomplete) < len(periods):
        missing = missing[:, incomplete]
        periods = periods[incomplete]
        sizes = sizes[incomplete]
    entering = 1 + int(np.argmax(np.append((missing[:, 1:] > missing[:, :-1]).any(axis=0), True)))
    if not (missing[:, entering + 1 :] < missing[:, entering:-1]).any():
        runs = (run for run in (slice(entering), slice(entering, None)) if len(periods[run]))
        return tuple(_nested(missing[:, run], equations, periods[run]) for run in runs)
    if len(periods) > 1 and sizes.mean() > 8 and (sizes**2).sum() > 4 * _CALL_COST:
        spells = np.count_nonzero(missing[:, 1:] > missing[:, :-1]) + sizes[0]
        if sizes.sum() > 2 * spells:
            halves = slice(len(periods) // 2), slice(len(periods) // 2, None)
            return tuple(part for half in halves for part in _span(missing[:, half], equations, periods[half]))
    parts: list[Part] = []
    single = np.ones(len(periods), dtype=bool)
    if (_MATRIX_COST + sizes**2).sum() > 2 * _CALL_COST:
        packed = np.ascontiguousarray(np.packbits(missing, axis=0).T).view(f"V{-(-len(missing) // 8)}")[:, 0]
        _, first, pattern, repeats = np.unique(packed, return_index=True, return_inverse=True, return_counts=True)
        order = np.argsort(pattern, kind="stable")
        stops = np.cumsum(repeats)
        for frequent in np.flatnonzero((repeats - 1) * (_MATRIX_COST + sizes[first] ** 2) > _CALL_COST):
            alike = order[stops[frequent] - repeats[frequent] : stops[frequent]]
            parts += _span(missing[:, alike], equations, periods[alike])
            single[alike] = False
    for chosen in _similar_sizes(np.where(single, sizes, 0)):
        real = np.arange(sizes[chosen].max()) < sizes[chosen, None]
        column, row = np.nonzero(missing[:, chosen].T)
        places = np.zeros(real.shape, dtype=np.intp)
        places[real] = row
        parts.append(Batch(periods[chosen], places, real, (equations[row], periods[chosen][column])))
    return tuple(parts)


def _cells(equations: Index, periods: Index) -> tuple[Any, Any]:
    if periods[-1] - periods[0] == len(periods) - 1:
        return equations, slice(periods[0], periods[-1] + 1)
    return equations[:, None], periods


def _nested(missing: Mask, equations: Index, periods: Index) -> Nested:
    counts = missing.sum(axis=1)
    places = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    return Nested(periods, places, missing[places], _cells(equations[places], periods))


def _span(missing: Mask, equations: Index, periods: Index) -> tuple[Part, ...]:
    always = missing.all(axis=1)
    if not always.any():
        return _plan(missing, equations, periods)
    absent = np.flatnonzero(always)
    rest = np.flatnonzero(missing.any(axis=1) & ~always)
    parts = _plan(missing[rest], equations[rest], periods)
    return (
        Span(
            periods,
            absent,
            rest,
            _cells(equations[absent], periods),
            _cells(equations[rest], periods),
            missing[rest],
            parts,
        ),
    )


def _similar_sizes(sizes: Index) -> Iterator[Index]:
    """Yield the places of the positive sizes, in classes within which padding costs less than another batch."""
    repeats = np.bincount(sizes).tolist()
    widest = len(repeats) - 1
    for size in range(widest - 1, -1, -1):
        if (
            not size
            or repeats[size] * (widest**2 - size**2) > _CALL_COST
            or (repeats[size] and widest > 1.2 * size + 16)
        ):
            yield np.flatnonzero((sizes > size) & (sizes <= widest))
            widest = size


class _EliminatedBatch:
    def __init__(self, batch: Batch, matrix: Array) -> None:
        self.batch = batch
        places, real = batch.places, batch.real
        self.pairs = places[:, :, None] * len(matrix) + places[:, None, :]
        scale = real / np.sqrt(matrix.diagonal()[places])
        both = scale[:, :, None] * scale[:, None, :]
        self.scale = scale
        self.blocks = matrix.take(self.pairs) * both
        np.einsum("pii->pi", self.blocks)[:] = 1.0
        self.inverses = np.linalg.inv(self.blocks) * both

    def solve(self, work: Array) -> None:
        batch = self.batch
        padded = np.zeros(batch.real.shape)
        padded[batch.real] = work[batch.cells]
        work[batch.cells] = (self.inverses @ padded[:, :, None])[batch.real, 0]

    def add_inverses(self, total: Array) -> None:
        np.add.at(total.reshape(-1), self.pairs.reshape(-1), self.inverses.reshape(-1))

    def log_determinant(self) -> float:
        return float(np.linalg.slogdet(self.blocks)[1].sum() - 2 * np.log(self.scale[self.batch.real]).sum())

    def losses(self, rows: Array) -> Iterator[Loss]:
        places = self.batch.places
        periods = self.batch.periods
        roots = np.linalg.inv(np.linalg.cholesky(self.blocks)) * self.scale[:, None, :]
        stride = max(1, _CHUNK // (places.shape[1] * rows.shape[1]))
        for start in range(0, len(periods), stride):
            part = slice(start, start + stride)
            yield roots[part] @ rows[places[part]], periods[part, None]


class _EliminatedNested:
    def __init__(self, nested: Nested, matrix: Array) -> None:
        self.nested = nested
        block = matrix[nested.places][:, nested.places]
        self.root = invert_triangle(cholesky(block, overwrite=True), overwrite=True)
        """This R is upper triangular. For its first m columns, RR' is the inverse of the first m equations' block."""

    def solve(self, work: Array) -> None:
        nested = self.nested
        work[nested.cells] = self.root @ ((self.root.T @ work[nested.cells]) * nested.missing)

    def add_inverses(self, total: Array) -> None:
        places = self.nested.places
        total[places[:, None], places] += (self.root * self.nested.missing.sum(axis=1)) @ self.root.T

    def log_determinant(self) -> float:
        return -2 * float(self.nested.missing.sum(axis=1) @ np.log(self.root.diagonal()))

    def losses(self, rows: Array) -> Iterator[Loss]:
        sizes = self.nested.missing.sum(axis=0)
        order = np.argsort(sizes, kind="stable")
        return _staircase(self.root.T @ rows[self.nested.places], sizes[order], self.nested.periods[order])


def _staircase(rows: Array, sizes: Index, periods: Index) -> Iterator[Loss]:
    """Each period loses its first `sizes` rows, which ascend. Those that many periods share are given once."""
    first = int(np.searchsorted(sizes, 1))
    sizes, periods = sizes[first:], periods[first:]
    if not len(sizes):
        return
    if sizes[-1] * len(sizes) <= _FEW_CELLS:
        yield rows[: sizes[-1]] * (np.arange(sizes[-1]) < sizes[:, None])[:, :, None], periods[:, None]
        return
    half = int(np.searchsorted(sizes, sizes[len(sizes) // 2]))
    shared = sizes[half]
    yield rows[None, :shared], periods[None, half:]
    yield from _staircase(rows, sizes[:half], periods[:half])
    yield from _staircase(rows[shared:], sizes[half:] - shared, periods[half:])


class _EliminatedSpan:
    def __init__(self, span: Span, matrix: Array) -> None:
        self.span = span
        rows = matrix[span.absent]
        self.root = invert_triangle(cholesky(rows[:, span.absent], overwrite=True), overwrite=True)
        """This is R, with RR' the inverse of the absent equations' block."""
        self.inverse = self.root @ self.root.T
        cross = self.root.T @ rows[:, span.rest]
        self.slopes = self.root @ cross
        complement = matrix[span.rest][:, span.rest] - cross.T @ cross
        self.parts = [part.eliminate(complement) for part in span.parts]

    def solve(self, work: Array) -> None:
        span = self.span
        right_side = work[span.absent_cells]
        solution = self.inverse @ right_side
        if self.parts:
            work[span.rest_cells] -= self.slopes.T @ right_side
            for part in self.parts:
                part.solve(work)
            solution -= self.slopes @ (work[span.rest_cells] * span.rest_missing)
        work[span.absent_cells] = solution

    def add_inverses(self, total: Array) -> None:
        span = self.span
        absent_total = len(span.periods) * self.inverse
        if self.parts:
            inner = np.zeros((len(span.rest), len(span.rest)))
            for part in self.parts:
                part.add_inverses(inner)
            cross = self.slopes @ inner
            absent_total += cross @ self.slopes.T
            total[span.rest[:, None], span.rest] += inner
            total[span.absent[:, None], span.rest] -= cross
            total[span.rest[:, None], span.absent] -= cross.T
        total[span.absent[:, None], span.absent] += absent_total

    def log_determinant(self) -> float:
        of_absent = -2 * len(self.span.periods) * float(np.log(self.root.diagonal()).sum())
        return of_absent + sum(part.log_determinant() for part in self.parts)

    def losses(self, rows: Array) -> Iterator[Loss]:
        absent_rows = rows[self.span.absent]
        yield (self.root.T @ absent_rows)[None], self.span.periods[None]
        remaining = rows[self.span.rest] - self.slopes.T @ absent_rows
        for part in self.parts:
            yield from part.losses(remaining)


class MissingBlocks:
    """This holds inv(Omega_mm) for every period, which is the covariance of its missing cells given the others."""

    def __init__(self, omega: Array, gaps: Gaps) -> None:
        self.omega = omega
        self.gaps = gaps
        self.parts = [part.eliminate(omega) for part in gaps.parts]

    def solve(self, work: Array) -> Array:
        """Multiply the missing cells of each column of `work` by inv(Omega_mm) and zero the others, in place."""
        for part in self.parts:
            part.solve(work)
        work *= False if self.gaps.missing is None else self.gaps.missing
        return work

    def total(self) -> Array:
        """Return the N x N sum of the inverses over periods."""
        total = np.zeros(self.omega.shape)
        for part in self.parts:
            part.add_inverses(total)
        return total

    def log_determinant(self) -> float:
        """Return the log determinant of all the Omega_mm together."""
        return sum(part.log_determinant() for part in self.parts)

    def losses(self) -> Iterator[Loss]:
        """Yield Omega_.m inv(Omega_mm) Omega_m. of each period, as a sum of squares."""
        for part in self.parts:
            yield from part.losses(self.omega)
