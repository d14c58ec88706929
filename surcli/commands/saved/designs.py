"""The designs of a saved fit: plain columns, or a formula in the grammar of the release that wrote it."""

from __future__ import annotations

from typing import Any

from surcli.commands.saved.earlier_grammars import FirstGrammar, SecondGrammar
from surcli.data.tabular.table import fold
from surcli.model.formula import syntax, transforms
from surcli.model.formula.design import Design
from surcli.model.formula.evaluator import Stage
from surcli.model.formula.formula import Formula
from surcli.model.formula.grammar import Grammar
from surcli.model.formula.trust import as_data
from surcli.model.formula.vector import State


def saved_formula(entry: dict[str, Any]) -> Formula:
    grammar = _grammar(entry)
    text = as_data(entry["formula"])
    columns = [str(name) for name in entry["variables"]]
    by_fold = {fold(name): name for name in columns}
    aliasing = syntax.Aliasing(
        lambda name: name if name in columns else by_fold[fold(name)], lambda name: fold(name) in by_fold, columns
    )
    try:
        left, right = aliasing.sides(text)
        tree = grammar.tree(left, right, aliasing.aliases())
    except syntax.FormulaError as error:
        raise ValueError(error) from None
    state = State.from_json(entry["state"])
    lists_what_it_learned = not isinstance(grammar, FirstGrammar)
    if lists_what_it_learned and (transforms.is_spoiled(state.transforms) or entry["learned"] != state.contents()):
        raise ValueError("it lacks something that its formula learned")
    return Formula(text, tree, bool(entry["intercept"]), state=state, stage=Stage.PREDICTING, grammar=grammar)


def _grammar(entry: dict[str, Any]) -> Grammar:
    """Release 0.1 saved no number."""
    for grammar in (FirstGrammar(), SecondGrammar(), Grammar()):
        if entry.get("grammar", FirstGrammar.number) == grammar.number:
            return grammar
    raise ValueError("its formula is from a newer release")


def comes_from(design: Design, typed: str) -> bool:
    """Tell whether this is the design of that formula. One that only adds columns is saved as those columns."""
    text, _ = syntax.split_instruments(typed)
    if isinstance(design, Formula):
        return text.strip() == design.text.strip()
    response = syntax.lone_response(text)
    return response is not None and fold(response) == fold(design.response)
