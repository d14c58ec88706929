"""Fixed effects that are swept out of every column (Frisch and Waugh 1933), in place of their dummies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from surcli.base.errors import EstimationError
from surcli.base.grouping import Grouping
from surcli.base.linalg import Array, Index, Mask
from surcli.base.options import mention
from surcli.estimation.core.steps import Draw, ModelStep

_TOLERANCE = 1e-10
"""Of the solver, relative to a column. What it leaves must be told from a regressor that is all but absorbed."""
_MOST_ITERATIONS = 10_000
_LARGEST_EXACT = 1500
"""Levels besides those of the largest effect, up to which the rank of three or more effects is computed in full."""


@dataclass(frozen=True, eq=False)
class Effects:
    """On some observations. Columns are c x n, and multiplied by the roots of any weights."""

    groupings: tuple[Grouping, ...]
    root_weights: Array | None

    @cached_property
    def masses(self) -> list[Array]:
        """The weight of each level of each effect."""
        weights = None if self.root_weights is None else self.root_weights**2
        return [np.bincount(own.codes, weights, own.count) * 1.0 for own in self.groupings]

    @cached_property
    def _solver(self) -> Any:
        import within

        codes = np.asfortranarray(np.column_stack([own.codes.astype(np.uint32) for own in self.groupings]))
        return within.Solver(codes, None if self.root_weights is None else np.square(self.root_weights, dtype=float))

    def fit(self, columns: Array) -> tuple[Array, Array]:
        """What the effects leave of the columns, and their c x levels coefficients, effect after effect."""
        roots = 1.0 if self.root_weights is None else self.root_weights
        first = self.groupings[0]
        # The solver's tolerance is relative, so it must not be spent on the first effect's means, which are exact.
        means: Array = first.sums(columns if self.root_weights is None else columns * roots) / self.masses[0]
        left: Array = columns / roots
        for row, own in zip(left, means, strict=True):
            row -= own[first.codes]
        if len(self.groupings) > 1:
            left, coefficients = self._solved(left)
            coefficients[:, : first.count] += means
            means = coefficients
        return np.multiply(left, roots, out=left), means

    def _solved(self, columns: Array) -> tuple[Array, Array]:
        import within

        scale = np.abs(columns).max(axis=1, keepdims=True)
        scale[scale == 0] = 1.0
        columns /= scale
        found = self._solver.solve_batch(columns.T, within.LsmrOptions(_TOLERANCE, _MOST_ITERATIONS))
        if not all(found.converged):
            message = (
                f"The fixed effects were not swept out after {_MOST_ITERATIONS:,} iterations, so the estimates would "
                "be wrong.\nThe effects are poorly connected, or the weights are extreme. Give "
                f"{mention('absorb')} fewer."
            )
            raise EstimationError("not_converged", message)
        return np.multiply(found.demeaned.T, scale, out=columns), found.x.T * scale

    def at(self, coefficients: Array) -> Array:
        """c x n: the sum of each observation's coefficients, without the weights."""
        parts = np.split(coefficients, np.cumsum([own.count for own in self.groupings])[:-1], axis=1)
        return np.sum([part[:, own.codes] for part, own in zip(parts, self.groupings, strict=True)], axis=0)

    def only(self, kept: Sequence[Grouping]) -> Effects:
        return Effects(tuple(kept), self.root_weights)

    @cached_property
    def rank(self) -> int:
        """Of the dummies. For three or more large effects it is an upper bound, which makes intervals cautious."""
        ordered = sorted(self.groupings, key=lambda own: -own.count)
        needed = [own for i, own in enumerate(ordered) if not any(finer.lies_within(own) for finer in ordered[:i])]
        if len(needed) > 2 and sum(own.count for own in needed[1:]) <= _LARGEST_EXACT:
            return _exact_rank(needed)
        shared = [0] * len(needed)
        for (_, first), (place, second) in combinations(enumerate(needed), 2):
            shared[place] = max(shared[place], _components(first, second))
        return sum(own.count for own in needed) - sum(shared)


def _cross_table(first: Grouping, second: Grouping) -> Any:
    from scipy.sparse import coo_array

    return coo_array((np.ones(len(first.codes)), (first.codes, second.codes)), shape=(first.count, second.count))


def _components(first: Grouping, second: Grouping) -> int:
    """Sets of levels that observations connect. Each costs the two effects one dimension (Abowd et al. 2002)."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    # Each observation links its level of the second effect to that of its first-effect group's first member.
    anchors = second.codes[first.first_members][first.codes]
    graph = coo_array((np.ones(len(anchors), dtype=bool), (anchors, second.codes)), shape=(second.count,) * 2)
    return int(connected_components(graph, directed=False, return_labels=False))


def _exact_rank(groupings: Sequence[Grouping]) -> int:
    from scipy.sparse import hstack

    first, *others = groupings
    gram = np.block([[_cross_table(one, other).toarray() for other in others] for one in others])
    cross = hstack([_cross_table(first, other) for other in others]).tocsr()
    scale = np.sqrt(gram.diagonal())
    gram -= (cross.T @ (cross / first.sizes[:, None])).toarray()
    return first.count + int((np.linalg.eigvalsh(gram / np.outer(scale, scale)) > 1e-10).sum())


@dataclass(frozen=True, eq=False)
class Sample:
    """The equations that have the same observations, weights and levels."""

    equations: Index
    periods: Index | slice
    effects: Effects
    responses: Array
    """equations x levels: the effects' coefficients in each response."""
    regressors: dict[str, Array]
    """The same of each regressor."""


@dataclass(frozen=True, eq=False)
class Absorption(ModelStep):
    names: tuple[str, ...]
    samples: tuple[Sample, ...]
    total_squares: Array
    """N: of each response about its mean, before the sweep."""
    rounding: Array
    """N: the length up to which what the sweep leaves of a response is rounding error."""

    @cached_property
    def sample_of(self) -> list[Sample]:
        found = {i: sample for sample in self.samples for i in sample.equations.tolist()}
        return [found[i] for i in range(len(found))]

    def lost_degrees_of_freedom(self, seen: Mask) -> Index:
        return np.array([sample.effects.rank for sample in self.sample_of])

    def in_responses(self, periods: int) -> Array:
        """N x T: what the sweep took out of the responses, without the weights."""
        taken = np.zeros((len(self.total_squares), periods))
        for sample in self.samples:
            for i, row in zip(sample.equations, sample.effects.at(sample.responses), strict=True):
                taken[i, sample.periods] = row
        return taken

    def swept(self, values: Array) -> Array:
        """Of N x c x T values."""
        result = np.zeros(values.shape)
        for sample in self.samples:
            own = values[sample.equations][:, :, sample.periods]
            left = sample.effects.fit(own.reshape(-1, own.shape[2]))[0].reshape(own.shape)
            for i, columns in zip(sample.equations, left, strict=True):
                result[i][:, sample.periods] = columns
        return result

    def finish(self, draw: Draw, data: Draw) -> Draw:
        """Only what differs from the data needs sweeping."""
        if draw.x is not data.x:
            instruments = None if draw.instruments is None else self.swept(draw.instruments)
            draw = replace(draw, x=self.swept(draw.x), instruments=instruments)
        mean = draw.mean if draw.mean is data.mean else self.swept(draw.mean[:, None])[:, 0]
        return replace(draw, mean=mean, errors=self.swept(draw.errors[:, None])[:, 0])
