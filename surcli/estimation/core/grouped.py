"""A weight that never holds N x N numbers: Sigma = Psi + LL', with Psi block diagonal and L of rank r."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surcli.base.linalg import Array, Index
from surcli.base.options import mention
from surcli.base.runtime import require_memory
from surcli.estimation.core.gaps import Gaps
from surcli.estimation.core.weight import DenseWeight, Links, Weight


@dataclass(frozen=True)
class Groups:
    """This is a partition of the equations. Each group is in ascending order."""

    members: tuple[Index, ...]
    gaps: Gaps

    @cached_property
    def gaps_by_group(self) -> tuple[Gaps, ...]:
        return (self.gaps,) if len(self.members) == 1 else tuple(map(self.gaps.of_equations, self.members))

    def gather(self, parts: Iterable[Array], shape: tuple[int, ...]) -> Array:
        """Put each group's rows in their places."""
        whole = np.empty(shape)
        for members, part in zip(self.members, parts, strict=True):
            whole[members] = part
        return whole

    def multiply(self, blocks: Sequence[Array], columns: Array) -> Array:
        """Multiply a block diagonal matrix by `columns`."""
        if len(blocks) == 1:
            return blocks[0] @ columns
        return self.gather(
            (block @ columns[members] for block, members in zip(blocks, self.members, strict=True)), columns.shape
        )


@dataclass(frozen=True)
class _Factors:
    """Here P_t is the weight that Psi alone gives period t, and C_t'C_t = inv(I + L'P_t L).

    The last axis is the period, or has length 1 in a balanced panel.
    """

    losses: Array
    """This N x r x T array holds H_t = C_t L'P_t. By Woodbury's identity the period's weight is P_t - H_t'H_t."""
    reach: Array
    """This N x r x T array holds C_t times what the observed equations do not predict of the missing ones' loadings."""
    log_determinants: Array
    """These are the log determinants of I + L'P_t L in the T periods."""


