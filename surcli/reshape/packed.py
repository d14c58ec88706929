"""Columns that hold more, or less, than one thing: keys packed together, flags, an outline, a period in parts."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from surcli.errors import listing, note
from surcli.periods.names import calendar_word, mentions_time, month_number
from surcli.table.flags import flags_note
from surcli.table.labels import labels
from surcli.table.table import Source, Table, fold

_PACKED = re.compile(r"(?P<keys>[\w ,]+)\\(?P<across>[\w ]+)")
_FLAGGED = r"^\s*(:|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?) +([a-z]{1,5}|[a-z]*[@|][A-Z])\s*$"


def packed_header(source: Source) -> tuple[list[str], str] | None:
    r"""A first column called `freq,geo\time` packs two keys, and says what runs across the header."""
    match = _PACKED.fullmatch(source.names[0].strip()) if source.names else None
    return ([key.strip() for key in match["keys"].split(",")], match["across"].strip()) if match else None


def unpacked(source: Source, keys: list[str]) -> Source:
    """A column for each key. In this layout any letters after a number are flags."""
    first = source.names[0]

    def load(places: list[int], names: list[str], as_labels: Collection[str]) -> Table:
        table = source.load([first, *(name for name in names if name not in keys)], {first, *as_labels})
        parts = table.frame[first].cast(pl.String).str.splitn(",", len(keys)).struct.rename_fields(keys).struct.unnest()
        texts = [name for name in names if name not in keys and table.frame[name].dtype == pl.String]
        frame = table.frame.drop(first).hstack(parts)
        cells = pl.concat([frame[name] for name in texts]) if texts else pl.Series(dtype=pl.String)
        if len(flags := cells.str.extract(_FLAGGED, 2).drop_nulls()):
            table.tell(flags_note(flags))
            bare = cells.str.replace(_FLAGGED, "$1")
            height = frame.height
            frame = frame.with_columns(bare.slice(i * height, height).alias(name) for i, name in enumerate(texts))
        return replace(table, frame=frame[names])

    return source.with_loader(load, [*keys, *source.names[1:]])


def with_labels_filled(source: Source, names: Sequence[str]) -> Source:
    """In an outline, a label is written once for the rows under it. It shows in rows that only filling tells apart."""
    if len(names) < 2 or len(set(names)) < len(names):
        return source
    table = source.load(names, names)
    given = pl.DataFrame({name: pl.Series(labels(table, name)[1]).replace(-1, None) for name in names})
    open_names = [name for name in names[:-1] if given[name].null_count() and given[name][0] is not None]
    filled = given.with_columns(given[name].forward_fill() for name in open_names)
    if not open_names or not given.n_unique() < filled.n_unique() == given.height:
        return source
    rows = np.arange(given.height)
    origins = {name: np.maximum.accumulate(np.where(given[name].is_null(), 0, rows)) for name in open_names}

    def load(places: list[int], wanted: list[str], as_labels: Collection[str]) -> Table:
        table = source.load(wanted, as_labels)
        columns = (table.frame[name].gather(origins[name]) for name in wanted if name in origins)
        return replace(table, frame=table.frame.with_columns(columns))

    result = source.with_loader(load)
    result.notices.append(note("reshaped", f"An empty cell in {listing(open_names)} repeats the label above it."))
    return result


def _part_of_year(label: str, *, quarters: bool) -> str:
    word = label.strip().lower().rstrip(".")
    if month := month_number(word):
        return f"M{month:02d}"
    if not (match := re.fullmatch(r"([qmhsw]?)[a-z]* ?0?(\d\d?)", word)):
        return f" {label}"
    letter = match[1].upper() or ("Q" if quarters else "M")
    return f"{letter}{match[2].zfill(2 if letter in 'MW' else 1)}"


def _spelled(table: Table, parts: Sequence[str]) -> pl.Series:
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
    """The columns of `--time year,month`, the year first."""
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
        return replace(table, frame=table.frame.with_columns(_spelled(table, parts).alias(name))[names])

    return source.with_loader(
        load, [name, *(n for n in source.names if n != name and (n not in parts or fold(n) in map(fold, keep)))]
    )
