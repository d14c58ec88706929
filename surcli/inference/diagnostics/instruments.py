"""Are the instruments strong, needed and valid? On the filtered data, if there is a filter."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc

from surcli.base.errors import EstimationError, Notice, count, listing, note
from surcli.base.linalg import Array
from surcli.base.options import mention
from surcli.base.options.estimation import Options
from surcli.estimation.core.basis import Basis, Problem
from surcli.estimation.core.gls import factorised
from surcli.estimation.core.steps import Role
from surcli.estimation.core.system import System
from surcli.estimation.core.weight import Weight
from surcli.estimation.estimators.fgls import sample_weight
from surcli.estimation.estimators.fit import Fit, takes_textbook_step
from surcli.inference.covariance.corrections import absorbed_effects, counted_effects, dof_factor, observed_periods
from surcli.inference.covariance.pairing import Pairing
from surcli.inference.wald import Test

_WEAK = 10.0
"""The first-stage F of Staiger and Stock's (1997) rule."""


def _f_row(name: str, term: str | None, gain: float, df: int, left: float, denominator: int) -> dict[str, Any]:
    statistic = gain / df / (left / denominator) if left > 0 and denominator > 0 else np.nan
    p_value = fdtrc(df, denominator, statistic)
    return {
        "name": name,
        "term": term,
        "statistic": statistic,
        "df": df,
        "df_denominator": denominator,
        "p_value": p_value,
    }


def _residual(y: Array, x: Array, projected: Array) -> Array:
    """Return the residual of 2SLS. The regressors are rows."""
    return y - np.linalg.lstsq(projected.T, y)[0] @ x


def _robust_first_stage(
    system: System, i: int, pairing: Pairing, outside: Array, residuals: Array, spare: int
) -> tuple[Array, int]:
    """Return the covariance of orthonormal `outside` instruments' coefficients with Stata's factor, and its df."""
    periods = observed_periods(system, i)
    clusterings = [grouping.among(periods) for grouping in pairing.clusterings]
    covariance = np.zeros((len(outside), len(outside)))
    for sign, groups in pairing.signed_groupings:
        sums = groups.sums(outside * residuals)
        covariance += sign * sums @ pairing.smoothed(sums).T
    effects = absorbed_effects(system, i)
    parameters = system.counts[i] - spare + counted_effects(effects, clusterings) - (effects.rank if effects else 0)
    clusters = min((grouping.count for grouping in clusterings), default=None)
    return covariance * dof_factor(system.counts[i], parameters, clusters), spare if clusters is None else clusters - 1


def _equation_tests(problem: Problem, i: int, pairing: Pairing | None) -> list[dict[str, Any]]:
    basis = problem.basis
    system = problem.system
    assert basis.projection is not None
    z = basis.projection.instruments.vectors[i, basis.projection.instruments.live[i]]
    slots = np.flatnonzero(basis.live[i])
    periods = int(basis.df[i] + basis.sizes[i])
    x = system.x[i, slots] / np.linalg.norm(system.x[i, slots], axis=1, keepdims=True)
    projected = x @ z.T @ z
    endogenous = np.flatnonzero(basis.projection.endogenous[i, slots])
    rows = []
    spare = len(z) - len(x)
    for j in endogenous:
        # What the other regressors leave, as in Sanderson and Windmeijer (2016). For one, this is the usual F.
        partialled = _residual(x[j], np.delete(x, j, axis=0), np.delete(projected, j, axis=0))
        gain = float(np.sum((z @ partialled) ** 2))
        denominator = periods - len(z)
        left = float(partialled @ partialled) - gain
        if pairing is not None and left > 0 and denominator > 0:
            others = np.delete(projected, j, axis=0) @ z.T
            outside = np.linalg.svd(others)[2][len(others) :] @ z if len(others) else z
            covariance, denominator = _robust_first_stage(
                system, i, pairing, outside, partialled - (z @ partialled) @ z, denominator
            )
            values, vectors = np.linalg.eigh(covariance)
            # Fewer clusters than instruments show no strength at all.
            gain = (
                float(np.sum((outside @ partialled @ vectors) ** 2 / values)) if values[0] > 1e-10 * values[-1] else 0.0
            )
            left = denominator
        rows.append(_f_row("first_stage", system.terms[i][slots[j]], gain, spare + 1, left, denominator))
    if len(endogenous):
        both = np.concatenate([x, (x - projected)[endogenous]])
        added = int(np.linalg.matrix_rank(both)) - len(x)
        before, after = (float(np.sum(_residual(problem.y[i], part, part) ** 2)) for part in (x, both))
        rows.append(_f_row("wu_hausman", None, before - after, max(added, 1), after, periods - len(x) - added))
    if spare:
        errors = _residual(problem.y[i], x, projected)
        statistic = periods * np.sum((z @ errors) ** 2) / (errors @ errors)
        rows.append({"name": "sargan", "statistic": statistic, "df": spare, "p_value": chdtrc(spare, statistic)})
    return [{"equation": system.equations[i], **row} for row in rows]


