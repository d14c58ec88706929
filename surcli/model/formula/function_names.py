"""The names of the functions that any formula may call."""

from __future__ import annotations

ELEMENTWISE = (
    *("log", "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "abs", "sin", "cos", "tanh", "arcsinh"),
    *("minimum", "maximum", "floor", "ceil", "sign", "power", "square"),
)
"""Offered without `np.`; with it, so is every other elementwise function of numpy."""
SCALES = ("center", "scale", "standardize")
BASES = ("poly", "bs", "cr", "cs", "cc")
CONTRASTS = (
    *(f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS", "custom")),
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
)
IN_ANY_CASE = frozenset(
    {
        *ELEMENTWISE,
        *SCALES,
        *BASES,
        *("ln", "exp10", "pow", "round", "clip", "where", "coalesce", "isnan", "isfinite", "lag", "diff"),
        *("mean", "median", "sd", "quantile", "percentile", "sum", "min", "max"),
    }
)
"""Not C and I, since R's c() is a list."""
