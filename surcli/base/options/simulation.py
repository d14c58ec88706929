"""The options of `sur simulate`."""

import math
from pathlib import Path
from typing import Literal

from surcli.base.options.declaration import Declared, Maybe, Option, Range, Rule, Several, at_least

_CORRELATION = Range(lambda value: 0 <= value < 1, "at least 0 and below 1")
_AUTOCORRELATION = Range(lambda value: -1 < value < 1, "between -1 and 1")


class Designs(Declared):
    """Lists are crossed. With a preset, `design`, `n` and `t` pick from its cells."""

    HEADING = "What to simulate"

    design: Several[Literal["band", "lattice", "ar1", "dense", "factor", "independent", "collinear"]] = Option(
        "The covariances of the errors.", commas=True, brief="band, lattice, ar1, dense, factor..."
    )
    preset: Maybe[Literal["table1", "table-b1", "table-b2", "table-b3", "table-b4", "ridge", "ridge-short"]] = Option(
        "The cells of one of the papers' tables.", brief="One of the papers' tables, such as table1."
    )
    n: Several[int] = Option(
        "The numbers of equations.",
        shown="50; collinear 3",
        within=at_least(1),
        commas=True,
        brief="The numbers of equations.",
    )
    t: Several[int] = Option(
        "The numbers of periods.",
        shown="200; collinear 30",
        within=at_least(1),
        commas=True,
        brief="The numbers of periods.",
    )
    regressors: Maybe[int] = Option("The regressors in each equation.", shown="1; collinear 4", within=at_least(1))
    intercept: Maybe[bool] = Option(
        "Whether to add a constant.", shown="only in collinear", flag="--intercept/--no-intercept"
    )
    coefficients: Maybe[Literal["uniform", "ones", "ascending"]] = Option(
        "The true coefficients.", shown="uniform; collinear ones"
    )
    error_df: Maybe[float] = Option(
        "Heavy-tailed errors: multivariate t with these degrees of freedom.",
        shown="normal",
        within=Range(lambda value: 2 < value < math.inf, "above 2, so that the errors have a variance"),
    )
    x_df: Maybe[float] = Option(
        "Multivariate t regressors with these degrees of freedom.",
        shown="normal",
        within=Range(lambda value: 0 < value < math.inf, "positive"),
    )
    rho_x: Several[float] = Option(
        "The correlations between regressors.", shown="0; collinear 0.9", within=_CORRELATION, commas=True
    )
    rho_error: Several[float] = Option(
        "The correlations between errors, for collinear.",
        shown="0.35",
        within=_CORRELATION,
        needs=[Rule("design", values=["collinear"])],
        commas=True,
    )
    error_ar: Several[float] = Option(
        "The autocorrelations of AR(1) errors.", shown="0", within=_AUTOCORRELATION, commas=True
    )
    x_ar: Maybe[float] = Option("The autocorrelation of AR(1) regressors.", shown="0", within=_AUTOCORRELATION)
    shocks: Maybe[int] = Option(
        "The common shocks of the factor design.",
        shown="2",
        within=at_least(1),
        needs=[Rule("design", values=["factor"])],
    )


class Replications(Declared):
    HEADING = "Running the study"

    methods: Several[str] = Option(
        "The methods, such as ols, ridge:sk or adaptive+shrink.",
        shown="the paper's",
        commas=True,
        brief="The methods, such as ols,fgls,adaptive.",
    )
    reps: Maybe[int] = Option(
        "The replications in each cell.",
        shown="100; ridge presets 1000",
        within=at_least(1),
        brief="The replications in each cell.",
    )
    baseline: Maybe[str] = Option("The method that win rates are against.", shown="fgls; collinear gls", metavar="NAME")
    known_sigma: Maybe[bool] = Option(
        "Whether ridge is weighted by the true covariance.",
        shown="only in collinear",
        flag="--known-sigma/--estimated-sigma",
    )
    checkpoint: Maybe[str | Path] = Option("Keep finished replications in this file, and resume from them.")
    scheduler: Maybe[str] = Option(
        "Run on the Dask cluster at this address.",
        excludes=[Rule("jobs", reason="The cluster sets the workers.")],
        metavar="ADDRESS",
    )


class Request(Designs, Replications):
    """A request describes a study as it was asked for."""
