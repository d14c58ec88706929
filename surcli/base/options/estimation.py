"""The options that say how to estimate, and what to ask of the fit."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, get_args

from surcli.base.options.checks import invalid_option
from surcli.base.options.declaration import (
    Declared,
    Defaulted,
    Maybe,
    Named,
    Option,
    Range,
    Rule,
    Several,
    at_least,
    declared,
    mention,
)

DEFAULT_SEED = 1962
"""The seed is the year of Zellner's paper."""
DEFAULT_FOLDS = 5
"""The number of folds follows Tan, Chiong and Moon (2018)."""

RidgeRule = Literal["sk", "shk", "sharm", "sarith", "sgeom", "skmed", "sqarith", "sqmax", "smax"]
RIDGE_RULES: tuple[RidgeRule, ...] = get_args(RidgeRule)
Serial = Literal["auto", "none", "ar1", "arma11"]
FINITE = Range(lambda value: 0 <= value < math.inf, "a finite number, zero or more")
LEVELS = Range(lambda value: 0 < value < 1, "between 0 and 1, such as 0.95")
TUNING = "Tuning a method"
_BOOTSTRAP = Rule("cov", values=["bootstrap"])
_SANDWICH_ADVICE = "{cluster} or {cov:robust}"


class MethodName(Declared):
    HEADING = "How to estimate"

    method: Defaulted[str] = Option(
        "The estimator: auto, ols, wls, gls, fgls (or sur), ifgls, 2sls, 3sls, uze, fglasso, adaptive or ridge.",
        default="auto",
        metavar="NAME",
        brief="auto, or fgls for the numbers of sureg, ols, 3sls...",
    )


class KnownMatrix(Declared):
    HEADING = TUNING

    sigma: Maybe[Any] = Option(
        "A known covariance: a square CSV file whose header names the equations. In Python also such a frame, or an "
        "array in the order of the equations.",
        excludes=[Rule("omega")],
        metavar="FILE",
    )
    omega: Maybe[Any] = Option("A known precision matrix, in the same form.", metavar="FILE")


class Tuning(Declared):
    HEADING = TUNING

    penalty: Maybe[float] = Option(
        "A fixed graphical-lasso penalty.",
        shown="selected",
        within=FINITE,
        excludes=[Rule("penalties", "criterion")],
        flag="--lambda",
    )
    factors: Maybe[int | Literal["auto"]] = Option(
        "The number of common factors of adaptive.",
        shown="auto",
        within=Range(lambda value: value >= 0, "'auto' or a count"),
    )
    group_size: Maybe[int] = Option(
        "The largest group of equations within which adaptive estimates partial correlations; 0 for a single group.",
        shown="selected",
        within=at_least(0),
    )
    ridge_rule: Maybe[RidgeRule] = Option(
        "The rule for the ridge parameter.", shown="sqarith", excludes=[Rule("ridge_k")]
    )
    ridge_k: Maybe[float] = Option("A fixed ridge parameter.", within=FINITE)
    iv_step: Maybe[Literal["textbook", "residuals"]] = Option(
        "The formula of 3SLS where the equations' instruments differ.", shown="textbook; under auto, residuals"
    )


class Lasso(Declared):
    HEADING = TUNING

    criterion: Maybe[Literal["mse", "likelihood", "ebic"]] = Option(
        "The criterion that selects the penalty.", shown="mse"
    )
    folds: Maybe[int] = Option(
        "The number of cross-validation folds, which are blocks of periods.",
        shown=str(DEFAULT_FOLDS),
        within=at_least(2),
        excludes=[Rule("criterion", values=["ebic"], reason="That criterion uses no folds.")],
    )
    penalties: Option[float | Sequence[float], tuple[float, ...] | None] = Option(
        "The candidate penalties.",
        shown="an automatic grid",
        within=Range(FINITE.holds, "numbers, zero or more"),
        flag="--lambdas",
        metavar="A,B,C",
        commas=True,
    )
    standardize: Defaulted[bool] = Option(
        "Whether to standardise first. Without it, the papers' formulas apply on the data's own scale.",
        default=True,
        flag="--standardize/--no-standardize",
    )
    solver: Maybe[Literal["native", "sklearn"]] = Option("The solver of the graphical lasso.", shown="native")
    divisor: Maybe[Literal["t", "geomean"]] = Option(
        "The divisor of the residual covariance: t is T, and geomean corrects for degrees of freedom, as Stata's "
        "dfk does.",
        shown="t; geomean with absorbed effects",
    )
    tol: Maybe[float] = Option(
        "The convergence tolerance.",
        shown="1e-6; ifgls 1e-7",
        within=Range(lambda value: 0 < value < 1, "between 0 and 1"),
    )
    max_iter: Maybe[int] = Option("The largest number of iterations.", shown="2000", within=at_least(1))


class Shrinkage(Declared):
    HEADING = MethodName.HEADING

    shrink: Defaulted[bool] = Option(
        "Shrink each unit's slopes towards the mean over units (empirical Bayes).",
        default=False,
        excludes=[
            Rule(
                "cov",
                values=["robust", "cluster", "hac", "bootstrap", "finite-sample"],
                reason="It has intervals of its own.",
            )
        ],
    )


