"""In a file with variables as rows: which column holds the values, and which names the variables."""

from __future__ import annotations

import re
from collections.abc import Collection

import polars as pl

from surcli.data.tabular.labels import labels
from surcli.data.tabular.numbers import numeric_share
from surcli.data.tabular.table import Table, fold, is_index

_VALUE_NAME = re.compile(r"(obs|observation|data|original)?[ _]?(values?|wert|valeur|valor)")


def value_column(table: Table, others: Collection[str]) -> str | None:
    """In a long file, the one column that can hold the values."""
    names = [name for name in table.frame.columns if name not in others and not is_index(name)]
    if called := [name for name in names if _VALUE_NAME.fullmatch(fold(name)) or name == "y"]:
        return called[0]
    numeric = [name for name in names if (numeric_share(table, name) or 0) >= 0.5]
    return numeric[0] if len(numeric) == 1 else None


def column_with_entries(table: Table, names: Collection[str], wanted: Collection[str]) -> str | None:
    """The text column whose entries include most of these names."""
    asked = set(map(fold, wanted))
    texts = [name for name in names if table.frame[name].dtype in (pl.String, pl.Categorical, pl.Enum)]
    hits = {name: len(asked.intersection(map(fold, labels(table, name)[0]))) for name in texts}
    return max(hits, key=lambda name: hits[name]) if any(hits.values()) else None