class GroupedWeight(Weight):
    """`parts` are the blocks of Psi, and `loadings` is L."""

    def __init__(self, groups: Groups, parts: Sequence[DenseWeight], loadings: Array) -> None:
        self.groups = groups
        self.parts = parts
        self.loadings = loadings
        self.gaps = groups.gaps
        self.pairs = list(zip(groups.members, parts, strict=True))

    def _pull(self) -> Array:
        return self.groups.multiply([part.omega for part in self.parts], self.loadings)

    def _complete_period_factors(self) -> _Factors:
        pulls = self._pull()[:, :, None]
        return self._normalise_factors(pulls, pulls[:0])

    def _normalise_factors(self, pulls: Array, shifts: Array) -> _Factors:
        n, r, t = pulls.shape
        information = (self.loadings.T @ pulls.reshape(n, r * t)).reshape(r, r, t).T + np.eye(r)
        lower = np.linalg.cholesky(information)
        roots = np.ascontiguousarray(np.linalg.inv(lower).transpose(1, 2, 0))
        determinants = 2 * np.log(np.einsum("tii->ti", lower)).sum(axis=1)
        losses, reach = (np.einsum("gft,nft->ngt", roots, part) for part in (pulls, shifts))
        return _Factors(losses, reach, determinants)

    @cached_property
    def factors(self) -> _Factors:
        if self.gaps.missing is None:
            return self._complete_period_factors()
        t = self.gaps.missing.shape[1]
        pull = self._pull()
        pulls, shifts = np.empty((2, *pull.shape, t))
        for members, part in self.pairs:
            for factor, column in enumerate(pull[members].T[:, :, None]):
                shift = shifts[members, factor] = part.missing_blocks.solve(np.repeat(column, t, axis=1))
                pulls[members, factor] = column - part.omega @ shift if part.gaps else column
        return self._normalise_factors(pulls, shifts)

    @cached_property
    def _complete_losses(self) -> Array:
        """Return the r x N matrix H of a period that lacks no equation."""
        return self._complete_period_factors().losses[:, :, 0].T

    def _square(self, blocks: Iterable[Array], rows: Array, sign: float) -> Array:
        n = len(self.loadings)
        require_memory(4.0 * n**2, f"The weighting matrix of {n:,} equations", f"Ask for {mention('edges')} instead.")
        matrix = rows.T @ rows
        matrix *= sign
        for members, block in zip(self.groups.members, blocks, strict=True):
            matrix[members[:, None], members] += block
        return matrix

    @cached_property
    def omega(self) -> Array:
        return self._square((part.omega for part in self.parts), self._complete_losses, -1.0)

    @cached_property
    def sigma(self) -> Array:
        return self._square((part.sigma for part in self.parts), self.loadings.T, 1.0)

    @property
    def variances(self) -> Array:
        specific = self.groups.gather((part.variances for part in self.parts), self.loadings.shape[:1])
        return specific + (self.loadings**2).sum(axis=1)

    @property
    def precisions(self) -> Array:
        specific = self.groups.gather((part.precisions for part in self.parts), self.loadings.shape[:1])
        return specific - (self._complete_losses**2).sum(axis=0)

    def _factor_product(self, rows: Array, residuals: Array) -> Array:
        """Return rows_t' H_t u_t for each period."""
        losses = self.factors.losses
        if not self.gaps:
            return rows[:, :, 0] @ (losses[:, :, 0].T @ residuals)
        return np.einsum("nft,ft->nt", rows, np.einsum("nft,nt->ft", losses, residuals))

    def apply(self, residuals: Array) -> Array:
        weighted = self.groups.gather((part.apply(residuals[members]) for members, part in self.pairs), residuals.shape)
        if self.loadings.shape[1]:
            weighted -= self._factor_product(self.factors.losses, residuals)
        return weighted

    def expectations(self, residuals: Array) -> tuple[Array, list[Array]]:
        """Do the E step with gaps. Return a root F and blocks, whose FF' + blocks sums E[u u' | observed cells]."""
        filled = self.groups.gather((part.fill(residuals[members]) for members, part in self.pairs), residuals.shape)
        if self.loadings.shape[1]:
            reach = self.factors.reach
            filled += self._factor_product(reach, residuals)
            filled = np.hstack([filled, reach.reshape(len(filled), -1)])
        return filled, [part.missing_blocks.total() for part in self.parts]

    def spread(self, columns: Array) -> Array:
        specific = self.groups.multiply([part.sigma for part in self.parts], columns)
        return specific + self.loadings @ (self.loadings.T @ columns)

    def colour(self, noise: Array) -> Array:
        """Multiply by F = C (I + YY')^(1/2), with CC' = Psi and CY = L. It does not depend on L's rotation."""
        lowers = [part.lower for part in self.parts]
        if self.loadings.shape[1]:
            whitened = self.groups.multiply([lower.T for lower in lowers], self._pull())
            directions, lengths, _ = np.linalg.svd(whitened, full_matrices=False)
            noise = noise + (directions * (np.sqrt(1 + lengths**2) - 1)) @ (directions.T @ noise)
        return self.groups.multiply(lowers, noise)

    def diagonals(self, periods: int) -> Array:
        specific = self.groups.gather((part.diagonals(periods) for part in self.parts), (len(self.loadings), periods))
        return specific - (self.factors.losses**2).sum(axis=1)

    def log_determinant(self, periods: int) -> float:
        specific = sum(part.log_determinant(periods) for part in self.parts)
        return specific - periods * float(self.factors.log_determinants.mean())

    def with_gaps(self, gaps: Gaps) -> GroupedWeight:
        groups = Groups(self.groups.members, gaps)
        parts = [part.with_gaps(group_gaps) for part, group_gaps in zip(self.parts, groups.gaps_by_group, strict=True)]
        return GroupedWeight(groups, parts, self.loadings)

    def links(self) -> Links:
        by_group = [(members, part.links()) for members, part in self.pairs]
        first = np.concatenate([members[links.first] for members, links in by_group])
        second = np.concatenate([members[links.second] for members, links in by_group])
        order = np.lexsort((second, first))
        strengths = np.concatenate([links.partial_correlations for _, links in by_group])
        return Links(first[order], second[order], strengths[order])


def independent_weight(variances: Array, gaps: Gaps) -> GroupedWeight:
    """Return the weight of uncorrelated errors. Groups of a few dozen cost least."""
    groups = Groups(tuple(np.array_split(np.arange(len(variances)), -(-len(variances) // 32))), gaps)
    pairs = zip(groups.members, groups.gaps_by_group, strict=True)
    parts = [
        DenseWeight(np.diag(1 / variances[members]), np.diag(variances[members]), group_gaps)
        for members, group_gaps in pairs
    ]
    return GroupedWeight(groups, parts, np.zeros((len(variances), 0)))


def with_factors(groups: Groups, omegas: Sequence[Array], sigmas: Sequence[Array], loadings: Array) -> Weight:
    """Return the weight of Psi + LL', from the blocks of Psi and their inverses. One group is cheaper in full."""
    if len(omegas) > 1:
        return GroupedWeight(groups, list(map(DenseWeight, omegas, sigmas, groups.gaps_by_group)), loadings)
    omega, sigma = omegas[0], sigmas[0]
    if loadings.shape[1]:
        pull = omega @ loadings
        pull = pull @ np.linalg.inv(np.linalg.cholesky(np.eye(loadings.shape[1]) + loadings.T @ pull)).T
        omega = omega - pull @ pull.T
        sigma = sigma + loadings @ loadings.T
    return DenseWeight(omega, sigma, groups.gaps, sparse=omegas[0])
