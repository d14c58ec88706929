"""Users' text stays text: escapes for terminals, spreadsheets, Markdown and LaTeX."""

from __future__ import annotations

import re
import unicodedata

_CONTROL = "\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff"
_ANY_CONTROL = re.compile(f"[\t\n\r{_CONTROL}]")
_CELL_CONTROL = re.compile(f"[{_CONTROL}]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GREEK = {
    letter: (str.lower if letter.islower() else str.capitalize)(unicodedata.name(letter).split()[-1]).replace(
        "amd", "ambd"
    )
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
}
"""LaTeX's names are Unicode's, which spells lambda without its b."""
_SIGNS = {"≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty", "∂": "partial", "∆": "Delta"}
_LATEX = {
    **{character: f"$\\{name}$" for character, name in (_GREEK | _SIGNS).items()},  # pdfLaTeX stops at these
    **{character: f"$_{digit}$" for digit, character in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    "\u2212": "$-$",
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: "{" + character + "}" for character in "[]*"},  # after \\ they would be options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
}


def _escape(match: re.Match[str]) -> str:
    return match[0].encode("unicode_escape").decode()


def printable(text: str) -> str:
    """Return the text on one line, with control characters spelled out, so that no label can steer a terminal."""
    return _ANY_CONTROL.sub(_escape, text)


def cell_width(text: str) -> int:
    """Count the places of a terminal that the text takes."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def spreadsheet_safe(text: str) -> str:
    """Return a CSV cell that a spreadsheet will not run as a formula. Numbers such as -1 stay as they are."""
    text = _CELL_CONTROL.sub(_escape, text)
    formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return "'" + text if formula and not _NUMBER.fullmatch(text) else text


def markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$#]", r"\\\g<0>", printable(text))


def latex(text: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in printable(text))
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)  # doubled, these would become dashes and quotation marks
