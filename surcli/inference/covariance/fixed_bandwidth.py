"""The small-sample correction of the HAC covariance that the default chooses.

As CR2 does for clusters, it removes the sandwich's bias under a working model, which here is AR(1) errors, and refers
the statistics to a distribution that allows for the sandwich's noise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from surcli.base.linalg import Array, Index, Mask, symmetric_power
from surcli.estimation.core.basis import Basis
from surcli.estimation.core.covariance import Covariance
from surcli.estimation.core.restrictions import Linear
from surcli.estimation.estimators.fit import Fit
from surcli.estimation.serial.estimation import first_order_autocorrelations
from surcli.inference.covariance.inflation import inflated
from surcli.inference.distributions import StudentT
from surcli.inference.wald import Test, hotelling_test

_LONGEST = 20_000
"""Over more periods than these the bias is negligible."""
_MOST_RATIO = 25.0
"""A direction that the residuals hardly show is left to the guard for leverage."""


@dataclass(frozen=True)
class FixedBandwidth(StudentT):
    """With the share b of the periods as its bandwidth, the covariance has about 1.5 / b degrees of freedom."""

    @classmethod
    def of(cls, basis: Basis, lags: int) -> FixedBandwidth:
        df = np.clip(np.round(1.5 * basis.system.counts / (lags + 1)).astype(np.intp), 1, basis.df)
        return cls(basis, df, int(np.median(df)))

    def wald_test(self, statistic: float, hypothesis: Linear) -> Test:
        m = len(hypothesis.target)
        return hotelling_test("wald", statistic, m, max(self.denominator, m), hypothesis.text)

    def tests_by_equation(self, statistics: Array, sizes: Index, tested: Mask) -> tuple[Array, Index, Array]:
        wishart = np.maximum(self.df, sizes)
        statistics = statistics * (wishart - sizes + 1) / (wishart * np.maximum(sizes, 1))
        return statistics, wishart - sizes + 1, fdtrc(sizes, wishart - sizes + 1, statistics)


def _times_toeplitz(rows: Array, kernel: Array) -> Array:
    """Multiply N x k x T rows by each equation's symmetric Toeplitz matrix, whose first row is in `kernel`."""
    periods = rows.shape[2]
    circulant = np.concatenate([kernel, np.zeros((len(kernel), 1)), kernel[:, :0:-1]], axis=1)
    return np.fft.irfft(np.fft.rfft(rows, 2 * periods) * np.fft.rfft(circulant)[:, None])[:, :, :periods]


def hac_bias_ratios(basis: Basis, rho: Array, lags: int) -> Array:
    """Return each equation's ratio of the true covariance Q G Q' to the sandwich's expectation Q (K * M G M) Q'.

    G is the errors' correlation over time, M makes residuals, and K holds Bartlett's weights, which multiply by
    element.
    """
    places = basis.system.times - basis.system.times[0]
    regressors = np.zeros((*basis.live.shape, places[-1] + 1))
    regressors[:, :, places] = basis.vectors
    distances = np.arange(places[-1] + 1)
    correlations = rho[:, None] ** distances
    bartlett = np.maximum(1 - distances / (lags + 1), 0.0)[None]
    spread = _times_toeplitz(regressors, correlations)
    truth = spread @ regressors.mT
    expected = _times_toeplitz(regressors, correlations * bartlett) @ regressors.mT
    taken = spread - truth @ regressors / 2  # M G M is G less Q' times this, less the transpose of that product
    for slot in range(basis.live.shape[1]):
        smoothed = _times_toeplitz(regressors * regressors[:, slot, None], bartlett)
        lost = smoothed @ (regressors * taken[:, slot, None]).mT
        expected -= lost + lost.mT
    root = symmetric_power(expected, -0.5)
    values, vectors = np.linalg.eigh(root @ truth @ root)
    return (vectors * np.clip(values, 1.0, _MOST_RATIO)[:, None]) @ vectors.mT


def unbiased_for_persistence(fit: Fit, covariance: Covariance, lags: int) -> Covariance:
    system = fit.basis.system
    if np.ptp(system.times) >= _LONGEST:
        return covariance
    return inflated(covariance, hac_bias_ratios(fit.basis, first_order_autocorrelations(fit.problem), lags))
