"""`sur finite-sample`: the distribution of `uze` for two equations."""

from __future__ import annotations

from dataclasses import dataclass

from surcli.base.linalg import Array
from surcli.base.options import mention
from surcli.base.options.arguments import FiniteSampleArguments
from surcli.base.options.checks import require
from surcli.base.options.estimation import Options
from surcli.base.options.reading import ReadOptions
from surcli.base.runtime import Runtime
from surcli.commands.prepare import Prepared, prepare, with_known_matrix
from surcli.estimation.estimators.fit import Fit
from surcli.estimation.estimators.gls import known_weight
from surcli.estimation.fitting import pipeline
from surcli.inference.covariance.finite_sample import Theory, require_two_equations
from surcli.model.panel.spec import Spec


@dataclass(frozen=True)
class FiniteSample:
    prepared: Prepared
    fit: Fit
    theory: Theory
    term: tuple[str, Array] | None
    """The combination that was asked for: its text, and its factor on each coefficient."""
    sigma_is_known: bool


def finite_sample(given: FiniteSampleArguments) -> FiniteSample:
    options = given.part(Options)
    prepared = prepare(given.data, given.part(Spec), given.part(ReadOptions), "ols")
    options = with_known_matrix(options, prepared)
    require_two_equations(prepared.panel.system.n_equations)
    term = None if given.term is None else (given.term, _combination(prepared, given.term))
    fit = pipeline.fit(prepared.problem, Options(method="uze"), Runtime())
    known = known_weight(prepared.problem, options)
    weight = known or fit.weight
    assert weight is not None
    return FiniteSample(prepared, fit, Theory(fit.basis, weight, fit.details["q"]), term, known is not None)


def _combination(prepared: Prepared, text: str) -> Array:
    rows = prepared.coefficients.rows(text)
    require(
        len(rows) == 1 and not rows[0][1],
        f'{mention("term")} must be one combination of coefficients, such as "[demand]price".',
    )
    return prepared.coefficients.dense(rows[0])[prepared.problem.basis.live]
