"""Pooled terms that one equation for each unit cannot estimate, and `--pool` that does not do what it seems to."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surcli.base.errors import Notice, listing, note
from surcli.base.options import mention
from surcli.estimation.core.basis import Basis
from surcli.estimation.core.system import INTERCEPT
from surcli.model.hypotheses.coefficients import Coefficients
from surcli.model.panel.layout import with_own_terms
from surcli.model.panel.panel import Panel
from surcli.model.panel.spec import Spec

_NEGLIGIBLE = 1e-8


def _confounded_terms(basis: Basis) -> list[str]:
    """The restricted terms whose coefficient, in some equation, takes in that of a regressor that was left out."""
    if basis.restrictions is None:
        return []
    system = basis.system
    restricted = basis.restrictions.involved() & basis.live
    terms: dict[str, None] = {}
    for i, slot in np.argwhere(system.present & ~basis.live & ~basis.too_short()[:, None]):
        confounded = basis.identification.confounded_slots(i, slot)
        terms |= dict.fromkeys(system.terms[i][place] for place in confounded[restricted[i, confounded]])
    return list(terms)


def _weights_differ_by_unit(spec: Spec, panel: Panel) -> bool:
    means = panel.mean_weights
    return bool(spec.pool and not spec.eq and means is not None and np.ptp(means) > _NEGLIGIBLE * means.max())


def _reason_to_stack(spec: Spec, panel: Panel, basis: Basis, *, is_refit: bool) -> str | None:
    if basis.too_short().any():
        return "Some units have too few periods for the pooled terms"
    if _confounded_terms(basis) and not is_refit:
        return "Some units' own rows cannot tell a pooled term from the others"
    if _weights_differ_by_unit(spec, panel) and basis.system.clusters_by_unit:
        return "The weights differ between units"
    return None


def as_stacked(spec: Spec, panel: Panel, basis: Basis, *, is_refit: bool) -> tuple[Spec, str] | None:
    """The model for one regression on all rows, and why it is needed. A baseline keeps the equations that it had."""
    if spec.eq or spec.has_period_means or not spec.pool:
        return None
    if (reason := _reason_to_stack(spec, panel, basis, is_refit=is_refit)) is None:
        return None
    every = Coefficients(replace(basis, live=panel.system.present, restrictions=None), panel.columns)
    matches = [every.term_at(name.strip()) for name in every.split(spec.pool)]
    pooled = {term[0] for term in matches if term is not None}
    n_unpooled = len(set(every.terms) - pooled)
    if None in matches or (n_unpooled > 1 and panel.system.counts.min() <= n_unpooled):
        return None
    if spec.restrict and not basis.too_short().any():  # they name the units' equations
        return None
    stacked = with_own_terms(spec, panel.columns[0], panel.recipe.unit_columns, pooled)
    return None if stacked is None else (stacked, reason)


def pooling_notices(spec: Spec, panel: Panel, basis: Basis) -> list[Notice]:
    notices = []
    if terms := _confounded_terms(basis):
        message = (
            f"The restrictions on {listing(terms)} take the coefficient of a regressor that was left out as zero in "
            "that equation. Unless it is, the restricted estimates are biased."
        )
        notices.append(Notice("confounded_restriction", message))
    unit = ":".join(panel.recipe.unit_columns)
    if _weights_differ_by_unit(spec, panel):
        message = (
            "The weights are scaled to a mean of 1 in each unit, so a unit with larger weights counts no more in a "
            f"pooled coefficient. For weighted least squares with fixed effects, use {mention('absorb', unit)} in "
            f"place of {mention('pool')}."
        )
        notices.append(Notice("weights_within_units", message))
    if spec.pool and spec.eq and panel.units is not None and not spec.absorb:
        message = (
            f"The equations are the outcomes, so {mention('pool')} makes their coefficients equal. For one slope over "
            f"the units with an effect for each, use {mention('absorb', unit)} in its place."
        )
        notices.append(note("pooled_outcomes", message))
    return notices


def warn_all_slopes_pooled(asked: Spec, known: Coefficients) -> list[Notice]:
    """For a panel that absorbed effects have made one regression, in which `--pool` has nothing left to do."""
    named = {match[0] for name in known.split(asked.pool) if (match := known.term_at(name.strip()))}
    if not (others := [term for term in known.terms if term not in named and term != INTERCEPT]):
        return []
    message = (
        f"In one regression every slope is common to all units, also that of {listing(others)}, which "
        f"{mention('pool')} does not name. For each unit's own slope, write C({asked.unit or 'unit'}):{others[0]}."
    )
    return [Notice("pooled_anyway", message)]
