"""The tuned constants of the calibration. docs/calibration.md has the formulas that they enter."""

# The dependence that is left in the residuals

MOST_LAGS = 6
"""One lag of the autocorrelation is measured for each ten periods, up to this many."""
DEPENDENCE_LIMITS = (0.6, 9.0)
"""The factor on any variance stays within these."""

# The cost of estimating the weighting matrix

TARGET_ERROR = 0.005
"""Draws are added until a standard error has this relative simulation error. Ten seeds then span about 1.5%."""
FIRST_DRAWS = 24
MOST_DRAWS = 300
LASSO_DRAWS = 200
LASSO_EQUATION_DRAWS = 4400
"""A lasso's refit costs about ten of FGLS. Many equations need fewer draws, since they are pooled."""
MOST_CELLS = 2_400_000
"""This bounds all draws together. Long equations need few, since little of what they estimate is in doubt."""
DRAWS_PER_CONTROL = 6
"""With fewer, estimating the controls' coefficients would add more noise than they remove."""
LEAST_RATIO = 0.25
"""As a guard against noise, no standard error is more than halved."""
NOISY_ERROR = 0.05
"""A larger simulation error changes the second digit of a standard error."""
LEAST_DF = 3
"""With fewer degrees of freedom a studentised error has no variance, so the simulation does not settle."""

# The cost of estimating rho and theta

MOST_NODES = 24
LEAST_NODES = 4
CELLS_FOR_ALL_NODES = 1_000_000
"""A large panel gets fewer nodes of integration, which costs little because its posteriors are narrow."""

# Means over equations

FOR_POOLED = 1.5
"""This multiplies a pooled coefficient's excess variance, which is measured on one common series and so with few
degrees of freedom. It is the variance of Student's t with six. An unpooled mean has a second floor in the scatter of
the units.
"""
