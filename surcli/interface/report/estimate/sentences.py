"""What an estimate's fields say about its model and its fit, in sentences."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from surcli.base.errors import count
from surcli.estimation.core.system import INTERCEPT
from surcli.interface.report.fields import Fields
from surcli.interface.report.render.blocks import fixed, number
from surcli.interface.report.render.cells import NONE

_FORMULA_WIDTH = 68


def terms_by_equation(fields: Fields) -> dict[str, list[str]]:
    terms: dict[str, list[str]] = {name: [] for name in fields["equations"]["equation"]}
    for equation, term in fields["coefficients"].select("equation", "term").iter_rows():
        terms[equation].append(term)
    return terms


def responses(fields: Fields) -> dict[str, str]:
    return dict(fields["equations"].select("equation", "response").iter_rows())


def _formula(response: str, terms: list[str], parents: Mapping[str, str]) -> str:
    """Write as much of the formula as fits on a line. A category or a spline stands for all its columns."""
    names = list(dict.fromkeys(parents.get(term, term) for term in terms if term != INTERCEPT))
    start = f"{response} ~ "
    end = "" if INTERCEPT in terms else " - 1"
    for shown in range(min(len(names), _FORMULA_WIDTH // 4), 0, -1):
        rest = [f"{len(names) - shown:,} more"] if shown < len(names) else []
        if len(text := start + " + ".join([*names[:shown], *rest]) + end) <= _FORMULA_WIDTH:
            return text
    return start + (count(len(names), "regressor") if names else "1") + end


def model_lines(fields: Fields, parents: Mapping[str, str], most: int) -> list[str]:
    """Give one formula if the equations share it, and otherwise those of the first `most`."""
    terms = terms_by_equation(fields)
    constant = [INTERCEPT] if "absorbed" in fields else []
    terms = {name: [*constant, *names] for name, names in terms.items()}
    left = responses(fields)
    everything = list(dict.fromkeys([*constant, *fields["coefficients"]["term"]]))
    if len(set(left.values())) == 1 and max(map(len, terms.values())) == len(everything) and len(terms) > 2:
        return [f"Model: {_formula(next(iter(left.values())), everything, parents)}"]
    formulas = {name: _formula(left[name], terms[name], parents) for name in list(terms)[: max(most, 2)]}
    if len(formulas) == len(terms) and len(set(formulas.values())) == 1:
        return [f"Model: {next(iter(formulas.values()))}"]
    lines = [formula if name == left[name] else f"{name}: {formula}" for name, formula in formulas.items()]
    return lines + ([f"and {count(len(terms) - len(lines), 'more equation')}"] if len(terms) > len(lines) else [])


def shows_whole_model(fields: Fields, parents: Mapping[str, str]) -> bool:
    first, *others = model_lines(fields, parents, 2)
    return not others and all(term in first for term in set(fields["coefficients"]["term"]) - {INTERCEPT})


def filtered_lines(fields: Fields, measures: str) -> list[str]:
    return [] if fields["serial"] == "none" else [f"{measures} computed after filtering out the serial correlation"]


def meaning_of_a_slope(fields: Fields) -> list[str]:
    if fields["serial"] == "none" or "effects" in fields:
        return []
    return ["A slope is the effect within one period. For later effects, use lag(x, 0:4)."]


def ridge_lines(fields: Fields) -> list[str]:
    if not (ridge := fields.get("ridge")):
        return []
    return [
        f"Condition number {number(ridge['condition_number'], 4)}, with ridge "
        f"{number(ridge['condition_number_ridge'], 4)}",
        f"Estimated TMSE {number(ridge['tmse'], 4)}, of GLS {number(ridge['tmse_gls'], 4)}",
        f"Dominance condition {number(ridge['dominance'], 3)}: {'met' if ridge['dominates'] else 'not met'} "
        "(at most 1 means no worse than GLS)",
    ]


def fit_lines(system: dict[str, Any]) -> list[str]:
    if not system["covariance"]:
        return []
    basis = "" if system["covariance"] == "residuals" else " (at the fitted weighting matrix)"
    measures = [("McElroy R2", system["mcelroy_r2"], 4), ("log-likelihood", system["log_likelihood"], 2)]
    known = [f"{name} {text}" for name, value, decimals in measures if (text := fixed(value, decimals)) != NONE]
    return [", ".join(known) + basis] if known else []
