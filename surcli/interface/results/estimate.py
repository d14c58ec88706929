"""The result of `sur estimate`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import Field, asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from surcli.base.errors import Notice
from surcli.base.options.arguments import PredictArguments
from surcli.base.options.checks import require
from surcli.base.runtime import refuse_unsafe_fork
from surcli.commands.estimate import Estimation
from surcli.commands.saved.writing import saved_model
from surcli.estimation.core.absorption import Absorption
from surcli.estimation.estimators.fit import Population
from surcli.inference.effects.summary import summarise
from surcli.inference.hypothesis_tests.slopes import slope_tests
from surcli.interface.report.estimate import plot
from surcli.interface.report.estimate.columns import ShownFit
from surcli.interface.report.estimate.description import describe
from surcli.interface.report.estimate.sentences import shows_whole_model
from surcli.interface.report.estimate.view import blocks_of
from surcli.interface.report.render.blocks import Block, Style
from surcli.interface.report.terms import Naming
from surcli.interface.results.answers import CombinationResult, WaldResult
from surcli.interface.results.coefficients import coefficient_frame
from surcli.interface.results.extras import extra_frame, index_for_residuals, wide_residuals
from surcli.interface.results.predict import PredictResult, predict_result
from surcli.interface.results.result import frame
from surcli.interface.results.shape import PanelResult, shape_fields
from surcli.model.formula.design import NOT_USED

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_ESTIMATE = dict.fromkeys(("estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"), float)
_COMBINATION = {"name": str, "expression": str, **_ESTIMATE, "equation": str, "std_error_mean_group": float}
_EFFECT = {
    "variable": str,
    "equation": str,
    "horizon": int,
    **dict.fromkeys(("estimate", "std_error", "conf_low", "conf_high", "p_value"), float),
    "response": str,
    "n_equations": int,
}
_TEST = {
    "name": str,
    "statistic": float,
    "df": int,
    "p_value": float,
    "distribution": str,
    "df_denominator": int,
    "hypothesis": str,
    "equation": str,
}
_INSTRUMENT_TEST = {
    "equation": str,
    "name": str,
    "term": str,
    "statistic": float,
    "df": int,
    "df_denominator": int,
    "p_value": float,
}
_SUMMARY = {
    "term": str,
    "n_equations": int,
    **dict.fromkeys(("mean", "std_error", "std_error_mean_group", "conf_low", "conf_high"), float),
    **dict.fromkeys(("median", "spread", "homogeneity_p_value", "p_value"), float),
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EstimateResult(PanelResult):
    """A fitted system."""

    MAIN = "coefficients"
    LEADING = ("method", "instrumented", "serial")
    ON_DEMAND = ("summary", "description", "model")
    HAS_JOURNAL_LAYOUT = True

    method: str
    """The one used, never `auto`."""
    instrumented: bool
    serial: str
    n_restrictions: int
    converged: bool
    penalty: float | None
    """The field `lambda`."""
    n_edges: int | None
    n_factors: int | None = None
    n_groups: int | None = None
    criterion: str | None = None
    folds: int | None = None
    solver: str | None = None
    optimality_violation: float | None = None
    iterations: int | None = None
    q: int | None = None
    ridge: dict[str, Any] | None = None
    absorbed: list[dict[str, Any]] | None = None
    common_long_run: list[str] | None = None
    bias_corrected: bool | None = None
    """Where the model has a lagged response."""
    choices: dict[str, Any]
    inference: dict[str, Any]
    coefficients: pl.DataFrame
    equations: pl.DataFrame
    system: dict[str, Any]
    tests: pl.DataFrame
    combinations: pl.DataFrame
    adjusted: list[dict[str, Any]] | None = None
    effects: pl.DataFrame | None = None
    """The response to a lasting rise in each variable that enters at several lags."""
    instruments: pl.DataFrame
    shrink: dict[str, Any] | None = None
    _estimation: Estimation
    _frame_index: pd.Index | None

    @cached_property
    def summary(self) -> pl.DataFrame:
        """It is left until it is wanted, since under `ols` nothing else needs the covariance across equations."""
        return frame(summarise(self._estimation.inference), **_SUMMARY)

    @property
    def description(self) -> dict[str, str]:
        """How the fit was computed, in the sentences that the screen and the tables show."""
        return {name: aspect.sentence for name, aspect in describe(self._shown()).items() if aspect.sentence}

    @property
    def model(self) -> dict[str, Any]:
        """What `predict` and the drift check need."""
        refuse_unsafe_fork()
        prepared = self._estimation.prepared
        return saved_model(
            prepared.spec, prepared.reading, prepared.panel, self._estimation.fit, self._estimation.inference
        )

    def _by_coefficient(self, name: str) -> pd.Series:
        import pandas as pd

        index = pd.MultiIndex.from_tuples(self._estimation.fit.basis.labels, names=["equation", "term"])
        return pd.Series(self.coefficients[name].to_numpy(), index=index, name=name)

    @property
    def coef(self) -> pd.Series:
        """The estimates, by equation and term: `fit.coef["demand", "price"]`."""
        return self._by_coefficient("estimate")

    @property
    def se(self) -> pd.Series:
        """The standard errors, by equation and term."""
        return self._by_coefficient("std_error")

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance of the estimates, with the index of `coef` on both sides."""
        import pandas as pd

        index = self.coef.index
        return pd.DataFrame(self._estimation.inference.covariance.beta_matrix(), index=index, columns=index)

    @property
    def resid(self) -> pd.DataFrame:
        """The residuals, with a column for each equation and a row for each period.

        Rows without a time column keep the index of their pandas frame, or else their positions from 0.
        """
        return wide_residuals(self._estimation, self._frame_index)

    def predict(self, data: Any, *, level: float | None = None, **reading: Any) -> PredictResult:
        """Apply the fit to new rows, as `surcli.predict` does."""
        from surcli.commands.predict import predict

        refuse_unsafe_fork()
        return predict_result(*predict(PredictArguments(fit=self, data=data, level=level, **reading)))

    def test(self, text: str | Sequence[str]) -> WaldResult:
        """A Wald test such as "[a]x = [b]x", as the keyword `test` of `estimate` gives it."""
        require(bool(text), "Give a hypothesis to test.")
        tests, notices = self._estimation.test(text)
        return WaldResult(
            tests=frame(map(asdict, tests), **_TEST),
            notices=notices,
            _is_classical=self.inference["cov"] == "classical",
        )

    def combine(self, text: str | Sequence[str] | Mapping[str, str]) -> CombinationResult:
        """A function of the coefficients such as "[a]x / [a]z", as the keyword `combine` of `estimate` gives it."""
        refuse_unsafe_fork()
        rows, notices = self._estimation.combine(text)
        combinations = frame(rows, **_COMBINATION).fill_nan(None)
        return CombinationResult(inference=self.inference, combinations=combinations, notices=notices)

    def _has(self, field: Field[Any]) -> bool:
        """A criterion that uses no folds says so with a null."""
        return super()._has(field) or (field.name == "folds" and self.criterion is not None)

    def blocks(self, style: Style) -> list[Block]:
        return blocks_of(self._shown(), style, self._estimation.prepared.panel.parent_terms())

    def _shown(self) -> ShownFit:
        prepared = self._estimation.prepared
        return ShownFit(self, prepared.spec, self._estimation.fit.options, prepared.panel.recipe.unit)

    def about_style(self, style: Style) -> list[Notice]:
        shown = self._shown()
        return Naming(style.terms, shown.row_names()).unused_labels(shown.other_names()) if style.terms.label else []

    def says_on_screen(self, notice: Notice) -> bool:
        lists_only_regressors = notice.code == "default_regressors" and NOT_USED not in notice.template
        return lists_only_regressors and shows_whole_model(self, self._estimation.prepared.panel.parent_terms())

    def draw(self, figure: Figure) -> None:
        fit = self._estimation.fit
        plot.estimate(self, None if fit.weight is None else fit.weight.links(), fit.loadings, figure)

    def extra(self, name: str) -> pl.DataFrame:
        refuse_unsafe_fork()
        return extra_frame(self._estimation, name)


