"""Reading a formula's text. Column names are swapped for aliases, so that none is ever evaluated as Python."""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from surcli.errors import UsageError
from surcli.formula.foreign_syntax import split_outside

_STRING = r""""[^"]*"|'[^']*'"""
_TOKEN = re.compile(
    rf"""`(?P<quoted>[^`]*)`
      | Q\((?P<mark>["'])(?P<called>.*?)(?P=mark)\)
      | {_STRING}
      | (?P<period>\b\d{{4}}[QqMmHh]\d\d?\b)
      | (?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?
      | (?P<name>[^\W\d][\w.]*)(?P<after>\s*(?:\(|=(?!=)))?
      | (?P<stray>[.`])""",
    re.VERBOSE,
)
_ALIAS = re.compile(r"_sur(\d+)_")
_WORDS = {"True", "False", "None", "and", "or", "not", "in", "is", "if", "else", "np.pi", "np.e", "np.nan", "np.inf"}
_OPERATOR = re.compile(rf"{_STRING}|\^|&&?|\|\|?|!(?!=)|%in%")
_MEANINGS = {"^": "**", "&": " and ", "&&": " and ", "|": " or ", "||": " or ", "!": " not ", "%in%": " in "}
_DATE = r"\d{4}([-/])\d\d?\2\d\d?|\d\d?([-/])\d\d?\3\d{4}|(?:19|20)\d\d-(?:0\d|1[0-2])"
_BARE_DATE = re.compile(rf"{_STRING}|(?<![\w.])({_DATE})(?![\w.])")
_FACTOR_START = re.compile(rf"{_STRING}|(?P<column>_sur\d+_)|(?P<opens>[^\W\d][\w.]*\s*\(|\{{)")
_BRACKET = re.compile(rf"{_STRING}|[()\[\]{{}}]")


class FormulaError(Exception):
    """Why a formula cannot be used, in terms of aliases."""


