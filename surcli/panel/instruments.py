"""Instruments: `--instruments a,b` for all equations, or an equation's own list after `|`."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from surcli.formula import foreign_syntax
from surcli.formula.design import Columns, Design, Rows, Values, split_names
from surcli.formula.syntax import bad_formula
from surcli.formula.trust import made_from
from surcli.options import mention
from surcli.options.checks import require
from surcli.panel.spec import Spec
from surcli.table.table import Source, Table

_FORM = 'Write "y ~ p + x | x + z": after one | come all exogenous regressors and the outside instruments.'


def split_formula(text: str) -> tuple[str, str | None]:
    """The formula proper, and its list of instruments if it has one."""
    formula, *lists = foreign_syntax.split_outside(text, r"\|")
    if not lists:
        return text, None
    if (
        len(lists) > 1
        or "~" not in formula
        or not lists[0].strip()
        or len(foreign_syntax.split_outside(lists[0], "~")) > 1
    ):
        raise bad_formula(text, f"its list of instruments is not understood. {_FORM}")
    return made_from(formula.strip(), text), made_from(lists[0].strip(), text)


def instrument_designs(
    source: Source, spec: Spec, designs: dict[str, Design], unit_columns: Collection[str]
) -> dict[str, Design]:
    """For the equations that have instruments. Those with the same list share one design."""
    texts = dict(spec.equations()) if spec.eq else {"": spec.formula or ""}
    lists = {name: split_formula(text)[1] for name, text in texts.items()}
    shared = split_names(spec.instruments, source.find)
    require(
        not shared or None in lists.values(),
        f"{mention('instruments')} would not be used: every equation has its own list after |.",
    )

    def parsed(name: str, terms: str) -> Design:
        """A design needs a left side, so it gets its equation's."""
        from surcli.formula.formula import Formula

        if texts[name]:
            text = made_from(f"{texts[name].partition('~')[0].strip()} ~ {terms}", texts[name], terms)
        else:
            text = made_from(f"{_in_backticks(designs[name].response)} ~ {terms}", terms)
        return Formula.parse(text, source, spec.intercept)

    found = {}
    for name, text in lists.items():
        if text is not None:
            _refuse_fixed_effects(texts[name], text, source, unit_columns)
            found[name] = parsed(name, text)
    if shared:
        others, columns = [name for name in lists if name not in found], [source.find(name) for name in shared]
        design: Design = Columns(designs[others[0]].response, tuple(filter(None, columns)), spec.intercept)
        if None in columns:
            terms = (_in_backticks(column) if column else name for name, column in zip(shared, columns, strict=True))
            design = parsed(others[0], made_from(" + ".join(terms), *spec.instruments))
        found |= dict.fromkeys(others, design)
    return found


def _in_backticks(column: str) -> str:
    """The name comes from the file, so it must not be able to end its own quotation."""
    require("`" not in column, f"The column '{column}' has a backtick in its name, so no formula can use it.")
    return f"`{column}`"


def _refuse_fixed_effects(formula: str, instruments: str, source: Source, unit_columns: Collection[str]) -> None:
    """In R's fixest, `y ~ x | firm` has a constant for each firm."""
    named = [part.strip("` ") for part in instruments.split("+")]
    if units := [name for name in named if source.find(name) in unit_columns]:
        raise bad_formula(formula, f"after | come instruments, not fixed effects. For those add C({units[0]}).")


def evaluate_instruments(
    instruments: dict[str, Design], equations: dict[str, Values], table: Table, rows: Rows
) -> list[Values]:
    """For each equation; none if no equation has a list. One without a list is its own instruments."""
    if not instruments.keys() & equations.keys():
        return []
    distinct = {id(design): design for design in instruments.values()}
    evaluated = {key: design.evaluate(table, rows) for key, design in distinct.items()}
    found = []
    for name, own in equations.items():
        listed = evaluated[id(instruments[name])] if name in instruments else own
        response = own.design.response
        require(response not in listed.terms, f"'{response}' is the response, so it cannot be its own instrument.")
        # A refit keeps its baseline's knots and centres in the regressors. The same term must be the same column.
        found.append(
            replace(listed, terms={term: own.terms.get(term, column) for term, column in listed.terms.items()})
        )
    return found
