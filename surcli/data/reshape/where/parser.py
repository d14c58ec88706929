"""Split the text of `--where` into tokens. A word is a keyword, a listed function or else a column.

So a filter cannot hold a query, call a function that reads a file, or run code, whoever wrote it.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from surcli.base.errors import UsageError
from surcli.base.options import mention
from surcli.data.tabular.row_functions import ROW_FUNCTIONS, find_row_function

_KEYWORDS = {"AND", "OR", "NOT", "IN", "IS", "NULL", "BETWEEN", "LIKE", "ILIKE"}
_SEPARATORS = (",", *sorted(_KEYWORDS - {"NULL"}))
"""These end a comparison and its arithmetic."""
TEXT_FUNCTIONS = {"LOWER", "UPPER", "LENGTH", "LEFT", "RIGHT", "SUBSTR", "TRIM", "STARTS_WITH", "ENDS_WITH"}
_TOKEN = re.compile(
    r"""\s*(?:(?:(?i:date|timestamp)\s+)?'(?P<text>(?:[^']|'')*)'|"(?P<quoted>(?:[^"]|"")+)"|`(?P<ticked>[^`]+)`"""
    r"""|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)(?![\w.])|(?P<word>\w[\w.]*)"""
    r"""|(?P<sign><=|>=|<>|!=|==|&&?|\|\|?|\*\*|//|%in%|[-=<>+*/%(),^!\[\]])|(?P<other>\S))"""
)
_SYNONYMS = {"==": "=", "!=": "<>", "&": "AND", "&&": "AND", "|": "OR", "||": "OR", "!": "NOT", "**": "^", "%in%": "IN"}
"""These are the spellings of formulas."""
_MOST_TOKENS = 100_000
"""This is enough for a list of tens of thousands of values after IN."""
_MOST_OPERATIONS = 200
"""This limits operators, and mentions of columns: the parser recurses, and each is a pass over the rows."""
COMPARISONS = ("=", "<>", "<", "<=", ">", ">=")
ARITHMETIC = ("+", "-", "*", "/", "%", "//", "^")

_EXAMPLE = "sex = 'T' AND year >= 2000"


@dataclass(frozen=True)
class Token:
    kind: Literal["column", "text", "number", "sql"]
    text: str

    def __str__(self) -> str:
        return "'" + self.text.replace("'", "''") + "'" if self.kind == "text" else self.text

    @property
    def is_literal(self) -> bool:
        return self.kind in ("text", "number")

    def among(self, *words: str) -> bool:
        return self.kind == "sql" and self.text in words


@dataclass(frozen=True)
class Condition:
    """A condition is one of the parts that a filter's outer ANDs separate."""

    tokens: tuple[Token, ...]
    whole: str

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(token.text for token in self.tokens if token.kind == "column"))

    @property
    def only_matches_text(self) -> bool:
        return not any(t.kind == "number" or t.among("<", "<=", ">", ">=", "BETWEEN") for t in self.tokens)

    def refusal(self, reason: str) -> UsageError:
        return refusal(self.whole, reason)


def refusal(text: str, reason: str) -> UsageError:
    return UsageError(
        "invalid_filter",
        f'{mention("where")} "{text[:200]}" {reason}\nAn example: {mention("where", _EXAMPLE)}',
    )


def _function_name(word: str, text: str) -> str:
    """Return a function's name in capitals. It keeps `np.` only if it is not in the table."""
    bare = word.removeprefix("np.")
    if bare.upper() in TEXT_FUNCTIONS or bare.lower() in ROW_FUNCTIONS:
        return bare.upper()
    if find_row_function(word) is None:
        known = sorted([*map(str.lower, TEXT_FUNCTIONS), *ROW_FUNCTIONS])
        raise refusal(text, f"cannot call '{word}'. It may use {', '.join(known)}.")
    return word.upper()


def _tokens(text: str) -> Iterator[Token]:
    for before, match in pairwise([None, *_TOKEN.finditer(text)]):
        assert match is not None
        previous = "" if before is None else before[0].strip(" %").upper()
        kind = match.lastgroup or ""
        word = match[kind]
        if kind == "other":
            raise refusal(
                text, "has a quotation mark that is not closed." if word in "'\"`" else f"cannot hold '{word}'."
            )
        if kind == "word" and word.upper() in ("TRUE", "FALSE"):
            yield Token("number", str(int(word.upper() == "TRUE")))
        elif kind == "word" and word.upper() in _KEYWORDS:
            yield Token("sql", word.upper())
        elif kind in ("word", "quoted", "ticked") and text[match.end() :].lstrip().startswith("("):
            if word == "c" and previous == "IN":  # R's list
                continue
            yield Token("sql", _function_name(word, text))
        elif kind == "text":
            yield Token("text", word.replace("''", "'"))
        elif kind == "number":
            yield Token("number", word)
        elif kind == "sign":
            yield Token("sql", _SYNONYMS.get(word, word))
        else:
            yield Token("column", word.replace('""', '"') if kind == "quoted" else word)


