"""How a fit was computed. The screen, both kinds of table and the JSON all take their words from here."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from surcli.base.errors import count
from surcli.base.options.estimation import DEFAULT_SEED
from surcli.estimation.core.system import INTERCEPT
from surcli.estimation.estimators.registry import METHODS
from surcli.interface.report.estimate.columns import ShownFit
from surcli.interface.report.estimate.tables import is_large, pooled_terms
from surcli.interface.report.fields import Fields
from surcli.interface.report.render.blocks import fixed, number

_ABBREVIATIONS = {"fglasso": "FGLasso", "adaptive": "adaptive", "ridge": "ridge"}
"""These are the abbreviations that are not the method's name in capitals."""
_WITH_INSTRUMENTS = {
    "ols": ("2SLS", "two-stage least squares"),
    "fgls": ("3SLS", "three-stage least squares"),
    "ifgls": ("I3SLS", "iterated three-stage least squares"),
}
_PROCESSES = {"ar1": "AR(1)", "arma11": "ARMA(1,1)"}
_CORRECTIONS = {"dof": ("Stata's", "small-sample factor"), "cr2": ("CR2", "CR2"), "fixed_b": ("fixed-b", "fixed-b")}
_MOST_NAMES = 12
_MOST_NAMES_IN_A_CELL = 3
_LONGEST_RESTRICTIONS = 50
"""Restrictions with more characters than this are counted and not quoted."""


@dataclass(frozen=True)
class Aspect:
    """An aspect is one fact about a fit's computation."""

    name: str
    """The name is its key in the JSON and, with spaces and a capital, its row's title in a table of several fits."""
    cell: str | None
    """The cell fills that row. It is None where the table shows the aspect in another way."""
    sentence: str | None
    """The sentence is None where another aspect's sentence says it."""


def describe(fit: ShownFit, label: Callable[[str], str] = str) -> dict[str, Aspect]:
    """The method comes first, and the standard errors last. `label` gives the name under which a column is shown."""
    aspects = (_method(fit), *_model(fit, label), *_estimation(fit), *_settings(fit), *_standard_errors(fit, label))
    return {aspect.name: aspect for aspect in aspects}


def sentences(description: dict[str, Aspect], *left_out: str) -> list[str]:
    return [aspect.sentence for name, aspect in description.items() if aspect.sentence and name not in left_out]


def _method(fit: ShownFit) -> Aspect:
    method = fit.fields["method"]
    is_by_default = fit.is_by_default()
    if is_by_default and fit.fields["n_equations"] == 1:  # earlier releases saved this as fgls
        method = "ols"
    cell, title = _ABBREVIATIONS.get(method, method.upper()), METHODS[method].title
    if fit.fields["instrumented"]:
        cell, title = _WITH_INSTRUMENTS.get(method, (f"{cell}, IV", f"{title}, with instruments"))
    elif method == "ols" and fit.fields["n_equations"] == 1:
        title = "least squares"
    if is_by_default:
        return Aspect("method", f"{cell} (auto)", f"{method}: {title}, chosen by auto")
    return Aspect("method", cell, f"{method}: {title}")


def _abridged(names: Sequence[str], most: int) -> str:
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def _instruments(fields: Fields) -> Aspect:
    """Give one list if the equations share it, or else those of the first few. A table names the excluded ones."""
    rows = fields["equations"].select("equation", "instruments").iter_rows()
    lists = {name: [term for term in terms if term != INTERCEPT] for name, terms in rows if terms}
    regressors = set(fields["coefficients"].select("equation", "term").iter_rows())
    excluded = dict.fromkeys(term for name in lists for term in lists[name] if (name, term) not in regressors)
    if len(lists) == fields["n_equations"] and len(set(map(frozenset, lists.values()))) == 1:
        sentence = f"Instruments: {_abridged(next(iter(lists.values())), _MOST_NAMES)}"
    else:
        shown = list(lists)[: 2 if is_large(fields) else None]
        sentence = "Instruments " + "; ".join(f"of {name}: {_abridged(lists[name], _MOST_NAMES)}" for name in shown)
    return Aspect("instruments", _abridged(list(excluded), _MOST_NAMES_IN_A_CELL), sentence)


