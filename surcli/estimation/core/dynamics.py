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
    """N x (p + 1): the multiple of each lag of its level in an equation's response. That of lag 0 is never zero."""
    regressors: Feedback
    instruments: Feedback
    times: Index
    """T: each period's place in time. Where units are stacked, they lie far apart."""

    @property
    def order(self) -> int:
        """p: the longest lag."""
        return self.response.shape[1] - 1

    def select_periods(self, periods: Index) -> Dynamics | None:
        """Periods that are shuffled or repeated no longer follow from each other."""
        return replace(self, times=self.times[periods]) if (np.diff(periods) > 0).all() else None

    def select_equations(self, places: Index) -> Dynamics:
        """`places` has each equation's new number, in the same order, or -1."""
        response = self.response[places >= 0]
        return Dynamics(response, self.regressors.among(places), self.instruments.among(places), self.times)

    def own_polynomials(self, beta: Array) -> Array:
        """N x (p + 1): A in A(L) v = the rest of the equation, for N x k coefficients."""
        own = self.regressors.only(self.regressors.equation == self.regressors.source)
        polynomials = self.response.copy()
        np.subtract.at(polynomials, (own.equation, own.lag), beta[own.equation, own.slot] * own.multiple)
        return polynomials

    def roots(self, beta: Array) -> Array:
        """N: the largest modulus of a root, among the equations that feed each other. Above 1 they explode."""
        polynomials = self.own_polynomials(beta)
        roots = largest_roots(polynomials)
        across = self.regressors.only(self.regressors.equation != self.regressors.source)
        for members in _feeding_each_other(across, len(roots)):
            matrices = np.eye(len(members))[:, :, None] * polynomials[members]
            inside = across.only(np.isin(across.equation, members) & np.isin(across.source, members))
            places = (np.searchsorted(members, inside.equation), np.searchsorted(members, inside.source), inside.lag)
            np.subtract.at(matrices, places, beta[inside.equation, inside.slot] * inside.multiple)
            companion = np.eye(len(members) * self.order, k=-len(members))
            companion[: len(members)] = -matrices[:, :, 1:].mT.reshape(len(members), -1) / polynomials[members, :1]
            roots[members] = np.abs(np.linalg.eigvals(companion)).max()
        return roots


def largest_roots(polynomials: Array) -> Array:
    """n: of the companion matrix of each row's a_0 + a_1 L + ... + a_p L^p."""
    n, order = len(polynomials), polynomials.shape[1] - 1
    if not order:
        return np.zeros(n)
    companions = np.tile(np.eye(order, k=-1), (n, 1, 1))
    companions[:, 0] = -polynomials[:, 1:] / polynomials[:, :1]
    return np.abs(np.linalg.eigvals(companions)).max(axis=1)


def _feeding_each_other(across: Feedback, n: int) -> list[Index]:
    if not len(across.equation):
        return []
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    graph = csr_array((np.ones(len(across.equation)), (across.equation, across.source)), shape=(n, n))
    labels = connected_components(graph, connection="strong")[1]
    return [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1)]
