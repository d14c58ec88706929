"""The result of `sur finite-sample`."""

from __future__ import annotations

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from surcli.commands.finite_sample import FiniteSample
from surcli.errors import note
from surcli.inference.bounds import paper_bounds
from surcli.options import mention
from surcli.options.checks import require
from surcli.report import plots
from surcli.report.finite_sample import blocks_of
from surcli.results.estimate import labelled
from surcli.results.kinds import FiniteSampleResult
from surcli.results.result import frame
from surcli.results.shape import shape_fields

_GRID = np.arange(-60, 61) / 10


def finite_sample_result(found: FiniteSample) -> FiniteSampleResult:
    prepared, fit, theory, term, known = found.prepared, found.fit, found.theory, found.term, found.sigma_is_known
    free, covariances = ~fit.basis.fixed, theory.covariances()
    errors = {f"std_error_{name}": covariance.std_errors() * free for name, covariance in covariances.items()}
    names = [f"[{equation}]{name}" for equation, name in fit.basis.labels]
    combinations = (
        dict([term])
        if term
        else {name: row for name, row, keep in zip(names, np.eye(len(free)), free, strict=True) if keep}
    )
    if term is not None:
        spread = np.linalg.norm(term[1] @ theory.loadings)
        require(
            bool(spread > 1e-9 * np.abs(term[1]) @ errors["std_error_asymptotic"] and term[1][free].any()),
            f"{mention('term')} '{term[0]}' has no variance, so no distribution.",
        )
    bounds = paper_bounds(theory, np.array(list(combinations.values())))
    fields: dict[str, Any] = {
        **shape_fields(prepared.panel),
        "q": theory.q,
        "sigma": "given" if known else "estimated",
        "bounds": frame(map(asdict, bounds), name=str, equation=str, paper_bound=float, actual=float),
        "coefficients": labelled(fit.basis, estimate=fit.beta, **errors),
    }
    if term is not None:
        row = term[1]
        own = {f"std_error_{name}": float(np.sqrt(row @ c.beta_matrix() @ row)) for name, c in covariances.items()}
        fields["term"] = {"expression": term[0], "estimate": float(row @ fit.beta), **own}
        fields["distribution"] = pl.DataFrame(asdict(theory.distribution(row, _GRID)))
    notices = [*prepared.notices, *fit.notices]
    if not known:
        message = (
            f"The theory is evaluated at the estimated Sigma. For intervals, estimate with {mention('method', 'uze')} "
            f"{mention('cov', 'finite-sample')}."
        )
        notices.append(note("estimated_sigma", message))

    def draw(figure: Any) -> None:
        curves = {name: theory.distribution(row, _GRID) for name, row in combinations.items()}
        name = max(curves, key=lambda name: np.abs(curves[name].cdf_exact - curves[name].cdf_normal).max())
        plots.densities(name, theory.q, curves[name], figure)

    return FiniteSampleResult(fields, "coefficients", notices, partial(blocks_of, fields), draw, theory=theory)
