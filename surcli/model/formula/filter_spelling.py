"""Translate the spellings of `--where` in a formula: LN(x), AND, OR, NOT, IN, BETWEEN, IS NULL, <> and TRUE.

A word is respelled only where it cannot be a column, so a column named OR or NOT keeps its meaning.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

from surcli.model.formula.foreign_syntax import IsColumn
from surcli.model.formula.function_names import CONTRASTS, IN_ANY_CASE

_PIECE = re.compile(
    r"""(?: `[^`]*` | Q\((["']).*?\1\) | "[^"]*" | '[^']*'
          | (?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)? | [^\W\d][\w.]* | <> | [<>=!]= | .)\s*""",
    re.VERBOSE | re.DOTALL,
)
"""This matches a token and the space after it."""
_VALUE = re.compile(r"""[\w`"']|\.\d""")
"""This matches how a name, a number or a text starts."""
_SINGLE_ITEM = re.compile(r"""\(\s*("[^"]*"|'[^']*'|-?[\d.]+)\s*\)""")
_PYTHON_WORDS = ("and", "or", "not", "in", "is", "if", "else")
_CONNECTIVES = ("and", "or", "in", "is", "if", "else", "between")
_SEPARATORS = ("and", "or", "if", "else", ",", "&", "|", "!")
_COMPARISONS = ("<", "<=", ">", ">=", "=", "==", "!=", "in", "is")
_BETWEEN = "<between>"
"""This marks the operator, as against a column of that name."""
_NULL_TESTS = {("is", "null"): "isnan", ("is", "not", "null"): "isfinite"}
_TERM_OPERATORS = ("+", "-", "*", "/", ":", "^")


@dataclass
class _Condition:
    """This covers the text since the last bracket, comma, AND or OR. `start` and `between` are places among
    the pieces.
    """

    start: int
    between: int | None = None
    compares: bool = False


def with_our_spelling(text: str, is_column: IsColumn) -> str:
    pieces = [match[0] for match in _PIECE.finditer(text)]
    words = [piece.strip() for piece in pieces] + [""]
    after_value = False
    null_tests: dict[int, str] = {}
    for place in range(len(pieces)):
        if not (typed := words[place]):
            continue
        if after_value and (function := _cut_null_test(pieces, words, place)):
            null_tests[place] = function
            continue
        word = _operator(typed) if after_value else _operand(typed, words[place + 1 : place + 3], is_column)
        pieces[place] = pieces[place].replace(typed, word, 1)
        words[place] = word
        if word == "between" and after_value:
            words[place] = _BETWEEN
            after_value = False
        elif word != "not":  # `x NOT IN` still follows x, and `NOT x` follows no value
            after_value = word in (")", "]", "}") or (word not in _PYTHON_WORDS and _VALUE.match(word) is not None)
    _bracket_single_items(pieces, words)
    _rewrite_conditions(pieces, words, null_tests)
    return "".join(pieces)


def _cut_null_test(pieces: list[str], words: list[str], place: int) -> str | None:
    """If IS NULL or IS NOT NULL starts here, blank its words and return the function that does its work."""
    for spelling, function in _NULL_TESTS.items():
        stop = place + len(spelling)
        if tuple(word.lower() for word in words[place:stop]) == spelling:
            pieces[place:stop] = words[place:stop] = [""] * len(spelling)
            return function
    return None


def _operator(word: str) -> str:
    """After a value no column can stand."""
    if word == "<>":
        return "!="
    return word.lower() if word.lower() in ("and", "or", "not", "in", "between") else word


def _operand(word: str, ahead: list[str], is_column: IsColumn) -> str:
    """Respell a word that stands where a value may. `ahead` are the next two words."""
    lower = word.lower()
    following = ahead[0].lower()
    if following == "=":  # the name of an argument
        return word
    if following == "(" and lower in IN_ANY_CASE and word not in CONTRASTS:
        return lower
    if lower == "not" and word != lower:
        is_connective = following in _CONNECTIVES or (following == "not" and ahead[-1].lower() in ("in", "between"))
        before_value = _VALUE.match(following) and not is_connective
        if following == "(" or before_value or not is_column(word):
            return lower
    if lower in ("true", "false") and word != lower.title() and not is_column(word):
        return lower.title()
    return word


def _bracket_single_items(pieces: list[str], words: list[str]) -> None:
    """`g IN ('a')` has a list, which Python would take for the text itself."""
    for place in (place for place, word in enumerate(words) if word == "in"):
        for end in (place + 3, place + 4):  # a number may have a sign
            if _SINGLE_ITEM.fullmatch("".join(words[place + 1 : end + 1])) and words[end] == ")":
                pieces[place + 1] = "["
                pieces[end] = pieces[end].replace(")", "]")
                break


def _rewrite_conditions(pieces: list[str], words: list[str], null_tests: dict[int, str]) -> None:
    """Turn `x BETWEEN a AND b` into `a <= x <= b`, and `x IS NULL` into `isnan(x)`.

    Each piece keeps its place, so that these can be nested.
    """
    open_conditions = [_Condition(0)]
    for place, word in enumerate(words):
        current = open_conditions[-1]
        if word in ("(", "[", "{"):
            open_conditions.append(_Condition(place + 1))
        elif word in (")", "]", "}") and len(open_conditions) > 1:
            open_conditions.pop()
        elif place in null_tests:
            if len(open_conditions) == 1 and any(word in _TERM_OPERATORS for word in words[current.start : place]):
                pieces[place] = " is None "  # in `a + b IS NULL` the + may join two terms, so this is refused
            else:
                pieces[current.start] = f" {null_tests[place]}({pieces[current.start]}"
                pieces[place] = ") "
        elif word == _BETWEEN:
            current.compares |= current.between is not None
            current.between = place
        elif word in _COMPARISONS:
            current.compares = True
        elif word in _SEPARATORS or (word == "not" and place == current.start):
            is_range = word == "and" and current.between is not None and not current.compares
            if is_range and current.between is not None:
                negated = words[current.between - 1] == "not"
                end = current.between - 1 if negated else current.between
                value = "".join(pieces[current.start : end]).strip()
                low = "".join(pieces[current.between + 1 : place]).strip()
                pieces[current.start : place] = [""] * (place - current.start)
                pieces[place] = f"{' not ' if negated else ''}{low} <= {value} <= "
            open_conditions[-1] = _Condition(current.start if is_range else place + 1, compares=is_range)
