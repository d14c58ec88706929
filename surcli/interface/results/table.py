"""The result of `sur table`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl

from surcli.base.errors import Notice, listing, note
from surcli.base.options.arguments import TableArguments
from surcli.base.options.checks import require
from surcli.base.options.output import TableTerms
from surcli.commands.saved.fields import fields_of
from surcli.commands.saved.fit import fit_in, read_document, well_formed
from surcli.interface.report.estimate.columns import ShownFit
from surcli.interface.report.estimate.description import describe, sentences
from surcli.interface.report.estimate.journal import shown_terms
from surcli.interface.report.render.blocks import Block, Style
from surcli.interface.report.table import blocks_of, table_columns
from surcli.interface.report.terms import Naming
from surcli.interface.results.result import Result, frame

_COEFFICIENT = {
    **dict.fromkeys(("fit", "kind", "equation", "response", "term"), str),
    **dict.fromkeys(("estimate", "std_error", "p_value", "conf_low", "conf_high"), float),
}
_FIT = {"fit": str, "method": str, "serial": str, "cov": str, "cluster": str, "n_equations": int, "n_observations": int}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TableResult(Result):
    """Fits side by side."""

    MAIN = "coefficients"
    HAS_JOURNAL_LAYOUT = True

    fits: pl.DataFrame
    coefficients: pl.DataFrame
    _shown: list[ShownFit]
    _terms: TableTerms
    _show_all: bool
    _use_names: bool

    def blocks(self, style: Style) -> list[Block]:
        terms = replace(self._terms, **vars(style.terms))
        style = replace(style, terms=terms, show_all=style.show_all or self._show_all)
        return blocks_of(self._shown, style, _naming(self._shown, terms), use_names=self._use_names)


def _naming(fits: list[ShownFit], terms: TableTerms) -> Naming:
    return Naming(terms, list(dict.fromkeys(name for fit in fits for name in fit.row_names())))


def _named(fits: Any) -> list[tuple[str, Any]]:
    """A file is known by its name, and by its whole path where two names are the same."""
    if isinstance(fits, Mapping) and "schema_version" not in fits:
        return [(str(name), fit) for name, fit in fits.items()]
    listed = list(fits) if isinstance(fits, list | tuple) else [fits]
    paths = [Path(fit) if isinstance(fit, str | os.PathLike) else Path(str(n)) for n, fit in enumerate(listed, 1)]
    is_unique = len({path.stem for path in paths}) == len(paths)
    return [(path.stem if is_unique else str(path), fit) for path, fit in zip(paths, listed, strict=True)]


def _opened(name: str, source: Any) -> tuple[ShownFit, list[Notice]]:
    """A table must not hide that a fit had warnings."""
    document, called = read_document(source)
    saved = fit_in(document, called)
    with well_formed(called):
        fit = ShownFit(fields_of(document, saved), saved.spec, saved.options, saved.recipe.unit, name)
        blocks_of([fit], Style(), _naming([fit], TableTerms()), use_names=False)  # any damage shows here
        codes = dict.fromkeys(str(warning["code"]) for warning in document["warnings"])
    message = f"The fit '{name}' was estimated with the warnings {listing(codes, 12)}, which its JSON has in full."
    return fit, [note("fit_has_warnings", message)] if codes else []


def table_result(given: TableArguments) -> TableResult:
    opened = [_opened(name, source) for name, source in _named(given.fits)]
    require(bool(opened), "A table needs at least one fit.")
    fits = [fit for fit, _ in opened]
    terms = given.part(TableTerms)
    naming = _naming(fits, terms)
    columns = table_columns(fits, show_all=given.show_all)
    shown = shown_terms(columns, naming, show_all=given.show_all)
    coefficients = (
        column.coefficients[term]
        | {"fit": column.fit.name, "kind": column.kind, "equation": column.equation, "response": column.response}
        for column in columns
        for term in shown
        if term in column.coefficients
    )
    about = (
        {name: fit.fields.get(name) for name in _FIT}
        | {"fit": fit.name, "cov": fit.fields["inference"]["cov"], "cluster": fit.spec.cluster}
        | {"description": ". ".join(sentences(describe(fit))) + "."}
        for fit in fits
    )
    unused = naming.unused_labels([name for fit in fits for name in fit.other_names()])
    return TableResult(
        fits=frame(about, **_FIT, description=str),
        coefficients=frame(coefficients, **_COEFFICIENT),
        notices=[*(notice for _, notices in opened for notice in notices), *unused],
        _shown=fits,
        _terms=terms,
        _show_all=given.show_all,
        _use_names=isinstance(given.fits, Mapping) and "schema_version" not in given.fits,
    )
