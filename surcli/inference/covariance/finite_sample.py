"""The finite-sample distribution of `uze` with two equations and normal errors (Kariya and Maekawa 1982).

All matrices are in whitened coordinates, where GLS with the true Sigma has covariance I. Given the
estimated weight, the estimator is normal with covariance H = Q (I + 2D + Z^2 I) Q, where
Q = inv(I + D), D = Z (M cos(theta) + N sin(theta)), Z^2 ~ Beta(1, (q - 1) / 2) and theta is uniform.
"Exact" results integrate over Z and theta by quadrature.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, stdtr, stdtrit

from surcli.base.errors import EstimationError
from surcli.base.linalg import Array, cholesky
from surcli.base.options import mention
from surcli.estimation.core.basis import Basis
from surcli.estimation.core.covariance import Dense
from surcli.estimation.core.gls import Joint
from surcli.estimation.core.weight import Weight

LEAST_Q = 4
_ALTERNATIVE = f"Estimate with {mention('cov', 'bootstrap')} instead."


def require_two_equations(n: int) -> None:
    if n != 2:
        message = f"The finite-sample theory covers exactly two equations, and this system has {n}.\n{_ALTERNATIVE}"
        raise EstimationError("needs_two_equations", message)


def _beta_rule(shape: float, nodes: int) -> tuple[Array, Array]:
    """Return Gauss-Jacobi nodes and probabilities for Beta(1, shape). scipy's weights overflow for a large q."""
    a, j = shape - 1, np.arange(1.0, nodes)
    centre = np.r_[-a / (a + 2), -(a**2) / ((2 * j + a) * (2 * j + a + 2))]
    side = 2 * j * (j + a) / (2 * j + a) / np.sqrt((2 * j + a) ** 2 - 1)
    points, vectors = np.linalg.eigh(np.diag(centre) + np.diag(side, -1))
    return (points + 1) / 2, vectors[0] ** 2


def _phi(z: Array) -> Array:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class Distribution:
    """This is the distribution of z = (estimate - truth) / asymptotic standard error, for one linear combination."""

    z: Array
    pdf_normal: Array
    pdf_approx: Array
    pdf_exact: Array
    cdf_normal: Array
    cdf_approx: Array
    cdf_exact: Array


class Theory:
    """This is the finite-sample theory for given regressors, Sigma and q."""

    def __init__(self, basis: Basis, weight: Weight, q: int, nodes: int = 32) -> None:
        require_two_equations(basis.system.n_equations)
        if q < LEAST_Q:
            raise EstimationError(
                "q_too_small",
                f"The finite-sample theory needs q >= {LEAST_Q} (periods less distinct regressors), and q = {q}."
                f"\n{_ALTERNATIVE}",
            )
        self.basis = basis
        self.q = q
        root = Joint(basis, weight).root
        mix = cholesky(weight.omega)[:, basis.owner]
        first, second = (basis.rows.T @ (row[:, None] * root) for row in mix)
        # Restrictions leave directions without variance; keep the others.
        spread, directions = np.linalg.eigh(first.T @ first + second.T @ second)
        free = directions[:, spread > 0.5]
        first = first @ free
        second = second @ free
        self.root = root @ free
        self.m = first.T @ first - second.T @ second
        self.n = second.T @ first + first.T @ second
        self.identity = np.eye(free.shape[1])
        theta = np.linspace(0, 2 * np.pi, 2 * nodes, endpoint=False)[:, None, None]
        mu, self._axes = np.linalg.eigh(self.m * np.cos(theta) + self.n * np.sin(theta))
        squares, probabilities = _beta_rule((q - 1) / 2, nodes)
        z2 = squares[:, None]
        d = np.sqrt(squares)[:, None] * mu[:, None, :]
        self._mass = probabilities / len(theta)
        # theta x Z x axis: the eigenvalues of H, and of the classical covariance but for its scale.
        self._true = (1 + 2 * d + z2) / (1 + d) ** 2
        self._claimed = (1 - z2) / (1 + d)

    @cached_property
    def first_order(self) -> Array:
        """Return E(J1), their (4.8), with q + 1 as in their Appendix C."""
        return (2 * self.identity - self.m @ self.m - self.n @ self.n) / (self.q + 1)

    @cached_property
    def second_order(self) -> Array:
        """Return E(J2), their (4.9)."""
        m2 = self.m @ self.m
        n2 = self.n @ self.n
        cross = self.m @ self.n + self.n @ self.m
        inner = 4 * (m2 + n2) - 2 * (m2 @ m2 + n2 @ n2) - (m2 + n2) @ (m2 + n2) - cross @ cross
        return 3 * inner / ((self.q + 1) * (self.q + 3))

    @cached_property
    def exact(self) -> Array:
        """Return E(H)."""
        return ((self._axes * (self._mass @ self._true)[:, None, :]) @ self._axes.mT).sum(axis=0)

    def covariances(self) -> dict[str, Dense]:
        first = self.identity + self.first_order
        orders = {
            "asymptotic": self.identity,
            "first_order": first,
            "second_order": first + self.second_order,
            "exact": self.exact,
        }
        return {name: Dense(self.basis, self.root @ inner @ self.root.T) for name, inner in orders.items()}

    @cached_property
    def loadings(self) -> Array:
        """Return each coefficient as a row in whitened coordinates, whose length is its asymptotic standard error."""
        return self.basis.to_beta(self.root)

    def _along(self, direction: Array, eigenvalues: Array) -> Array:
        """Return the quadratic form of a unit vector in the matrices with these eigenvalues (theta x Z)."""
        return np.einsum("tza,ta->tz", eigenvalues, (direction @ self._axes) ** 2)

    def distribution(self, combination: Array, z: Array) -> Distribution:
        """Return the density and distribution function of combination @ beta, with the corrected signs."""
        direction = combination @ self.loadings
        direction = direction / np.linalg.norm(direction)
        c = direction @ self.first_order @ direction
        deviation = np.sqrt(self._along(direction, self._true))
        scaled = z[:, None, None] / deviation
        return Distribution(
            z=z,
            pdf_normal=_phi(z),
            pdf_approx=_phi(z) * (1 + c * (z**2 - 1) / 2),
            pdf_exact=((_phi(scaled) / deviation) @ self._mass).sum(axis=1),
            cdf_normal=ndtr(z),
            cdf_approx=ndtr(z) - c * z * _phi(z) / 2,
            cdf_exact=(ndtr(scaled) @ self._mass).sum(axis=1),
        )

    def relative_densities(self, points: Array) -> tuple[Array, Array, Array]:
        """Return the normal, corrected and exact joint densities at whitened points (rows), over the normal's peak."""
        normal = np.exp(-(points**2).sum(axis=1) / 2)
        correction = np.einsum("pi,ij,pj->p", points, self.first_order, points) - np.trace(self.first_order)
        exponent = (points @ self._axes) ** 2 @ (1 / self._true).mT + np.log(self._true).sum(axis=2)[:, None, :]
        return normal, normal * (1 + correction / 2), (np.exp(-exponent / 2) @ self._mass).sum(axis=0)

    def joint_density(self, errors: Array, kind: str = "approx") -> Array:
        """Return the `normal`, `approx` (their (4.12), corrected) or `exact` density at rows of estimate - truth."""
        if self.basis.restrictions is not None:
            raise EstimationError("no_density", "Restricted coefficients have no joint density.")
        points = np.linalg.solve(self.loadings, np.atleast_2d(errors).T).T
        log_peak = -np.linalg.slogdet(self.loadings)[1] - len(self.identity) * np.log(2 * np.pi) / 2
        return self.relative_densities(points)[("normal", "approx", "exact").index(kind)] * np.exp(log_peak)

    def studentised(self, statistics: Array, level: float) -> tuple[Array, Array]:
        """Return two-sided p-values and critical values for estimate / classical standard error.

        The trace of the whitened S is chi-squared with 2q degrees of freedom and independent of Z
        and theta. So given those, the statistic is Student's t with 2q degrees of freedom times
        sqrt(true variance / claimed variance): this allows for the estimated scale exactly.
        """
        lengths = np.linalg.norm(self.loadings, axis=1, keepdims=True)
        directions = np.where(lengths > 0, self.loadings / np.where(lengths > 0, lengths, 1.0), 1.0)
        stretch = np.sqrt([self._along(row, self._true) / self._along(row, self._claimed) for row in directions])

        def tail(values: Array) -> Array:
            return 2 * (stdtr(2 * self.q, -values[:, None, None] / stretch) @ self._mass).sum(axis=1)

        old = np.full(len(stretch), stdtrit(self.q, (1 + level) / 2))
        new = 1.1 * old
        old_miss = np.log(tail(old) / (1 - level))
        for _ in range(50):  # the secant method on the log of the tail, which is nearly linear
            miss = np.log(tail(new) / (1 - level))
            if not (moving := np.abs(miss) > 1e-10).any():
                break
            slope = np.where(moving, miss - old_miss, 1.0)
            old, old_miss, new = new, miss, new - moving * miss * (new - old) / slope
        return tail(np.abs(statistics)), new


