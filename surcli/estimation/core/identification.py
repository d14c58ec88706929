"""Which combinations of coefficients the design identifies.

A regressor is left out when some combination of the regressors that includes it is zero in every row. Adding that
combination to the coefficients changes no fitted value, so a quantity is identified only if it does not move with it.
Coefficients, paths, long runs, combinations and tests all ask here.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from surcli.base.errors import listing
from surcli.base.linalg import Array, Index, Mask, sparse_blocks
from surcli.estimation.core.orthonormal import Orthonormal
from surcli.estimation.core.system import INTERCEPT

_ROUNDING = 1e-6
"""A sum that is this small beside its terms is taken for zero, so the units of the regressors do not matter."""


@dataclass(frozen=True)
class Identification:
    terms: Sequence[Sequence[str]]
    null_vectors: Array
    """In this N x k x k array, the column of a slot left out holds the combination that vanishes. Others are zero."""

    @classmethod
    def of(cls, terms: Sequence[Sequence[str]], regressors: Array, factorised: Orthonormal) -> Identification:
        null_vectors = factorised.transform * ~factorised.live[:, None, :]
        if not factorised.live.all():
            parts = np.abs(null_vectors) * np.sqrt(np.einsum("nkt,nkt->nk", regressors, regressors))[:, :, None]
            null_vectors *= (parts > _ROUNDING * parts.max(axis=1, keepdims=True)) | np.eye(parts.shape[1], dtype=bool)
        return cls(terms, null_vectors)

    def _moves(self, equations: Index, multiples: Array) -> Mask:
        """Mark the combinations that depend on the coefficient of each slot that was left out (n x m x k)."""
        null_vectors = self.null_vectors[equations]
        return np.abs(multiples @ null_vectors) > _ROUNDING * (np.abs(multiples) @ np.abs(null_vectors))

    def identifies(self, equations: Index, multiples: Array) -> Mask:
        """Mark which of m combinations each of n equations identifies (n x m). They are given as n x m x k or m x k."""
        return np.asarray(~self._moves(equations, multiples).any(axis=2))

    def missing_terms(self, equations: Index, multiples: Array) -> list[str]:
        """Return the regressors that were left out, and without whose coefficients those combinations have no value."""
        places = np.argwhere(self._moves(equations, multiples).any(axis=1))
        return list(dict.fromkeys(self.terms[equations[place]][slot] for place, slot in places))

    def of_rows(self, rows: Any) -> tuple[Mask, list[str]]:
        """Return the identified rows and the missing terms of a sparse m x Nk matrix, whose rows may span equations."""
        null_vectors = sparse_blocks(self.null_vectors)
        moves = (abs(rows @ null_vectors) - _ROUNDING * (abs(rows) @ abs(null_vectors))).tocoo()
        is_identified = np.ones(rows.shape[0], dtype=bool)
        is_identified[moves.row[moves.data > 0]] = False
        places = (divmod(place, self.null_vectors.shape[1]) for place in np.unique(moves.col[moves.data > 0]).tolist())
        return is_identified, list(dict.fromkeys(self.terms[equation][slot] for equation, slot in places))

    def confounded_slots(self, equation: int, slot: int) -> Index:
        """Return the regressors whose coefficients take in that of one that was left out."""
        return np.flatnonzero(self.null_vectors[equation, :slot, slot])


def reason_not_identified(missing_terms: Sequence[str]) -> str:
    """Return the end of a sentence that begins "... is not identified, because"."""
    verb = "was" if len(missing_terms) == 1 else "were"
    return f"{listing(missing_terms)} {verb} left out as constant or collinear"


def confounding_sentence(confounded_terms: Iterable[str]) -> str:
    """Return what follows the message that a regressor was left out. An intercept is expected to take in a constant."""
    slopes = [term for term in dict.fromkeys(confounded_terms) if term != INTERCEPT]
    if not slopes:
        return ""
    return f" The estimates of {listing(slopes)} include that effect, and are not identified on their own."
