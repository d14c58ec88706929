"""The textbook formulas with dense stacked matrices. Shares no code with the package."""

import numpy as np
from scipy.linalg import block_diag


class Dense:
    def __init__(self, frame, terms=("x1", "x2"), weights=None):
        units = [part for _, part in frame.sort("unit", "time").group_by("unit", maintain_order=True)]
        roots = [np.sqrt((u[weights] / u[weights].mean()).to_numpy()) if weights else np.ones(len(u)) for u in units]
        self.blocks = [
            root[:, None] * np.column_stack([np.ones(len(u)), *(u[x] for x in terms if u[x].null_count() == 0)])
            for u, root in zip(units, roots, strict=True)
        ]
        self.x = block_diag(*self.blocks)
        self.y = np.concatenate([root * u["y"].to_numpy() for u, root in zip(units, roots, strict=True)])
        self.unit = np.concatenate([np.full(len(u), i) for i, u in enumerate(units)])
        self.time = np.concatenate([u["time"] for u in units])
        self.n, self.t = len(units), len(set(self.time))

    def weight(self, sigma):
        return np.linalg.inv(sigma[np.ix_(self.unit, self.unit)] * (self.time[:, None] == self.time))

    def gls(self, sigma, restriction=None):
        """The estimate and its covariance, by the bordered normal equations."""
        weight = self.weight(sigma)
        normal, right, k = self.x.T @ weight @ self.x, self.x.T @ weight @ self.y, self.x.shape[1]
        if restriction is not None:
            rows, target = np.atleast_2d(restriction[0]), np.atleast_1d(restriction[1])
            normal, right = np.block([[normal, rows.T], [rows, np.zeros((len(rows),) * 2)]]), np.r_[right, target]
        inverse = np.linalg.inv(normal)
        return (inverse @ right)[:k], inverse[:k, :k]

    def residuals(self, beta=None):
        """N x T, for a balanced panel; of OLS by default."""
        beta = self.gls(np.eye(self.n))[0] if beta is None else beta
        return (self.y - self.x @ beta).reshape(self.n, self.t)

    def covariance(self, beta=None):
        residuals = self.residuals(beta)
        return residuals @ residuals.T / self.t


def optimality_violation(s, omega, penalty):
    """The largest breach of the graphical lasso's optimality conditions, on the correlation scale."""
    scale = np.sqrt(np.outer(np.diag(s), np.diag(s)))
    gradient = np.linalg.inv(omega * scale) - s / scale
    bound = penalty / scale * (1 - np.eye(len(s)))
    breach = np.where(omega != 0, np.abs(gradient - bound * np.sign(omega)), np.abs(gradient) - bound)
    return breach.max()


def glasso(s, penalty):
    """By ADMM: another algorithm than the package's."""
    z, u = np.eye(len(s)), np.zeros_like(s)
    for _ in range(20_000):
        values, vectors = np.linalg.eigh(z - u - s)
        omega = (vectors * (values + np.sqrt(values**2 + 4)) / 2) @ vectors.T
        z, previous = np.sign(omega + u) * np.maximum(np.abs(omega + u) - penalty * (1 - np.eye(len(s))), 0), z
        u += omega - z
        if max(np.abs(omega - z).max(), np.abs(z - previous).max()) < 1e-12:
            return z
    raise AssertionError("the oracle did not converge")
