"""A new kind of quantity is one small class, and gets the intervals that `--combine` gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

import surcli
from tests.support.common import panel


class SquaredSlopes:
    def values(self, beta):
        return beta[:, :, 1] ** 2

    def jacobian(self, beta):
        n, k = beta.shape
        return csr_array((2 * beta[:, 1], (np.arange(n), np.arange(n) * k + 1)), shape=(n, n * k))


@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": "ols"},
        {"cov": "robust"},
        {"method": "fgls", "shrink": True},
        {"method": "fgls", "cov": "bootstrap", "draws": 39},
        {"method": "uze", "cov": "finite-sample"},
    ],
)
def test_a_new_estimand_has_intervals_and_a_mean_under_every_distribution(settings):
    fit = surcli.estimate(panel(n=2 if "uze" in settings.values() else 4, k=1), combine="x1^2", **settings)
    inference = fit._estimation.inference
    for name, values in inference.intervals(SquaredSlopes()).columns().items():
        assert_allclose(values, fit.combinations[name])
    squares = inference.unshrunk.beta[:, 1] ** 2
    mean = inference.mean(SquaredSlopes())
    assert_allclose(
        [mean.estimate, mean.std_error_mean_group], [squares.mean(), squares.std(ddof=1) / len(squares) ** 0.5]
    )
    assert mean.std_error >= mean.std_error_mean_group
