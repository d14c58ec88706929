"""A result computes some things only on demand, through closures, which the standard pickler refuses."""

from __future__ import annotations

import io
from functools import cache
from typing import Any

import cloudpickle


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, type(cache(abs))) and "<locals>" in getattr(obj, "__qualname__", "<locals>"):
            return cache, (obj.__wrapped__,)  # a cached closure, which cloudpickle would look up by name
        return super().reducer_override(obj)


def dumps(value: Any) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer).dump(value)
    return buffer.getvalue()
