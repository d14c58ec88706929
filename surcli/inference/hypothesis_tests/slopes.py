"""Each equation's Wald test that all its coefficients but the intercept are zero, as `sureg` prints it."""

from __future__ import annotations

import numpy as np
from scipy.sparse import eye_array
from scipy.special import chdtrc, fdtrc

from surcli.estimation.core.steps import Role
from surcli.estimation.estimators.fit import Fit
from surcli.inference.intervals import Inference


def slope_tests(fit: Fit, inference: Inference) -> dict[str, list[float | None]]:
    """Columns with one entry per equation: chi-squared, or F where the coefficients use Student's t."""
    basis = fit.basis
    slopes = basis.live & ~basis.system.slots_with(Role.INTERCEPT)
    # The transform is triangular, so the slopes vanish when their part of gamma does.
    blocks = inference.covariance.blocks() * (slopes[:, :, None] & slopes[:, None, :])
    values, vectors = np.linalg.eigh(blocks)
    free = values > 1e-10 * fit.error_variances[:, None]
    squares = (basis.pad(fit.gamma)[:, None, :] @ vectors)[:, 0] ** 2
    df = free.sum(axis=1)
    statistics = np.where(df > 0, (squares / np.where(free, values, np.inf)).sum(axis=1), np.nan)
    denominators = inference.df
    if inference.df is None:
        p_values = chdtrc(df, statistics)
    elif inference.satterthwaite is not None:
        rows = eye_array(len(basis.owner), format="csr")
        wishart = np.array(
            [inference.satterthwaite.joint(rows[slopes[basis.live] & (basis.owner == i)]) for i in range(len(df))]
        )
        spare = np.where(wishart >= df, wishart - df + 1, np.nan)
        statistics *= spare / (wishart * np.maximum(df, 1))
        p_values = fdtrc(df, spare, statistics)
        denominators = np.round(np.nan_to_num(spare, nan=1.0)).astype(np.intp)
    else:
        statistics /= np.maximum(df, 1)
        p_values = fdtrc(df, inference.df, statistics)
    return {
        "slopes_statistic": statistics.tolist(),
        "slopes_df": df.tolist(),
        "slopes_df_denominator": [None] * len(df) if denominators is None else denominators.tolist(),
        "slopes_p_value": p_values.tolist(),
    }
