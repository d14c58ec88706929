"""Regressors projected on instruments. Least squares on them is 2SLS, and GLS is 3SLS."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surcli.base.errors import EstimationError, count, listing
from surcli.base.linalg import Array, Mask
from surcli.estimation.core.orthonormal import Orthonormal, gram_schmidt
from surcli.estimation.core.steps import Draw, ModelStep
from surcli.estimation.core.system import System

_EXOGENOUS = 1e-8
"""A regressor is exogenous when the instruments explain all but this share of its length."""
_IRRELEVANT = 1e-8
"""This is the first-stage correlation below which instruments say nothing about a regressor."""


@dataclass(frozen=True, kw_only=True)
class Projection:
    instruments: Orthonormal
    actual: Array
    """This N x k x T array holds the real regressors, combined as the projected ones are. Residuals come from these."""
    first_stage: Array
    """This N x k x T array holds what the instruments leave of each regressor, which is zero if it is exogenous."""
    unidentified: Mask
    """This marks the equations that lost a regressor in the projection."""

    @cached_property
    def endogenous(self) -> Mask:
        """Mark the endogenous regressors (N x k)."""
        return np.asarray(self.first_stage.any(axis=2))

    @cached_property
    def shared(self) -> bool:
        """Return whether all equations' instruments span the same space."""
        vectors = self.instruments.vectors
        sizes = self.instruments.live.sum(axis=1)
        first = vectors[0]
        return bool((sizes == sizes[0]).all()) and all(
            np.abs(basis - basis @ first.T @ first).max() < 1e-9 for basis in vectors
        )

    def saturated(self, system: System) -> Mask:
        """Mark the equations that have as many instruments as periods, where 2SLS would be least squares."""
        return self.instruments.live.sum(axis=1) >= system.counts - system.lost_degrees_of_freedom

    def obstacles(self, system: System, skipped: Mask) -> list[EstimationError]:
        names = np.array(system.equations, dtype=object)
        errors = []
        if (saturated := self.saturated(system) & ~skipped).any():
            message = (
                f"There are as many instruments as periods in {count(int(saturated.sum()), 'equation')} "
                f"({listing(names[saturated])}), so the estimates would equal those of OLS.\nUse fewer instruments."
            )
            errors.append(EstimationError("too_many_instruments", message))
        if (lacking := self.unidentified & ~skipped).any():
            first = int(np.argmax(lacking))
            endogenous = [system.terms[first][slot] for slot in np.flatnonzero(self.endogenous[first])]
            message = (
                f"The instruments do not identify {listing(names[lacking])}. Each endogenous regressor (in "
                f"'{names[first]}': {listing(endogenous, 8)}) needs a relevant instrument that is not a regressor "
                "there.\nAdd instruments, and list the exogenous regressors among them too."
            )
            errors.append(EstimationError("not_identified", message))
        return errors


@dataclass(frozen=True)
class Endogeneity(ModelStep):
    """An endogenous regressor moves with the drawn errors as it does with the real ones. Its instruments stay."""

    feedback: Array
    """This N x k array holds each first-stage residual's slope on its equation's error."""
    errors: Array
    """These are the N x T real errors, as estimated."""
    seen: Mask

    def redraw(self, draw: Draw, rng: np.random.Generator) -> Draw:
        moved = self.feedback[:, :, None] * (draw.errors * self.seen - self.errors)[:, None]
        return replace(draw, x=draw.x + moved, mean=draw.mean + (draw.beta[:, None] @ moved)[:, 0])


def project(system: System, regressors: Orthonormal) -> tuple[Orthonormal, Projection]:
    """Return the orthonormal projections of the regressors, which keep their coefficients."""
    assert system.instruments is not None
    instruments = gram_schmidt(system.instruments, np.asarray(system.instruments.any(axis=2)))

    def fitted(columns: Array) -> Array:
        return columns @ instruments.vectors.mT @ instruments.vectors

    projected = gram_schmidt(fitted(regressors.vectors), regressors.live, least=_IRRELEVANT)
    first_stage = system.x - fitted(system.x)
    endogenous = np.linalg.norm(first_stage, axis=2) > _EXOGENOUS * np.linalg.norm(system.x, axis=2)
    projection = Projection(
        instruments=instruments,
        actual=projected.transform.mT @ regressors.vectors * projected.live[:, :, None],
        first_stage=first_stage * (endogenous & regressors.live)[:, :, None],
        unidentified=(projected.live != regressors.live).any(axis=1),
    )
    return Orthonormal(projected.vectors, regressors.transform @ projected.transform, projected.live), projection
