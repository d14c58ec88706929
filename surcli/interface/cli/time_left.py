"""How much of a run is done, and how long the rest will take."""

from __future__ import annotations

_USUAL_STEPS = 6
"""A task that does not know its length is taken to be half done after this many steps."""
_LEAST_EVIDENCE = 0.02


class Forecast:
    """The shares that a run announces are guesses, so a task that counts its steps is timed by its own pace."""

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
            own = (now - self._task_began) / timed
            self._end = now + own * (1 - part) + (own / share if pace is None else pace) * later
        elif pace is not None:
            self._end = now + pace * (1 - self.fraction)

    def seconds_left(self, now: float) -> float | None:
        """None before there is evidence, and once the forecast has run out."""
        return None if self._end is None or self._end <= now else self._end - now

    def in_words(self, now: float) -> str:
        left = self.seconds_left(now)
        return _clock(now - self._began) + ("" if left is None else f", about {_clock(left + 1)} left")


def _clock(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