@dataclass(frozen=True)
class Aliased:
    left: str
    right: str
    variables: tuple[str, ...]
    """The column behind each alias."""

    def restore(self, text: str) -> str:
        """Column names back in place of aliases."""
        return _ALIAS.sub(lambda m: self.variables[int(m[1])] if int(m[1]) < len(self.variables) else m[0], text)

    def as_typed(self, text: str) -> str:
        """The same, with the backticks that odd names need in a formula."""
        names = tuple(name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`" for name in self.variables)
        return Aliased("", "", names).restore(text)

    def used_in(self, text: str) -> list[str]:
        return list(dict.fromkeys(self.variables[int(number)] for number in _ALIAS.findall(text)))

    def column(self, node: ast.AST) -> str | None:
        """The column, if the expression is nothing else."""
        match = _ALIAS.fullmatch(node.id) if isinstance(node, ast.Name) else None
        return self.variables[int(match[1])] if match else None

    def categorical(self) -> list[str]:
        """The columns wrapped directly in C()."""
        return self.used_in(" ".join(re.findall(r"\bC\s*\(\s*(_sur\d+_)\s*[,)]", self.right)))

    def compared_with_text(self) -> list[str]:
        sign = r"\s*(?:[<>]=?|[=!]=|%?in%?|not\s+in)[\s\[(]*"
        pairs = re.findall(rf"""_sur\d+_(?={sign}["'])|["']{sign}_sur\d+_""", f"{self.left} ~ {self.right}")
        return self.used_in(" ".join(pairs))

    def strings(self) -> set[str]:
        return {text[1:-1] for text in re.findall(_STRING, f"{self.left} ~ {self.right}")}

    def plain_regressors(self) -> list[str] | None:
        """The columns of a formula that is nothing but `y ~ a + b`."""
        simple = re.fullmatch(r"_sur\d+_", self.left) and re.fullmatch(r"_sur\d+_(\s*\+\s*_sur\d+_)*", self.right)
        return self.used_in(self.right) if simple else None

    def numbered_as(self, variables: Sequence[str]) -> Aliased:
        """With the aliases that another formula gave to these columns. What a formula learns is filed under them."""
        names = tuple(dict.fromkeys([*variables, *self.variables]))
        left, right = (
            _ALIAS.sub(lambda m: alias(names.index(self.variables[int(m[1])])), side)
            for side in (self.left, self.right)
        )
        return Aliased(left, right, names)


def alias(number: int) -> str:
    return f"_sur{number}_"


def bad_formula(text: str, why: str) -> UsageError:
    return UsageError("invalid_formula", f"The formula '{text}' cannot be used: {why}")


def with_aliases(text: str, resolve: Callable[[str], str]) -> Aliased:
    """`resolve` turns a name as typed into a column's name, or raises."""
    variables: dict[str, int] = {}

    def swap(match: re.Match[str]) -> str:
        if match["stray"]:
            raise FormulaError(f"a lone '{match['stray']}' has no meaning. Name each column, odd names in `backticks`.")
        if match["period"]:
            raise FormulaError(f"a period needs quotes, as in I(time >= '{match[0]}'), and such a column `backticks`.")
        name = match["quoted"] if match["quoted"] is not None else match["called"] or match["name"]
        if name is None or match["after"] or match["name"] in _WORDS or (match["name"] or "").startswith("contr."):
            return match[0]
        if match["name"] in ("Sum", "Treatment") and re.search(r"C\([^()]*,\s*$", text[: match.start()]):
            return match[0]
        return alias(variables.setdefault(resolve(name), len(variables)))

    if re.search(r"_sur\w?\d+_", re.sub("`[^`]*`", "", text)):
        raise FormulaError("names of the form _sur0_ are reserved. Put them in `backticks`.")
    sides = split_outside(text, "~")
    if len(sides) < 2 or not all(side.strip() for side in sides):
        raise FormulaError('it is not of the form "y ~ x1 + x2".')
    if len(sides) > 2:
        raise FormulaError("it may have only one '~'.")
    left, right = split_outside(_TOKEN.sub(swap, text), "~")
    return Aliased(left.strip(), right.strip(), tuple(variables))


@dataclass(frozen=True)
class Expression:
    name: str
    """In Python's spacing, with aliases."""
    tree: ast.expr


def _parsed(text: str) -> ast.expr:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return ast.parse(f"({text})".replace("\n", " "), mode="eval").body
        except (MemoryError, RecursionError):  # how Python's parser says that its stack is full
            raise FormulaError("it is nested too deeply.") from None


def python_expression(text: str) -> Expression:
    """With Python's own operators: ^ is exclusive or, and & binds before a comparison."""
    try:
        tree = _parsed(text)
    except SyntaxError:
        raise FormulaError(f"{text} is not a valid expression.") from None
    return Expression(ast.unparse(tree), tree)


def in_python(text: str) -> str:
    return _OPERATOR.sub(lambda m: _MEANINGS.get(m[0], m[0]), text)


def expression(text: str) -> Expression:
    """With the operators of R and Stata: ^ is a power, and `a > 0 & b > 0` joins two conditions."""
    if date := next((match[1] for match in _BARE_DATE.finditer(text) if match[1]), None):
        raise FormulaError(f"{date} would be arithmetic. Put a date in quotes: '{date}'.")
    try:
        tree = _parsed(in_python(text))
    except SyntaxError:
        raise FormulaError(f"{text} is not a valid expression.") from None
    try:
        name = ast.unparse(_parsed(_OPERATOR.sub(lambda m: "**" if m[0] == "^" else m[0], text)))
        faithful = ast.dump(_parsed(in_python(name))) == ast.dump(tree)
    except SyntaxError:
        faithful = False
    return Expression(name if faithful else ast.unparse(tree), tree)


def response_expression(left: str) -> Expression:
    """The left side is arithmetic as it stands."""
    product = "*".join(split_outside(left, ":"))
    return expression(re.sub(rf"{_STRING}|[{{}}]", lambda m: {"{": "(", "}": ")"}.get(m[0], m[0]), product))


def with_placeholders(text: str, read: Callable[[str], Expression]) -> tuple[str, dict[str, Expression]]:
    """The operations on terms, with a placeholder for each column, call and {expression}; and what each stands for."""
    factors: dict[str, Expression] = {}
    placeholders: dict[str, str] = {}
    outline, position = "", 0
    while start := _FACTOR_START.search(text, position):
        outline += text[position : start.start()]
        position = _closing(text, start.end() - 1) if start["opens"] else start.end()
        if start.lastgroup is None:
            raise FormulaError(f"{start[0]} is text. Put a column's name in `backticks`, and a comparison in I(...).")
        while start["opens"] and text.startswith("[", position):
            position = _closing(text, position)
        typed = text[start.start() : position]
        factor = read(typed[1:-1] if typed.startswith("{") else typed)
        placeholder = placeholders.setdefault(factor.name, f"_surf{len(placeholders)}_")
        factors[placeholder] = factor
        outline += f" {placeholder} "
    return (outline + text[position:]).strip(), factors


def _closing(text: str, opening: int) -> int:
    depth = 0
    for match in _BRACKET.finditer(text, opening):
        depth += (match[0] in ("(", "[", "{")) - (match[0] in (")", "]", "}"))
        if not depth:
            return match.end()
    raise FormulaError("a bracket is not closed.")
