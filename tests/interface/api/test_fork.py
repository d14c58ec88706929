"""A forked worker either works or says that it cannot."""

import subprocess
import sys

import pytest

from tests.support.common import ROOT

SCRIPT = """
import os, signal

def estimate():
    import surcli
    return surcli.estimate("sample_data/kmenta.csv", "consump ~ price", method="ols")

{parent}
if not os.fork():
    signal.alarm(120)
    for call in {calls}:
        try:
            eval(call)
            print("worked", flush=True)
        except Exception as error:
            print(error.code, "spawn" in str(error), flush=True)
    os._exit(0)
os.wait()
estimate()
"""
ON_A_FIT = ["fit.predict('sample_data/kmenta.csv')", "repr(fit)", "fit.to_json()", "fit.combine('price')"]


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks by default.")
@pytest.mark.parametrize(
    ("parent", "calls", "outcome"),
    [
        ("fit = estimate()", ["estimate()", *ON_A_FIT], "forked_process True"),
        ("import polars; polars.read_csv('sample_data/kmenta.csv')", ["estimate()"], "forked_process True"),
        ("import polars, surcli.interface.api", ["estimate()", "repr(estimate())"], "worked"),
        ("import polars", ["(polars.read_csv('sample_data/kmenta.csv'), estimate())"], "worked"),
    ],
)
def test_a_fork_is_refused_only_after_polars_has_run(parent, calls, outcome):
    script = SCRIPT.format(parent=parent, calls=calls)
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True)
    assert run.stdout.splitlines() == [outcome] * len(calls)