class StandardErrors(Declared):
    HEADING = "Standard errors"

    serial: Maybe[Serial] = Option(
        "The model of serial correlation in the errors.", shown="auto; none under a named method"
    )
    rho: Maybe[Literal["shrunk", "each", "common"] | float] = Option(
        "How to estimate the AR(1) coefficient: shrunk, each or common. A number fixes it.",
        shown="shrunk",
        within=Range(lambda value: -1 < value < 1, "shrunk, each, common or a number between -1 and 1"),
        metavar="RULE",
    )
    cov: Maybe[Literal["classical", "robust", "cluster", "hac", "bootstrap", "finite-sample"]] = Option(
        "The kind of standard error.",
        shown="classical; under auto, cluster for a stacked panel, and hac for least squares with serial correlation",
    )
    correction: Maybe[Literal["none", "dof", "cr2"]] = Option(
        "The small-sample correction of robust and clustered standard errors; dof is that of Stata and fixest.",
        shown="cr2 under auto, except with hac; otherwise dof with absorbed effects or two-way clusters, or else none",
        needs=[
            Rule("cov", values=["robust", "cluster"], when=["cr2"], words=_SANDWICH_ADVICE),
            Rule("cov", values=["robust", "cluster", "hac"], when=["none", "dof"], words=_SANDWICH_ADVICE),
        ],
    )
    lags: Maybe[int] = Option(
        "The number of lags of Newey-West (hac) standard errors.",
        shown="4 (T/100)^(2/9)",
        within=at_least(0),
        needs=[Rule("cov", values=["hac"])],
    )
    draws: Maybe[int] = Option("The number of bootstrap draws.", shown="999", within=at_least(19), needs=[_BOOTSTRAP])
    resample: Maybe[Literal["parametric", "blocks"]] = Option(
        "The kind of bootstrap.", shown="parametric", needs=[_BOOTSTRAP]
    )
    block_length: Maybe[int] = Option(
        "The number of periods in a block of the block bootstrap.",
        shown="T^(1/3)",
        within=at_least(1),
        needs=[Rule("resample", values=["blocks"])],
    )
    level: Defaulted[float] = Option("The confidence level.", default=0.95, within=LEVELS)
    small: Defaulted[bool] = Option(
        "Use t and F instead of z and chi-squared.",
        default=False,
        excludes=[Rule("cov", values=["bootstrap", "finite-sample"], reason="That has its own distribution.")],
    )


class Seed(Declared):
    HEADING = "General"

    seed: Defaulted[int] = Option(
        "The seed of all simulation and resampling.", default=DEFAULT_SEED, within=at_least(0)
    )


class Running(Declared):
    HEADING = "General"

    jobs: Maybe[int] = Option(
        "The number of threads or processes. Results do not depend on it.", shown="all cores", within=at_least(1)
    )
    progress: Maybe[Callable[[str, int, int], None]] = Option(
        "Called with the task, the steps done and the steps in all.", in_shell=False
    )


class Postestimation(Declared):
    HEADING = "Tests"

    test: Several[str] = Option(
        'A Wald test: "[a]x = [b]x", or "[a]" for all its slopes. Commas join a joint one.',
        metavar="TEXT",
        brief='A Wald test, such as "[a]x = [b]x".',
    )
    test_equal: Several[str] = Option("Test that these terms are the same in all equations.", metavar="A,B")
    adjust: Several[str] = Option(
        "Adjust this term's p-values and intervals for multiple testing over the equations.", metavar="TERM"
    )
    combine: Named = Option(
        'A function of coefficients, with its interval: "name: [m]x * [y]m".', metavar="TEXT", pair="{}: {}"
    )


_OF_SOME_METHODS = declared(KnownMatrix) | declared(Tuning) | declared(Lasso)


class Options(MethodName, KnownMatrix, Tuning, Lasso, Shrinkage, StandardErrors, Seed):
    """These are all the options that a method and its standard errors read. None leaves the choice to the method."""

    first_step: Maybe[Literal["ols", "wls"]] = Option(
        "The estimate under restrictions that gives the first residuals. Only the program sets it, for a saved fit."
    )
    one_process: Maybe[bool] = Option(
        "Whether all equations share their serial correlation. Only the program sets it, for a saved fit."
    )
    bias_correction: Maybe[Literal["none", "simulated", "mirrored"]] = Option(
        "What is done about the bias of a lagged response. Only the program sets it, for a saved fit."
    )

    def __post_init__(self) -> None:
        self.refuse_conflicts(Options)
        if self.penalties == ():
            raise invalid_option(f"{mention('penalties')} must be numbers, zero or more, not an empty list.")

    def method_options(self) -> set[str]:
        """Return the options that were given and that only some methods honour."""
        return {name for name, option in _OF_SOME_METHODS.items() if getattr(self, name) is not option.default}
