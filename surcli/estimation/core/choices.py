"""The record of how a fit was made. `fitting/default.py` fills it in, and all later code only reads it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from surcli.base.errors import Notice
from surcli.estimation.core.system import Layout


@dataclass(frozen=True, kw_only=True)
class Choices:
    """What the user named, and what the program decided in all other places."""

    is_default: bool = False
    """Whether the choice of the method was left to the program."""
    layout: Layout = "by_unit"
    cluster: str | None = None
    serial: str = "none"
    added_lags: tuple[str, ...] = ()
    method: str = ""
    first_step: str = "ols"
    bias_correction: bool = False
    cov: str = "classical"
    correction: str = "none"
    intervals: Literal["textbook", "calibrated"] = "textbook"
    """Textbook intervals and tests take the model of the errors as known. Calibrated ones allow for estimating it."""
    inflations: tuple[str, ...] = ()
    """The steps of the calibration that widen the covariance, in their order."""
    reasons: tuple[Notice, ...] = ()

    @property
    def is_calibrated(self) -> bool:
        return self.intervals == "calibrated"
