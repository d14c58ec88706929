"""The public functions, one per command. The command line calls these too, so both give the same results."""

from surcli.interface.api.functions import check, compare, cv_lambda, estimate, finite_sample, predict, simulate, table

__all__ = ["check", "compare", "cv_lambda", "estimate", "finite_sample", "predict", "simulate", "table"]
