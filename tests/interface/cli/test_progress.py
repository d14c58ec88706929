"""One bar for a whole run, and the time left."""

import pytest

from surcli.base.runtime import COMPILATION, Runtime
from surcli.interface.cli.console import Forecast, ProgressBar


class Recorder:
    def __init__(self):
        self.forecast, self.now, self.fractions = Forecast(0.0), 0.0, []

    def __call__(self, task, done, total):
        self.within(task, done, total, 0.0, 1.0)

    def within(self, *report):
        self.forecast.update(self.now, *report)
        self.fractions.append(self.forecast.fraction)

    def taking(self, seconds):
        def work(item):
            self.now += seconds

        return work


def test_stages_split_the_run_and_may_be_split_again():
    bar = Recorder()
    reading, rest = Runtime(jobs=1, progress=bar).stages(1, 4)
    with reading.step("Reading"):
        pass
    for stage in rest.stages(1, 3):
        stage.map(abs, range(2), "Working")
    assert bar.fractions == pytest.approx([0, 0.2, 0.2, 0.3, 0.4, 0.4, 0.7, 1])


def test_a_plain_callback_hears_each_task_in_its_own_steps():
    heard = []
    _, second = Runtime(jobs=1, progress=lambda *report: heard.append(report)).stages(1, 4)
    second.map(abs, range(2), "Working")
    assert heard == [("Working", 0, 2), ("Working", 1, 2), ("Working", 2, 2)]


def test_time_left_includes_the_stages_to_come():
    bar = Recorder()
    first, _ = Runtime(jobs=1, progress=bar).stages(1, 3)
    assert bar.forecast.seconds_left(0) is None
    first.map(bar.taking(2), range(5), "Tuning")
    assert bar.forecast.in_words(bar.now + 0.5) == "0:10, about 0:30 left"
    assert bar.forecast.seconds_left(41) is None


def test_a_stage_that_was_guessed_wrong_is_timed_by_its_own_pace():
    forecast = Forecast(0.0)
    forecast.update(0.1, "Fitting", 1, 1, 0.0, 0.9)
    forecast.update(0.1, "Bootstrapping", 0, 100, 0.9, 0.1)
    forecast.update(10.1, "Bootstrapping", 10, 100, 0.9, 0.1)
    assert forecast.seconds_left(10.1) == pytest.approx(90)


def test_the_bar_never_goes_back_nor_leaves_a_stage_of_unknown_length():
    bar = Recorder()
    first, _ = Runtime(progress=bar).stages(1, 1)
    for done in (*range(500), 0):
        first.progress("Iterating", done, 0)
    assert bar.fractions == sorted(bar.fractions)
    assert 0.45 < bar.fractions[-1] < 0.5


def test_while_a_kernel_compiles_the_line_says_so_and_the_forecast_waits(monkeypatch):
    import numba

    from surcli.estimation.core import compiled  # noqa: F401  (which listens to the compiler)

    bar, seen = ProgressBar(quiet=True), []
    bar("Fitting", 1, 2)
    end = COMPILATION.end
    monkeypatch.setattr(COMPILATION, "end", lambda: (seen.append((bar._words(), COMPILATION.working_time())), end()))
    numba.njit(lambda a: max(a, 2.5, 3))(1.0)
    assert len(seen) > 1 and len(set(seen)) == 1
    assert seen[0][0].startswith("Compiling") and "left" not in seen[0][0]
    assert "Fitting" in bar._words()
