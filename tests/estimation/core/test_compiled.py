"""A numba that cannot be used is no bug in sur."""

import os
import subprocess
import sys
import tomllib

import pytest

from surcli.estimation.core.compiled import SUPPORTED
from tests.support.common import GRUNFELD, ROOT


def test_the_message_names_the_versions_that_are_installed_with_sur():
    assert SUPPORTED in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]


@pytest.mark.parametrize(
    "damage",
    [
        "import sys; sys.modules['numba'] = None",
        "import numba.core.caching as c; del c.FunctionCache",
        "import numba.core.cpu as c; del c.CPUTargetOptions.__mro__[1]._nrt",
    ],
)
def test_a_missing_or_changed_numba_is_named(damage, tmp_path):
    run = subprocess.run(
        [sys.executable, "-c", f"{damage}; from surcli.__main__ import main; main()", "estimate", *GRUNFELD],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 2, run.stderr
    assert SUPPORTED in run.stderr
    assert "a bug" not in run.stderr
