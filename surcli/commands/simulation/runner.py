"""Run a study's replications here, on local processes or on a Dask cluster, and keep them in a checkpoint.

All three give the same numbers.
"""

from __future__ import annotations

import hashlib
import json
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from surcli.base.errors import DataError, EstimationError, Notice, UsageError, count, missing_extra, note
from surcli.base.options import mention
from surcli.base.options.checks import require
from surcli.base.runtime import Runtime, cores, pin_blas_to_one_thread, single_threaded_blas
from surcli.base.version import __version__
from surcli.commands.simulation.plan import Study
from surcli.commands.simulation.replicate import Outcome, Record, replicate

Task = tuple[int, list[int]]
Outcomes = dict[tuple[int, int], list[Outcome]]
"""The outcomes are keyed by cell and replication."""


class _Checkpoint:
    """A checkpoint keeps finished replications on disk: a header line, then one JSON line for each."""

    def __init__(self, path: Path, study: Study) -> None:
        self.path = path
        self.records = list[Record]()
        digest = hashlib.sha256(study.fingerprint().encode()).hexdigest()
        header = json.dumps({"sur_checkpoint": 1, "study": digest}).encode() + b"\n"
        with self._explaining_errors():
            content = path.read_bytes() if path.exists() else b""
            if not (content.startswith(header) or header.startswith(content)):
                raise UsageError(
                    "foreign_checkpoint",
                    f"'{path}' is not a checkpoint of this study: it belongs to another study or release, or is "
                    f"another kind of file.\nRepeat the original options, or name a new {mention('checkpoint')} file.",
                )
            whole = content[: content.rfind(b"\n") + 1]  # a kill may have cut the last line short
            self.records = [self._parse(line, number, study) for number, line in enumerate(whole.splitlines()[1:], 2)]
            with path.open("ab") as file:
                file.truncate(len(whole))
                file.write(b"" if whole else header)

    def _parse(self, line: bytes, number: int, study: Study) -> Record:
        try:
            cell, replication, outcomes = json.loads(line)
            complete = all("code" in outcome or "converged" in outcome for outcome in outcomes)
            if (
                complete
                and cell in range(len(study.cells))
                and replication in range(study.reps)
                and len(outcomes) == len(study.methods)
            ):
                return cell, replication, outcomes
        except (ValueError, TypeError):
            pass
        raise DataError(
            "damaged_checkpoint", f"Line {number} of '{self.path}' is damaged. Delete that line; it will be run again."
        )

    def add(self, records: list[Record]) -> None:
        with self._explaining_errors(), self.path.open("ab") as file:
            file.write("".join(json.dumps(record) + "\n" for record in records).encode())
            file.flush()
            os.fsync(file.fileno())

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise UsageError("unwritable", f"Cannot use the checkpoint '{self.path}': {error.strerror}.") from None


def _tasks(study: Study, done: Outcomes) -> list[Task]:
    """Small cells go in batches. Cells are interleaved, so that the time left can be estimated."""
    tasks = []
    for place, cell in enumerate(study.cells):
        waiting = [replication for replication in range(study.reps) if (place, replication) not in done]
        size = 1 if study.options.cov == "bootstrap" else max(1, min(25, study.reps // 20, 3000 // (cell.n * cell.t)))
        tasks += [(place, waiting[start : start + size]) for start in range(0, len(waiting), size)]
    return sorted(tasks, key=lambda task: task[1][0])


@cache
def _exit_with(parent: int) -> None:
    """A worker must not outlive a study that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix" and os.getpid() != parent:
        threading.Thread(target=watch, daemon=True).start()


def _run_in_worker(study: Study, task: Task, version: str, parent: int | None = None) -> list[Record]:
    require(
        version == __version__, f"A worker runs sur {__version__} and this is {version}. Install one release on all."
    )
    if parent is not None:
        _exit_with(parent)
    pin_blas_to_one_thread()
    return replicate(study, *task)


def _run_locally(study: Study, tasks: list[Task], jobs: int) -> Iterator[list[Record]]:
    if min(jobs, len(tasks)) <= 1:
        with single_threaded_blas():
            yield from (replicate(study, *task) for task in tasks)
        return
    from concurrent.futures import BrokenExecutor

    from joblib import Parallel, delayed

    pool = Parallel(jobs, return_as="generator_unordered", batch_size=1)
    try:
        yield from pool(delayed(_run_in_worker)(study, task, __version__, os.getpid()) for task in tasks)
    except BrokenExecutor:
        message = (
            f"A worker process died, perhaps for lack of memory.\nLower {mention('jobs')}; with "
            f"{mention('checkpoint')} the study resumes."
        )
        raise EstimationError("worker_lost", message) from None


def _run_on_cluster(study: Study, tasks: list[Task], address: str) -> Iterator[list[Record]]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise missing_extra(mention("scheduler"), "dask") from None
    from concurrent.futures import CancelledError

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError("no_scheduler", f"Cannot reach a Dask scheduler at '{address}': {error}") from None
    with client:
        shared = [study] * len(tasks)
        try:
            for future in as_completed(
                client.map(_run_in_worker, shared, tasks, version=__version__, pure=False), loop=client.loop
            ):
                yield future.result()
        except (KilledWorker, CancelledError, OSError, ImportError) as error:
            message = (
                f"The cluster could not finish the study: {error}\nEvery worker needs sur; with "
                f"{mention('checkpoint')} the study resumes."
            )
            raise EstimationError("worker_lost", message) from None


def run_study(
    study: Study, runtime: Runtime, checkpoint: str | Path | None, scheduler: str | None
) -> tuple[Outcomes, list[Notice]]:
    saved = None if checkpoint is None else _Checkpoint(Path(checkpoint), study)
    done: Outcomes = {(cell, replication): outcomes for cell, replication, outcomes in (saved.records if saved else ())}
    resumed = len(done)
    tasks = _tasks(study, done)
    waiting = len(study.cells) * study.reps - resumed
    runtime.progress("Simulating", 0, waiting)
    for records in (
        _run_on_cluster(study, tasks, scheduler) if scheduler else _run_locally(study, tasks, runtime.jobs or cores())
    ):
        if saved:
            saved.add(records)
        done |= {(cell, replication): outcomes for cell, replication, outcomes in records}
        runtime.progress("Simulating", len(done) - resumed, waiting)
    return done, [note("resumed", f"Took {count(resumed, 'replication')} from the checkpoint.")] if resumed else []
