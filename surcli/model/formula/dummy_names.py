"""Make the shorter names of a category's dummies, which leave out its base level and its contrast."""

from __future__ import annotations

import re

from surcli.model.formula.foreign_syntax import split_outside


def _parts(factor: str) -> tuple[str, str]:
    """Split a dummy's name, giving `C(g, levels=[1, 2])` and `[T.2]` for that dummy.

    The second is empty for a factor with one column.
    """
    if not factor.endswith("]") or factor.startswith("["):
        return factor, ""
    depth = 0
    for bracket in re.finditer(r"[()\[]", factor):
        if bracket[0] == "[" and not depth:
            return factor[: bracket.start()], factor[bracket.start() :]
        depth += (bracket[0] == "(") - (bracket[0] == ")")
    return factor, ""


def _variable(body: str) -> str | None:
    """Return `g` for `C(g, Treatment(2))`, or None unless the factor is a call of C()."""
    call = re.fullmatch(r"C\((.*)\)", body, re.DOTALL)
    return split_outside(call[1], ",")[0].strip("`") if call else None


def category_of(term: str) -> str | None:
    """Return `firm` for the dummy `C(firm)[T.a]`, or None for any other term."""
    body, level = _parts(term)
    if not level or len(split_outside(term, ":")) > 1:
        return None
    return _variable(body) or (body if level.startswith("[T.") else None)


def without_coding(term: str) -> str:
    """Return `C(g)[T.a]:x` for `C(g, Treatment('b'))[T.a]:x`, and for `g[T.a]:x` of a text column."""

    def plain(factor: str) -> str:
        body, level = _parts(factor)
        variable = _variable(body) or (body if level.startswith("[T.") or not body.endswith(")") else None)
        return f"C({variable}){level}" if level and variable else factor

    return ":".join(map(plain, split_outside(term, ":"))) if "[" in term else term


def without_levels(term: str) -> str:
    """Return the whole term that a dummy or a column of a basis comes from."""
    return ":".join(_parts(factor)[0] for factor in split_outside(term, ":")) if "[" in term else term
