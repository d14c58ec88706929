"""Expand columns that hold more, or less, than one thing: keys packed together, flags and an outline."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from surcli.base.errors import listing, note
from surcli.data.tabular.flags import flags_note
from surcli.data.tabular.labels import labels
from surcli.data.tabular.table import Source, Table

_PACKED = re.compile(r"(?P<keys>[\w ,]+)\\(?P<across>[\w ]+)")
_FLAGGED = r"^\s*(:|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?) +([a-z]{1,5}|[a-z]*[@|][A-Z])\s*$"


def packed_header(source: Source) -> tuple[list[str], str] | None:
    r"""A first column called `freq,geo\time` packs two keys, and says what runs across the header."""
    match = _PACKED.fullmatch(source.names[0].strip()) if source.names else None
    return ([key.strip() for key in match["keys"].split(",")], match["across"].strip()) if match else None


def unpacked(source: Source, keys: list[str]) -> Source:
    """Make a column for each key. In this layout any letters after a number are flags."""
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

    filled_source = source.with_loader(load)
    filled_source.notices.append(
        note("reshaped", f"An empty cell in {listing(open_names)} repeats the label above it.")
    )
    return filled_source
