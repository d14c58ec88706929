"""Read a formula's text. Column names are swapped for aliases, so that none is ever evaluated as Python."""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from surcli.base.errors import UsageError
from surcli.base.options import mention
from surcli.model.formula import lag_ranges
from surcli.model.formula.filter_spelling import with_our_spelling
from surcli.model.formula.foreign_syntax import IsColumn, split_outside
from surcli.model.formula.model_columns import as_in_formula
from surcli.model.formula.trust import made_from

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
_NO_OPERATION_ON_TERMS = re.compile(r"""(?<![\w.])(?!_surf\d+_(?![\w.])|in(?![\w.]))[^\W\d][\w.]*|[\[\]{}`"']""")
"""formulaic runs as Python whatever it does not know, so it sees only placeholders, numbers and operators."""
_INSTRUMENTS_FORM = (
    'Write "y ~ p + x | x + z": after one | come all exogenous regressors and the outside instruments. Fixed effects '
    f"go into {mention('absorb')}."
)


class FormulaError(Exception):
    """This says why a formula cannot be used, in terms of aliases."""


@dataclass(frozen=True)
class Aliases:
    columns: tuple[str, ...]
    """These are the columns, in the order of their aliases."""

    def restore(self, text: str) -> str:
        """Put column names back in place of aliases."""
        return self._replaced(text, str)

    def as_typed(self, text: str) -> str:
        """Put column names in place of aliases, with the backticks that odd names need in a formula."""
        return self._replaced(text, as_in_formula)

    def translated(self, text: str, other: Aliases) -> str:
        """Rewrite the text with the aliases that `other` has for the same columns."""
        return self._replaced(text, lambda column: alias(other.columns.index(column)))

    def _replaced(self, text: str, spell: Callable[[str], str]) -> str:
        return _ALIAS.sub(lambda m: spell(self.columns[int(m[1])]) if int(m[1]) < len(self.columns) else m[0], text)

    def extended(self, columns: Sequence[str]) -> Aliases:
        return Aliases(tuple(dict.fromkeys([*self.columns, *columns])))

    def used_in(self, text: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.columns[int(number)] for number in _ALIAS.findall(text)))

    def column(self, node: ast.AST) -> str | None:
        """Return the column, if the expression is nothing else."""
        match = _ALIAS.fullmatch(node.id) if isinstance(node, ast.Name) else None
        return self.columns[int(match[1])] if match else None


def alias(number: int) -> str:
    return f"_sur{number}_"


def bad_formula(text: str, why: str) -> UsageError:
    return UsageError("invalid_formula", f"The formula '{text}' cannot be used: {why}")


def split_instruments(text: str) -> tuple[str, str | None]:
    """Return the formula proper, and its list of instruments if it has one."""
    formula, *lists = split_outside(text, r"\|")
    if not lists:
        return text, None
    if len(lists) > 1 or "~" not in formula or not lists[0].strip() or len(split_outside(lists[0], "~")) > 1:
        raise bad_formula(text, f"its list of instruments is not understood. {_INSTRUMENTS_FORM}")
    return made_from(formula.strip(), text), made_from(lists[0].strip(), text)


def _column_name(token: re.Match[str]) -> str | None:
    """Return the name as typed, if the token can stand for a column."""
    if token["name"] is None:
        return token["quoted"] if token["quoted"] is not None else token["called"] or None
    if token["after"] or token["name"] in _WORDS or token["name"].startswith("contr."):
        return None
    return token["name"]


def column_names(text: str) -> list[str]:
    """Return the names in a formula or a list of terms, as typed. This needs no data, and refuses nothing."""
    return [name for name in map(_column_name, _TOKEN.finditer(text)) if name]


def lone_response(text: str) -> str | None:
    """Return the name on a formula's left side, if that side is nothing else."""
    token = _TOKEN.fullmatch(split_outside(text, "~")[0].strip())
    return None if token is None else _column_name(token)


class Aliasing:
    """This swaps names for aliases. `resolve` turns a name as typed into a column's name, or raises."""

    def __init__(self, resolve: Callable[[str], str], is_column: IsColumn, known: Sequence[str] = ()) -> None:
        self._resolve = resolve
        self._is_column = is_column
        self._numbers = {name: number for number, name in enumerate(dict.fromkeys(known))}

    def aliases(self) -> Aliases:
        return Aliases(tuple(self._numbers))

    def column(self, name: str) -> str:
        return alias(self._numbers.setdefault(name, len(self._numbers)))

    def sides(self, text: str) -> tuple[str, str]:
        sides = split_outside(text, "~")
        if len(sides) < 2 or not all(side.strip() for side in sides):
            raise FormulaError('it is not of the form "y ~ x1 + x2".')
        if len(sides) > 2:
            raise FormulaError("it may have only one '~'.")
        return self.terms(sides[0]), self.terms(sides[1])

    def terms(self, text: str) -> str:
        if re.search(r"_sur\w?\d+_", re.sub("`[^`]*`", "", text)):
            raise FormulaError("names of the form _sur0_ are reserved. Put them in `backticks`.")
        if len(split_outside(text, "~")) > 1:
            raise FormulaError("a list of terms has no '~'.")
        return _TOKEN.sub(self._swapped, with_our_spelling(text, self._is_column)).strip()

    def _swapped(self, token: re.Match[str]) -> str:
        if token["stray"]:
            raise FormulaError(f"a lone '{token['stray']}' has no meaning. Name each column, odd names in `backticks`.")
        if token["period"]:
            raise FormulaError(f"a period needs quotes, as in I(time >= '{token[0]}'), and such a column `backticks`.")
        if token["name"] in ("Sum", "Treatment") and re.search(r"C\([^()]*,\s*$", token.string[: token.start()]):
            return token[0]
        name = _column_name(token)
        return token[0] if name is None else self.column(self._resolve(name))


