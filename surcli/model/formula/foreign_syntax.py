"""Translate other programs' spellings into ours. They are hinted at, never applied: some have two readings."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator

from surcli.base.options import mention

IsColumn = Callable[[str], object]

_NAME = r"(?:`[^`]*`|[^\W\d][\w.]*)"
_QUOTED = r"""`[^`]*`|"[^"]*"|'[^']*'"""
_PREFIX = r"(?:(?:[LFDS]\d*)+|[LF]\(\d+(?:/\d+|(?: +\d+)*)\)|c|i|i?b(?:\d+|n))\."
_PREFIXED = re.compile(
    rf"{_QUOTED}|(?<![\w.])(?P<prefixes>(?:{_PREFIX})+)(?:(?P<name>{_NAME})|\((?P<names>[^()]*)\))", re.IGNORECASE
)
_ARGUMENT = r"(?:[^(),]|\((?:[^()]|\([^()]*\))*\))+"
_CALLS = (
    (r"(?:splines|plm|dplyr|stats)::(?=(?:ns|bs|lag|lead|poly|if_else|coalesce)\()", ""),
    (rf"as\.(?:numeric|integer)\(\s*(?:as\.character|as\.factor|factor)\(({_ARGUMENT})\)\s*\)", r"I(\1)"),
    (r"(?:as\.factor|as_factor|factor|as\.character|ordered)\(", "C("),
    (rf"relevel\(\s*(?:C\(({_ARGUMENT})\)|({_ARGUMENT})),\s*(?:ref\s*=\s*)?({_ARGUMENT})\)", r"C(\1\2, Treatment(\3))"),
    (r"as\.integer\((?![^()]*[<>=])", "np.trunc("),
    (r"(?:as\.numeric|as\.integer)\(", "I("),
    (r"(?:is\.na|missing|mi)\((?=[^(),]*\))", "isnan("),
    (rf"log\(({_ARGUMENT}),\s*(?:base\s*=\s*)?(2|10)\s*\)", r"log\2(\1)"),
    (r"asinh\(", "arcsinh("),
    (r"(?:ifelse|if_else|cond)\(", "where("),
    (rf"p(max|min)\((?={_ARGUMENT},{_ARGUMENT},)", r"\1("),
    (r"pmax\(", "maximum("),
    (r"pmin\(", "minimum("),
    (r"L\(", "lag("),
    (rf"lag\(({_ARGUMENT}),\s*k\s*=\s*", r"lag(\1, "),
    (r"[dD]\(", "diff("),
    (rf"lead\(({_ARGUMENT})\)", r"lag(\1, -1)"),
    (rf"lead\(({_ARGUMENT}),\s*(?:[nk]\s*=\s*)?(\d+)\s*\)", r"lag(\1, -\2)"),
    (r"c\(([^()]*,[^()]*)\)", r"[\1]"),
    (r"(knots\s*=\s*)c\(([^()]*)\)", r"\1[\2]"),
)
_NATURAL_SPLINE = re.compile(rf"(?<![\w.])ns\(({_ARGUMENT}(?:,{_ARGUMENT})*)\)")
_LISTED_LAGS = re.compile(rf"(?<![\w.])lag\(({_ARGUMENT}),\s*\[(\s*-?\d{{1,9}}\s*(?:,\s*-?\d{{1,9}}\s*)*)\]\s*\)")
_PERIOD_MEAN = re.compile(rf"(?<![\w.])(?P<lag>lag\(\s*)?period_mean\({_ARGUMENT}\)(?(lag)\s*(?:,(?P<by>[^()]*))?)")
_SHIFTED = re.compile(
    r"(?<![\w.])(?P<name>[^\W\d][\w.]*?)(?:[(\[](?:t|_n)? ?(?P<by>[-+] ?\d+)[)\]]|\.shift\((?P<back>-?\d+)?\))"
)
"""This matches EViews' x(-1), Stata's x[_n-1] and pandas' x.shift(1)."""
_CROSSED = re.compile(r"[^\s~+#]+(?:\s*##?\s*[^\s~+#]+)+")
_MOST_TERMS = 100
"""Ranges of lags multiply, and a hint with more terms than this would help nobody."""
_COMMAND = re.compile(r"\s*(?:reg|regress|sureg|reg3|xtreg)\s+(?=\S+\s+\S)")


def outside_brackets(text: str, pattern: str) -> Iterator[re.Match[str]]:
    """Yield the matches that lie outside all brackets and quotes."""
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


def _natural_spline(match: re.Match[str]) -> str:
    """R's ns() leaves out the constant, which cr() spans unless it is centred."""
    variable, *arguments = (argument.strip() for argument in split_outside(match[1], ","))
    if not arguments or (len(arguments) == 1 and re.fullmatch(r"(df\s*=\s*)?1", arguments[0])):
        return f"I({variable})"
    ours = [variable]
    centring = ["constraints='center'"]
    for argument in arguments:
        if intercept := re.fullmatch(r"intercept\s*=\s*(\w+)", argument):
            centring = [] if intercept[1].startswith("T") else centring
        elif bounds := re.fullmatch(r"Boundary\.knots\s*=\s*\[(.*),(.*)\]", argument):
            ours += [f"lower_bound={bounds[1].strip()}", f"upper_bound={bounds[2].strip()}"]
        else:
            ours.append(argument)
    return f"cr({', '.join(ours + centring)})"


def _listed_lags(match: re.Match[str]) -> str:
    return _sum([lagged(match[1], int(periods)) for periods in match[2].split(",")])


def _with_prefix(prefix: str, name: str) -> list[str]:
    if prefix == "c":
        return [name]
    if prefix[0] in "ib":
        base = re.search(r"\d+", prefix)
        return [f"C({name}, Treatment({base[0]}))" if base else f"C({name})"]
    if "(" in prefix:
        ends = [int(number) for number in re.findall(r"\d+", prefix)]
        sign = 1 if prefix[0] == "l" else -1
        if "/" in prefix and ends[1] - ends[0] >= _MOST_TERMS:
            return [f"lag({name}, {sign * ends[0]}:{sign * ends[1]})"]
        return [lagged(name, sign * n) for n in (range(ends[0], ends[1] + 1) if "/" in prefix else ends)]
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


def _powers(name: str, highest: int) -> list[str]:
    return [name, *(f"I({name}**{power})" for power in range(2, highest + 1))]


def _crossed(match: re.Match[str]) -> str:
    """Stata takes each side of # for a category, unless it is marked with c."""
    parts = re.split(r"\s*(##?)\s*", match[0])
    copies = Counter(parts[::2])
    if len(set(parts[1::2])) == 1 and any(n > 1 and name.startswith("c.") for name, n in copies.items()):
        powers = [_powers(name, n if name.startswith("c.") else 1) for name, n in copies.items()]
        if parts[1] == "##" and len(powers) == 1:
            return " + ".join(powers[0])
        factors = [_sum(terms) if parts[1] == "##" else terms[-1] for terms in powers]
        parts = [part for factor in factors for part in (parts[1], factor)][1:]
    names = [f"i.{name}" if re.fullmatch(r"\w+", name) else name for name in parts[::2]]
    return "".join(
        name + {"#": ":", "##": "*", "": ""}[sign] for name, sign in zip(names, [*parts[1::2], ""], strict=True)
    )


def respelled(text: str, is_column: IsColumn) -> str:
    """Return terms, or a whole formula, in our spelling."""
    kept: list[str] = []

    def hide(match: re.Match[str]) -> str:
        kept.append(match[0])
        return f"`{len(kept) - 1}`"

    text = re.sub(r"""(?<=[\s,])(ref\s*=\s*)(["'])(0|-?[1-9]\d*)\2""", r"\1\3", text)  # R's levels are all text
    text = _without_prefixes(_CROSSED.sub(_crossed, re.sub(_QUOTED, hide, text)), is_column)
    for pattern, replacement in _CALLS:
        text = re.sub(rf"(?<![\w.]){pattern}", replacement, text)
    text = _LISTED_LAGS.sub(_listed_lags, _NATURAL_SPLINE.sub(_natural_spline, text))
    text = _SHIFTED.sub(_shifted, text)
    text = re.sub(r"(\w+)([\u00b2\u00b3])", lambda m: m[0] if is_column(m[0]) else _power(m), text)
    text = text.replace("%/%", "//").replace("%%", "%").replace("~=", "!=")
    text = re.sub(r"(?<=\w=)([TF])(?=\s*[,)])", lambda m: "True" if m[1] == "T" else "False", text)
    return re.sub(r"`(\d+)`", lambda m: kept[int(m[1])], text)


def _summed(text: str, is_column: IsColumn) -> str:
    """Join with + the terms that stand side by side or between commas. A column with spaces gets backticks."""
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


def _for_period_means(text: str) -> str:
    """The means depend on the rows that are fitted, so options add them and no formula can."""
    if not (means := list(_PERIOD_MEAN.finditer(re.sub(_QUOTED, "_", text)))):
        return ""
    lags = [lag for mean in means if mean["lag"] for lag in re.findall(r"\d{1,9}", mean["by"] or "1")]
    return (
        f"Leave out the terms with period_mean(). {mention('cce')} adds the means of the response and the regressors, "
        f"and {mention('cce_lags', max(map(int, lags))) if lags else mention('cce_lags')} adds their lags too."
    )


def for_formula(text: str, is_column: IsColumn) -> str:
    """Return a sentence with the formula in our spelling, or nothing if no habit shows in it."""
    if means := _for_period_means(text):
        return means
    if offset := re.search(rf"(?<![\w.])offset\(({_ARGUMENT})\)", text):
        return f'Move the offset to the left side: "{text.partition("~")[0].strip()} - ({offset[1]}) ~ ...".'
    return _advice(text, _formula(text, is_column) or text, 'Write it as "{}".')


def without_tilde(text: str) -> str:
    """Return a sentence with our spelling of an equation that may have a name, before any column is known."""
    name, formula = re.fullmatch(r"(\s*\(?\s*\w+\s*:\s+)?(.*)", text, re.DOTALL).groups("")  # type: ignore[union-attr]
    ours = _formula(formula.removesuffix(")") if "(" in name else formula, lambda name: False)
    return f' Write it as "{name.lstrip("( ")}{ours}".' if ours else ""


def for_term(text: str, is_column: IsColumn) -> str:
    """Return a sentence with one term in our spelling, or nothing if no habit shows in it."""
    return _advice(text, respelled(text, is_column), "Write it as {}.")


def for_terms(text: str, is_column: IsColumn) -> str:
    """Return a sentence with a list of instruments in our spelling, or nothing if no habit shows in it."""
    summed = ", ".join(_summed(item, is_column) for item in split_outside(text, ","))
    return _advice(text, respelled(summed, is_column), 'Write it as "{}".')


def for_column(text: str, role: str, is_column: IsColumn) -> str:
    """Return a sentence with the formula that was meant in --x or --y, which take only columns, or an empty one."""
    if means := _for_period_means(text):
        return means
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
