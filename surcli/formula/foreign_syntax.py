"""Other programs' spellings, and what they are here. They are hinted at, never applied: some have two readings."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterator

from surcli.options import mention

IsColumn = Callable[[str], object]

_NAME = r"(?:`[^`]*`|[^\W\d][\w.]*)"
_QUOTED = r"""`[^`]*`|"[^"]*"|'[^']*'"""
_PREFIX = r"(?:(?:[LFDS]\d*)+|[LF]\(\d+(?:/\d+|(?: +\d+)*)\)|c|i|i?b(?:\d+|n))\."
_PREFIXED = re.compile(
    rf"{_QUOTED}|(?<![\w.])(?P<prefixes>(?:{_PREFIX})+)(?:(?P<name>{_NAME})|\((?P<names>[^()]*)\))", re.IGNORECASE
)
_ARGUMENT = r"(?:[^(),]|\((?:[^()]|\([^()]*\))*\))+"
_CALLS = (
    (r"(?:as\.factor|as_factor|factor|as\.character|ordered)\(", "C("),
    (rf"relevel\(\s*(?:C\(({_ARGUMENT})\)|({_ARGUMENT})),\s*(?:ref\s*=\s*)?({_ARGUMENT})\)", r"C(\1\2, Treatment(\3))"),
    (r"(?:as\.numeric|as\.integer)\(", "I("),
    (rf"log\(({_ARGUMENT}),\s*(?:base\s*=\s*)?(2|10)\s*\)", r"log\2(\1)"),
    (r"asinh\(", "arcsinh("),
    (r"(?:ifelse|if_else|cond)\(", "where("),
    (r"pmax\(", "maximum("),
    (r"pmin\(", "minimum("),
    (r"ns\(", "cr("),
    (r"(?:L|plm::lag|dplyr::lag|stats::lag)\(", "lag("),
    (r"[dD]\(", "diff("),
    (rf"lead\(({_ARGUMENT})\)", r"lag(\1, -1)"),
    (rf"lead\(({_ARGUMENT}),\s*(\d+)\s*\)", r"lag(\1, -\2)"),
    (r"c\(([^()]*,[^()]*)\)", r"[\1]"),
)
_SHIFTED = re.compile(
    r"(?<![\w.])(?P<name>[^\W\d][\w.]*?)(?:[(\[](?:t|_n)? ?(?P<by>[-+] ?\d+)[)\]]|\.shift\((?P<back>-?\d+)?\))"
)
"""EViews' x(-1), Stata's x[_n-1] and pandas' x.shift(1)."""
_CROSSED = re.compile(r"[^\s~+#]+(?:\s*##?\s*[^\s~+#]+)+")
_MOST_TERMS = 100
"""Ranges of lags multiply, and a hint with more terms than this would help nobody."""
_COMMAND = re.compile(r"\s*(?:reg|regress|sureg|reg3|xtreg)\s+(?=\S+\s+\S)")


def outside_brackets(text: str, pattern: str) -> Iterator[re.Match[str]]:
    """The matches that lie outside all brackets and quotes."""
    depth = 0
    for match in re.finditer(rf"(?P<skip>{_QUOTED})|(?P<opens>[(\[{{])|(?P<closes>[)\]}}])|{pattern}", text):
        depth += bool(match["opens"]) - bool(match["closes"])
        if not (depth or match["skip"] or match["closes"]):
            yield match


def split_outside(text: str, pattern: str) -> list[str]:
    cuts = [0, *(place for match in outside_brackets(text, pattern) for place in match.span()), len(text)]
    return [text[start:end] for start, end in zip(cuts[::2], cuts[1::2], strict=True)]


def lagged(name: str, periods: int) -> str:
    return name if periods == 0 else f"lag({name})" if periods == 1 else f"lag({name}, {periods})"


def _shifted(match: re.Match[str]) -> str:
    if match["name"] in ("exp", "np.exp", "Treatment", "in"):
        return match[0]
    return lagged(match["name"], -int(match["by"].replace(" ", "")) if match["by"] else int(match["back"] or 1))


def _power(match: re.Match[str]) -> str:
    return f"I({match[1]}**{unicodedata.digit(match[2])})"


def _with_prefix(prefix: str, name: str) -> list[str]:
    if prefix == "c":
        return [name]
    if prefix[0] in "ib":
        base = re.search(r"\d+", prefix)
        return [f"C({name}, Treatment({base[0]}))" if base else f"C({name})"]
    if "(" in prefix:
        ends = [int(number) for number in re.findall(r"\d+", prefix)]
        periods = range(ends[0], min(ends[1], ends[0] + 99) + 1) if "/" in prefix else ends
        return [lagged(name, n if prefix[0] == "l" else -n) for n in periods]
    for letter, digits in reversed(re.findall(r"([lfds])(\d*)", prefix)):
        n = int(digits or 1)
        if letter == "d":  # D2 is the difference of the difference; S2 is the difference over two periods
            name = "diff(" * min(n, 9) + name + ")" * min(n, 9)
        elif letter == "s":
            name = f"diff({name})" if n == 1 else f"diff({name}, {n})"
        else:
            name = lagged(name, n if letter == "l" else -n)
    return [name]


def _sum(terms: list[str]) -> str:
    return terms[0] if len(terms) == 1 else f"({' + '.join(terms)})"


def _without_prefixes(text: str, is_column: IsColumn) -> str:
    def swap(match: re.Match[str]) -> str:
        if not match["prefixes"] or is_column(match[0]):
            return match[0]
        terms = [match["name"]] if match["name"] else match["names"].split()
        if not terms:
            return match[0]
        for prefix in reversed(match["prefixes"].lower().split(".")[:-1]):
            terms = [term for name in terms for term in _with_prefix(prefix, name)]
            if len(terms) > _MOST_TERMS:
                return match[0]
        return _sum(terms or [match[0]])

    return _PREFIXED.sub(swap, text)


def _crossed(match: re.Match[str]) -> str:
    """Stata takes each side of # for a category, unless it is marked with c."""
    parts = re.split(r"\s*(##?)\s*", match[0])
    if len(parts) == 3 and parts[0] == parts[2] and parts[0].startswith("c."):
        square = f"I({parts[0]}**2)"
        return f"{parts[0]} + {square}" if parts[1] == "##" else square
    names = [f"i.{name}" if re.fullmatch(r"\w+", name) else name for name in parts[::2]]
    return "".join(
        name + {"#": ":", "##": "*", "": ""}[sign] for name, sign in zip(names, [*parts[1::2], ""], strict=True)
    )


def respelled(text: str, is_column: IsColumn) -> str:
    """Terms, or a whole formula, in our spelling."""
    kept: list[str] = []

    def hide(match: re.Match[str]) -> str:
        kept.append(match[0])
        return f"`{len(kept) - 1}`"

    text = _without_prefixes(_CROSSED.sub(_crossed, re.sub(_QUOTED, hide, text)), is_column)
    for pattern, replacement in _CALLS:
        text = re.sub(rf"(?<![\w.]){pattern}", replacement, text)
    text = _SHIFTED.sub(_shifted, text)
    text = re.sub(r"(\w+)([\u00b2\u00b3])", lambda m: m[0] if is_column(m[0]) else _power(m), text)
    text = text.replace("%/%", "//").replace("%%", "%").replace("~=", "!=")
    text = re.sub(r"(?<=\w=)([TF])(?=\s*[,)])", lambda m: "True" if m[1] == "T" else "False", text)
    return re.sub(r"`(\d+)`", lambda m: kept[int(m[1])], text)


def _summed(text: str, is_column: IsColumn) -> str:
    """Terms that stand side by side, or between commas, joined with +. A column with spaces gets backticks."""
    pieces = []
    for piece in split_outside(text, r"\+|,"):
        if " " in piece.strip() and is_column(piece.strip()):
            piece = piece.replace(piece.strip(), f"`{piece.strip()}`")
        pieces.append(" + ".join(split_outside(piece.strip(), r"(?<=[\w)`\]}])\s+(?=[\w`{])")))
    return " + ".join(pieces)


def _formula(text: str, is_column: IsColumn) -> str | None:
    if "~" not in text:
        text = _COMMAND.sub("", text).strip()
        text = text[1:-1] if re.fullmatch(r"\([^()]*\)", text) else text
        sides = split_outside(text, r"(?<![<>!=])=(?!=)")
        sides = sides if len(sides) == 2 else split_outside(text, r"\s+")
        if len(sides) < 2 or not re.match(r"\s*[\w`]", sides[1]):
            return None
        text = f"{sides[0]} ~ {' '.join(sides[1:])}"
    left, _, right = text.partition("~")
    left = f"`{left.strip()}`" if " " in left.strip() and is_column(left.strip()) else left.strip()
    if len(words := left.split()) > 1 and all(re.fullmatch(_NAME, word) for word in words):  # Stata's several outcomes
        left = ", ".join(words)
    right, dropped = re.subn(r",\s*noc\w*\s*$", "", right)
    without_constant = " - 1" if dropped else ""
    return respelled(f"{left} ~ {_summed(right, is_column)}{without_constant}", is_column)


def _advice(typed: str, ours: str, template: str) -> str:
    if "".join(ours.split()) == "".join(typed.split()):
        return ""
    unmarked = any(re.fullmatch(r"\w+", name) for m in _CROSSED.finditer(typed) for name in re.split(r"\s*#+\s*", m[0]))
    if not unmarked:
        return template.format(ours)
    plain = next(_CROSSED.finditer(typed))[0].replace("##", "*").replace("#", ":")
    return f"{template.format(ours)} Stata takes both sides of # for categories; for numbers write {plain}."


def for_formula(text: str, is_column: IsColumn) -> str:
    """A sentence with the formula in our spelling; empty if no habit shows in it."""
    if offset := re.search(rf"(?<![\w.])offset\(({_ARGUMENT})\)", text):
        return f'Move the offset to the left side: "{text.partition("~")[0].strip()} - ({offset[1]}) ~ ...".'
    return _advice(text, _formula(text, is_column) or text, 'Write it as "{}".')


def without_tilde(text: str) -> str:
    """The same for an equation that may have a name, before any column is known."""
    name, formula = re.fullmatch(r"(\s*\(?\s*\w+\s*:\s+)?(.*)", text, re.DOTALL).groups("")  # type: ignore[union-attr]
    ours = _formula(formula.removesuffix(")") if "(" in name else formula, lambda name: False)
    return f' Write it as "{name.lstrip("( ")}{ours}".' if ours else ""


def for_term(text: str, is_column: IsColumn) -> str:
    """A sentence with one term in our spelling; empty if no habit shows in it."""
    return _advice(text, respelled(text, is_column), "Write it as {}.")


def for_terms(text: str, is_column: IsColumn) -> str:
    """A sentence with a list of instruments in our spelling; empty if no habit shows in it."""
    summed = ", ".join(_summed(item, is_column) for item in split_outside(text, ","))
    return _advice(text, respelled(summed, is_column), 'Write it as "{}".')


def for_column(text: str, role: str, is_column: IsColumn) -> str:
    """For --x or --y, which take only columns: a sentence with the formula that was meant, or an empty one."""
    words = text.split()
    if role != "y" and len(words) > 1 and all(map(is_column, words)):
        return f"Separate the columns with commas: {mention('x', ','.join(words))}"
    ours = respelled(_summed(text, is_column), is_column)
    named = [name.strip("`") for name in re.findall(rf"{_NAME}(?![\w.(])", ours)]
    if not re.search(r"[(*:/^+-]", ours) or not any(map(is_column, named)):
        return ""
    if re.fullmatch(r"[^(]*[/^-].*|.*\*\*.*", ours) and role != "y" and "+" not in ours:
        ours = f"I({ours})"
    formula = f"{ours} ~ ..." if role == "y" else f"... ~ {ours}"
    return f"{mention(role)} takes only columns. Use a formula: {mention('formula', formula)}"
