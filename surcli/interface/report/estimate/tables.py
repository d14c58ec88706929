"""The tables of an estimate that both layouts show."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from surcli.base.errors import count
from surcli.estimation.core.system import INTERCEPT
from surcli.interface.report.fields import Fields
from surcli.interface.report.render.blocks import MANY_GROUPS, Block, Grid, Text, fixed, number, p_value, percent
from surcli.interface.report.render.cells import Number, p_statement, whole

DEPENDENCE_TESTS = {
    "breusch_pagan": "No correlation (Breusch-Pagan)",
    "scaled_lm": "No correlation (scaled LM)",
    "likelihood_ratio": "No correlation (likelihood ratio)",
    "pesaran_cd": "No correlation (Pesaran's CD)",
}
_TEST_NAMES = {
    **DEPENDENCE_TESTS,
    "wald_exact": "Exact F for i.i.d. errors",
    "hausman": "Pooled equals mean long run (Hausman)",
    "hansen_sargan": "Valid instruments (Hansen-Sargan)",
}
_INSTRUMENT_TESTS = {
    "first_stage": "First stage",
    "wu_hausman": "Exogeneity (Wu-Hausman)",
    "sargan": "Valid instruments (Sargan)",
}
_ROUNDING = 1e-12


def is_large(fields: Fields) -> bool:
    return fields["n_equations"] > MANY_GROUPS


def rows_of(fields: Fields, name: str) -> list[dict[str, Any]]:
    rows = fields.get(name)
    return [] if rows is None else rows.to_dicts()


def exact(row: dict[str, Any], column: str) -> float | None:
    """A coefficient that restrictions fix at zero is zero but for rounding."""
    value = row[column]
    return 0.0 if row["std_error"] == 0 and value is not None and abs(value) < _ROUNDING else value


def inference_cells(row: dict[str, Any]) -> list[Number]:
    return [
        number(exact(row, "estimate")).starred(row["p_value"]),
        number(row["std_error"]),
        fixed(row["statistic"], 2),
        p_value(row["p_value"]),
        number(exact(row, "conf_low")),
        number(exact(row, "conf_high")),
    ]


def distribution(test: dict[str, Any]) -> str:
    if not test["df"]:
        return "z"
    if test["distribution"] == "simulated":
        return f"simulated Wald({test['df']})"
    denominator = f", {test['df_denominator']}" if test["df_denominator"] else ""
    return f"{'Wald' if test['distribution'] == 'bootstrap' else test['distribution']}({test['df']}{denominator})"


def slopes_distribution(equations: list[dict[str, Any]]) -> str:
    return "F" if any(row.get("slopes_df_denominator") for row in equations) else "chi2"


def _test_name(test: dict[str, Any]) -> str:
    if test["name"] == "leads":
        return f"No effect before the rise: {test['hypothesis']}"
    name = _TEST_NAMES.get(test["name"]) or test["name"].replace("_", " ").capitalize()
    if test["equation"] is not None:
        return f"{name}: {test['hypothesis']}, in {test['equation']}"
    return f"{name}: {test['hypothesis']}" if test["hypothesis"] and test["name"].startswith("wald") else name


def tests_table(tests: list[dict[str, Any]], *, journal: bool = False) -> list[Block]:
    rows = [
        [_test_name(test), distribution(test), fixed(test["statistic"]), p_value(test["p_value"])] for test in tests
    ]
    return [Grid(["Test", "Distribution", "Statistic", "p"], rows, journal=journal)] if rows else []


def inference_titles(inference: dict[str, Any]) -> list[str]:
    level = percent(inference["level"])
    statistic = "z" if inference["distribution"] == "normal" else "t"
    return ["Estimate", "Std. err.", statistic, "p", f"{level} low", f"{level} high"]


def combinations(fields: Fields) -> tuple[list[dict[str, Any]], dict[tuple[str, str], list[dict[str, Any]]]]:
    """Return the combinations of the whole system and, by name and expression, those that each equation has."""
    whole_system = []
    by_name = dict[tuple[str, str], list[dict[str, Any]]]()
    for row in rows_of(fields, "combinations"):
        row["name"] = row["name"] or row["expression"]
        if row["equation"] is None:
            whole_system.append(row)
        else:
            by_name.setdefault((row["name"], row["expression"]), []).append(row)
    return whole_system, by_name


def meanings(named: Iterable[tuple[str, str]]) -> list[Block]:
    return [Text(f"{name} = {expression}", aside=True) for name, expression in named if name != expression]


def combinations_tables(fields: Fields) -> list[Block]:
    (whole_system, by_name) = combinations(fields)
    titles = inference_titles(fields["inference"])
    blocks = list[Block]()
    for (name, expression), by_equation in by_name.items():
        rows = [[row["equation"], *inference_cells(row)] for row in by_equation]
        blocks += [
            Text(name if name == expression else f"{name} = {expression}", heading=True),
            Grid(["Equation", *titles], rows, noun="equations"),
        ]
    if whole_system:
        blocks.append(Grid(["Combination", *titles], [[row["name"], *inference_cells(row)] for row in whole_system]))
    of_population = [
        Text(
            f"{row['name']}: the standard error treats these units as fixed. The textbook mean group error, for "
            "independent units drawn at random, is "
            f"{number(row['std_error_mean_group'])}.",
            aside=True,
        )
        for row in whole_system
        if row["std_error_mean_group"]
    ]
    return [*blocks, *meanings((row["name"], row["expression"]) for row in whole_system), *of_population]


def adjusted_table(fields: Fields) -> list[Block]:
    if "adjusted" not in fields:
        return []
    adjusted = [row for row in rows_of(fields, "coefficients") if row["p_adjusted"] is not None]
    if is_large(fields):  # what a short screen shows of them should be the findings
        adjusted.sort(key=lambda row: (row["p_adjusted"], row["p_value"]))
    rows = [
        [
            row["equation"],
            row["term"],
            number(row["estimate"], 3).starred(row["p_adjusted"]),
            *(p_value(row[name]) for name in ("p_value", "p_adjusted")),
            *(number(row[name], 3) for name in ("band_low", "band_high")),
        ]
        for row in adjusted
    ]
    families = " and ".join(
        f"{count(family['n_tests'], 'test')} of {family['family']}" for family in fields["adjusted"]
    )
    header = ["Equation", "Term", "Estimate", "p", "Adjusted p", "Band low", "Band high"]
    legend = f"All the bands of a family hold together with probability {percent(fields['inference']['level'])}."
    return [
        Text(f"Adjusted for {families}", heading=True),
        Grid(header, rows, labels=2, noun="tests"),
        Text(legend, aside=True),
    ]


def instruments_table(fields: Fields) -> list[Block]:
    rows = [
        [
            test["equation"],
            _INSTRUMENT_TESTS[test["name"]] + (f" of {test['term']}" if test["name"] == "first_stage" else ""),
            distribution({**test, "distribution": "F" if test["df_denominator"] else "chi2"}),
            fixed(test["statistic"]),
            p_value(test["p_value"]),
        ]
        for test in rows_of(fields, "instruments")
    ]
    header = ["Equation", "Test of the instruments", "Distribution", "Statistic", "p"]
    return [Grid(header, rows, labels=2, grouped=True, noun="equations")] if rows else []


def shared_terms(fields: Fields) -> list[dict[str, Any]]:
    """Return the rows of the summary that are more than one coefficient."""
    return [row for row in rows_of(fields, "summary") if row["n_equations"] > 1]


def is_pooled_term(fields: Fields, row: dict[str, Any]) -> bool:
    """Tell whether a row of the summary is one coefficient that restrictions give to all its equations."""
    scale = max(abs(row["mean"]), row["std_error"])
    return bool(fields["n_restrictions"] and row["n_equations"] > 1 and row["std_error_mean_group"] <= 1e-8 * scale)


def pooled_terms(fields: Fields) -> list[dict[str, Any]]:
    """Return the terms of the one regression if every slope is common to all equations, and otherwise none."""
    rows = rows_of(fields, "summary") if fields["n_restrictions"] else []
    is_one_response = fields["equations"]["response"].n_unique() == 1  # a unit may then lack a term that never varies
    everywhere = (row for row in rows if is_one_response or row["n_equations"] == fields["n_equations"])
    common = [row for row in everywhere if is_pooled_term(fields, row)]
    if not common or any(row not in common and row["term"] != INTERCEPT for row in rows):
        return []
    return [
        {**row, "estimate": row["mean"], "statistic": row["mean"] / row["std_error"] if row["std_error"] else None}
        for row in common
    ]


def pooled_table(fields: Fields, terms: list[dict[str, Any]]) -> Grid:
    rows = [[row["term"], *inference_cells(row)] for row in terms]
    return Grid(["Term", *inference_titles(fields["inference"])], rows, noun="terms")


def _across_equations(fields: Fields, row: dict[str, Any]) -> list[str]:
    if is_pooled_term(fields, row):
        return ["", "pooled"]
    p = row["homogeneity_p_value"]
    return [number(row["spread"], 3), "n/a" if p is None else p_statement(p)]


def summary_table(fields: Fields, terms: list[dict[str, Any]]) -> Grid:
    level = percent(fields["inference"]["level"])
    some_lack_it = any(row["n_equations"] < fields["n_equations"] for row in terms)
    rows = [
        [
            row["term"],
            *([whole(row["n_equations"])] if some_lack_it else []),
            number(row["mean"], 3).starred(row["p_value"]),
            number(row["std_error"], 3),
            p_value(row["p_value"]),
            *(number(row[name], 3) for name in ("conf_low", "conf_high")),
            *_across_equations(fields, row),
        ]
        for row in terms
    ]
    counted = ["Eqs."] if some_lack_it else []
    header = ["Term", *counted, "Mean", "Std. err.", "p", f"{level} low", f"{level} high", "Spread", "All equal?"]
    return Grid(header, rows, noun="terms")


def correlation_line(fields: Fields) -> list[Text]:
    """One test stands for all on a screen. With many equations, Breusch and Pagan's rejects too often."""
    name, author = ("scaled_lm", "scaled LM") if is_large(fields) else ("breusch_pagan", "Breusch-Pagan")
    return [
        Text(f"Test of no correlation between equations: {p_statement(test['p_value'])} ({author})")
        for test in rows_of(fields, "tests")
        if test["name"] == name and test["p_value"] is not None
    ]
