"""`--where` keeps the rows of a source that meet the conditions."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from surcli.base.errors import DataError, Notice, listing, note
from surcli.base.linalg import Index
from surcli.base.options import mention
from surcli.data.reshape.where.evaluation import Evaluation
from surcli.data.reshape.where.parser import TEXT_FUNCTIONS, Condition
from surcli.data.tabular.labels import as_text
from surcli.data.tabular.table import Source, Table


def applies(condition: Condition, source: Source) -> bool:
    return all(map(source.find, condition.columns))


def filtered(source: Source, conditions: Sequence[Condition], time: str | None, date_format: str | None) -> Source:
    """A row for which a condition is unknown, for lack of a value or an undefined one, does not meet it."""
    if not conditions:
        return source
    names = {
        name: source.resolve(name, f"in {mention('where')}") for condition in conditions for name in condition.columns
    }

    @cache
    def kept() -> tuple[Index, list[Notice]]:
        quoting = [
            condition
            for condition in conditions
            if any(t.kind == "text" or t.among(*TEXT_FUNCTIONS) for t in condition.tokens)
        ]
        as_typed = {names[name] for condition in quoting for name in condition.columns} | set(filter(None, [time]))
        table = source.load(list(names.values()), as_typed)
        height = table.frame.height
        notices = []
        rows = np.arange(height)
        # Rows that text rules out, such as totals or another frequency, need not hold readable numbers or times.
        for condition in sorted(conditions, key=lambda condition: not condition.only_matches_text):
            evaluation = Evaluation(condition, table, time, date_format)
            met = np.flatnonzero(evaluation.rows(names))
            notices += evaluation.notices
            if not len(met):
                name = names[condition.columns[0]]
                held = listing(as_text(table.frame[name].drop_nulls().unique(maintain_order=True)), 8) or "nothing"
                message = (
                    f"No row meets {mention('where')} \"{condition.whole[:200]}\". The column '{name}' holds {held}."
                )
                raise DataError("no_rows", message)
            table = table.take(met)
            rows = rows[met]
        columns = listing(dict.fromkeys(names.values()))
        return rows, [
            note("filtered", f"{mention('where')} on {columns} keeps {len(rows):,} of {height:,} rows."),
            *notices,
        ]

    def load(places: list[int], wanted: list[str], as_labels: Collection[str]) -> Table:
        rows, notices = kept()
        whole = source.load(wanted, as_labels)
        table = replace(whole.take(rows), places=rows if whole.places is None else whole.places[rows])
        for notice in notices:
            table.tell(notice)
        return table

    return source.with_loader(load)
