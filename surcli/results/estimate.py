"""The result of `sur estimate`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from functools import cache, partial
from typing import Any

import numpy as np
import polars as pl

from surcli.commands.estimate import Estimation
from surcli.core.basis import Basis
from surcli.core.linalg import Array
from surcli.core.links import Links
from surcli.estimators.fit import Fit, Population
from surcli.inference.intervals import Inference
from surcli.inference.slopes import slope_tests
from surcli.panel.panel import Panel
from surcli.report import plots
from surcli.report.estimate.view import blocks_of
from surcli.results.kinds import EstimateResult
from surcli.results.result import frame
from surcli.results.shape import shape_fields
from surcli.saved.writing import saved_model

_COMBINATION = "estimate std_error statistic p_value conf_low conf_high"
_SUMMARY = "mean std_error std_error_mean_group conf_low conf_high median spread homogeneity_p_value p_value"


def _numbers(names: str) -> dict[str, type]:
    return dict.fromkeys(names.split(), float)


def labelled(basis: Basis, **columns: Array) -> pl.DataFrame:
    """One row per coefficient."""
    equations, terms = zip(*basis.labels, strict=True)
    return pl.DataFrame({"equation": equations, "term": terms, **columns}).fill_nan(None)


def coefficient_frame(basis: Basis, beta: Array, inference: Inference) -> pl.DataFrame:
    return labelled(
        basis,
        estimate=beta,
        std_error=inference.std_errors,
        statistic=inference.statistics,
        p_value=inference.p_values,
        conf_low=beta - inference.margins,
        conf_high=beta + inference.margins,
    )


def estimate_result(found: Estimation) -> EstimateResult:
    prepared = found.prepared
    fit, inference, diagnostics = found.fit, found.inference, found.diagnostics
    panel, basis, options = prepared.panel, fit.basis, fit.options
    equations = panel.system.equations
    process = None if fit.serial is None else fit.serial.process
    absent = np.full(len(equations), np.nan)
    tests = map(asdict, [*diagnostics.tests, *inference.tests])
    fields: dict[str, Any] = {
        "method": fit.method,
        "instrumented": basis.projection is not None,
        "serial": options.serial,
        **shape_fields(panel),
        "n_restrictions": 0 if basis.restrictions is None else len(basis.restrictions.target),
        "converged": fit.converged,
        "lambda": None,
        "n_edges": None,
        **fit.details,
        "inference": {
            "cov": options.cov,
            "level": options.level,
            "distribution": inference.distribution,
            **inference.details,
        },
        "coefficients": coefficient_frame(basis, fit.beta, inference),
        "equations": pl.DataFrame(
            {
                "equation": equations,
                "n_observations": panel.system.counts,
                "rmse": diagnostics.rmse,
                "r2": diagnostics.r2,
                "rho": absent if process is None else process.rho,
                "theta": absent if process is None or options.serial == "ar1" else process.theta,
                "response": [design.response for design in panel.recipe.designs]
                * (len(equations) // len(panel.recipe.designs)),
                "instruments": pl.Series(
                    list(map(list, panel.system.instrument_terms)) or [None] * len(equations), dtype=pl.List(pl.String)
                ),
                "adjusted_r2": diagnostics.adjusted_r2,
                **slope_tests(fit, inference),
            }
        ).fill_nan(None),
        "system": {
            "mcelroy_r2": diagnostics.mcelroy_r2,
            "log_likelihood": diagnostics.log_likelihood,
            "covariance": diagnostics.covariance_used,
        },
        "tests": frame(
            tests,
            name=str,
            statistic=float,
            df=int,
            p_value=float,
            distribution=str,
            df_denominator=int,
            hypothesis=str,
        ),
        "combinations": frame(
            found.combinations, name=str, expression=str, **_numbers(_COMBINATION), equation=str
        ).fill_nan(None),
        "instruments": frame(
            found.instruments,
            equation=str,
            name=str,
            term=str,
            statistic=float,
            df=int,
            df_denominator=int,
            p_value=float,
        ).fill_nan(None),
        "summary": cache(lambda: frame(found.summary(), term=str, n_equations=int, **_numbers(_SUMMARY))),
        **({} if fit.population is None else {"shrink": {"terms": _shrunk_terms(fit.population)}}),
        "model": partial(saved_model, prepared.spec, prepared.reading, panel, fit, inference),
    }
    extras: dict[str, Callable[[], pl.DataFrame]] = {
        "residuals": partial(_residuals, panel, fit),
        "vcov": lambda: _square(inference.covariance.beta_matrix(), [f"[{eq}]{term}" for eq, term in basis.labels]),
    }

    if (weight := fit.weight) is not None:
        extras |= {
            "precision": lambda: _square(weight.omega, equations),
            "edges": lambda: _edges(weight.links(), equations),
        }
    return EstimateResult(
        fields,
        "coefficients",
        found.notices,
        partial(blocks_of, fields),
        partial(plots.estimate, fields, None if weight is None else weight.links, loadings=fit.loadings),
        extras,
    )


def _shrunk_terms(population: Population) -> pl.DataFrame:
    spread = np.linalg.norm(population.root, axis=1)
    return pl.DataFrame(
        {"term": population.terms, "mean": population.mean, "spread": spread, "shrinkage": population.shrinkage}
    )


def _square(matrix: Array, names: list[str] | tuple[str, ...]) -> pl.DataFrame:
    return pl.DataFrame(matrix, schema=list(names), orient="row")


def _edges(links: Links, equations: tuple[str, ...]) -> pl.DataFrame:
    """Strongest first."""
    names = pl.Series(equations)
    edges = pl.DataFrame(
        {
            "equation_1": names.gather(links.first),
            "equation_2": names.gather(links.second),
            "partial_correlation": links.partial_correlations,
        }
    )
    return edges.sort(pl.col("partial_correlation").abs(), descending=True, maintain_order=True)


def _residuals(panel: Panel, fit: Fit) -> pl.DataFrame:
    """On the data's own scale, without the weights."""
    system = panel.system
    cells = np.nonzero(system.seen)
    scale = 1.0 if system.root_weights is None else system.root_weights[cells]
    y, residual = system.y[cells] / scale, fit.original_residuals[cells] / scale
    equation = pl.Series(system.equations).gather(cells[0])
    return pl.DataFrame(
        {
            "equation": equation,
            **panel.keys(cells[0], cells[1]),
            "observed": y,
            "fitted": y - residual,
            "residual": residual,
        }
    )
