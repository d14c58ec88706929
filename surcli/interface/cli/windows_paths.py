"""What a Unix shell does to a file's name, and those of Windows leave to the program: ~, %NAME% and patterns.

typer would do it to every argument, quoted or not, and so also to `--keep "log*"` and to formulas.
"""

import glob
import os
from pathlib import Path
from typing import Any

from surcli.base.errors import count, listing
from surcli.base.options.checks import require

IS_WINDOWS = os.name == "nt"


def _matches(typed: str) -> list[str]:
    """A file that has the very name comes first, since brackets are allowed in one."""
    name = os.path.expandvars(os.path.expanduser(typed))
    return [name] if name == "-" or os.path.exists(name) else sorted(glob.glob(name, recursive=True)) or [name]


def expanded(typed: Any) -> Any:
    """The value of a file argument or option. A `Path` is a file to write, which is never a pattern."""
    if not IS_WINDOWS or typed is None:
        return typed
    if isinstance(typed, Path):
        return Path(os.path.expandvars(os.path.expanduser(typed)))
    if not isinstance(typed, str):
        return [name for pattern in typed for name in _matches(pattern)]
    names = _matches(typed)
    require(len(names) == 1, f"'{typed}' matches {count(len(names), 'file')}: {listing(names)}. Name one of them.")
    return names[0]
