"""The result of `sur finite-sample`."""

from __future__ import annotations

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from surcli.commands.prepare import Prepared
from surcli.core.linalg import Array
from surcli.errors import note
from surcli.estimators.fit import Fit
from surcli.inference.bounds import paper_bounds
from surcli.inference.finite_sample import Theory
from surcli.options.checks import require
from surcli.report import plots
from surcli.report.estimate import labelled
from surcli.report.layout import Block, Grid, Text, fixed, number
from surcli.report.result import frame
from surcli.report.results import FiniteSampleResult as FiniteSampleResult
from surcli.report.shape import shape_fields, shape_text

_GRID = np.arange(-60, 61) / 10


def finite_sample_result(
    prepared: Prepared, fit: Fit, theory: Theory, term: tuple[str, Array] | None, known: bool
) -> FiniteSampleResult:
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
            f"--term '{term[0]}' has no variance, so no distribution.",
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
            "The theory is evaluated at the estimated Sigma. For intervals use `sur estimate --method uze --cov "
            "finite-sample`."
        )
        notices.append(note("estimated_sigma", message))

    def draw(figure: Any) -> None:
        curves = {name: theory.distribution(row, _GRID) for name, row in combinations.items()}
        name = max(curves, key=lambda name: np.abs(curves[name].cdf_exact - curves[name].cdf_normal).max())
        plots.densities(name, theory.q, curves[name], figure)

    return FiniteSampleResult(fields, "coefficients", notices, partial(_blocks, fields), draw, theory=theory)


def _blocks(fields: dict[str, Any]) -> list[Block]:
    rows = [[equation, term, *map(number, values)] for equation, term, *values in fields["coefficients"].iter_rows()]
    bounds = [
        [f"{name} ({equation})", number(bound, 3), number(actual, 3)]
        for name, equation, bound, actual in fields["bounds"].iter_rows()
    ]
    blocks: list[Block] = [
        Text("Finite-sample standard errors of uze", heading=True),
        shape_text(fields),
        Text(f"q = {fields['q']}, Sigma {fields['sigma']}, normal errors"),
        Grid(
            ["Equation", "Term", "Estimate", "Asymptotic", "1st order", "2nd order", "Exact"],
            rows,
            labels=2,
            grouped=True,
        ),
        Text("Errors of the approximations, beside Kariya and Maekawa's bounds", heading=True),
        Grid(["Approximation (their equation)", "Paper's bound", "Actual"], bounds),
    ]
    if "term" in fields:
        term, shown = fields["term"], fields["distribution"].filter(pl.col("z").abs() <= 4).gather_every(5)
        blocks += [
            Text(f"Distribution of {term['expression']}", heading=True),
            Text(
                f"Estimate {number(term['estimate'])}, exact standard error {number(term['std_error_exact'])}. z "
                f"is its error over the asymptotic standard error, {number(term['std_error_asymptotic'])}."
            ),
            Grid(
                ["z", "pdf normal", "corrected", "exact", "cdf normal", "corrected", "exact"],
                [[f"{z:4.1f}", *(fixed(v, 5) for v in values)] for z, *values in shown.iter_rows()],
            ),
        ]
    return blocks
