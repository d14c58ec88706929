"""A fit saved as JSON: reading back what `saved.writing` wrote, in this release or an earlier one.

Every later release must open what an earlier one wrote. Add fields freely; a change to the meaning
of one needs a new SCHEMA_VERSION and a migration here. tests/reference keeps a file of each version.
Each declared option, and each field of Recipe and Clock, is saved by name, and takes its default where a fit lacks it.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from surcli.base.errors import DataError, UsageError, listing
from surcli.base.linalg import Array
from surcli.base.options.declaration import Group, declared
from surcli.base.options.estimation import Options
from surcli.base.options.reading import ReadOptions
from surcli.base.version import SCHEMA_VERSION
from surcli.base.wording import either
from surcli.commands.saved.designs import comes_from, saved_formula
from surcli.commands.saved.fixed_effects import SavedEffects
from surcli.data.periods.clock import Clock
from surcli.data.tabular.labels import natural_key
from surcli.estimation.serial.forecast import ErrorForecast
from surcli.model.formula.design import Columns, Design
from surcli.model.formula.trust import as_data
from surcli.model.panel.recipe import Recipe
from surcli.model.panel.spec import Spec

_HOW_TO_SAVE = either(
    "Write one with: sur estimate DATA --output fit.json", "Give a result of `estimate`, or its JSON."
)
_JSON_TYPES: dict[str, Any] = {"None": type(None), "str": str, "bool": bool, "int": int, "float": int | float}
_SAME_LENGTH = 1e-4
"""Relative. A saved root and its standard errors were rounded separately."""


@dataclass(frozen=True)
class SavedEquation:
    name: str
    terms: list[str]
    estimates: Array
    std_errors: Array
    root: Array
    """F with FF' the covariance of `estimates`. A root keeps the digits that a covariance would cancel."""
    error_variance: float
    """Of a new error, when nothing is known of the earlier ones."""
    df: float | None
    aliases: list[dict[str, float]]
    """Combinations of regressors that were zero in training, where a term was left out as collinear."""
    carry: ErrorForecast | None = None
    """Where the errors are serially correlated."""
    effects: SavedEffects | None = None


@dataclass(frozen=True)
class SavedFit:
    spec: Spec
    options: Options
    recipe: Recipe
    equations: list[SavedEquation]
    reading: ReadOptions
    joint: tuple[Array, Array] | None = None
    """Where equations feed each other: roots of the covariance of all coefficients and of the errors' correlations."""
    added_lags: tuple[str, ...] = ()
    """The terms at the end of its formulas that the default added to the typed ones."""

    def coefficient_roots(self) -> list[Array]:
        """For each equation, its rows of a root of the covariance. The units of a long panel share the columns."""
        roots = [equation.root for equation in self.equations]
        if not self.recipe.wide:
            return roots
        whole = block_diag(*roots) if self.joint is None else self.joint[0]
        return np.split(whole, np.cumsum([len(root) for root in roots])[:-1])

    def error_root(self) -> Array:
        """The same for the correlations of the errors, with one row for each equation."""
        if not self.recipe.wide:
            return np.ones((len(self.equations), 1))
        return np.eye(len(self.equations)) if self.joint is None else self.joint[1]

    def designs(self) -> dict[str, Design]:
        """As a plan names them."""
        names = [equation.name for equation in self.equations] if self.spec.eq else [""]
        return dict(zip(names, self.recipe.designs, strict=True))

    def reading_with(self, given: dict[str, Any], *, predicting: bool = False) -> ReadOptions:
        """The saved reading and shaping options, except where the user gives others. New rows are not filtered."""
        typed = changed_settings(given, ReadOptions())
        kept = changed_settings(self.reading.given(ReadOptions), ReadOptions())
        kept = {name: v for name, v in kept.items() if name not in typed and not (predicting and name == "where")}
        names = frozenset(name for equation in self.equations for name in (equation.name, *equation.terms))
        return ReadOptions(**kept, **typed, inherited=frozenset(kept), fitted_names=names)


def changed_settings(given: dict[str, Any], defaults: object) -> dict[str, Any]:
    """Those that differ from their default. A data frame, which has no plain equality, always does."""
    return {
        name: value
        for name, value in given.items()
        if type(value) is not type(default := getattr(defaults, name)) or value != default
    }


def read_document(source: Any) -> tuple[dict[str, Any], str]:
    """From a path, a dictionary, or the result of `estimate`; with what a message calls it."""
    source = source.to_dict() if hasattr(source, "to_dict") else source
    name = "The document" if isinstance(source, dict) else f"'{source}'"
    with well_formed(name):
        return source if isinstance(source, dict) else json.loads(Path(source).read_bytes()), name


