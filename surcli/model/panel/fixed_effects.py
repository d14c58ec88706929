"""`--absorb`: which observations and regressors the fixed effects leave, and the system with the effects swept out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from surcli.base.errors import EstimationError, Notice, count, listing
from surcli.base.grouping import Grouping
from surcli.base.linalg import Array, Index, Mask, is_shared
from surcli.base.options import mention
from surcli.data.tabular.levels import cell_codes
from surcli.data.tabular.table import Table
from surcli.estimation.core.absorption import Absorption, Effects, Sample
from surcli.estimation.core.identification import Identification, confounding_sentence
from surcli.estimation.core.orthonormal import gram_schmidt, lengths, single_precision_noise
from surcli.estimation.core.system import INTERCEPT, System
from surcli.model.panel.cells import Cells, drop
from surcli.model.panel.plan import Plan
from surcli.model.panel.varying_slopes import slope_advice

_ABSORBED = 1e-7
"""What the effects and earlier regressors leave is rounding below this share of a column's length about its mean."""


_LEAST_SPREAD = 1e-6
"""A column's spread is taken as at least this share of its length, since that of a constant is itself rounding."""


def levels_of(cells: Cells, table: Table, plan: Plan, used: Mask, rule: str) -> list[Index]:
    """Return each effect's levels in the N x T cells. Cells without one, and singletons, are taken out of `used`."""
    effects = plan.absorbed
    rows = cells.rows[:1] if is_shared(cells.rows) else cells.rows
    codes = [np.broadcast_to(cell_codes(table, columns, plan.unit_columns)[rows], used.shape) for columns in effects]
    for columns, levels in zip(effects, codes, strict=True):
        if (blank := used & (levels < 0)).any():
            drop(table, cells.dropped, rule, f"no value for '{':'.join(columns)}'", cells.rows[blank])
            used &= ~blank
    before = used.copy()
    for members in _equations_by_sample(used, None, codes):
        used[members] = _without_singletons(used[members[0]], [levels[members[0]] for levels in codes])
    lost = int(before.sum() - used.sum())
    advice = _advice_on_slopes(table, plan, codes, before) if lost else ""
    if not used.any():
        message = (
            f"Every observation is alone in a level of {mention('absorb')}, so the effects fit the data perfectly.\n"
        ) + (advice or "Absorb fewer effects, or coarser ones.")
        raise EstimationError("perfect_fit", message)
    if lost:
        cells.dropped["it is alone in a level of a fixed effect"] = lost
        message = f"Dropped {count(lost, 'singleton')}: a fixed effect fits an observation that is alone in its level."
        severity = "warning" if advice and lost > used.sum() else "note"
        table.tell(Notice("singletons", f"{message} {advice}".strip(), severity))
    if len(empty := np.flatnonzero(~used.any(axis=1))):
        message = f"No observations are left in {listing(cells.equations[i] for i in empty)}, which is left out."
        table.tell(Notice("dropped_equations", message))
    return codes


def _advice_on_slopes(table: Table, plan: Plan, codes: Sequence[Index], used: Mask) -> str:
    """Advise on the effect that has the most singletons, if it may have been meant for slopes."""
    alike = _equations_by_sample(used, None, codes)
    alone = [
        sum(len(members) * int((np.bincount(levels[members[0], used[members[0]]]) == 1).sum()) for members in alike)
        for levels in codes
    ]
    return slope_advice(table, plan.absorbed[int(np.argmax(alone))], {*plan.unit_columns, plan.time})


def _without_singletons(used: Mask, codes: Sequence[Index]) -> Mask:
    """Drop singletons repeatedly, since dropping one can leave another alone (Correia 2015)."""
    rows = np.flatnonzero(used)
    while len(rows):
        levels = [effect[rows] for effect in codes]
        is_alone = np.logical_or.reduce([(np.bincount(level) == 1)[level] for level in levels])
        if not is_alone.any():
            break
        rows = rows[~is_alone]
    kept = np.zeros_like(used)
    kept[rows] = True
    return kept


def _equations_by_sample(seen: Mask, weights: Array | None, codes: Sequence[Index]) -> list[Index]:
    """Group the equations that have the same rows, weights and levels."""
    if not is_shared(codes[0]):
        return list(np.arange(len(seen))[:, None])
    groups: dict[bytes, list[int]] = {}
    for i, observed in enumerate(seen):
        groups.setdefault(observed.tobytes() + (b"" if weights is None else weights[i].tobytes()), []).append(i)
    return list(map(np.array, groups.values()))


