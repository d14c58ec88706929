"""Cross-validation folds: contiguous blocks of periods, held out from all equations at once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surcli.base.errors import EstimationError, Notice, count, note
from surcli.base.linalg import Array, Index, Mask
from surcli.base.options import mention
from surcli.estimation.core.basis import Problem, orthonormalize
from surcli.estimation.core.gaps import Gaps, find_gaps
from surcli.estimation.core.system import System


@dataclass(frozen=True)
class Fold:
    training: Problem
    equations: Index
    """Which equations of the whole system the training periods can fit."""
    periods: Index
    """These are the held-out periods."""
    held_out: System
    scored: Mask
    """These are the held-out cells that are observed and that the training periods can predict."""

    @cached_property
    def gaps(self) -> Gaps:
        return find_gaps(self.scored)

    @cached_property
    def leverages(self) -> Array:
        """Return, for each held-out cell, the variance of its least-squares prediction over that of an error."""
        basis = self.training.basis
        coordinates = (basis.transform.mT @ self.held_out.x) * basis.live[:, :, None]
        if basis.constraint is not None:  # all equations together estimate a pooled coefficient
            coordinates -= basis.constraint.local @ (basis.constraint.local.mT @ coordinates)
        return np.einsum("nkt,nkt->nt", coordinates, coordinates)

    def errors(self, gamma: Array) -> Array:
        """Return the prediction errors of the held-out periods, with zeros in cells that are not scored."""
        basis = self.training.basis
        beta = basis.pad(basis.to_beta(gamma))
        return (self.held_out.y - (beta[:, None, :] @ self.held_out.x)[:, 0]) * self.scored


def make_folds(problem: Problem, folds: int, most: int | None = None) -> tuple[list[Fold], tuple[Notice, ...]]:
    """Split into `folds` blocks and build `most` of them, evenly spread (all by default)."""
    system = problem.system
    remedy = f"Change {mention('folds')}, or avoid cross-validation with {mention('penalty')}."
    if folds > system.n_periods:
        message = f"{folds} folds need as many periods, and there are {system.n_periods}.\n{remedy}"
        raise EstimationError("too_few_periods", message)
    blocks = np.array_split(np.arange(system.n_periods), folds)
    if most is not None and most < folds:
        blocks = [blocks[(2 * i + 1) * folds // (2 * most)] for i in range(most)]
    built = [fold for block in blocks if (fold := _fold(problem, block)) is not None]
    if len(built) < min(2, len(blocks)):
        message = f"Too few periods remain to fit the equations once one of {folds} folds is held out.\n{remedy}"
        raise EstimationError("too_few_periods", message)
    cells = sum(int(system.select_periods(block).counts.sum()) for block in blocks)
    skipped = cells - sum(int(fold.scored.sum()) for fold in built)
    if not skipped:
        return built, ()
    message = (
        f"Cross-validation does not score {count(skipped, 'observation')} that the other folds cannot predict "
        "(an event dummy that is constant there, or a unit with too few other periods)."
    )
    return built, (note("unscored_observations", message),)


def _fold(problem: Problem, block: Index) -> Fold | None:
    whole = problem.system
    restrictions = problem.basis.restrictions
    training = whole.select_periods(np.delete(np.arange(whole.n_periods), block))
    held_out = whole.select_periods(block)
    fitted = Problem.of(orthonormalize(training, restrictions))
    usable = ~(fitted.basis.too_short() | fitted.fitted_perfectly())
    equations = np.flatnonzero(usable)
    if not usable.all():
        if not fitted.basis.live[usable].any():
            return None
        kept = restrictions and restrictions.within(whole.present & usable[:, None])
        kept = kept and kept.of_equations(equations)
        fitted = Problem.of(orthonormalize(training.select_equations(equations), kept))
        held_out = held_out.select_equations(equations)
    scored = held_out.seen.copy()
    # A combination of regressors that vanishes in training but not here has no estimated coefficient.
    for i, slot in np.argwhere(problem.basis.live[equations] & ~fitted.basis.live):
        combination = fitted.basis.transform[i, :, slot]
        magnitude = np.abs(combination) @ np.abs(held_out.x[i]).max(axis=1)
        scored[i] &= np.abs(combination @ held_out.x[i]) <= 1e-8 * magnitude
    return Fold(fitted, equations, block, held_out, scored) if scored.any() else None
