"""Print the speed table of docs/speed.md: python benchmarks/run.py [CASE ...]

Run it on an otherwise idle machine. A peer that is not installed is skipped by name; a row whose
answers disagree stops the run. SUR_EARLIER names a checkout of an earlier commit to compare with.
"""

from __future__ import annotations

import compileall
import sys
import tempfile
from pathlib import Path

import commands
import shapes
import solvers
import tall
from harness import MissingPeerError

import surcli

CASES = shapes.CASES | tall.CASES | solvers.CASES | commands.CASES


def main(names: list[str]) -> None:
    if unknown := [name for name in names if name not in CASES]:
        sys.exit(f"Unknown case {unknown[0]}. Choose from: {' '.join(CASES)}")
    compileall.compile_dir(surcli.__path__[0], quiet=1)  # as an installer does; an editable install may lack it
    print("| work | sur | peer | result | check |\n| --- | --- | --- | --- | --- |")
    for name in names or CASES:
        title, case = CASES[name]
        with tempfile.TemporaryDirectory() as folder:
            try:
                cells = case(Path(folder))
            except MissingPeerError as missing:
                cells = ["", "", f"skipped: {missing} is not installed", ""]
        print(f"| {' | '.join([title, *cells])} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
