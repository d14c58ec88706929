"""Output files: checked before the work starts, and replaced all at once or not at all."""

from __future__ import annotations

import errno
import os
import re
import shutil
import stat
import sys
import threading
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from surcli.base.errors import UsageError

STDOUT = Path("-")
_WINDOWS = os.name == "nt"
_STANDARD = {"/dev/stdin": 0, "/dev/stdout": 1, "/dev/stderr": 2}
_NUMBERED = re.compile(r"/(?:dev|proc/self|proc/thread-self)/fd/(\d{1,9})")
_MOST_LINKS = 40
_unfinished: set[Path] = set()
_replacing = threading.RLock()
"""Ctrl-C waits for this lock, so that it never stops a run between two replacements."""


def remove_unfinished() -> None:
    with _replacing:
        for path in list(_unfinished):
            with suppress(OSError):
                path.unlink()
        _unfinished.clear()


def abandon() -> None:
    """Prepare for the process to end: no temporary file stays, and no other thread starts replacing files."""
    _replacing.acquire()
    remove_unfinished()


@contextmanager
def _explaining_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        name = "to standard output" if path == STDOUT else f"'{path}'"
        locked = _WINDOWS and isinstance(error, PermissionError)
        remedy = "\nIf it is open in another program, such as Excel, close it there." if locked else ""
        raise UsageError("unwritable", f"Cannot write {name}: {error.strerror or error}.{remedy}") from None


def _descriptor(path: Path) -> int | None:
    """Return the open descriptor that a path such as /dev/stderr stands for, also through symbolic links."""
    if path == STDOUT:
        return 1
    for _ in range(_MOST_LINKS):
        name = os.path.abspath(path)
        if name in _STANDARD:
            return _STANDARD[name]
        if numbered := _NUMBERED.fullmatch(name):
            return int(numbered[1])
        if not path.is_symlink():
            return None
        path = path.parent / path.readlink()
    raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))


def is_stream(path: Path) -> bool:
    """Devices, pipes and open descriptors are written to, not replaced."""
    with _explaining_errors(path):
        if _descriptor(path) is not None:
            return True
        try:
            return not stat.S_ISREG(path.stat().st_mode)
        except FileNotFoundError:
            return False


def _temporary(beside: Path) -> Path:
    path = beside.with_name(f".sur-{os.urandom(6).hex()}.tmp")
    _unfinished.add(path)
    return path


def _stage(path: Path, content: bytes) -> Path:
    """Write beside the target, with the target's permissions."""
    with _replacing:
        temporary = _temporary(path)
        file = temporary.open("xb")
    with file:
        if path.exists():
            temporary.chmod(stat.S_IMODE(path.stat().st_mode))
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    return temporary


def _overwrites(target: Path, source: Path) -> bool:
    try:
        if source == STDOUT:
            return os.path.samestat(os.fstat(0), target.stat())
        return target.resolve().is_relative_to(source.resolve()) if source.is_dir() else target.samefile(source)
    except OSError:
        return False


def _is_redirected_to(path: Path, descriptor: int) -> bool:
    """Tell whether the shell has redirected this descriptor to that very file."""
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except OSError:
        return False


def _require_open(descriptor: int) -> None:
    """A descriptor that the shell left closed may since have been given to something of our own."""
    standard = (sys.stdin, sys.stdout, sys.stderr)
    if standard[descriptor] is None if descriptor < len(standard) else not os.get_inheritable(descriptor):
        raise OSError(errno.EBADF, "it is closed")


def _require_replaceable(path: Path) -> None:
    if not path.exists():
        return
    if not os.access(path, os.W_OK):
        raise UsageError("unwritable", f"Cannot write '{path}': it is read-only.")
    if _WINDOWS:  # only opening it shows that another program holds it
        path.open("r+b").close()


def protect_inputs(targets: Iterable[Path], sources: Collection[Path]) -> None:
    for path in targets:
        if not is_stream(path) and any(_overwrites(path, source) for source in sources):
            raise UsageError("overwrites_input", f"'{path}' is an input, or inside one. Write to another file.")


def check_targets(targets: Iterable[Path], sources: Iterable[Path]) -> None:
    seen = set[Path]()
    inputs = list(sources)
    paths = list(targets)
    descriptors = []
    for path in paths:
        with _explaining_errors(path):
            if (descriptor := _descriptor(path)) is not None:
                _require_open(descriptor)
                descriptors.append(descriptor)
    for path in paths:
        with _explaining_errors(path):
            if path != STDOUT and path.is_dir():
                raise UsageError("unwritable", f"Cannot write '{path}': it is a folder. Name a file.")
            stream = is_stream(path)
            place = path if stream else path.resolve()
            redirected = not stream and any(_is_redirected_to(path, descriptor) for descriptor in descriptors)
            if redirected or (place in seen and path != Path(os.devnull)):
                raise UsageError("invalid_option", f"Two outputs would go to '{path}'. Give each its own file.")
            seen.add(place)
            if stream:
                continue
            protect_inputs([path], inputs)
            _require_replaceable(path)
            try:
                _stage(place, b"\n")
            finally:
                remove_unfinished()


def _reader_has_gone(error: OSError) -> bool:
    return isinstance(error, BrokenPipeError) or (_WINDOWS and error.errno == errno.EINVAL)


def _write_stdout(content: bytes) -> None:
    try:
        view = memoryview(content)
        while view:  # an unbuffered stream may take only a part
            view = view[sys.stdout.buffer.write(view) :]
        sys.stdout.buffer.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python tries again at exit
        raise


def _write_stream(path: Path, content: bytes) -> None:
    """A reader that stops early, such as `head`, is no error."""
    try:
        if path == STDOUT:
            _write_stdout(content)
            return
        # Opened anew by its name, a descriptor would get a position of its own, and later lines would overwrite ours.
        descriptor = _descriptor(path)
        with path.open("ab") if descriptor is None else open(descriptor, "wb", closefd=False) as file:
            file.write(content)
    except OSError as error:
        if not _reader_has_gone(error):
            raise


def _backup(path: Path) -> Path | None:
    if not path.exists():
        return None
    backup = _temporary(path)
    try:
        backup.hardlink_to(path)
    except OSError:  # a file system without links
        shutil.copy2(path, backup)
    return backup


def _replace_all(staged: dict[Path, Path]) -> None:
    """If one file cannot be replaced, those before it get their old contents back."""
    replaced: dict[Path, Path | None] = {}
    try:
        for path, temporary in staged.items():
            with _explaining_errors(path):
                place = path.resolve()
                backup = _backup(place) if len(replaced) < len(staged) - 1 else None
                temporary.replace(place)
                replaced[place] = backup
    except BaseException:
        for place, backup in replaced.items():
            with suppress(OSError):
                if backup is None:
                    place.unlink()
                else:
                    _unfinished.discard(backup)  # should this fail too, the old contents stay on the disk
                    backup.replace(place)
        raise


def write_all(contents: dict[Path, bytes]) -> None:
    staged = {}
    try:
        for path, content in contents.items():
            if not is_stream(path):
                with _explaining_errors(path):
                    _require_replaceable(path)
                    staged[path] = _stage(path.resolve(), content)
        for path, content in contents.items():
            if path not in staged:
                with _explaining_errors(path):
                    _write_stream(path, content)
        with _replacing:
            _replace_all(staged)
    finally:
        remove_unfinished()
