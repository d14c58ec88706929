"""Join the parts of a period that is spread over several columns, such as a year and a month."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from surcli.data.periods.names import calendar_word, mentions_time, month_number
from surcli.data.tabular.labels import labels
from surcli.data.tabular.table import Source, Table, fold


def _part_of_year(label: str, *, quarters: bool) -> str:
    word = label.strip().lower().rstrip(".")
    if month := month_number(word):
        return f"M{month:02d}"
    if not (match := re.fullmatch(r"([qmhsw]?)[a-z]* ?0?(\d\d?)", word)):
        return f" {label}"
    letter = match[1].upper() or ("Q" if quarters else "M")
    return f"{letter}{match[2].zfill(2 if letter in 'MW' else 1)}"


def _joined_parts(table: Table, parts: Sequence[str]) -> pl.Series:
    def column(texts: list[str], codes: np.ndarray) -> pl.Series:
        return pl.Series([*texts, None], dtype=pl.String).gather(np.where(codes < 0, len(texts), codes))

    year, (within, codes), *rest = (labels(table, name) for name in parts)
    called = calendar_word(parts[1])
    if all(map(str.isdecimal, within)) and max(map(int, within), default=0) > 13:  # 13 may be a year's average
        called = "week"
    if called.startswith(("w", "h", "s")) and all(map(str.isdecimal, within)):  # weeks, halves, semesters
        within = [called[0] + label for label in within]
    quarters = called.startswith("q") or (not called.startswith("m") and set(within) == set("1234"))
    texts = [_part_of_year(label, quarters=quarters) for label in within]
    if not rest:
        return column(*year) + column(texts, codes)
    days = column([day.zfill(2) for day in rest[0][0]], rest[0][1])
    return column(*year) + "-" + column([text.removeprefix("M") for text in texts], codes) + "-" + days


def time_in_parts(source: Source, time: str | None) -> list[str] | None:
    """Return the columns of `--time year,month`, the year first."""
    parts = [source.find(part.strip()) for part in (time or "").split(",")]
    if not time or source.find(time) or len(parts) not in (2, 3) or not all(parts):
        return None
    rank = {"y": 0, "d": 2}
    return sorted(filter(None, parts), key=lambda name: rank.get(fold(name)[0], 1) if mentions_time(name) else 1)


def with_whole_time(source: Source, parts: Sequence[str], name: str, keep: Collection[str]) -> Source:
    """A year and a month or quarter, and perhaps a day, become one column. The parts go, but for those in `keep`."""

    def load(places: list[int], names: list[str], as_labels: Collection[str]) -> Table:
        if name not in names:
            return source.load(names, as_labels)
        table = source.load([*parts, *(other for other in names if other != name)], {*as_labels, *parts})
        return replace(table, frame=table.frame.with_columns(_joined_parts(table, parts).alias(name))[names])

    return source.with_loader(
        load, [name, *(n for n in source.names if n != name and (n not in parts or fold(n) in map(fold, keep)))]
    )
