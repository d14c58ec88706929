"""A study's finished replications on disk: a header line, then one JSON line per replication."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from surcli.base.errors import DataError, UsageError
from surcli.base.options import mention
from surcli.commands.simulation.plan import Study
from surcli.commands.simulation.replicate import Record


class Checkpoint:
    def __init__(self, path: Path, study: Study) -> None:
        self.path = path
        self.records = list[Record]()
        digest = hashlib.sha256(study.fingerprint().encode()).hexdigest()
        header = json.dumps({"sur_checkpoint": 1, "study": digest}).encode() + b"\n"
        with self._explained():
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
        with self._explained(), self.path.open("ab") as file:
            file.write("".join(json.dumps(record) + "\n" for record in records).encode())
            file.flush()
            os.fsync(file.fileno())

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise UsageError("unwritable", f"Cannot use the checkpoint '{self.path}': {error.strerror}.") from None