def _model(fit: ShownFit, label: Callable[[str], str]) -> Iterator[Aspect]:
    fields, spec = fit.fields, fit.spec
    if fields["instrumented"]:
        yield _instruments(fields)
    if effects := fields.get("absorbed"):
        listed = ", ".join(f"{effect['name']} ({effect['n_levels']:,})" for effect in effects)
        yield Aspect("fixed_effects", None, f"Fixed effects: {listed}")
    if spec.has_period_means:
        lags = f", with {count(spec.cce_lags, 'lag')}" if spec.cce_lags else ""
        yield Aspect("period_means", None, f"Period means as regressors (CCE){lags}")
        if spec.cce_lags:
            yield Aspect("lags_of_the_means", str(spec.cce_lags), None)
    if spec.weights:
        yield Aspect("weights", label(spec.weights), f"Weights: {label(spec.weights)}")
    if names := fields.get("common_long_run"):
        listed = ", ".join(names)
        yield Aspect("pooled_long_run", listed, f"Pooled mean group: one long run of {listed} in all equations")
    if pooled := pooled_terms(fields):
        has_intercepts = INTERCEPT in fields["coefficients"]["term"] and all(row["term"] != INTERCEPT for row in pooled)
        intercepts = ", and each has its own intercept" if has_intercepts else ""
        yield Aspect("pooled", None, f"Pooled: the slopes are common to all equations{intercepts}")
    if fields["n_restrictions"] > sum(row["n_equations"] - 1 for row in pooled):
        counted = count(fields["n_restrictions"], "restriction" if names else "linear restriction")
        typed = "; ".join([*(f"{terms} pooled" for terms in spec.pool), *spec.restrict])
        is_short = len(typed) <= _LONGEST_RESTRICTIONS
        cell = typed if is_short else str(fields["n_restrictions"])
        yield Aspect("restrictions", cell, f"{counted}: {typed}" if is_short else counted)


def _persistence(fit: ShownFit) -> Aspect:
    equations = fit.fields["equations"]
    rule = fit.options.rho
    process = _PROCESSES[fit.fields["serial"]]
    if rule not in (None, "shrunk"):
        process += f" ({rule if isinstance(rule, str) else 'given'} rho)"
    sizes = (
        f"{'mean ' if equations[name].n_unique() > 1 else ''}{name} {fixed(equations[name].mean(), 2)}"
        for name in ("rho", "theta")
        if equations[name].count()
    )
    return Aspect("serial_correlation", process, f"Serial correlation: {process}, {', '.join(sizes)}")


def _penalty(fields: Fields) -> Aspect:
    how = f" (by {fields['criterion']})" if fields.get("criterion") else ""
    factors = f", {count(fields['n_factors'], 'common factor')}" if "n_factors" in fields else ""
    links = count(fields["n_edges"], "nonzero partial correlation")
    groups = f" within {fields['n_groups']:,} groups" if fields.get("n_groups", 1) > 1 else ""
    penalty = number(fields["lambda"], 4)
    cell = penalty + (f", {count(fields['n_factors'], 'factor')}" if fields.get("n_factors") else "")
    return Aspect("penalty", cell, f"Penalty {penalty}{how}{factors}, {links}{groups}")


