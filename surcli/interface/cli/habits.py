"""Recognise what people type out of habit from other programs, and say what to type here instead.

Some options name a file here and a setting elsewhere, such as fixest's `vcov = "robust"`.
"""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from surcli.base.errors import Notice
from surcli.base.wording import shell_word

_COVARIANCES = {
    r"robust|hetero\w*|white|sandwich|hc\d?": "--cov robust",
    r"hac|nw|newey[-_ ]?west|dk|driscoll[-_ ]?kraay|kernel": "--cov hac",
    r"boot\w*": "--cov bootstrap",
    r"classical|iid|standard|ols|unadjusted": "--cov classical",
    r"finite-sample": "--cov finite-sample",
    r"cl(uster\w*)?([ =:~].*)?|twoway|crv?\d|~.*": "--cluster COLUMN",
}
_INSTEAD = {
    "--robust": "--cov robust",
    "--hac": "--cov hac",
    "--bootstrap": "--cov bootstrap",
    "--isure": "--method ifgls",
    "--iterate": "--method ifgls",
    "--dfk": "--divisor geomean",
    "--noconstant": "--no-intercept",
    "--nocons": "--no-intercept",
    "--fe": "--absorb COLUMN, or --pool slopes for the effects of a panel's units",
    "--constraint": '--restrict "[a]x = [b]x"',
    "--constraints": '--restrict "[a]x = [b]x"',
    "--drop": "--omit to leave terms out of a table, or --where to leave out rows",
}
_FILTERS = ("--if", "--subset", "--filter", "--query")
_KINDS_OF_ERROR = ("--vce", "--se", "--cov-type")
_LISTS = ("x", "y", "instruments", "absorb", "pool", "cluster", "test_equal", "keep", "omit", "methods", "unit", "time")


def _covariance_meant(name: str) -> str | None:
    return next((ours for theirs, ours in _COVARIANCES.items() if re.fullmatch(theirs, name)), None)


def _option_meant(option: str, name: str, formats: Collection[str]) -> str | None:
    if option == "vcov":
        return _covariance_meant(name)
    if option == "precision" and name.isdecimal():
        return f"--digits {name}"
    if option == "output" and name in formats:
        return f"--format {name}"
    return None


def mistaken_files(paths: Mapping[str, Path | None], formats: Collection[str]) -> list[Notice]:
    """Warn of each option whose file name is a value of another option. The file is still written."""
    warnings = []
    for option, path in paths.items():
        if path is not None and (meant := _option_meant(option, str(path).lower(), formats)):
            message = (
                f"--{option} names a file to write, so it writes one called '{path}' and changes nothing else. "
                f"Did you mean {meant}? If you did want the file, give its name an extension."
            )
            warnings.append(Notice("mistaken_file", message))
    return warnings


def _values_after(arguments: Sequence[str], place: int) -> list[str]:
    """Return the words up to the next option."""
    _, attached, value = arguments[place].partition("=")
    rest = arguments[place + 1 :]
    end = next((count for count, word in enumerate(rest) if word.startswith("-")), len(rest))
    return [*([value] if attached else []), *rest[:end]]


def _instead_of(flag: str, values: list[str]) -> str | None:
    if flag in _FILTERS:
        return f"--where {shell_word(values[0] if values else 'year >= 2000')}"
    if flag not in _KINDS_OF_ERROR:
        return _INSTEAD.get(flag)
    kind, *column = " ".join(values).replace("(", " ").replace(")", " ").split() or [""]
    meant = _covariance_meant(kind.lower()) or "--cov robust, or --cluster COLUMN"
    return meant.replace("COLUMN", shell_word(column[0])) if column else meant


def _is_path(word: str) -> bool:
    return re.search(r"/|\.\w{2,7}$", word) is not None or os.path.lexists(word)


def hint(arguments: Sequence[str], parameters: Sequence[Any]) -> str | None:
    options = {
        flag: parameter
        for parameter in parameters
        if parameter.param_type_name == "option"
        for flag in (*parameter.opts, *parameter.secondary_opts)
    }
    is_value = False
    for place, argument in enumerate(arguments):
        if argument == "--":
            break
        flag = argument.partition("=")[0]
        if is_value or not flag.startswith("--"):
            is_value = False
            continue
        values = _values_after(arguments, place)
        if (option := options.get(flag)) is None:
            instead = _instead_of(flag, values)
            if instead and instead.split()[0] in options:
                return f"No such option: {flag}. Use {instead}."
            continue
        is_value = not option.is_flag and flag == argument
        strays = [word for word in values[1:] if "~" not in word and not _is_path(word)]
        if option.name in _LISTS and strays:
            joined = ",".join(word.strip(",") for word in (values[0], *strays))
            return f"{flag} takes one list, with commas and no spaces: {flag} {shell_word(joined)}"
    return None