@dataclass(frozen=True)
class Expression:
    """An expression is a column, a call or a piece of arithmetic."""

    name: str
    """The name is in Python's spacing, with aliases."""
    source: str
    """The source is written with Python's operators."""
    bare_date: str | None = None
    """This is a date without quotes, which Python reads as arithmetic."""
    node: ast.expr = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "node", parse_python(self.source))

    def __reduce__(self) -> tuple[Any, ...]:
        """The tree of a long sum is too deep for pickle."""
        return Expression, (self.name, self.source, self.bare_date)

    def require_quoted_dates(self) -> None:
        if self.bare_date is not None:
            raise _date_without_quotes(self.bare_date)


@dataclass(frozen=True)
class Side:
    """A side is the response, the regressors or the instruments: factors, and the operations that make
    terms of them.
    """

    text: str
    """The text is as typed, with aliases."""
    outline: str
    """These are the operations on terms, with a placeholder for each factor."""
    factors: tuple[tuple[str, Expression], ...]
    """These pairs hold each placeholder, and what it stands for."""
    columns: tuple[str, ...]
    is_sum_of_columns: bool
    """This says whether each term is a bare column. On the left, where + is arithmetic, there is then only one."""
    stray: str | None = None
    """This is the first word or bracket of the outline that is no operation on terms."""

    @cached_property
    def added(self) -> frozenset[str]:
        """Return the placeholders that are a term of their own, between plus signs."""
        return frozenset(part.strip() for part in self.outline.split("+")) & frozenset(dict(self.factors))


def _date_without_quotes(date: str) -> FormulaError:
    return FormulaError(f"{date} would be arithmetic. Put a date in quotes: '{date}'.")


def parse_python(text: str) -> ast.expr:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return ast.parse(f"({text})".replace("\n", " "), mode="eval").body
        except (MemoryError, RecursionError):  # how Python's parser says that its stack is full
            raise FormulaError("it is nested too deeply.") from None
        except ValueError as error:  # a null byte, or half of a character
            raise SyntaxError(str(error)) from None


def in_python(text: str) -> str:
    return _OPERATOR.sub(lambda m: _MEANINGS.get(m[0], m[0]), text)


def expression(text: str) -> Expression:
    """Parse with the operators of R and Stata: ^ is a power, and `a > 0 & b > 0` joins two conditions."""
    date = next((match[1] for match in _BARE_DATE.finditer(text) if match[1]), None)
    source = in_python(text)
    try:
        tree = parse_python(source)
    except SyntaxError:
        if date is not None:
            raise _date_without_quotes(date) from None
        if lag_ranges.has_range(text):
            raise FormulaError(
                f"in {text}, a range needs whole numbers, at most {lag_ranges.MOST_LAGS} of them, and must come "
                "outermost among the regressors, as in lag(log(x), 0:4) or lag(diff(x), 0:4)."
            ) from None
        raise FormulaError(f"{text} is not a valid expression.") from None
    try:
        name = ast.unparse(parse_python(_OPERATOR.sub(lambda m: "**" if m[0] == "^" else m[0], text)))
        faithful = ast.dump(parse_python(in_python(name))) == ast.dump(tree)
    except SyntaxError:
        faithful = False
    return Expression(name if faithful else ast.unparse(tree), source, date)


def read_arithmetic(text: str, aliases: Aliases) -> Side:
    """A left side is arithmetic as it stands, and so one factor."""
    product = "*".join(split_outside(text, ":"))
    whole = expression(re.sub(rf"{_STRING}|[{{}}]", lambda m: {"{": "(", "}": ")"}.get(m[0], m[0]), product))
    is_column = _ALIAS.fullmatch(text) is not None
    return Side(text, "_surf0_", (("_surf0_", whole),), aliases.used_in(text), is_column)


def read_terms(text: str, aliases: Aliases, read: Callable[[str], Expression]) -> Side:
    """Each column, call and {expression} is a factor, which `read` parses."""
    text = lag_ranges.expanded(text)
    factors: dict[str, Expression] = {}
    placeholders: dict[str, str] = {}
    outline = ""
    position = 0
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
    outline = (outline + text[position:]).strip()
    is_sum = all(_ALIAS.fullmatch(part.strip()) for part in text.split("+"))
    stray = _NO_OPERATION_ON_TERMS.search(outline)
    return Side(text, outline, tuple(factors.items()), aliases.used_in(text), is_sum, stray[0] if stray else None)


def _closing(text: str, opening: int) -> int:
    depth = 0
    for match in _BRACKET.finditer(text, opening):
        depth += (match[0] in ("(", "[", "{")) - (match[0] in (")", "]", "}"))
        if not depth:
            return match.end()
    raise FormulaError("a bracket is not closed.")
