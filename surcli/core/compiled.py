"""Compiling inner loops with numba. Importing this costs half a second, so only kernels do."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from surcli.runtime import COMPILATION

Function = TypeVar("Function", bound=Callable[..., Any])


class _Listener(event.Listener):
    def on_start(self, started: Any) -> None:
        COMPILATION.begin()

    def on_end(self, ended: Any) -> None:
        COMPILATION.end()


event.register("numba:compile", _Listener())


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
    return numba.njit(error_model="numpy", **settings)(function)


def compiled(function: Function) -> Function:
    """A kernel that releases the GIL and is compiled once per installation, where a folder is writable.

    It cannot allocate, so its caller gives it all its arrays. Without reference counts it compiles twice as fast.
    """
    kernel = _kernel(function, nogil=True)
    with suppress(RuntimeError):  # raised when no cache folder is writable
        kernel._cache = _Cache(function)
    return cast(Function, kernel)


def inner(function: Function) -> Function:
    """A part of a kernel, which Python cannot call."""
    return cast(Function, _kernel(function, no_cpython_wrapper=True))