def load_fit(source: Any) -> SavedFit:
    return fit_in(*read_document(source))


def fit_in(document: dict[str, Any], name: str) -> SavedFit:
    """Its lists are read by name, since tools re-sort them."""
    with well_formed(name):
        if document["schema_version"] > SCHEMA_VERSION:
            message = f"{name} has schema version {document['schema_version']}, from a newer release. Upgrade sur."
            raise DataError("invalid_fit", message)
        model = document["model"]
        spec = _saved_options(Spec, model["specification"])
        equations = _equations(model["equations"], document["coefficients"], spec)
        if spec.absorb:
            equations = _with_effects(equations, model["fixed_effects"])
        designs = tuple(map(_design, model["designs"]))
        _check_designs(designs, equations, spec)
        clock = Clock(**_known(Clock, model["clock"]))
        settled: dict[str, Any] = _known(Recipe, model | {"designs": ()}) | {"clock": clock, "designs": designs}
        recipe = Recipe(**settled)
        if recipe.wide != bool(spec.eq) or (recipe.wide and recipe.period_means is not None):
            raise ValueError("its layout does not match its model")
        reading = _saved_options(ReadOptions, {"date_format": recipe.date_format} | model.get("reading", {}))
        if not all(isinstance(path, str) for path in reading.join):
            raise ValueError("it joins something that is no path")
        options = _options(model["settings"], len(equations))
        added = tuple(map(str, document.get("choices", {}).get("added_lags", ())))
        return SavedFit(spec, options, recipe, equations, reading, _joint(model.get("joint"), equations), added)


def _with_effects(equations: list[SavedEquation], entries: list[dict[str, Any]]) -> list[SavedEquation]:
    by_name = {name: effects for effects in map(SavedEffects.from_json, entries) for name in effects.responses}
    for equation in equations:
        if not set(equation.terms) <= by_name[equation.name].regressors.keys():
            raise ValueError(f"the fixed effects of '{equation.name}' do not match its terms")
    return [replace(equation, effects=by_name[equation.name]) for equation in equations]


def _joint(entry: dict[str, Any] | None, equations: list[SavedEquation]) -> tuple[Array, Array] | None:
    if entry is None:
        return None
    coefficients, errors = (np.array(entry[name], dtype=np.float64) for name in ("covariance_root", "correlation_root"))
    sizes = sum(len(equation.terms) for equation in equations), len(equations)
    if (coefficients.shape, errors.shape) != tuple((size, size) for size in sizes) or np.isnan(
        coefficients.sum() + errors.sum()
    ):
        raise ValueError("its joint covariance does not match its equations")
    return coefficients, errors


def _saved_options(group: type[Group], values: dict[str, Any]) -> Group:
    """Their declarations check them. Options that this release does not know are passed over."""
    options = declared(group)
    known = {name: as_data(value) for name, value in values.items() if name in options}
    if lost := [name for name, value in known.items() if value is None and options[name].default is not None]:
        raise ValueError(f"{listing(lost)} has no value")
    return group(**known)


def _options(settings: dict[str, Any], n_equations: int) -> Options:
    """Earlier releases fitted `adaptive` in one group, from an unweighted start, or with the bias of a lagged response.

    Their baselines refit so too.
    """
    earlier = (
        {"group_size": 0, "first_step": "ols", "bias_correction": "none"} if settings["method"] == "adaptive" else {}
    )
    for name in ("sigma", "omega"):
        if settings.get(name) is not None and np.array(settings[name], dtype=float).shape != (n_equations,) * 2:
            raise ValueError(f"its {name} does not match its equations")
    return _saved_options(Options, earlier | settings)


@contextmanager
def well_formed(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError("unreadable", f"Cannot read {name}: {error.strerror}. Check the path.") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError, UsageError) as error:
        detail = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:200]
        detail = "it is not JSON" if isinstance(error, json.JSONDecodeError | UnicodeDecodeError) else detail
        message = f"{name} is not a saved fit ({detail}).\n{_HOW_TO_SAVE}"
        raise DataError("invalid_fit", message) from None


def _has_type(value: Any, annotation: str) -> bool:
    """By the annotation's text. A type that JSON does not have is left to the dataclass to check."""
    if annotation.startswith("tuple["):
        item = annotation.removeprefix("tuple[").partition(",")[0]
        if value is None:
            return annotation.endswith("| None")
        return isinstance(value, list | tuple) and all(_has_type(v, item) for v in value)
    return any(isinstance(value, _JSON_TYPES.get(kind.strip(), object)) for kind in annotation.split("|"))