def _estimation(fit: ShownFit) -> Iterator[Aspect]:
    fields = fit.fields
    if fields["lambda"] is not None:
        yield _penalty(fields)
    if added := fields.get("choices", {}).get("added_lags"):
        yield Aspect("added_lags", "yes", f"Added for serial correlation: {_abridged(added, _MOST_NAMES)}")
    if fields["serial"] != "none":
        yield _persistence(fit)
    if shrink := fields.get("shrink"):
        shares = ", ".join(f"{row['term']} by {row['shrinkage']:z.0%}" for row in shrink["terms"].to_dicts())
        yield Aspect("shrinkage", "to the mean", f"Slopes drawn towards their mean: {shares}")
    if "q" in fields:
        yield Aspect("covariance", None, f"Covariance estimated with q = {fields['q']} degrees of freedom")
    if "iterations" in fields or not fields["converged"]:
        after = f" after {count(fields['iterations'], 'iteration')}" if "iterations" in fields else ""
        cell, outcome = (None, "Converged") if fields["converged"] else ("NOT CONVERGED", "NOT CONVERGED")
        yield Aspect("convergence", cell, outcome + after)
    if fields.get("bias_corrected"):
        sentence = "Corrected for the bias that a lagged response causes in a short panel"
        yield Aspect("bias_correction", "simulated", sentence)
    if ridge := fields.get("ridge"):
        size = "one k per component" if ridge["k"] is None else f"k = {number(ridge['k'], 4)}"
        sentence = (
            f"Ridge {'rule ' + ridge['rule'] if ridge['rule'] else 'fixed'}, {size}, shrinkage "
            f"{ridge['shrinkage']:z.1%}, {'standardised' if ridge['standardized'] else 'literal'}"
        )
        yield Aspect("ridge", ridge["rule"] or size, sentence)


def _settings(fit: ShownFit) -> Iterator[Aspect]:
    """Yield the options that change the numbers, that no other aspect shows, and that are not at their default."""
    fields, options = fit.fields, fit.options
    inference = fields["inference"]
    usual_divisor = "geomean" if "absorbed" in fields or fields["method"] == "ols" else "t"
    is_simulated = inference.get("calibration_draws") or "draws" in inference or fields.get("bias_corrected")
    changed = {
        f"divisor {options.divisor}": options.divisor not in (None, usual_divisor),
        f"3SLS step {options.iv_step}": options.iv_step
        not in (None, "residuals" if fit.is_by_default() else "textbook"),
        "not standardised": not options.standardize,
        "solver sklearn": options.solver == "sklearn",
        f"tolerance {options.tol}": options.tol is not None,
        f"at most {options.max_iter} iterations": options.max_iter is not None,
        f"seed {options.seed}": options.seed != DEFAULT_SEED and is_simulated,
    }
    if listed := ", ".join(words for words, is_changed in changed.items() if is_changed):
        yield Aspect("settings", listed, f"Settings: {listed}")


def _ties_equations(fit: ShownFit) -> bool:
    """Tell whether least squares estimates anything from several equations, whose correlation then matters."""
    if not fit.fields["n_restrictions"] or fit.fields["method"] != "ols":
        return False
    names = fit.fields["equations"]["equation"]
    return bool(fit.spec.pool) or any(sum(f"[{name}]" in text for name in names) > 1 for text in fit.spec.restrict)


def _standard_errors(fit: ShownFit, label: Callable[[str], str]) -> Iterator[Aspect]:
    inference = fit.fields["inference"]
    kind = inference["cov"]
    if _ties_equations(fit):
        kind = {"classical": "panel-corrected", "hac": "Driscoll-Kraay"}.get(kind, kind)
    cell, details = ["HAC" if kind == "hac" else kind], [kind]
    if kind == "cluster":
        cell = [
            "by " + " and ".join(label(name) for name in str(inference.get("cluster") or fit.spec.cluster).split(","))
        ]
        counts = inference.get("cluster_counts") or [inference["n_clusters"]]
        sizes = f"two-way, {counts[0]:,} and {counts[1]:,} clusters" if len(counts) > 1 else count(counts[0], "cluster")
        details = [f"clustered {cell[0]}", sizes]
    further = [count(inference[key], noun) for key, noun in (("lags", "lag"), ("draws", "draw")) if key in inference]
    if "resample" in inference:
        further.append(f"blocks of {inference['block_length']}" if "block_length" in inference else "parametric")
    if fit.options.small:
        further.append("t and F")
    cell += further
    details += further
    if correction := _CORRECTIONS.get(inference.get("correction", "")):
        details.append(correction[1])
    if "std_error_inflation" in inference:
        cell = [*(part for part in cell if part != "classical"), "calibrated"]
        details.append(f"times {inference['std_error_inflation']:.2f} for estimating the error model")
    yield Aspect("standard_errors", ", ".join(cell), f"Standard errors: {', '.join(details)}")
    if correction:
        yield Aspect("correction", correction[0], None)