def _hansen_sargan(fit: Fit) -> list[Test]:
    """What the instruments explain of the weighted residuals, less what the projected regressors do."""
    basis = fit.basis
    problem = fit.problem
    weight = _weight(fit)
    assert basis.projection is not None
    z = basis.projection.instruments
    df = int(z.live.sum()) - len(basis.owner) + (0 if basis.restrictions is None else len(basis.restrictions.target))
    if weight is None or df < 1:
        return []
    wide = Basis(replace(basis.system, x=z.vectors, present=z.live, instruments=None), z.vectors, z.transform, z.live)
    weighted = weight.apply(problem.residuals)
    explained = []
    for part in (wide, basis):
        scores = part.project(weighted)
        explained.append(float(scores @ factorised(part, weight).inverse(scores[:, None])[:, 0]))
    statistic = max(explained[0] - explained[1], 0.0)
    return [Test("hansen_sargan", statistic, df, float(chdtrc(df, statistic)))]


def _weight(fit: Fit) -> Weight | None:
    """2SLS borrows that of 3SLS, where the periods suffice for it."""
    system = fit.basis.system
    if fit.weight is not None or system.usual_periods < 4 * system.n_equations:
        return fit.weight
    try:
        return sample_weight(fit.problem, Options())[0]
    except EstimationError:
        return None


def instrument_tests(fit: Fit) -> tuple[list[dict[str, Any]], list[Test], list[Notice]]:
    """Return the rows of each equation, the system's test, and the warnings."""
    options = fit.options
    system = fit.basis.system
    projection = fit.basis.projection
    notices = []
    if projection is None:
        return [], [], []
    is_robust = options.cov in ("robust", "cluster", "hac") and not system.clusters_by_unit
    pairing = Pairing.of(system, options) if is_robust else None
    rows = [row for i in range(system.n_equations) for row in _equation_tests(fit.problem, i, pairing)]
    first_stages = [row for row in rows if row["name"] == "first_stage"]
    endogenous = listing(dict.fromkeys(row["term"] for row in first_stages), 12)
    message = (
        f"These regressors are treated as endogenous, since they are not among the instruments: {endogenous or 'none'}."
    )
    if system.absorption is None and projection.endogenous[system.slots_with(Role.SLOPE)].all():
        message += f" If that list was meant as fixed effects, use {mention('absorb')}."
    notices.append(note("endogenous", message))
    if weak := [row for row in first_stages if row["statistic"] < _WEAK]:
        worst = min(weak, key=lambda row: row["statistic"])
        names = dict.fromkeys(row["equation"] for row in weak)
        message = (
            f"The instruments are weak in {count(len(names), 'equation')} ({listing(names, 3)}): the first-stage F of "
            f"'{worst['term']}' in '{worst['equation']}' is {worst['statistic']:.1f}, below {_WEAK:.0f}. Those "
            "estimates are biased towards OLS, and their intervals may mislead. Use stronger instruments."
        )
        notices.append(Notice("weak_instruments", message))
    if fit.weight is not None and not projection.shared:
        message = "The equations' instruments differ, and 3SLS assumes that each one's are valid in all."
        if takes_textbook_step(fit.basis, fit.options, fit.origin):
            message += (
                " Its textbook formula also treats the other equations' first-stage errors as noise, which these "
                f"intervals leave out. Use {mention('iv_step', 'residuals')}."
            )
            notices.append(Notice("different_instruments", message))
        else:
            notices.append(note("different_instruments", message))
    return rows, _hansen_sargan(fit), notices
