"""A grammar says what a formula's text means.

`saved/` subclasses this for the fits of a release that read formulas otherwise.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from surcli.model.formula import syntax
from surcli.model.formula.evaluation import Evaluation
from surcli.model.formula.syntax import Aliases, Side
from surcli.model.formula.tree import Tree


@dataclass(frozen=True)
class Grammar:
    number: ClassVar[int] = 3
    """This is saved with each formula. Raise it when a formula that ran before comes to mean something else."""
    evaluation: ClassVar[type[Evaluation]] = Evaluation

    def read_response(self, text: str, aliases: Aliases) -> Side:
        return syntax.read_arithmetic(text, aliases)

    def read_terms(self, text: str, aliases: Aliases) -> Side:
        return syntax.read_terms(text, aliases, syntax.expression)

    def label_columns(self, tree: Tree) -> set[str]:
        """Return the columns that must be loaded as the file spells them."""
        return tree.categorical() | tree.compared_with_text()

    def tree(self, left: str | None, right: str, aliases: Aliases) -> Tree:
        """Build the tree from the two sides, with aliases in place of the columns' names."""
        try:
            terms = self.read_terms(right, aliases)
            return Tree(aliases, None if left is None else self.read_response(left, aliases), terms)
        except syntax.FormulaError as error:
            raise syntax.FormulaError(aliases.as_typed(str(error))) from None
        except RecursionError:
            raise syntax.FormulaError("it is nested too deeply.") from None
