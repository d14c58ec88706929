"""Compiling inner loops with numba. Importing this costs half a second, so only kernels do."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

from surcli.base.errors import UsageError
from surcli.base.runtime import COMPILATION

Function = TypeVar("Function", bound=Callable[..., Any])

SUPPORTED = "numba>=0.61,<0.69"
"""This is the range in pyproject.toml. The kernels use private parts of numba, which any release may change."""


@contextmanager
def _relying_on_numba() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # a missing, broken or changed library can raise anything
        detail = str(error).strip().partition("\n")[0][:200]
        raise UsageError(
            "unusable_numba",
            f"This run needs numba, which is missing, broken or of a version that sur cannot use "
            f'({type(error).__name__}: {detail}).\nRun: pip uninstall numba llvmlite, then: pip install "{SUPPORTED}"',
        ) from error


with _relying_on_numba():
    from numba import njit
    from numba.core.caching import FunctionCache
    from numba.core.event import Listener, register
    from numba.core.runtime import rtsys


class _Listener(Listener):
    def on_start(self, started: Any) -> None:
        COMPILATION.begin()

    def on_end(self, ended: Any) -> None:
        COMPILATION.end()


with _relying_on_numba():
    register("numba:compile", _Listener())


class _Cache(FunctionCache):
    """A cache only saves time: one that is damaged, or cannot be written, means compiling again."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            if not hasattr(self, "_load_overload"):
                return super().load_overload(sig, target_context)
            # numba would first import all that it can compile, which takes longer than a small fit.
            # Finished machine code needs only the memory allocator.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def _kernel(function: Callable[..., Any], **options: bool) -> Any:
    # Reassociation lets sums use vector instructions; NaN and infinity keep their meaning.
    settings: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "_nrt": False, "no_cfunc_wrapper": True}
    settings.update(options)
    with _relying_on_numba():
        return njit(error_model="numpy", **settings)(function)


class _Guarded:
    """numba looks at a kernel's options only on its first call, so a change in them shows no earlier."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        self._has_run = False

    def __call__(self, *arguments: Any) -> Any:
        if self._has_run:
            return self._kernel(*arguments)
        with _relying_on_numba():
            result = self._kernel(*arguments)
        self._has_run = True
        return result

    def __getattr__(self, name: str) -> Any:
        return getattr(self._kernel, name)


def compiled(function: Function) -> Function:
    """Make a kernel that releases the GIL and is compiled once per installation, where a folder is writable.

    It cannot allocate, so its caller gives it all its arrays. Without reference counts it compiles twice as fast.
    """
    kernel = _kernel(function, nogil=True)
    with _relying_on_numba(), suppress(RuntimeError):  # raised when no cache folder is writable
        kernel._cache = _Cache(function)
    return cast(Function, _Guarded(kernel))


def inner(function: Function) -> Function:
    """Make a part of a kernel, which Python cannot call."""
    return cast(Function, _kernel(function, no_cpython_wrapper=True))
