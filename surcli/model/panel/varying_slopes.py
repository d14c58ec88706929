"""`--absorb` takes levels only. Those who ask it for a slope in each level are shown the formula's way."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import product

import polars as pl

from surcli.base.errors import DataError
from surcli.base.options import mention
from surcli.data.tabular.levels import levels
from surcli.data.tabular.table import Source, Table
from surcli.model.formula.model_columns import as_in_formula

_FIXEST = re.compile(r"(.+?)\[\[?([^\[\]]+)\]?\]")
_STATA = re.compile(r"c\.\(?([^()]+)\)?")


def _term(groups: Sequence[str], slopes: Sequence[str]) -> str:
    return ":".join([*(f"C({as_in_formula(name)})" for name in groups), *map(as_in_formula, slopes)])


def refuse_slopes(source: Source, text: str) -> None:
    """Refuse Stata's `firm#c.year` and `firm##c.year`, and fixest's `firm[year]`."""
    for item in [] if source.find(text) else map(str.strip, re.split(r"[,+](?![^\[]*\])", text)):
        if source.find(item):
            continue
        bracketed = _FIXEST.fullmatch(item)
        parts = [part.strip() for part in re.split(r"[:#^]+", bracketed[1] if bracketed else item)]
        marked = [_STATA.fullmatch(part) if not source.find(part) else None for part in parts]
        groups = [
            source.find(part) or source.find(part.removeprefix("i.")) or ""
            for part, mark in zip(parts, marked, strict=True)
            if not mark
        ]
        lists = [bracketed[2]] if bracketed else [mark[1] for mark in marked if mark]
        factors = [
            [
                source.find(name) or ""
                for name in ([names] if source.find(names) else re.split(r"[,+\s]+", names.strip()))
            ]
            for names in lists
        ]
        if factors and all(groups) and all(map(all, factors)):
            terms = " + ".join(_term(groups, slopes) for slopes in product(*factors))
            kept = f", and absorb {':'.join(groups)} for the intercepts" if groups else ""
            message = (
                f"There is no column '{item}', and {mention('absorb')} takes no slopes.\nPut {terms} into the "
                f"formula{kept}."
            )
            raise DataError("unknown_column", message)


def slope_advice(table: Table, effect: Sequence[str], keys: Collection[str | None]) -> str:
    """Advise on an effect with a column of fractions, which looks like a measurement. `keys` are units and times."""

    def has_fractions(name: str) -> bool:
        values = levels(replace(table, notices=[]), name)[0].cast(pl.Float64, strict=False)
        return not values.null_count() and bool((values % 1 != 0).any())

    slopes = [name for name in effect if name not in keys and has_fractions(name)]
    if not slopes:
        return ""
    groups = [name for name in effect if name not in slopes]
    where = f" in each level of '{':'.join(groups)}'" if groups else ""
    return (
        f"'{slopes[0]}' has fractional values, and {mention('absorb')} takes each for a level. For a slope{where}, put "
        f"{_term(groups, slopes)} into the formula in place of absorbing {':'.join(effect)}."
    )
