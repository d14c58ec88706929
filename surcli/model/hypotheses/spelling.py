"""When two spellings name the same term: `log(p2/p3)` and `log(p2 / p3)`, `a:b` and `b:a`, `I(x^2)` and `I(x**2)`."""

from __future__ import annotations

import ast
import re
import warnings
from contextlib import suppress

from surcli.model.formula.filter_spelling import with_our_spelling
from surcli.model.formula.foreign_syntax import split_outside
from surcli.model.formula.syntax import in_python

_PIECE = re.compile(r"""`[^`]*`|(?<!\w)"[^"]*"|(?<!\w)'[^']*'|\s*:\s*|.""", re.DOTALL)
_NUMBER = re.compile(r"(?<![\w.])(\d+\.?\d*|\.\d+)(e[+-]?\d+)?(?![\w.])")


def written_term(text: str) -> str:
    """Return the start of the text, up to where arithmetic on a term would begin."""
    depth = 0
    end = 0
    for piece in _PIECE.finditer(text):
        if not depth and re.fullmatch(r"[\s+\-*/^=,)\]}<>]", piece[0]):
            break
        depth += (piece[0] in ("(", "[", "{")) - (piece[0] in (")", "]", "}"))
        if not depth:
            end = piece.end()
    return text[:end]


def _factor_key(factor: str) -> str:
    """Python's own spelling drops the brackets that change nothing."""
    quoted: list[str] = []

    def hide(match: re.Match[str]) -> str:
        quoted.append(match[1])
        return f"_{len(quoted) - 1}_"

    factor = re.sub(r"^\{(.*)\}", r"\1", factor.strip())
    factor = re.sub(r"""Q\((["'])(.*?)\1\)""", r"`\2`", factor)
    body, level = re.fullmatch(r"(.*?)(\[[^\[]*\])?", factor, re.DOTALL).groups("")  # type: ignore[union-attr]
    body = re.sub(r"`([^`]*)`", hide, body)
    body = with_our_spelling(body, lambda name: True)
    with suppress(SyntaxError, ValueError, RecursionError, MemoryError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if "#" not in body:
            body = ast.unparse(ast.parse(in_python(body).strip(), mode="eval"))
    body = re.sub(r"_(\d+)_", lambda m: quoted[int(m[1])] if int(m[1]) < len(quoted) else m[0], body)
    body = _NUMBER.sub(
        lambda m: repr(float(m[0])), "".join(body.replace("^", "**").casefold().split()).replace('"', "'")
    )
    return re.sub(r"(?<![\w.])np\.", "", body) + "".join(level.casefold().split())


def term_key(term: str) -> str:
    return ":".join(sorted(map(_factor_key, split_outside(term, ":"))))
