import os
import signal

import pytest

# Tests run side by side, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A shell's background job ignores Ctrl-C, and so would the processes that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def few_draws(monkeypatch):
    """A small budget for the calibration. Averages over many fits, and exact invariances, do not need its precision."""
    monkeypatch.setattr("surcli.inference.calibration.constants.MOST_DRAWS", 24)
    monkeypatch.setattr("surcli.inference.calibration.constants.LASSO_DRAWS", 8)
    monkeypatch.setattr("surcli.estimation.fitting.bias._MOST_DRAWS", 30)
