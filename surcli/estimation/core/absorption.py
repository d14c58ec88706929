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
"""The solver's tolerance is relative to a column. Its error must be told from an all but absorbed regressor."""
_MOST_ITERATIONS = 10_000
_LARGEST_EXACT = 1500
"""The rank of three or more effects is exact up to so many levels, besides those of the largest effect."""


@dataclass(frozen=True, eq=False)
class Effects:
    """The fixed effects of some observations. Columns are c x n, and multiplied by the roots of any weights."""

    groupings: tuple[Grouping, ...]
    root_weights: Array | None

    @cached_property
    def masses(self) -> list[Array]:
        """Return the weight of each level of each effect."""
        weights = None if self.root_weights is None else self.root_weights**2
        return [np.bincount(grouping.codes, weights, grouping.count) * 1.0 for grouping in self.groupings]

    @cached_property
    def _solver(self) -> Any:
        import within

        codes = np.asfortranarray(np.column_stack([grouping.codes.astype(np.uint32) for grouping in self.groupings]))
        return within.Solver(codes, None if self.root_weights is None else np.square(self.root_weights, dtype=float))

    def fit(self, columns: Array) -> tuple[Array, Array]:
        """Return what the effects leave of the columns, and their c x levels coefficients, effect after effect."""
        roots = 1.0 if self.root_weights is None else self.root_weights
        first = self.groupings[0]
        # The solver's tolerance is relative, so it must not be spent on the first effect's means, which are exact.
        means: Array = first.sums(columns if self.root_weights is None else columns * roots) / self.masses[0]
        left: Array = columns / roots
        for row, level_means in zip(left, means, strict=True):
            row -= level_means[first.codes]
        if len(self.groupings) > 1:
            left, coefficients = self._sweep_iteratively(left)
            coefficients[:, : first.count] += means
            means = coefficients
        return np.multiply(left, roots, out=left), means

    def _sweep_iteratively(self, columns: Array) -> tuple[Array, Array]:
        import within

        scale = np.abs(columns).max(axis=1, keepdims=True)
        scale[scale == 0] = 1.0
        columns /= scale
        solution = self._solver.solve_batch(columns.T, within.LsmrOptions(_TOLERANCE, _MOST_ITERATIONS))
        if not all(solution.converged):
            message = (
                f"The fixed effects were not swept out after {_MOST_ITERATIONS:,} iterations, so the estimates would "
                "be wrong.\nThe effects are poorly connected, or the weights are extreme. Give "
                f"{mention('absorb')} fewer."
            )
            raise EstimationError("not_converged", message)
        return np.multiply(solution.demeaned.T, scale, out=columns), solution.x.T * scale

    def at(self, coefficients: Array) -> Array:
        """Return the sum of each observation's coefficients, without the weights (c x n)."""
        parts = np.split(coefficients, np.cumsum([grouping.count for grouping in self.groupings])[:-1], axis=1)
        return np.sum([part[:, grouping.codes] for part, grouping in zip(parts, self.groupings, strict=True)], axis=0)

    def only(self, kept: Sequence[Grouping]) -> Effects:
        return Effects(tuple(kept), self.root_weights)

    @cached_property
    def rank(self) -> int:
        """Return the rank of the dummies. For three or more large effects it is an upper bound, which is cautious."""
        ordered = sorted(self.groupings, key=lambda grouping: -grouping.count)
        needed = [
            grouping
            for i, grouping in enumerate(ordered)
            if not any(finer.lies_within(grouping) for finer in ordered[:i])
        ]
        if len(needed) > 2 and sum(grouping.count for grouping in needed[1:]) <= _LARGEST_EXACT:
            return _exact_rank(needed)
        shared = [0] * len(needed)
        for (_, first), (place, second) in combinations(enumerate(needed), 2):
            shared[place] = max(shared[place], _count_components(first, second))
        return sum(grouping.count for grouping in needed) - sum(shared)


def _cross_table(first: Grouping, second: Grouping) -> Any:
    from scipy.sparse import coo_array

    return coo_array((np.ones(len(first.codes)), (first.codes, second.codes)), shape=(first.count, second.count))


def _count_components(first: Grouping, second: Grouping) -> int:
    """Count the connected sets of levels. Each costs the two effects one dimension (Abowd et al. 2002)."""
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
    """These are the equations that have the same observations, weights and levels."""

    equations: Index
    periods: Index | slice
    effects: Effects
    responses: Array
    """This equations x levels array holds the effects' coefficients in each response."""
    regressors: dict[str, Array]
    """These are the effects' coefficients in each regressor."""


@dataclass(frozen=True, eq=False)
class Absorption(ModelStep):
    names: tuple[str, ...]
    samples: tuple[Sample, ...]
    total_squares: Array
    """These are the N responses' sums of squares about their means, before the sweep."""
    rounding: Array
    """Up to these N lengths, what the sweep leaves of a response is rounding error."""

    @cached_property
    def sample_of(self) -> list[Sample]:
        by_equation = {i: sample for sample in self.samples for i in sample.equations.tolist()}
        return [by_equation[i] for i in range(len(by_equation))]

    def lost_degrees_of_freedom(self, seen: Mask) -> Index:
        return np.array([sample.effects.rank for sample in self.sample_of])

    def in_responses(self, periods: int) -> Array:
        """Return what the sweep took out of the responses, without the weights (N x T)."""
        taken = np.zeros((len(self.total_squares), periods))
        for sample in self.samples:
            for i, row in zip(sample.equations, sample.effects.at(sample.responses), strict=True):
                taken[i, sample.periods] = row
        return taken

    def swept(self, values: Array) -> Array:
        """Sweep the effects out of N x c x T values."""
        residuals = np.zeros(values.shape)
        for sample in self.samples:
            block = values[sample.equations][:, :, sample.periods]
            left = sample.effects.fit(block.reshape(-1, block.shape[2]))[0].reshape(block.shape)
            for i, columns in zip(sample.equations, left, strict=True):
                residuals[i][:, sample.periods] = columns
        return residuals

    def finish(self, draw: Draw, data: Draw) -> Draw:
        """Only what differs from the data needs sweeping."""
        if draw.x is not data.x:
            instruments = None if draw.instruments is None else self.swept(draw.instruments)
            draw = replace(draw, x=self.swept(draw.x), instruments=instruments)
        mean = draw.mean if draw.mean is data.mean else self.swept(draw.mean[:, None])[:, 0]
        return replace(draw, mean=mean, errors=self.swept(draw.errors[:, None])[:, 0])
