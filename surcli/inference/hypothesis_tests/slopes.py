"""Each equation's Wald test that all its coefficients but the intercept are zero, as `sureg` prints it."""

from __future__ import annotations

import numpy as np

from surcli.estimation.core.steps import Role
from surcli.inference.intervals import Inference


def slope_tests(inference: Inference) -> dict[str, list[float | None]]:
    """Return columns with an entry for each equation. The test is F where the coefficients use Student's t."""
    fit = inference.fit
    basis = fit.basis
    slopes = basis.live & ~basis.system.slots_with(Role.INTERCEPT)
    # The transform is triangular, so the slopes vanish when their part of gamma does.
    blocks = inference.covariance.blocks() * (slopes[:, :, None] & slopes[:, None, :])
    values, vectors = np.linalg.eigh(blocks)
    free = values > 1e-10 * fit.error_variances[:, None]
    squares = (basis.pad(fit.gamma)[:, None, :] @ vectors)[:, 0] ** 2
    df = free.sum(axis=1)
    statistics = np.where(df > 0, (squares / np.where(free, values, np.inf)).sum(axis=1), np.nan)
    statistics, denominators, p_values = inference.distribution.tests_by_equation(statistics, df, slopes)
    return {
        "slopes_statistic": statistics.tolist(),
        "slopes_df": df.tolist(),
        "slopes_df_denominator": [None] * len(df) if denominators is None else denominators.tolist(),
        "slopes_p_value": p_values.tolist(),
    }
