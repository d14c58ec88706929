"""`--variable` turns rows that each hold one variable into columns. The columns of names and values may be guessed."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from surcli.base.errors import Notice, count, listing, note
from surcli.base.linalg import Index
from surcli.base.options import mention
from surcli.data.tabular.labels import labels
from surcli.data.tabular.memory import require_room_for_cells
from surcli.data.tabular.numbers import numeric_share
from surcli.data.tabular.table import Source, Table, fold, is_index

_VALUE_NAME = re.compile(r"(obs|observation|data|original)?[ _]?(values?|wert|valeur|valor)")


def combined(codes: Sequence[Index], height: int) -> Index:
    """Return one number for each combination, from 0 to below 4 * height, or -1 where a part is missing."""
    key = np.zeros(height, dtype=np.int64)
    missing = np.zeros(height, dtype=bool)
    size = 1
    for part in codes:
        values = int(part.max(initial=0)) + 1
        key = key * values + np.maximum(part, 0)
        size = size * values
        if size > 4 * height:
            key = pl.Series(key).rank("dense").to_numpy().astype(np.int64) - 1
            size = height
        missing |= part < 0
    return np.where(missing, -1, key)


def _groups(table: Table, keys: Sequence[str]) -> tuple[Index, Index]:
    """Return each row's group and each group's first row, in the file's order. A row that lacks a key stays alone."""
    height = table.frame.height
    key = combined([labels(table, name)[1] for name in keys], height)
    key = np.where(key < 0, 4 * height + np.arange(height), key)
    first_with = np.zeros(5 * height, dtype=np.intp)
    first_with[key[::-1]] = np.arange(height)[::-1]
    is_first = first_with[key] == np.arange(height)
    return (np.cumsum(is_first) - 1)[first_with[key]], np.flatnonzero(is_first)


def spread(
    source: Source, variable: str, keys: Sequence[str], values: Sequence[str]
) -> tuple[Source, Mapping[str, tuple[str, str]]]:
    """Return one row for each combination of `keys`; and for each new column, its entry and its column of `values`."""
    whole = source.load(source.names, set(source.names) - set(values))
    entries, entry = labels(whole, variable)
    if (blank := entry < 0).any():
        where = whole.where(int(np.argmax(blank)))
        message = f"Dropped {count(int(blank.sum()), 'row')} with no value for '{variable}' (first on {where})."
        whole.tell(Notice("dropped_rows", message))
        whole = whole.take(np.flatnonzero(~blank))
        entry = entry[~blank]
    spellings = Counter(map(fold, entries))
    if alike := [name for name in entries if spellings[fold(name)] > 1]:
        message = f"The entries {listing(alike, 6)} of '{variable}' differ only in case or spaces, and stay apart."
        whole.tell(Notice("similar_labels", message))
    group, first = _groups(whole, keys)
    others = [name for name in source.names if name != variable and name not in values]
    differing = [
        name
        for name in others
        if name not in keys and not whole.frame[name].eq_missing(whole.frame[name][first[group]]).all()
    ]
    # In the file's order, which makes the default regressors' order that of the rows.
    order = pl.Series(entry).unique(maintain_order=True).to_list()
    made = {
        entries[code] if len(values) == 1 else f"{entries[code]} | {value}": (code, value)
        for code in order
        for value in values
    }
    left_out = f" Left out, since they differ between those rows: {listing(differing)}." if differing else ""
    shown = listing(entries[code] for code in order)
    whole.tell(
        note("reshaped", f"The entries of '{variable}' become {count(len(order), 'column')}: {shown}.{left_out}")
    )

    def rows_of(code: int, table: Table) -> Index:
        entry_rows = np.flatnonzero(entry == code)
        rows = np.full(len(first), -1)
        rows[group[entry_rows[::-1]]] = entry_rows[::-1]
        if (again := entry_rows[rows[group[entry_rows]] != entry_rows]).size:
            subject = ", ".join(f"{name} '{whole.frame[name][int(again[0])]}'" for name in keys)
            table.problem(
                "duplicate_observation",
                f"'{entries[code]}' is given twice{' for ' if keys else ''}{subject}, "
                f"on {whole.where(rows[group[again[0]]])} "
                f"and {whole.where(again[0])} ({count(len(again), 'repeated row')} in all).",
            )
        return rows

    def load(places: list[int], names: list[str], as_labels: Collection[str]) -> Table:
        require_room_for_cells(len(first), len(names), bytes_per_cell=24)
        lines = whole.line_numbers()
        table = replace(whole, lines=lines[first], places=None, notices=list(whole.notices), advise=source.advise)
        rows_by_entry = {
            code: rows_of(code, table) for code in dict.fromkeys(made[name][0] for name in names if name in made)
        }
        picks = {code: pl.Series(rows).replace(-1, None) for code, rows in rows_by_entry.items()}
        origins = {code: lines[np.where(rows < 0, first, rows)] for code, rows in rows_by_entry.items()}
        columns = [
            whole.frame[made[name][1]].gather(picks[made[name][0]]).alias(name)
            if name in made
            else whole.frame[name][first]
            for name in names
        ]
        cell_lines = {name: origins[made[name][0]] for name in names if name in made}
        return replace(table, frame=pl.DataFrame(columns), cell_lines=cell_lines)

    spread_source = source.with_loader(load, [*(name for name in others if name not in differing), *made])
    spread_source.left_out |= dict.fromkeys(
        differing, f"It differs between the rows that {mention('variable', variable)} puts together."
    )
    return spread_source, {name: (entries[code], value) for name, (code, value) in made.items()}


def value_column(table: Table, others: Collection[str]) -> str | None:
    """Return the one column of a long file that can hold the values."""
    names = [name for name in table.frame.columns if name not in others and not is_index(name)]
    if called := [name for name in names if _VALUE_NAME.fullmatch(fold(name)) or name == "y"]:
        return called[0]
    numeric = [name for name in names if (numeric_share(table, name) or 0) >= 0.5]
    return numeric[0] if len(numeric) == 1 else None


def column_with_entries(table: Table, names: Collection[str], wanted: Collection[str]) -> str | None:
    """Return the text column whose entries include most of these names."""
    asked = set(map(fold, wanted))
    texts = [name for name in names if table.frame[name].dtype in (pl.String, pl.Categorical, pl.Enum)]
    hits = {name: len(asked.intersection(map(fold, labels(table, name)[0]))) for name in texts}
    return max(hits, key=lambda name: hits[name]) if any(hits.values()) else None
