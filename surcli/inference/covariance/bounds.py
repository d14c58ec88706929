"""The error bounds printed by Kariya and Maekawa (1982), beside the actual errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surcli.base.linalg import Array
from surcli.inference.covariance.finite_sample import Theory


@dataclass(frozen=True)
class Bound:
    name: str
    equation: str
    """Its number in the paper."""
    paper_bound: float | None
    """None where the paper states none (q < 8)."""
    actual: float


def paper_bounds(theory: Theory, combinations: Array) -> list[Bound]:
    """Covariance errors are spectral norms in whitened coordinates. Density errors are relative to the
    normal's peak, searched along the principal axes. Cdf errors are the largest over `combinations`."""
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
