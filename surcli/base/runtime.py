"""How long work runs: threads, BLAS limits, progress and the memory at hand."""

from __future__ import annotations

import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import Any, Protocol, TypeVar, runtime_checkable

from surcli.base.errors import EstimationError, UsageError

Item = TypeVar("Item")
Result = TypeVar("Result")

Progress = Callable[[str, int, int], None]
"""The callback receives what is running, the steps done and the steps in all (0 if unknown)."""


def no_progress(task: str, done: int, total: int) -> None:
    """Ignore the progress, as a run does by default."""


@runtime_checkable
class Meter(Protocol):
    """A callback that also wants to know where in the whole run a task stands."""

    def within(self, task: str, done: int, total: int, start: float, share: float) -> None:
        """The task's stage begins at the fraction `start` of the run, and is expected to take `share` of it."""


@dataclass(frozen=True)
class _Stage:
    meter: Meter
    start: float
    share: float

    def __call__(self, task: str, done: int, total: int) -> None:
        self.within(task, done, total, 0.0, 1.0)

    def within(self, task: str, done: int, total: int, start: float, share: float) -> None:
        self.meter.within(task, done, total, self.start + self.share * start, self.share * share)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (the controller sees only libraries that are already loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    with _blas().limit(limits=1):
        yield


def pin_blas_to_one_thread() -> None:
    """Limit BLAS for good in a worker process, whose tasks may overlap and so cannot each restore the limit."""
    _blas().limit(limits=1)


@dataclass
class Compilation:
    """The time that this process has spent compiling kernels, which says nothing of how long the work will take."""

    depth: int = 0
    """Compiling one function compiles those that it calls."""
    since: float = 0.0
    seconds: float = 0.0

    def begin(self) -> None:
        if not self.depth:
            self.since = time.monotonic()
        self.depth += 1

    def end(self) -> None:
        if self.depth == 1:
            self.seconds += time.monotonic() - self.since
        self.depth -= 1

    def working_time(self) -> float:
        """Read a clock that stands still during compilation."""
        return (self.since if self.depth else time.monotonic()) - self.seconds


COMPILATION = Compilation()


@dataclass(frozen=True)
class Runtime:
    """Where work runs and who hears of its progress. Results do not depend on either."""

    jobs: int | None = None
    progress: Progress = no_progress

    def stages(self, *shares: float) -> list[Runtime]:
        """Return one runtime for each part of the work, given their expected times in any unit.

        A part may split its own runtime again, so no code needs to know more of the run than its own steps.
        """
        if not isinstance(self.progress, Meter):
            return [self] * len(shares)
        whole = sum(shares) or 1.0
        starts = accumulate(shares, initial=0.0)
        return [
            replace(self, progress=_Stage(self.progress, start / whole, share / whole))
            for start, share in zip(starts, shares, strict=False)
        ]

    @contextmanager
    def step(self, task: str) -> Iterator[None]:
        """Announce work that cannot count its own steps."""
        self.progress(task, 0, 1)
        yield
        self.progress(task, 1, 1)

    def map(self, function: Callable[[Item], Result], items: Iterable[Item], task: str = "") -> list[Result]:
        """Apply `function` on threads, in order. BLAS gets one thread each, so rounding is the same."""
        from concurrent.futures import ThreadPoolExecutor

        work = list(items)
        threads = min(self.jobs or cores(), len(work))
        results: list[Result] = []
        if task and work:
            self.progress(task, 0, len(work))
        with single_threaded_blas(), ThreadPoolExecutor(max(threads, 1)) as pool:
            for result in pool.map(function, work) if threads > 1 else map(function, work):
                results.append(result)
                if task:
                    self.progress(task, len(results), len(work))
        return results


SERIAL = Runtime(jobs=1)
"""This runtime is for work that already runs inside a thread or a worker."""


_THREADS = Path("/proc/self/task")
_FORKED_WITHOUT_EXEC = 0x40
"""Linux sets this bit among the flags of a process that was forked and has not called exec."""
_polars_lost: dict[int, bool] = {}
"""The key is the process id. A forked child inherits its parent's entry."""


def _thread_names() -> dict[str, str]:
    names = {}
    for thread in _THREADS.iterdir():
        with suppress(OSError):  # it has ended
            names[thread.name] = (thread / "comm").read_text(errors="replace")
    return names


def _has_lost_polars_threads() -> bool:
    """A fork copies polars' pool without its threads. Linux shows that; elsewhere a parent that ran sur is the sign."""
    if (polars := sys.modules.get("polars")) is None:
        return False
    try:
        flags = int((_THREADS / str(os.getpid()) / "stat").read_bytes().rpartition(b")")[2].split()[6])
        if not flags & _FORKED_WITHOUT_EXEC:
            return False
        before = _thread_names()
    except (OSError, ValueError, IndexError):
        return bool(_polars_lost.keys() - {os.getpid()})
    polars.thread_pool_size()  # starts the pool, unless polars believes that it runs
    for pause in (0.0, 0.2):  # a thread takes its name only after it has started
        time.sleep(pause)
        after = _thread_names()
        if after.keys() - before.keys() or any(re.match(r"polars-\d", name) for name in after.values()):
            return False
    return True


def refuse_unsafe_fork() -> None:
    """Raise an error where polars would wait for ever."""
    process = os.getpid()
    if process not in _polars_lost:
        _polars_lost[process] = _has_lost_polars_threads()
    if _polars_lost[process]:
        raise UsageError(
            "forked_process",
            "This process was forked after sur or polars had run in its parent, so polars would wait for ever for "
            'threads that a fork does not copy.\nStart the workers with spawn: multiprocessing.get_context("spawn").'
            'Pool(), or ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).',
        )


def _physical_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        import psutil  # installed with sur on Windows, which has no sysconf

        return psutil.virtual_memory().total


def cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """Yield the memory limits of this process's control group and of each above it: Slurm and systemd nest them."""
    groups = {"memory.max": "/", "memory.limit_in_bytes": "/"}  # versions 2 and 1
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers:
                groups["memory.max"] = group
            elif "memory" in controllers.split(","):
                groups["memory.limit_in_bytes"] = group
    for mount, (name, group) in zip(("sys/fs/cgroup", "sys/fs/cgroup/memory"), groups.items(), strict=True):
        innermost = Path(group.lstrip("/"))
        for folder in (innermost, *innermost.parents):
            with suppress(OSError, ValueError):  # no such file, or "max"
                yield int((root / mount / folder / name).read_text())


@cache
def memory_limit() -> float:
    """Return the bytes that this process may use: the least of physical memory, its cgroups' limits and its own."""
    limits = [float("inf"), *cgroup_limits()]
    with suppress(ImportError):
        limits.append(_physical_memory())
    with suppress(ImportError):
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(limit for limit in limits if limit > 0)


def require_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuse a job that needs more double-precision numbers than memory holds."""
    if 8 * numbers > memory_limit():
        raise EstimationError(
            "too_large",
            f"{what} would need about {8 * numbers / 1e9:,.1f} GB of memory, and "
            f"{memory_limit() / 1e9:,.1f} GB is available.\n{remedy}",
        )
