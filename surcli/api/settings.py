"""Keywords to the dataclasses that the rooms below take."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

from surcli.errors import UsageError, suggestion
from surcli.formula.trust import as_typed
from surcli.options.checks import require
from surcli.options.estimation import Options

Kind = TypeVar("Kind")
_LISTS = ("x", "eq", "restrict", "pool", "penalties", "test", "test_equal", "combine", "instruments")
_INTERNAL = ("lenient", "inherited", "fitted_names")
_FORMULAS = ("formula", "eq", "instruments")


def as_tuple(value: Any) -> tuple[Any, ...]:
    if value is None:
        return ()
    value = value.tolist() if hasattr(value, "tolist") else value  # numpy and pandas have no truth value
    return (value,) if isinstance(value, str | int | float) else tuple(value)


class Settings:
    """Keyword settings, handed out to the dataclasses that have such fields."""

    def __init__(self, settings: Mapping[str, Any], *kinds: type) -> None:
        known = [field.name for kind in kinds for field in fields(kind) if field.name not in _INTERNAL]
        if unknown := settings.keys() - known:
            name = min(unknown)
            raise UsageError("invalid_option", f"There is no setting '{name}'. {suggestion(name, known)}")
        self.values: dict[str, Any] = {
            name: as_tuple(v) if name in _LISTS else v for name, v in settings.items() if v is not None
        }
        self.values |= {name: as_typed(self.values[name]) for name in _FORMULAS if name in self.values}
        if "cluster" in self.values and Options in kinds:
            self.values.setdefault("cov", "cluster")
        require(self.values.get("jobs", 1) >= 1, "--jobs must be at least 1.")

    def given(self, kind: Any) -> dict[str, Any]:
        return {field.name: self.values[field.name] for field in fields(kind) if field.name in self.values}

    def make(self, kind: type[Kind]) -> Kind:
        return kind(**self.given(kind))
