"""A step that changes the model tells inference all it needs: its terms' roles, its cost, and how it is drawn."""

from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose

from surcli.base.options.estimation import Options
from surcli.base.options.reading import ReadOptions
from surcli.base.runtime import SERIAL
from surcli.commands.placebo import with_placebo
from surcli.commands.prepare import prepare
from surcli.estimation.core.basis import Problem, orthonormalize
from surcli.estimation.core.steps import ModelStep, Role
from surcli.estimation.fitting import pipeline
from surcli.estimation.fitting.draws import Sampler
from surcli.inference.infer import infer
from surcli.model.panel.spec import Spec
from tests.support.common import panel


def demeaned(values):
    return values - values.mean(axis=-1, keepdims=True)


class Demeaning(ModelStep):
    def lost_degrees_of_freedom(self, seen):
        return 1

    def redraw(self, draw, rng):
        return replace(draw, errors=demeaned(draw.errors))


def test_a_new_step_needs_no_change_to_inference():
    options = Options(method="ols")
    dummies = prepare(panel(t=12), Spec(), ReadOptions(), "ols").problem
    system = prepare(panel(t=12), Spec(intercept=False), ReadOptions(), "ols").problem.system
    swept = replace(system, y=demeaned(system.y), x=demeaned(system.x), steps=(Demeaning(),))
    fits = [pipeline.fit(problem, options, SERIAL) for problem in (dummies, Problem.of(orthonormalize(swept)))]
    expected, found = (infer(fit, SERIAL).coefficients for fit in fits)
    slopes = dummies.system.slots_with(Role.SLOPE).ravel()
    assert_allclose(found.std_error, expected.std_error[slopes])
    assert_allclose(found.p_value, expected.p_value[slopes])
    assert_allclose(Sampler.of(fits[1], 0).draw(0).problem.y.sum(axis=1), 0, atol=1e-12)


def test_a_role_follows_its_term_and_not_its_place():
    problem = prepare(panel(n=12, k=1), Spec(cce=True), ReadOptions(), "ols").problem
    system = with_placebo(problem, np.random.default_rng(0).normal(size=problem.y.shape)).system
    roles = {role: np.array(system.terms[0])[system.slots_with(role)[0]].tolist() for role in Role}
    assert roles == {
        Role.INTERCEPT: ["Intercept"],
        Role.SLOPE: ["x1", "(placebo)"],
        Role.COMMON_SHOCK: ["period_mean(y)", "period_mean(x1)"],
    }
