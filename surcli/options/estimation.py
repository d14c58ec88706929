"""How to estimate. Imports no numerical library, so that the command line can start quickly."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from surcli.errors import UsageError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray
from surcli.options.checks import flag, require, require_choice

DEFAULT_SEED = 1962
DEFAULT_FOLDS = 5
RIDGE_RULES = ("sk", "shk", "sharm", "sarith", "sgeom", "skmed", "sqarith", "sqmax", "smax")
PLACEBO_KINDS = ("policy", "persistent", "white")
RHO_RULES = ("shrunk", "each", "common")
CHOICES = {
    "divisor": ("t", "geomean"),
    "criterion": ("mse", "likelihood", "ebic"),
    "solver": ("native", "sklearn"),
    "ridge_rule": RIDGE_RULES,
    "iv_step": ("textbook", "residuals"),
    "serial": ("auto", "none", "ar1", "arma11"),
    "cov": ("classical", "robust", "cluster", "hac", "bootstrap", "finite-sample"),
    "resample": ("parametric", "blocks"),
}
_RANGES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "penalty": (lambda value: 0 <= value < math.inf, "a finite number, zero or more"),
    "penalties": (lambda values: bool(values) and all(0 <= v < math.inf for v in values), "numbers, zero or more"),
    "ridge_k": (lambda value: 0 <= value < math.inf, "a finite number, zero or more"),
    "folds": (lambda value: value >= 2, "at least 2"),
    "factors": (lambda value: value == "auto" or (isinstance(value, int) and value >= 0), "'auto' or a count"),
    "group_size": (lambda value: value >= 0, "zero or more"),
    "tol": (lambda value: 0 < value < 1, "between 0 and 1"),
    "max_iter": (lambda value: value >= 1, "at least 1"),
    "rho": (
        lambda value: value in RHO_RULES if isinstance(value, str) else -1 < value < 1,
        "shrunk, each, common or a number between -1 and 1",
    ),
    "lags": (lambda value: value >= 0, "zero or more"),
    "draws": (lambda value: value >= 19, "at least 19"),
    "block_length": (lambda value: value >= 1, "at least 1"),
    "level": (lambda value: 0 < value < 1, "between 0 and 1, such as 0.95"),
    "seed": (lambda value: value >= 0, "zero or more"),
}


def _holds(valid: Callable[[Any], bool], value: Any) -> bool:
    try:
        return valid(value)
    except TypeError:  # such as a number given as text
        return False


@dataclass(frozen=True)
class Options:
    """The estimation options of `sur estimate`. None leaves the choice to the method."""

    method: str = "auto"
    sigma: NDArray[np.floating[Any]] | None = None
    omega: NDArray[np.floating[Any]] | None = None
    divisor: str | None = None
    penalty: float | None = None
    penalties: tuple[float, ...] | None = None
    criterion: str | None = None
    folds: int | None = None
    standardize: bool = True
    solver: str | None = None
    factors: int | str | None = None
    group_size: int | None = None
    ridge_rule: str | None = None
    ridge_k: float | None = None
    tol: float | None = None
    max_iter: int | None = None
    iv_step: str | None = None
    shrink: bool = False
    serial: str | None = None
    rho: str | float | None = None
    cov: str = "classical"
    lags: int | None = None
    draws: int | None = None
    resample: str | None = None
    block_length: int | None = None
    level: float = 0.95
    small: bool = False
    seed: int = DEFAULT_SEED

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) is not None:
                require_choice(flag(name), getattr(self, name), choices)
        for name, (valid, expected) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not _holds(valid, value):
                raise UsageError("invalid_option", f"{flag(name)} must be {expected}, not {value!r}.")
        for first, second in _EXCLUSIVE:
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise UsageError("invalid_option", f"{flag(first)} and {flag(second)} exclude each other.")
        for name, cov in (("lags", "hac"), ("draws", "bootstrap"), ("resample", "bootstrap")):
            require(getattr(self, name) is None or self.cov == cov, f"{flag(name)} needs --cov {cov}.")
        require(
            not self.shrink or self.cov == "classical", f"--shrink has intervals of its own, so no --cov {self.cov}."
        )
        require(self.block_length is None or self.resample == "blocks", "--block-length needs --resample blocks.")
        require(self.folds is None or self.criterion != "ebic", "--criterion ebic uses no --folds.")
        require(
            not self.small or self.cov not in ("bootstrap", "finite-sample"),
            f"--small does not apply to --cov {self.cov}, which has its own distribution.",
        )

    def method_options(self) -> set[str]:
        """The fields that were given and that only some methods honour."""
        given = (field for field in fields(self) if getattr(self, field.name) is not field.default)
        return {field.name for field in given} - _COMMON


_COMMON = {
    "method",
    "shrink",
    "serial",
    "rho",
    "cov",
    "lags",
    "draws",
    "resample",
    "block_length",
    "level",
    "small",
    "seed",
}
_EXCLUSIVE = (("sigma", "omega"), ("ridge_rule", "ridge_k"), ("penalty", "penalties"), ("penalty", "criterion"))


@dataclass(frozen=True, kw_only=True)
class Questions:
    """What is asked of a fit, as typed."""

    test: Sequence[str] = ()
    test_equal: Sequence[str] = ()
    combine: Sequence[str] = ()