def _known(kind: type, values: dict[str, Any]) -> dict[str, Any]:
    """The values that are fields of this dataclass."""
    types = {field.name: str(field.type) for field in fields(kind)}
    known = {name: value for name, value in values.items() if name in types}
    if wrong := [name for name, value in known.items() if not _has_type(value, types[name])]:
        raise ValueError(f"{listing(wrong)} has a value of the wrong type")
    return {name: as_data(value) for name, value in known.items()}


def _equations(entries: list[dict[str, Any]], coefficients: list[dict[str, Any]], spec: Spec) -> list[SavedEquation]:
    """In the order of the fit, which a known matrix and the designs follow."""
    rows: dict[str, dict[str, dict[str, Any]]] = {entry["equation"]: {} for entry in entries}
    for row in coefficients:
        if row["equation"] not in rows or row["term"] in rows[row["equation"]]:
            raise ValueError(f"the coefficient [{row['equation']}]{row['term']} is repeated or has no equation")
        rows[row["equation"]][row["term"]] = row
    if not entries or len(rows) < len(entries):
        raise ValueError("its equations are missing or repeated")
    typed = {name: place for place, (name, _) in enumerate(spec.equations())}

    def position(entry: dict[str, Any]) -> Any:
        if "position" in entry:
            return entry["position"]
        return typed[entry["equation"]] if typed else natural_key(entry["equation"])

    return [_equation(entry, rows[entry["equation"]], spec) for entry in sorted(entries, key=position)]


def _equation(entry: dict[str, Any], rows: dict[str, dict[str, Any]], spec: Spec) -> SavedEquation:
    name = str(entry["equation"])
    root = np.array(entry["covariance_root"], dtype=np.float64)
    if len(root) != len(rows) or (rows and root.ndim != 2):
        raise ValueError(f"the coefficients of '{name}' do not match its covariance")
    root = root.reshape(len(rows), -1 if rows else 0)
    errors = {term: float(row["std_error"]) for term, row in rows.items()}
    terms = entry["terms"] if "terms" in entry else _terms_by_length(errors, np.linalg.norm(root, axis=1))
    if sorted(terms) != sorted(rows):
        raise ValueError(f"the coefficients of '{name}' do not match its covariance")
    estimates = np.array([float(rows[t]["estimate"]) for t in terms])
    std_errors = np.array([errors[t] for t in terms])
    variance = float(entry["error_variance"])
    df = None if entry["df"] is None else float(entry["df"])
    if not (np.isfinite(estimates).all() and 0 <= variance < math.inf and (df is None or df > 0)):
        raise ValueError(f"'{name}' has an impossible estimate, variance or degrees of freedom")
    aliases = [{str(term): float(factor) for term, factor in alias.items()} for alias in entry["aliases"]]
    carry = ErrorForecast.from_json(entry["carry"], terms, weighted=bool(spec.weights)) if entry.get("carry") else None
    return SavedEquation(
        name,
        list(map(str, terms)),
        estimates,
        std_errors,
        root,
        error_variance=variance,
        df=df,
        aliases=aliases,
        carry=carry,
    )


def _terms_by_length(errors: dict[str, float], lengths: Array) -> list[str]:
    """Release 0.1 did not name the rows of the root, but each is as long as its standard error."""

    def fits(terms: list[str]) -> bool:
        listed = np.array([errors[term] for term in terms])  # zero where a restriction fixes the coefficient
        return bool(((np.abs(listed - lengths) <= _SAME_LENGTH * lengths) | (listed == 0)).all())

    if fits(list(errors)):
        return list(errors)
    by_error = sorted(errors, key=errors.__getitem__)
    ranked = np.sort(lengths)
    terms = [by_error[rank] for rank in np.argsort(np.argsort(lengths))]
    if (np.diff(ranked) <= _SAME_LENGTH * ranked[1:]).any() or not fits(terms):
        raise ValueError("its standard errors cannot be matched with its covariance")
    return terms


def _design(entry: dict[str, Any]) -> Design:
    if "formula" not in entry:
        known = _known(Columns, entry)
        return Columns(known["response"], tuple(known["regressors"]), known["intercept"])
    return saved_formula(entry)


def _check_designs(designs: tuple[Design, ...], equations: list[SavedEquation], spec: Spec) -> None:
    """Predictions follow the designs and the drift check the specification, so the two must tell one story."""
    typed = dict(spec.equations())
    formulas = [typed[equation.name] for equation in equations] if typed else [spec.formula]
    if len(designs) != len(formulas):
        raise ValueError("its designs do not match its equations")
    for design, formula in zip(designs, formulas, strict=True):
        matches = isinstance(design, Columns) if formula is None else comes_from(design, formula)
        if not matches:
            raise ValueError("its designs do not match its formulas")