def _with_round_brackets(tokens: Iterator[Token], text: str) -> list[Token]:
    """The list after IN may stand in square brackets. All brackets must pair up."""
    kept: list[Token] = []
    awaited: list[str] = []
    for token in tokens:
        if token.among("[") and not (kept and kept[-1].among("IN")):
            raise refusal(text, "cannot hold '[' except in a list after IN. A name with spaces goes in backticks.")
        if token.among("(", "["):
            awaited.append(")" if token.among("(") else "]")
            kept.append(Token("sql", "("))
        elif token.among(")", "]"):
            if not awaited or awaited.pop() != token.text:
                raise refusal(text, "has brackets that do not pair up.")
            kept.append(Token("sql", ")"))
        else:
            kept.append(token)
    if awaited:
        raise refusal(text, "has brackets that do not pair up.")
    return kept


def _with_signs(tokens: list[Token]) -> list[Token]:
    """A sign that follows no value is part of the number after it, but for a power's base: -2^2 is -4."""
    kept: list[Token] = []
    for place, token in enumerate(tokens):
        is_base = place + 1 < len(tokens) and tokens[place + 1].among("^")
        follows_value = len(kept) > 1 and (kept[-2].kind != "sql" or kept[-2].among(")", "NULL"))
        if token.kind == "number" and kept and kept[-1].among("+", "-") and not follows_value and not is_base:
            kept[-1] = Token("number", kept[-1].text.removeprefix("+") + token.text)
        else:
            kept.append(token)
    return kept


def _unchained(tokens: list[Token], text: str) -> list[Token]:
    """`2000 <= year <= 2010` is two conditions. SQL would compare the first one's truth with 2010."""
    tokens = list(tokens)
    compared = [False]  # in each open bracket, since the last AND, OR or comma
    place = 0
    while place < len(tokens):
        if not place or tokens[place - 1].among("(", *_SEPARATORS):
            _split_chain(tokens, place)
        token = tokens[place]
        if token.among(*COMPARISONS) and compared[-1]:
            raise refusal(text, "has two comparisons in a row. Join them with AND, or use BETWEEN.")
        if token.among("("):
            compared.append(False)
        elif token.among(")"):
            compared.pop()
        elif token.among(*COMPARISONS, "AND", "OR", ","):
            compared[-1] = token.among(*COMPARISONS)
        place += 1
    return tokens


def _split_chain(tokens: list[Token], start: int) -> None:
    """If a chain `a < b < c` starts here, put `(a < b AND b < c)` in its place."""
    signs: list[int] = []
    depth = 0
    stop = start
    while stop < len(tokens) and (depth or not tokens[stop].among(")", *_SEPARATORS)):
        depth += tokens[stop].among("(") - tokens[stop].among(")")
        if not depth and tokens[stop].among(*COMPARISONS):
            signs.append(stop)
        stop += 1
    inner = [tokens[left + 1 : right] for left, right in pairwise(signs)]
    # An inner operand is written twice, so chains nested in it would double the work at each level.
    if not inner or any(token.among(*COMPARISONS) for operand in inner for token in operand):
        return
    split = tokens[start : signs[0] + 1]
    for operand, sign in zip(inner, signs[1:], strict=True):
        split += [*operand, Token("sql", "AND"), *operand, tokens[sign]]
    tokens[start:stop] = [Token("sql", "("), *split, *tokens[signs[-1] + 1 : stop], Token("sql", ")")]


def _conjuncts(tokens: list[Token]) -> list[list[Token]]:
    parts: list[list[Token]] = [[]]
    depth = 0
    in_range = False
    for token in tokens:
        depth += token.among("(") - token.among(")")
        if not depth and token.among("OR"):
            return [tokens]
        if not depth and token.among("AND") and not in_range:
            parts.append([])
            continue
        if not depth and token.among("AND", "BETWEEN"):
            in_range = token.among("BETWEEN")
        parts[-1].append(token)
    return parts


def parse_conditions(filters: Sequence[str]) -> list[Condition]:
    conditions = []
    for text in filters:
        tokens = _with_signs(_with_round_brackets(_tokens(text), text))
        operators = sum(token.kind == "sql" and token.text != "," for token in tokens)
        mentions = sum(token.kind == "column" for token in tokens)
        if len(tokens) > _MOST_TOKENS or max(operators, mentions) > _MOST_OPERATIONS:
            raise refusal(text, "is too long. Use IN (...) for a list of values.")
        if re.search(r"(?<![\w'\"`-])\d{4}[-/]\d\d[-/]\d\d?(?![\w'\"`])", re.sub("'[^']*'", "", text)):
            raise refusal(text, "has a date without quotes, which would be arithmetic. Write it as '2001-07-31'.")
        for first, second in pairwise(tokens):
            if first.kind != "sql" and second.kind != "sql":
                raise refusal(text, f"has nothing between {first} and {second}. A name with spaces goes in backticks.")
            if first.among("=", "<>") and second.among("NULL"):
                raise refusal(text, "compares with NULL, which nothing equals. Use IS NULL or IS NOT NULL.")
        conditions += [Condition(tuple(part), text) for part in _conjuncts(_unchained(tokens, text))]
        if not all(condition.columns for condition in conditions):
            raise refusal(text, "has a part that names no column.")
    return conditions