@dataclass(frozen=True)
class Bound:
    name: str
    equation: str
    """This is the number of its equation in the paper."""
    paper_bound: float | None
    """The bound is None where the paper states none (q < 8)."""
    actual: float


def paper_bounds(theory: Theory, combinations: Array) -> list[Bound]:
    """Return the error bounds printed by Kariya and Maekawa (1982), beside the actual errors.

    Covariance errors are spectral norms in whitened coordinates. Density errors are relative to the
    normal's peak, searched along the principal axes. Cdf errors are the largest over `combinations`.
    """
    q, k = theory.q, len(theory.identity)
    pair = (q + 1) * (q + 3)
    remainder = theory.exact - theory.identity - theory.first_order
    axes = np.linalg.eigh(theory.first_order)[1].T
    axes = axes[np.unique(np.linspace(0, k - 1, min(k, 8)).astype(int))]
    normal, approx, exact = theory.relative_densities(np.concatenate([r * axes for r in np.linspace(0, 4, 33)]))
    curves = [theory.distribution(row, np.linspace(0, 5, 101)) for row in combinations]
    rows = [
        ("covariance_first_order", "4.10", 3.65 / pair if q >= 8 else None, np.linalg.norm(remainder, 2)),
        (
            "covariance_second_order",
            "4.11",
            79 / (pair * (q + 5)) if q >= 8 else None,
            np.linalg.norm(remainder - theory.second_order, 2),
        ),
        ("pdf_approx", "4.15", (4 * k * (k + 2) / (q - 3) ** 2 + 15 * k / pair) / 8, np.abs(exact - approx).max()),
        ("pdf_normal", "4.16", k / (q - 3), np.abs(exact - normal).max()),
        (
            "cdf_approx",
            "4.17",
            2 / np.pi * (2 / (q - 3) ** 2 + 4 / pair),
            max(np.abs(curve.cdf_exact - curve.cdf_approx).max() for curve in curves),
        ),
        (
            "cdf_normal",
            "4.18",
            np.sqrt(2 / np.pi) / (q - 3),
            max(np.abs(curve.cdf_exact - curve.cdf_normal).max() for curve in curves),
        ),
    ]
    return [Bound(name, number, bound and float(bound), float(actual)) for name, number, bound, actual in rows]
