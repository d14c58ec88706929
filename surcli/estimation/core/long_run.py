"""A long-run effect that all equations share: the nonlinear restriction of the pooled mean group estimator."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from surcli.base.linalg import Array, Index
from surcli.estimation.core.restrictions import Linear


@dataclass(frozen=True)
class CommonLongRun:
    """Row r says that in one equation, numerator = theta * denominator. Both are affine in its coefficients."""

    names: tuple[str, ...]
    """These are the p variables, each with one theta."""
    variable: Index
    equation: Index
    numerators: Array
    denominators: Array
    """Both arrays are m x (1 + k), and hold a constant and the multiple of each slot."""

    def select_equations(self, places: Index) -> CommonLongRun:
        """`places` has each equation's new number, or -1."""
        kept = places[self.equation] >= 0
        return replace(
            self,
            variable=self.variable[kept],
            equation=places[self.equation][kept],
            numerators=self.numerators[kept],
            denominators=self.denominators[kept],
        )

    def values(self, rows: Array, beta: Array) -> Array:
        """Evaluate the m numerators or denominators at N x k coefficients."""
        return rows[:, 0] + np.einsum("mk,mk->m", rows[:, 1:], beta[self.equation, : rows.shape[1] - 1])

    def columns(self, rows: Array, transform: Array) -> Array:
        """Return each row as a combination of the orthonormal coefficients (N x k x m)."""
        columns = np.zeros((*transform.shape[:2], len(rows)))
        transforms = transform[self.equation, : rows.shape[1] - 1]
        columns[self.equation, :, np.arange(len(rows))] = np.einsum("mk,mkj->mj", rows[:, 1:], transforms)
        return columns

    def tangent(self, theta: Array, beta: Array) -> Linear:
        """Return the linear restrictions that agree with these near N x k coefficients that meet them.

        There each row's numerator - theta * denominator is its denominator times the change in theta.
        """
        k = beta.shape[1]
        speeds = self.values(self.denominators, beta)
        distances = self.numerators - theta[self.variable, None] * self.denominators
        rows, targets = [], []
        for variable in range(len(self.names)):
            members = np.flatnonzero(self.variable == variable)
            pivot = members[np.argmax(np.abs(speeds[members]))]
            for row in members[members != pivot]:
                sides = {row: distances[row], pivot: -speeds[row] / speeds[pivot] * distances[pivot]}
                rows.append({self.equation[r] * k + s: v for r in sides for s, v in enumerate(sides[r][1:]) if v})
                targets.append(-sides[row][0] - sides[pivot][0])
        return Linear.of_terms(rows, targets, (len(beta), k))
