"""The mean over equations, the test of equal slopes, and pooled coefficients."""

import numpy as np

import surcli
from tests.support.studies import error_panel, persistent_errors


def test_a_policy_dummy_does_not_cost_the_common_factor():
    rng = np.random.default_rng(0)
    for _ in range(3):
        policy = np.arange(30) >= rng.integers(6, 24, (40, 1))
        frame = error_panel(persistent_errors(rng, 40, 30, 0.0, factors=1).cumsum(axis=1), policy.astype(float))
        assert surcli.estimate(frame, method="adaptive", serial="ar1", rho=0.99, jobs=1).n_factors >= 1
