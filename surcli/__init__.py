"""Seemingly unrelated regressions. The Python API loads on first use; see docs/python.md."""

from surcli.base.version import SCHEMA_VERSION as SCHEMA_VERSION
from surcli.base.version import __version__ as __version__

TYPE_CHECKING = False  # the program handles Ctrl-C only once this file has run, so it imports nothing slow
if TYPE_CHECKING:
    from surcli.base.errors import CheckError, DataError, EstimationError, SurError, UsageError
    from surcli.estimation.precision.glasso import graphical_lasso
    from surcli.interface.api import check, compare, cv_lambda, estimate, finite_sample, predict, simulate, table
    from surcli.interface.results.check import CheckResult
    from surcli.interface.results.compare import CompareResult
    from surcli.interface.results.estimate import EstimateResult
    from surcli.interface.results.finite_sample import FiniteSampleResult
    from surcli.interface.results.predict import PredictResult
    from surcli.interface.results.selection import SelectionResult
    from surcli.interface.results.simulate import SimulateResult
    from surcli.interface.results.table import TableResult
else:

    def __getattr__(name: str) -> object:
        from importlib import import_module

        if name not in __all__:
            raise AttributeError(f"module 'surcli' has no attribute '{name}'")
        return getattr(import_module(f"surcli.{_home_of(name)}"), name)


def _home_of(name: str) -> str:
    if name.endswith("Error"):
        return "base.errors"
    if name.endswith("Result"):
        return "interface.results." + (name.removesuffix("Result").replace("Sample", "_sample").lower() or "result")
    return "estimation.precision.glasso" if name == "graphical_lasso" else "interface.api"


__all__ = [
    "CheckError",
    "CheckResult",
    "CompareResult",
    "DataError",
    "EstimateResult",
    "EstimationError",
    "FiniteSampleResult",
    "PredictResult",
    "Result",
    "SelectionResult",
    "SimulateResult",
    "SurError",
    "TableResult",
    "UsageError",
    "check",
    "compare",
    "cv_lambda",
    "estimate",
    "finite_sample",
    "graphical_lasso",
    "predict",
    "simulate",
    "table",
]


def __dir__() -> list[str]:
    return sorted([*__all__, "SCHEMA_VERSION", *(name for name in globals() if name.startswith("__"))])