def estimate_result(estimation: Estimation, data: Any) -> EstimateResult:
    fit = estimation.fit
    basis = fit.basis
    diagnostics = estimation.diagnostics
    details = dict(fit.details)
    common = basis.system.common_long_run
    return EstimateResult(
        method=fit.method,
        instrumented=basis.projection is not None,
        serial=str(fit.options.serial),
        **shape_fields(estimation.prepared.panel),
        n_restrictions=0 if basis.restrictions is None else len(basis.restrictions.target),
        converged=fit.converged,
        penalty=details.pop("lambda", None),
        n_edges=details.pop("n_edges", None),
        **details,
        absorbed=None if basis.system.absorption is None else _absorbed(basis.system.absorption),
        common_long_run=None if common is None else list(common.names),
        bias_corrected=fit.bias is not None if basis.system.dynamic else None,
        choices=vars(fit.choices)
        | {
            "added_lags": list(fit.choices.added_lags),
            "inflations": list(fit.choices.inflations),
            "reasons": [reason.shell_message for reason in fit.choices.reasons],
        },
        inference={
            "cov": fit.options.cov,
            "level": fit.options.level,
            "distribution": estimation.inference.distribution.name,
            **estimation.inference.details,
            **({"cluster": fit.choices.cluster} if fit.choices.cluster else {}),
        },
        coefficients=_coefficients(estimation),
        adjusted=None
        if estimation.adjusted is None
        else [{"family": name, "n_tests": n} for name, n in estimation.adjusted.families.items()],
        equations=_equations(estimation),
        system={
            "mcelroy_r2": diagnostics.mcelroy_r2,
            "log_likelihood": diagnostics.log_likelihood,
            "covariance": diagnostics.covariance_used,
        },
        tests=frame(map(asdict, [*diagnostics.tests, *estimation.tests, *estimation.effects.tests]), **_TEST),
        combinations=frame(estimation.combinations, **_COMBINATION).fill_nan(None),
        effects=frame(estimation.effects.rows, **_EFFECT).fill_nan(None) if estimation.effects.rows else None,
        instruments=frame(estimation.instruments, **_INSTRUMENT_TEST).fill_nan(None),
        shrink=None if fit.population is None else {"terms": _shrunk_terms(fit.population)},
        notices=estimation.notices,
        _estimation=estimation,
        _frame_index=index_for_residuals(estimation, data),
    )