def swept(system: System, names: tuple[str, ...], codes: Sequence[Index], table: Table) -> System:
    """Sweep out the effects. The constant goes in silence, and any other absorbed regressor with a warning."""
    totals, rounding = np.zeros((2, system.n_equations))
    groups = _equations_by_sample(system.seen, system.root_weights, codes)
    is_one = len(groups) == 1 and is_shared(system.x)
    first = int(system.has_intercept.all())
    terms = tuple(listed_terms[first:] for listed_terms in system.terms)
    source = system.x[: 1 if is_one else None, first:]
    x, y = np.zeros(source.shape), np.zeros(system.y.shape)
    present = system.present[:, first:].copy()
    z = None if system.instruments is None else np.zeros(system.instruments.shape)
    samples, absorbed, confounded = [], dict[str, list[str]](), dict[str, list[str]]()
    for members in groups:
        seen = system.seen[members[0]]
        periods = slice(None) if seen.all() else np.flatnonzero(seen)
        roots = None if system.root_weights is None else system.root_weights[members[0], periods]
        effects = Effects(tuple(Grouping.of(levels[members[0], periods]) for levels in codes), roots)
        columns = {
            term: source[i, slot, periods]
            for i in ([0] if is_one else members)
            for slot, term in enumerate(terms[i])
            if present[i, slot]
        }
        for i in members if system.instruments is not None else ():
            assert system.instruments is not None
            listed = zip(system.instrument_terms[i], system.instruments[i], strict=False)
            columns = {term: values[periods] for term, values in listed} | columns
        stacked = np.array([*columns.values(), *(system.y[i, periods] for i in members)])
        squares = _squares_about_mean(stacked, roots)
        totals[members] = squares[len(columns) :]
        sizes = np.maximum(np.sqrt(squares), _LEAST_SPREAD * lengths(stacked) + 1e-300)
        noise = single_precision_noise(stacked, roots)
        noise = np.zeros(len(stacked)) if noise is None else noise
        rounding[members] = np.maximum(_ABSORBED * sizes, noise)[len(columns) :]
        scales = dict(zip(columns, np.column_stack([sizes, noise]), strict=False))
        left, coefficients = effects.fit(stacked)
        del stacked
        by_term = dict(zip(columns, left, strict=False))
        for i, response in zip(members, left[len(columns) :], strict=True):
            y[i, periods] = response
            if not (is_one and i):
                kept, takers = _fill_slots(x[i], terms[i], present[i], by_term, scales, periods)
            for slot in np.flatnonzero(present[i] & ~kept).tolist():
                absorbed.setdefault(terms[i][slot], []).append(system.equations[i])
                confounded.setdefault(terms[i][slot], []).extend(takers[slot])
            present[i] = kept
            if z is not None:
                is_left = _fill_slots(
                    z[i], system.instrument_terms[i], np.full(len(z[i]), True), by_term, scales, periods
                )[0]
                z[i, ~is_left] = 0.0
        regressors = {term: effect for term, effect in zip(columns, coefficients, strict=False) if term != INTERCEPT}
        samples.append(Sample(members, periods, effects, coefficients[len(columns) :], regressors))
    _warn_absorbed(table, absorbed, confounded, system.n_equations)
    return replace(
        system,
        terms=terms,
        y=y,
        x=np.broadcast_to(x, (len(y), *x.shape[1:])) if is_one else x,
        present=present,
        instruments=z,
        steps=(*system.steps, Absorption(names, tuple(samples), totals, rounding)),
    )


def _squares_about_mean(rows: Array, roots: Array | None) -> Array:
    """Return each row's sum of squares about its mean, without making a second copy of all rows."""
    ones = np.ones(rows.shape[1]) if roots is None else roots
    centred = (row - ones * (row @ ones / (ones @ ones)) for row in rows)
    return np.array([deviations @ deviations for deviations in centred])


def _fill_slots(
    out: Array,
    terms: Sequence[str],
    present: Mask,
    swept: dict[str, Array],
    scales: dict[str, Array],
    periods: Index | slice,
) -> tuple[Mask, dict[int, list[str]]]:
    """Put an equation's swept columns into its k x T slots, and return those that the effects leave something of.

    Each of the others becomes the exact combination of earlier columns that it equals but for rounding, so that the
    basis knows what is not identified. The second result names those columns for each such slot.
    `scales` holds each column's length before the sweep, and that of any rounding to 32 bits.
    """
    slots = np.array([slot for slot in range(len(terms)) if present[slot]], dtype=np.intp)
    kept = np.zeros(len(out), dtype=bool)
    if not len(slots):
        return kept, {}
    names = [terms[slot] for slot in slots]
    sizes, noise = np.array([scales[name] for name in names]).T
    scaled = np.array([swept[name] / size for name, size in zip(names, sizes, strict=True)])[None]
    factorised = gram_schmidt(scaled, np.ones((1, len(slots)), dtype=bool), _ABSORBED, (noise / sizes)[None])
    identification = Identification.of([names], scaled, factorised)
    kept[slots] = factorised.live[0]
    confounded = {}
    for place, slot in enumerate(slots.tolist()):
        if kept[slot]:
            out[slot, periods] = swept[names[place]]
            continue
        is_absorbed = lengths(scaled[:, place])[0] <= max(_ABSORBED, noise[place] / sizes[place])
        earlier = identification.confounded_slots(0, place)[: 0 if is_absorbed else None]
        out[slot, periods] = -sizes[place] * identification.null_vectors[0, earlier, place] @ scaled[0, earlier]
        confounded[slot] = [names[other] for other in earlier]
    return kept, confounded


def _warn_absorbed(table: Table, absorbed: dict[str, list[str]], confounded: dict[str, list[str]], n: int) -> None:
    by_place: dict[tuple[str, ...], list[str]] = {}
    for term, equations in absorbed.items():
        if term != INTERCEPT:
            by_place.setdefault(tuple(equations), []).append(term)
    for where, terms in by_place.items():
        place = "" if len(where) == n else f" of {listing(where)}"
        message = (
            f"Left out{place} as collinear with the fixed effects and any earlier regressors: {listing(terms, 12)}."
            + confounding_sentence(other for term in terms for other in confounded[term])
        )
        table.tell(Notice("collinear_regressor", message))
