"""The columns that a fit has in a journal's table: one for each equation, or one for all of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from surcli.base.options.estimation import Options
from surcli.estimation.core.system import INTERCEPT
from surcli.inference.effects.dynamic_effects import ADJUSTMENT
from surcli.interface.report.estimate.tables import combinations, is_large, pooled_terms, rows_of, shared_terms
from surcli.interface.report.fields import Fields
from surcli.interface.report.render.blocks import fixed, p_value
from surcli.interface.report.render.cells import decimal, phrase, typeset, whole
from surcli.model.panel.spec import Spec

Row = dict[str, Any]

_P = typeset("p", "p", "$p$")
_F = typeset("F", "F", "$F$")
_PER_EQUATION: list[tuple[str, str, Callable[[Any], str]]] = [
    ("Observations", "n_observations", whole),
    (typeset("R2", "R²", "$R^2$"), "r2", fixed),
    (typeset("Adjusted R2", "Adjusted R²", "Adjusted $R^2$"), "adjusted_r2", fixed),
    (typeset("Within R2", "Within R²", "Within $R^2$"), "within_r2", fixed),
    (typeset("Rho", "ρ", r"$\rho$"), "rho", fixed),
    (typeset("Theta", "θ", r"$\theta$"), "theta", fixed),
]
_SLOPES_F = phrase("Slopes ", _F)
_SLOPES_CHI2 = typeset("Slopes chi2", "Slopes χ²", r"Slopes $\chi^2$")
_P_VALUES = {"wu_hausman": phrase("Wu-Hausman ", _P), "sargan": phrase("Sargan ", _P)}
STATISTICS = ("Observations", "Units", *(title for title, _, _ in _PER_EQUATION[1:]), _SLOPES_F, _SLOPES_CHI2)
"""This is the order of the first rows under the coefficients."""


@dataclass(frozen=True)
class ShownFit:
    """A fit as a table sees it, whether it was just estimated or read from a file."""

    fields: Fields
    spec: Spec
    options: Options
    unit: str | None
    """This column names the equations of a long panel."""
    name: str = ""

    def row_names(self) -> list[str]:
        """List all that `--keep` and `--omit` can name."""
        effects = (row["variable"] for row in rows_of(self.fields, "effects"))
        named = (row["name"] or row["expression"] for row in rows_of(self.fields, "combinations"))
        return list(dict.fromkeys([*self.fields["coefficients"]["term"].unique(maintain_order=True), *effects, *named]))

    def is_by_default(self) -> bool:
        """Tell whether `auto` chose the method, whose numbers may then differ from those of the method named."""
        return any(note["code"] == "method_chosen" for note in self.fields["notes"])

    def absorbed(self) -> list[str]:
        return [effect["name"] for effect in self.fields.get("absorbed") or ()]

    def other_names(self) -> list[str]:
        equations = self.fields["equations"]
        keys = [*self.absorbed(), *(self.spec.cluster or "").split(",")]
        return [*equations["equation"], *equations["response"].unique(), *keys, self.unit or "", self.name]


@dataclass(frozen=True, kw_only=True)
class Column:
    fit: ShownFit
    equation: str | None
    """The equation is None where the column stands for all equations."""
    kind: str
    """The kind is `equation`, `mean` or `pooled`."""
    response: str
    coefficients: dict[str, Row]
    combinations: dict[str, Row]
    effects: dict[tuple[str, int | None], Row]
    """The effects are keyed by variable and horizon, which is None for the long run."""
    statistics: dict[str, str]
    """These are the cells under the coefficients, by the titles of their rows."""
    fixed_effects: list[str]


def _effects(fields: Fields) -> dict[str | None, dict[tuple[str, int | None], Row]]:
    """Group the effects by equation, with None for the mean. A long run stands for the path that leads to it."""
    by_equation: dict[str | None, dict[tuple[str, int | None], Row]] = {}
    rows = rows_of(fields, "effects")
    settling = {row["variable"] for row in rows if row["horizon"] is None}
    for row in rows:
        is_long_run = row["horizon"] is None and row["estimate"] is not None
        if is_long_run or (row["variable"] not in settling and (row["std_error"] or row["estimate"])):
            by_equation.setdefault(row["equation"], {})[row["variable"], row["horizon"]] = row
    return by_equation


def effect_title(variable: str, horizon: int | None, label: Callable[[str], str]) -> str:
    if variable == ADJUSTMENT:
        return "Speed of adjustment" if label(variable) == variable else label(variable)
    if horizon is None:
        return phrase("Long-run effect of ", label(variable))
    return phrase("Effect of ", label(variable), f" at horizon {horizon}")


def _statistics(equation: Row, of_instruments: list[Row]) -> Iterator[tuple[str, str]]:
    for title, name, cell in _PER_EQUATION:
        if equation.get(name) is not None:
            yield title, cell(equation[name])
    if equation.get("slopes_statistic") is not None:
        title = _SLOPES_F if equation.get("slopes_df_denominator") else _SLOPES_CHI2
        yield title, decimal(equation["slopes_statistic"], 1).starred(equation["slopes_p_value"])
    for test in sorted(of_instruments, key=lambda test: test["name"] in _P_VALUES):
        if test["name"] == "first_stage":
            yield phrase("First-stage ", _F, ", ", test["term"]), fixed(test["statistic"], 1)
        else:
            yield _P_VALUES[test["name"]], p_value(test["p_value"])


def _by_equation(rows: list[Row]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row["equation"], []).append(row)
    return groups


def _equation_columns(fit: ShownFit) -> Iterator[Column]:
    fields = fit.fields
    coefficients = _by_equation(rows_of(fields, "coefficients"))
    combined = _by_equation([row for rows in combinations(fields)[1].values() for row in rows])
    instruments = _by_equation(rows_of(fields, "instruments"))
    effects = _effects(fields)
    for equation in rows_of(fields, "equations"):
        name = equation["equation"]
        yield Column(
            fit=fit,
            equation=name,
            kind="equation",
            response=equation["response"],
            coefficients={row["term"]: row for row in coefficients.get(name, ())},
            combinations={row["name"]: row for row in combined.get(name, ())},
            effects=effects.get(name, {}),
            statistics=dict(_statistics(equation, instruments.get(name, []))),
            fixed_effects=fit.absorbed(),
        )


def _overall_column(fit: ShownFit, kind: str, terms: list[Row]) -> Column:
    fields = fit.fields
    equations = fields["equations"]
    statistics: dict[str, str] = {"Observations": whole(fields["n_observations"])}
    if fit.unit is not None:
        statistics["Units"] = whole(fields["n_equations"])
    for title, name, cell in _PER_EQUATION[-2:]:
        if equations[name].count():
            statistics[title] = cell(equations[name].mean())
    is_common = kind == "pooled" and any(row["term"] == INTERCEPT for row in terms)
    has_own_intercepts = INTERCEPT in fields["coefficients"]["term"] and not is_common
    by_combination = combinations(fields)[1].values()
    return Column(
        fit=fit,
        equation=None,
        kind=kind,
        response=", ".join(equations["response"].unique(maintain_order=True)),
        coefficients={row["term"]: {**row, "estimate": row["mean"]} for row in terms},
        combinations={rows[0]["name"]: rows[0] for rows in by_combination if _are_one_value(rows)},
        effects=_effects(fields).get(None, {}),
        statistics=statistics,
        fixed_effects=[*([fit.unit or "Equation"] if has_own_intercepts else []), *fit.absorbed()],
    )


def _are_one_value(rows: list[Row]) -> bool:
    return len({None if row["estimate"] is None else f"{row['estimate']:.8g}" for row in rows}) == 1


def columns_of(fit: ShownFit, *, show_all: bool) -> list[Column]:
    fields = fit.fields
    if terms := pooled_terms(fields):
        overall = [_overall_column(fit, "pooled", terms)]
    elif fit.unit is not None and is_large(fields) and (terms := shared_terms(fields)):
        overall = [_overall_column(fit, "mean", terms)]
    else:
        overall = []
    return overall if overall and not show_all else [*overall, *_equation_columns(fit)]