def _coefficients(estimation: Estimation) -> pl.DataFrame:
    beta = estimation.fit.beta
    rows = coefficient_frame(estimation.inference)
    if (adjusted := estimation.adjusted) is None:
        return rows
    bands = {"band_low": beta - adjusted.margins, "band_high": beta + adjusted.margins}
    return rows.with_columns(p_adjusted=adjusted.p_values, **bands).fill_nan(None)


def _absorbed(absorption: Absorption) -> list[dict[str, Any]]:
    """With the most levels that any equation has."""
    counts = np.max([[effect.count for effect in sample.effects.groupings] for sample in absorption.samples], axis=0)
    return [{"name": name, "n_levels": levels} for name, levels in zip(absorption.names, counts.tolist(), strict=True)]


def _equations(estimation: Estimation) -> pl.DataFrame:
    fit = estimation.fit
    panel = estimation.prepared.panel
    n = panel.system.n_equations
    absent = np.full(n, np.nan)
    responses = [design.response for design in panel.recipe.designs]
    instruments = [list(terms) for terms in panel.system.instrument_terms]
    columns = {
        "equation": panel.system.equations,
        "n_observations": panel.system.counts,
        "rmse": estimation.diagnostics.rmse,
        "r2": estimation.diagnostics.r2,
        "rho": absent if fit.serial is None else fit.serial.process.rho,
        "theta": absent if fit.serial is None or fit.serial.kind == "ar1" else fit.serial.process.theta,
        "response": responses * (n // len(responses)),  # the units of a long panel share one design
        "instruments": pl.Series(instruments or [None] * n, dtype=pl.List(pl.String)),
        "adjusted_r2": estimation.diagnostics.adjusted_r2,
        **slope_tests(estimation.inference),
        **({} if estimation.diagnostics.within_r2 is None else {"within_r2": estimation.diagnostics.within_r2}),
    }
    return pl.DataFrame(columns).fill_nan(None)


def _shrunk_terms(population: Population) -> pl.DataFrame:
    spread = np.linalg.norm(population.root, axis=1)
    return pl.DataFrame(
        {"term": population.terms, "mean": population.mean, "spread": spread, "shrinkage": population.shrinkage}
    )
