"""`lag(x, 0:4)` stands for one term at each of these lags. Negative ones are leads."""

from __future__ import annotations

import re

from surcli.model.formula.foreign_syntax import lagged, outside_brackets, split_outside

MOST_LAGS = 500
"""One range has at most this many lags. Two years of trading days fit."""
_RANGE = re.compile(r"\s*(?:n\s*=\s*)?\(?\s*([-+]?\d{1,10})\s*\)?\s*:\s*\(?\s*([-+]?\d{1,10})\s*\)?\s*")
_START = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|(?P<name>[^\W\d][\w.]*)\s*\(|(?P<brace>\{)""")
_FACTOR = re.compile(r"[\w.]+|`[^`]*`")


def has_range(text: str) -> bool:
    """Tell whether the text has a range of lags anywhere, also where it cannot be expanded."""
    return re.search(r"(?<![\w.])lag\s*\(.*,\s*(n\s*=\s*)?\(?[-+]?\d+\)?\s*:", text) is not None


def terms_of(text: str) -> list[str]:
    """Return the terms of a text that is one range of lags. Any other text is its own only term."""
    call = re.fullmatch(r"\s*lag\s*\((.*)\)\s*", text, re.DOTALL)
    arguments = split_outside(call[1], ",") if call else []
    if len(arguments) != 2 or not (ends := _RANGE.fullmatch(arguments[1])):
        return [text]
    first, last = sorted(map(int, ends.groups()))
    if last - first >= MOST_LAGS:
        return [text]
    operand = arguments[0].strip()
    return [lagged(operand, n) if n or _is_factor(operand) else f"I({operand})" for n in range(first, last + 1)]


def _is_factor(text: str) -> bool:
    """Is it a name or one call? Anything else would be read as operations on terms."""
    outside = "".join(match[0] for match in outside_brackets(text, "."))
    return _FACTOR.fullmatch(text) is not None or (text.endswith(")") and _FACTOR.fullmatch(outside) is not None)


def expanded(terms: str) -> str:
    """Write each range that is a factor as a sum. One inside another function stays as it is."""
    written = ""
    position = 0
    while start := _START.search(terms, position):
        end = _end_of_call(terms, start.end() - 1) if start.lastgroup else start.end()
        parts = terms_of(terms[start.start() : end])
        written += terms[position : start.start()]
        is_summand = written.rstrip()[-1:] in ("", "+") and terms[end:].lstrip()[:1] in ("", "+")
        written += " + ".join(parts) if is_summand or len(parts) == 1 else f"({' + '.join(parts)})"
        position = end
    return written + terms[position:]


def _end_of_call(text: str, opening: int) -> int:
    following = next(outside_brackets(text[opening:], r"[\s\S]"), None)
    return len(text) if following is None else opening + following.start()
