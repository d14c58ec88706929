"""Standard error: notices, errors and progress. Colour and progress appear on a terminal only."""

from __future__ import annotations

import os
import shutil
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self, TextIO

from surcli.base.runtime import COMPILATION
from surcli.interface.report.render.terminal import styler, wrapped

_USUAL_STEPS = 6
"""A task that does not know its length is taken to be half done after this many steps."""
_LEAST_EVIDENCE = 0.02
_STYLES = {"note": "dim", "wrote": "bold green", "warning": "bold yellow", "error": "bold red"}
_SECONDS_BEFORE_BAR = 0.7
"""A run shorter than this many seconds shows no bar, which would only flicker."""
_SECONDS_PER_FRAME = 0.2


class Forecast:
    """A forecast tells how much of a run is done, and how long the rest will take.

    The shares that a run announces are guesses, so a task that counts its steps is timed by its own pace."""

    def __init__(self, now: float) -> None:
        self.fraction = 0.0
        self._began = self._task_began = now
        self._task: tuple[str, float] | None = None
        self._first_part = 0.0
        self._end: float | None = None

    def update(self, now: float, task: str, done: int, total: int, start: float, share: float) -> None:
        part = min(done / total, 1.0) if total else done / (done + _USUAL_STEPS)
        if (task, start) != self._task:
            self._task = (task, start)
            self._task_began = now
            self._first_part = part
        self.fraction = max(self.fraction, start + share * part)
        later = max(1 - start - share, 0.0)
        timed = part - self._first_part
        pace = (now - self._began) / self.fraction if self.fraction >= _LEAST_EVIDENCE else None
        if timed > 0 and part < 1 and share > 0:
            task_seconds = (now - self._task_began) / timed
            self._end = now + task_seconds * (1 - part) + (task_seconds / share if pace is None else pace) * later
        elif pace is not None:
            self._end = now + pace * (1 - self.fraction)

    def seconds_left(self, now: float) -> float | None:
        """Return the time left, or None before there is evidence, and once the forecast has run out."""
        return None if self._end is None or self._end <= now else self._end - now

    def in_words(self, now: float) -> str:
        left = self.seconds_left(now)
        return _format_duration(now - self._began) + (
            "" if left is None else f", about {_format_duration(left + 1)} left"
        )


def _format_duration(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"


def is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()


def is_fancy(stream: TextIO | None) -> bool:
    return is_terminal(stream) and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def restore() -> None:
    """Erase a progress bar and show the cursor it hid, from any thread."""
    with suppress(OSError):
        if is_fancy(sys.stderr):
            os.write(2, b"\r\x1b[K\x1b[?25h")


def width() -> int:
    return max(shutil.get_terminal_size().columns, 40)


def say(severity: str, message: str) -> None:
    """Lines are wrapped for a person, and left whole for a log."""
    if sys.stderr is None:
        return
    first, *rest = message.split("\n")
    room = width() if sys.stderr.isatty() else 10**6
    lines = [
        line for part in (f"{severity}: {first}", *(f"  {more}" for more in rest)) for line in wrapped(part, room, "  ")
    ]
    lines[0] = styler(is_fancy(sys.stderr))(f"{severity}:", _STYLES[severity]) + lines[0][len(severity) + 1 :]
    with suppress(OSError):
        print("\n".join(lines), file=sys.stderr, flush=True)


def say_written(paths: Sequence[Path]) -> None:
    if paths:
        say("wrote", ", ".join(map(str, paths)))


class ProgressBar:
    """One bar for the whole run, with the time left. It shows once the run has taken a moment, and leaves no trace."""

    def __init__(self, *, quiet: bool) -> None:
        self._enabled = not quiet and is_fancy(sys.stderr)
        self._forecast = Forecast(COMPILATION.working_time())
        self._task = ""
        self._closed = threading.Event()
        self._painter = threading.Thread(target=self._paint, daemon=True)

    def __call__(self, task: str, done: int, total: int) -> None:
        self.within(task, done, total, 0.0, 1.0)

    def within(self, task: str, done: int, total: int, start: float, share: float) -> None:
        self._forecast.update(COMPILATION.working_time(), task, done, total, start, share)
        self._task = f"{task} {done:,}/{total:,}" if total > 1 else task
        if self._enabled and self._painter.ident is None:
            self._painter.start()

    def finish(self, task: str) -> None:
        """Name what is left to do after the work."""
        self._task = task

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        if self._painter.ident is not None:
            self._painter.join()

    def _words(self) -> str:
        if COMPILATION.depth:
            return "Compiling (cached for later runs)"
        return f"{self._forecast.in_words(COMPILATION.working_time())}  {self._task}"

    def _paint(self) -> None:
        """Paint on a thread of its own, so that the clock runs also while the work reports nothing."""
        if self._closed.wait(_SECONDS_BEFORE_BAR):
            return
        from rich import progress
        from rich.console import Console

        with (
            suppress(OSError),
            progress.Progress(
                progress.BarColumn(bar_width=20),
                progress.TaskProgressColumn(),
                progress.TextColumn("{task.description}", markup=False),
                console=Console(stderr=True),
                transient=True,
                auto_refresh=False,
                redirect_stdout=False,
                redirect_stderr=False,
            ) as bar,
        ):
            row = bar.add_task("", total=1.0)
            while not self._closed.is_set():
                bar.update(row, completed=min(self._forecast.fraction, 0.99), description=self._words(), refresh=True)
                self._closed.wait(_SECONDS_PER_FRAME)
