"""How to estimate."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from surcli.cli.groups import Group, listed, option
from surcli.options.estimation import DEFAULT_SEED, RIDGE_RULES

Level = Annotated[float | None, option("--level", "Confidence level.", "X", "0.95")]
Jobs = Annotated[int | None, option("--jobs", "Threads or processes. Results do not depend on it.", "N", "all cores")]
Cluster = Annotated[str | None, option("--cluster", "Groups of periods, for --cov cluster.", "COL")]


@dataclass
class Known(Group):
    sigma: Annotated[
        Path | None, option("--sigma", "A known covariance: a square CSV whose header names the equations.", "FILE")
    ] = None
    omega: Annotated[Path | None, option("--omega", "A known precision matrix, in the same form.", "FILE")] = None


@dataclass
class Lasso(Group):
    criterion: Annotated[
        str | None, option("--criterion", "Selects the penalty: mse, likelihood or ebic.", "NAME", "mse")
    ] = None
    folds: Annotated[int | None, option("--folds", "Blocks of periods for cross-validation.", "N", "5")] = None
    penalties: Annotated[str | None, option("--lambdas", "Penalties to choose from.", "A,B,C", "an automatic grid")] = (
        None
    )
    standardize: Annotated[
        bool | None,
        option(
            "--standardize/--no-standardize", "--no-standardize applies the papers' formulas on the data's own scale."
        ),
    ] = None
    solver: Annotated[str | None, option("--solver", "native, or sklearn to cross-check.", "NAME", "native")] = None
    divisor: Annotated[str | None, option("--divisor", "Of the residual covariance: t or geomean.", "NAME", "t")] = None
    tol: Annotated[float | None, option("--tol", "Convergence tolerance.", "X", "1e-6; ifgls 1e-7")] = None
    max_iter: Annotated[int | None, option("--max-iter", "Most iterations.", "N", "2000")] = None
    seed: Annotated[int | None, option("--seed", "For everything random.", "N", str(DEFAULT_SEED))] = None

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"penalties": listed(self.penalties, float, "--lambdas") or None}


@dataclass
class Tuning(Group):
    penalty: Annotated[float | None, option("--lambda", "A fixed graphical-lasso penalty.", "X", "selected")] = None
    factors: Annotated[str | None, option("--factors", "Common factors of adaptive: auto or a count.", "N", "auto")] = (
        None
    )
    group_size: Annotated[
        int | None,
        option("--group-size", "adaptive seeks links within groups this large; 0 for none.", "N", "selected"),
    ] = None
    shrink: Annotated[
        bool | None, option("--shrink", "Draw each unit's slopes towards the others', as far as the data support.")
    ] = None
    ridge_rule: Annotated[str | None, option("--ridge-rule", f"{', '.join(RIDGE_RULES)}.", "NAME", "sqarith")] = None
    iv_step: Annotated[
        str | None,
        option(
            "--iv-step",
            "3SLS where instruments differ: textbook or residuals.",
            "NAME",
            "textbook; under auto, residuals",
        ),
    ] = None
    ridge_k: Annotated[float | None, option("--ridge-k", "A fixed ridge parameter.", "X")] = None

    def settings(self) -> dict[str, Any]:
        return super().settings() | (
            {"factors": int(self.factors)} if self.factors and self.factors.isdecimal() else {}
        )


@dataclass
class Errors(Group):
    serial: Annotated[
        str | None,
        option("--serial", "Errors over time: auto, none, ar1 or arma11.", "NAME", "auto; none under a named --method"),
    ] = None
    rho: Annotated[
        str | None, option("--rho", "For --serial ar1: shrunk, each, common or a number.", "RULE", "shrunk")
    ] = None
    cov: Annotated[
        str | None, option("--cov", "classical, robust, cluster, hac, bootstrap or finite-sample.", "NAME", "classical")
    ] = None
    lags: Annotated[int | None, option("--lags", "For --cov hac.", "N", "4 (T/100)^(2/9)")] = None
    draws: Annotated[int | None, option("--draws", "For --cov bootstrap.", "N", "999")] = None
    resample: Annotated[
        str | None, option("--resample", "Bootstrap draws: parametric, or blocks of periods.", "NAME", "parametric")
    ] = None
    block_length: Annotated[int | None, option("--block-length", "For --resample blocks.", "N", "T^(1/3)")] = None
    level: Level = None
    small: Annotated[bool, option("--small", "Use t and F instead of z and chi-squared.")] = False

    def settings(self) -> dict[str, Any]:
        values = super().settings()
        with suppress(ValueError, TypeError):
            values["rho"] = float(values["rho"])
        return values
