"""These are the names of the functions that any formula may call, beside those that it shares with filters."""

from __future__ import annotations

from surcli.data.tabular.row_functions import ROW_FUNCTIONS

SCALES = ("center", "scale", "standardize")
BASES = ("poly", "bs", "cr", "cs", "cc")
CONTRASTS = (
    *(f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS", "custom")),
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
)
IN_ANY_CASE = frozenset(
    {*ROW_FUNCTIONS, *SCALES, *BASES, "lag", "diff", "mean", "median", "sd", "quantile", "percentile", "sum"}
)
"""These names may be written in upper or lower case. C and I may not, since R's c() is a list."""
