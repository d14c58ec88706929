"""Steps that change the model before or after a method fits it: period means, a serial filter, shrinkage.

Each says here what inference must know of it, so that no code for standard errors needs a flag for any one of them.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum

import numpy as np

from surcli.base.linalg import Array, Index, Mask


class Role(Enum):
    """What a coefficient is for."""

    INTERCEPT = "the constant"
    SLOPE = "the effect of a regressor"
    COMMON_SHOCK = "the loading on a stand-in for common shocks, which is not of interest in itself"


@dataclass(frozen=True, kw_only=True)
class Draw:
    """A simulated panel while the steps build it. Its response is `mean` plus `errors`."""

    x: Array
    """N x k x T"""
    instruments: Array | None = None
    """N x L x T"""
    beta: Array
    """N x k: the true coefficients."""
    mean: Array
    """N x T: the regressors times `beta`."""
    errors: Array
    """N x T. They start as innovations that are independent over time."""
    ranks: Index
    """N: the order in which the equations take random numbers. It comes from their data and not from their names."""


class ModelStep:
    """The defaults are those of a step that only adds regressors."""

    def roles(self) -> Mapping[str, Role]:
        """Of the terms that it adds."""
        return {}

    def lost_degrees_of_freedom(self, seen: Mask) -> Index | int:
        """What each equation, observed in these N x T cells, loses besides one for each of its coefficients."""
        return 0

    def redraw(self, draw: Draw, rng: np.random.Generator) -> Draw:
        """Make in a simulated panel whatever this step takes to be random."""
        return draw

    def finish(self, draw: Draw, data: Draw) -> Draw:
        """Do to the finished panel what was done to the `data`, from which it started."""
        return draw
