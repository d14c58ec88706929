"""This is the one way in to the data: open it, reshape it, join other files and keep the rows asked for."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from surcli.base.errors import DataError, suggestion
from surcli.base.options import mention
from surcli.base.options.reading import ReadOptions, Roles
from surcli.data.formats.files import Data, fetch, open_file
from surcli.data.reshape.shaping import Shaping
from surcli.data.reshape.where.parser import Condition, parse_conditions
from surcli.data.tabular.table import Source

if TYPE_CHECKING:
    from surcli.data.reshape.proposals.advice import Advice

ABOUT_LAYOUT = ("unknown_column", "duplicate_observation", "invalid_time")
"""These are the errors that a file's layout may explain."""


def _opened(
    data: Data, options: ReadOptions, hints: Collection[str], roles: Roles, waived: Collection[Condition] = ()
) -> Shaping:
    conditions = parse_conditions(options.where)
    keys = [*(roles.unit or "").split(","), *(roles.time or "").split(","), options.variable, options.value]
    expected = [*hints, *filter(None, keys), *(name for condition in conditions for name in condition.columns)]
    source = open_file(data, options, expected, keep_empty=roles.wide and not roles.time)
    return Shaping(source, options, hints, roles, [condition for condition in conditions if condition not in waived])


def advise(data: Data, options: ReadOptions, hints: Collection[str], roles: Roles) -> Advice:
    """Open the file again for advice, so that its bytes need not be kept for the sake of an error."""
    from surcli.data.reshape.proposals.advice import advice

    return advice(lambda: _opened(data, replace(options, lenient=True), hints, roles))


def open_source(
    data: Any,
    options: ReadOptions,
    hints: Collection[str] = (),
    roles: Roles | None = None,
    waived: Collection[Condition] = (),
) -> Source:
    """Open, reshape, join and filter the data.

    `hints` are the names that the model uses. Without `roles`, the table stays as the file has it.

    The `waived` parts of the filter are not applied.
    """
    conditions = [condition for condition in parse_conditions(options.where) if condition not in waived]
    data = fetch(data)
    if roles is None:
        return open_file(data, options, hints)
    shaping = _opened(data, options, hints, roles, waived)
    if not options.lenient and not options.inherited:  # `sur check` tries its advice first, and a saved fit needs none
        shaping.source.advise = lambda code: str(advise(data, options, hints, roles)) if code in ABOUT_LAYOUT else ""
    shaping.clean()
    shaping.reshape()
    for number, other in enumerate(options.join, 1):
        from surcli.data.reshape.joins import join

        join(shaping, other, number, conditions)
    source = shaping.source
    if unknown := [name for condition in shaping.pending for name in condition.columns if not source.find(name)]:
        hint = source.left_out.get(unknown[0]) or suggestion(unknown[0], source.names)
        message = (
            f"There is no column '{unknown[0]}' (in {mention('where')}). {hint}\nText goes in single quotes: sex = 'T'."
        )
        raise DataError("unknown_column", message)
    return source
