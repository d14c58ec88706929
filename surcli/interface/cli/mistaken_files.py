"""Options that name a file here and a setting in other programs, such as fixest's `vcov = "robust"`."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from pathlib import Path

from surcli.base.errors import Notice

_COVARIANCES = {
    r"robust|hetero\w*|white|sandwich|hc\d?": "--cov robust",
    r"hac|nw|newey[-_ ]?west|dk|driscoll[-_ ]?kraay|kernel": "--cov hac",
    r"boot\w*": "--cov bootstrap",
    r"classical|iid|standard|ols|unadjusted": "--cov classical",
    r"finite-sample": "--cov finite-sample",
    r"cl(uster\w*)?([ =:~].*)?|twoway|crv?\d|~.*": "--cluster COLUMN",
}


def covariance_meant(name: str) -> str | None:
    return next((ours for theirs, ours in _COVARIANCES.items() if re.fullmatch(theirs, name)), None)


def _meant(option: str, name: str, formats: Collection[str]) -> str | None:
    if option == "vcov":
        return covariance_meant(name)
    if option == "precision" and name.isdecimal():
        return f"--digits {name}"
    if option == "output" and name in formats:
        return f"--format {name}"
    return None


def mistaken_files(paths: Mapping[str, Path | None], formats: Collection[str]) -> list[Notice]:
    """A warning for each option whose file name is a value of another option. The file is still written."""
    warnings = []
    for option, path in paths.items():
        if path is not None and (meant := _meant(option, str(path).lower(), formats)):
            message = (
                f"--{option} names a file to write, so it writes one called '{path}' and changes nothing else. "
                f"Did you mean {meant}? If you did want the file, give its name an extension."
            )
            warnings.append(Notice("mistaken_file", message))
    return warnings
