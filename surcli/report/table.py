"""What `sur table` shows: several fits side by side."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from surcli.report.estimate.columns import Column, ShownFit, columns_of
from surcli.report.estimate.journal import about_means, caption, journal_grid, left_out_combinations
from surcli.report.estimate.tables import combinations, rows_of
from surcli.report.render.blocks import Block, Style, Text, p_value, stars_legend
from surcli.report.render.cells import phrase, typeset
from surcli.report.terms import Naming

_METHODS = {
    "ols": "OLS",
    "wls": "WLS",
    "gls": "GLS",
    "fgls": "FGLS",
    "ifgls": "IFGLS",
    "uze": "UZE",
    "fglasso": "FGLasso",
}
_WITH_INSTRUMENTS = {"ols": "2SLS", "fgls": "3SLS", "ifgls": "I3SLS"}
_PROCESSES = {"none": "none", "ar1": "AR(1)", "arma11": "ARMA(1,1)"}
_CORRECTIONS = {"none": "none", "dof": "Stata's", "cr2": "CR2"}
_P = typeset("p", "p", "$p$")


def table_columns(fits: Sequence[ShownFit], *, show_all: bool) -> list[Column]:
    """What a fit says of all its equations together stands in its first column."""
    columns = []
    for fit in fits:
        first, *rest = columns_of(fit, show_all=show_all)
        combined = {row["name"]: row for row in combinations(fit.fields)[0]}
        tests = {
            phrase(_P, " of ", test["hypothesis"]): p_value(test["p_value"])
            for test in rows_of(fit.fields, "tests")
            if test["name"] == "wald" and test["equation"] is None
        }
        columns += [
            replace(first, combinations=first.combinations | combined, statistics=first.statistics | tests),
            *rest,
        ]
    return columns


def _method(column: Column) -> str:
    fit = column.fit
    method = fit.fields["method"]
    if fit.fields["n_equations"] == 1 and method != "ridge":  # one equation has nothing to be weighted against
        method = "ols"
    name = _METHODS.get(method, method)
    if fit.fields["instrumented"]:
        name = _WITH_INSTRUMENTS.get(method, f"{name}, IV")
    if method == "fgls" and fit.is_by_default():
        name += " (auto)"
    return name + (", shrunk" if "shrink" in fit.fields and column.kind != "mean" else "")


def _standard_errors(column: Column, label: Callable[[str], str]) -> str:
    fit = column.fit
    inference = fit.fields["inference"]
    if inference["cov"] == "cluster":
        return "by " + " and ".join(label(name) for name in str(fit.spec.cluster).split(","))
    if column.kind == "mean":
        return "of the mean"
    if inference["cov"] == "classical" and "std_error_inflation" in inference:
        return "calibrated"
    return "HAC" if inference["cov"] == "hac" else inference["cov"]


def _how_estimated(columns: Sequence[Column], naming: Naming) -> Iterator[list[str]]:
    fits = [column.fit for column in columns]
    yield ["Method", *map(_method, columns)]
    if any(kinds := [column.kind if column.equation is None else "" for column in columns]):
        yield ["Slopes", *kinds]
    if any(fit.fields["serial"] != "none" for fit in fits):
        yield ["Serial correlation", *(_PROCESSES[fit.fields["serial"]] for fit in fits)]
    if any(fit.spec.weights for fit in fits):
        yield ["Weights", *(naming.label(fit.spec.weights or "none") for fit in fits)]
    yield ["Standard errors", *(_standard_errors(own, naming.label) for own in columns)]
    corrections = [_CORRECTIONS[fit.fields["inference"].get("correction", "none")] for fit in fits]
    if set(corrections) != {"none"}:
        yield ["Correction", *corrections]
    if not all(fit.fields["converged"] for fit in fits):
        yield ["Converged", *("yes" if fit.fields["converged"] else "NO" for fit in fits)]


def _note(columns: Sequence[Column], naming: Naming) -> str:
    responses = {column.response for column in columns}
    is_named = all(column.equation in (None, column.response) for column in columns)
    start = ["Response: ", naming.label(responses.pop()), ". "] if len(responses) == 1 and not is_named else []
    means = " A mean is over the units' own coefficients." if any(own.kind == "mean" for own in columns) else ""
    return phrase(*start, f"Standard errors in parentheses.{means}")


def blocks_of(fits: Sequence[ShownFit], style: Style, naming: Naming, *, use_names: bool) -> list[Block]:
    """Fits are numbered, unless they were given names or labels."""
    columns = table_columns(fits, show_all=style.show_all)
    numbers = {id(fit): f"({number})" for number, fit in enumerate(fits, 1)}
    above = [naming.own_label(own.fit.name) or (own.fit.name if use_names else numbers[id(own.fit)]) for own in columns]
    titles = [naming.label(column.equation or column.response) for column in columns]
    methods = list(_how_estimated(columns, naming))
    return [
        *caption(style),
        journal_grid(columns, titles, naming, show_all=style.show_all, above=above, methods=methods),
        Text(_note(columns, naming), aside=True),
        *(
            Text(phrase(title, ": ", sentence, "."), aside=True)
            for title, own in zip(above, columns, strict=True)
            for sentence in about_means(own, naming.shown(own.coefficients), naming.label)
        ),
        *left_out_combinations(columns),
        *stars_legend(style),
    ]
