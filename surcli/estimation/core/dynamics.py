"""How the regressors of a dynamic system are made from earlier values of its responses.

Each equation has a level v: y for the response `diff(y)`. The response and some regressors are weighted sums of lags of
those levels, plus parts that the system does not explain.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from surcli.base.linalg import Array, Index, Mask


@dataclass(frozen=True)
class Feedback:
    """Entry e says that a slot of an equation holds `multiple` times the level of `source`, `lag` periods earlier."""

    equation: Index
    slot: Index
    source: Index
    lag: Index
    multiple: Array

    def only(self, kept: Mask) -> Feedback:
        return Feedback(*(values[kept] for values in vars(self).values()))

    def among(self, places: Index) -> Feedback:
        """`places` has each equation's new number, or -1."""
        renumbered = replace(self, equation=places[self.equation], source=places[self.source])
        return renumbered.only((renumbered.equation >= 0) & (renumbered.source >= 0))


@dataclass(frozen=True)
class Dynamics:
    response: Array
    """This N x (p + 1) array holds the multiple of each lag of its level in a response. That of lag 0 is never 0."""
    regressors: Feedback
    instruments: Feedback
    times: Index
    """These T entries hold each period's place in time. Where units are stacked, they lie far apart."""

    @property
    def order(self) -> int:
        """Return p, the longest lag."""
        return self.response.shape[1] - 1

    @property
    def has_overlapping_changes(self) -> bool:
        """Whether a response is a change over several periods, whose errors are correlated by construction."""
        return bool(self.response[:, 2:].any())

    def select_periods(self, periods: Index) -> Dynamics | None:
        """Periods that are shuffled or repeated no longer follow from each other."""
        return replace(self, times=self.times[periods]) if (np.diff(periods) > 0).all() else None

    def select_equations(self, places: Index) -> Dynamics:
        """`places` has each equation's new number, in the same order, or -1."""
        response = self.response[places >= 0]
        return Dynamics(response, self.regressors.among(places), self.instruments.among(places), self.times)

    def autoregressive_polynomials(self, beta: Array) -> Array:
        """Return A in A(L) v = the rest of the equation, as N x (p + 1), for N x k coefficients."""
        own_lags = self.regressors.only(self.regressors.equation == self.regressors.source)
        polynomials = self.response.copy()
        np.subtract.at(
            polynomials, (own_lags.equation, own_lags.lag), beta[own_lags.equation, own_lags.slot] * own_lags.multiple
        )
        return polynomials

    def roots(self, beta: Array) -> Array:
        """Return the largest modulus of a root, among the equations that feed each other (N). Above 1 they explode."""
        polynomials = self.autoregressive_polynomials(beta)
        roots = largest_roots(polynomials)
        across = self.regressors.only(self.regressors.equation != self.regressors.source)
        for members in _feedback_groups(across, len(roots)):
            matrices = np.eye(len(members))[:, :, None] * polynomials[members]
            inside = across.only(np.isin(across.equation, members) & np.isin(across.source, members))
            places = (np.searchsorted(members, inside.equation), np.searchsorted(members, inside.source), inside.lag)
            np.subtract.at(matrices, places, beta[inside.equation, inside.slot] * inside.multiple)
            companion = np.eye(len(members) * self.order, k=-len(members))
            companion[: len(members)] = -matrices[:, :, 1:].mT.reshape(len(members), -1) / polynomials[members, :1]
            roots[members] = np.abs(np.linalg.eigvals(companion)).max()
        return roots


def largest_roots(polynomials: Array) -> Array:
    """Return the largest modulus of an eigenvalue of the companion matrix of each row's a_0 + ... + a_p L^p."""
    n, order = len(polynomials), polynomials.shape[1] - 1
    if not order:
        return np.zeros(n)
    companions = np.tile(np.eye(order, k=-1), (n, 1, 1))
    companions[:, 0] = -polynomials[:, 1:] / polynomials[:, :1]
    return np.abs(np.linalg.eigvals(companions)).max(axis=1)


def _feedback_groups(across: Feedback, n: int) -> list[Index]:
    if not len(across.equation):
        return []
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    graph = csr_array((np.ones(len(across.equation)), (across.equation, across.source)), shape=(n, n))
    labels = connected_components(graph, connection="strong")[1]
    return [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1)]
