"""Each path that avoids an N x N or K x K matrix, held against the textbook formula with dense ones."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, null_space

from surcli import EstimationError
from surcli.base.linalg import correlation
from surcli.estimation.core.basis import Problem, orthonormalize
from surcli.estimation.core.covariance import Factored, Transformed
from surcli.estimation.core.gaps import Nested, Span, find_gaps
from surcli.estimation.core.gls import Joint, LeastSquares, Woodbury
from surcli.estimation.core.grouped import GroupedWeight, Groups, independent_weight
from surcli.estimation.core.iterative import conjugate_gradients
from surcli.estimation.core.restrictions import Linear
from surcli.estimation.core.system import INTERCEPT, System
from surcli.estimation.core.weight import Weight
from surcli.estimation.precision import factors, moments
from surcli.estimation.precision.groups import partition, strong_pairs
from surcli.estimation.precision.reweighted import bridged_by_factors
from surcli.inference import wald

PATTERNS = ["balanced", "holes", "staggered", "both", "nested"]


def mask(pattern, n, t, rng):
    time, observed = np.arange(t), np.ones((n, t), dtype=bool)
    if pattern in ("staggered", "both"):
        start = rng.integers(t - 10, size=(n, 1)) * (rng.random((n, 1)) < 0.7)
        observed &= (time >= start) & (time < rng.integers(start + 10, 2 * t))
    if pattern == "nested":  # no unit leaves before all have entered
        observed &= (time >= rng.integers(-3, t // 2, size=(n, 1))) & (
            time < rng.integers(3 * t // 4, t + 9, size=(n, 1))
        )
    if pattern in ("holes", "both"):
        observed &= rng.random((n, t)) > 0.04
    return observed


class Case:
    """Three interleaved groups and some factors; the second equation lacks a regressor."""

    def __init__(self, pattern, n=18, t=24, r=2):
        self.rng = rng = np.random.default_rng(0)
        self.observed, self.shape = mask(pattern, n, t, rng), (n, t)
        x, present = rng.normal(size=(n, 3, t)), np.ones((n, 3), dtype=bool)
        x[:, 0], x[1, 2], present[1, 2] = 1.0, 0.0, False
        y, observed = rng.normal(size=(n, t)) * self.observed, None if self.observed.all() else self.observed
        names, terms = tuple(map(str, range(n))), ((INTERCEPT, "a", "b"),) * n
        self.system = System(names, terms, y, x * self.observed[:, None], present, observed)
        groups = Groups(tuple(map(np.sort, np.array_split(rng.permutation(n), 3))), find_gaps(observed))
        scale = np.exp(rng.normal(size=n))
        loadings = rng.normal(size=(n, r)) * scale[:, None]
        self.sigma, parts = loadings @ loadings.T, []
        for own, gaps in zip(groups.members, groups.gaps_by_group, strict=True):
            block = np.cov(rng.normal(size=(len(own), 3 * len(own))) * scale[own, None])
            self.sigma[np.ix_(own, own)] += block
            parts.append(Weight.of_covariance(block, gaps))
        self.weights = GroupedWeight(groups, parts, loadings), Weight.of_covariance(self.sigma, groups.gaps)
        self.each = np.zeros((t, n, n))
        for period, seen in enumerate(self.observed.T):
            self.each[period][np.ix_(seen, seen)] = np.linalg.inv(self.sigma[np.ix_(seen, seen)])

    def restrictions(self, kind):
        unit = np.eye(3 * self.shape[0]).reshape(-1, 3, self.shape[0], 3)
        pooled = [(row, 0.0) for row in unit[1:, 1] - unit[0, 1]]
        local = [(row, 1.0) for row in unit[2:, 2] + 2 * unit[2:, 0]]
        typed = [(unit[:, 0].sum(axis=0), 3.0), (unit[0, 2] - unit[0, 0], 0.0), (unit[3, 0] - unit[4, 0], 0.0)]
        rows = {"pooled": pooled, "local": local, "all": pooled + local + typed, "pinned": [*pooled, (unit[5, 1], 2.0)]}
        return Linear.of(*map(np.array, zip(*rows[kind], strict=True))) if kind else None

    def gls(self, basis, ridge=None):
        """The estimate of gamma and its covariance, by the bordered normal equations."""
        owner, live = basis.owner, basis.live.ravel()
        normal = np.einsum("at,tab,bt->ab", basis.rows, self.each[:, owner][:, :, owner], basis.rows)
        right = np.einsum("at,tan,nt->a", basis.rows, self.each[:, owner], self.system.y)
        if ridge is not None:
            extra = block_diag(*ridge)[np.ix_(live, live)]
            normal, right = normal + extra, right + extra @ Problem.of(basis).gamma
        if basis.restrictions is not None:
            rows = (basis.restrictions.rows @ block_diag(*basis.transform))[:, live]
            normal = np.block([[normal, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
            right = np.r_[right, basis.restrictions.target]
        inverse = np.linalg.inv(normal)[: len(owner)]
        return inverse @ right, inverse[:, : len(owner)]


def assert_covariance(found, expected):
    basis, index = found.basis, np.array([7, 0, 3, 20, 4])
    assert_allclose(found.times(np.eye(len(expected))), expected, atol=1e-9)
    assert_allclose(found.select(index), expected[np.ix_(index, index)], atol=1e-9)
    padded = basis.pad(basis.pad(expected).transpose(2, 0, 1))
    assert_allclose(found.blocks(), np.einsum("nanb->nab", padded), atol=1e-9)


@pytest.mark.parametrize("r", [0, 2])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_both_weights_equal_the_inverse_of_each_periods_covariance(pattern, r):
    case = Case(pattern, n=120, t=48, r=r)
    y, (n, t) = case.system.y, case.shape
    applied = np.einsum("tij,jt->it", case.each, y)
    volume = sum(np.linalg.slogdet(case.sigma[np.ix_(seen, seen)])[1] for seen in case.observed.T)
    for weight in case.weights:
        assert_allclose(weight.apply(y), applied, atol=1e-8)
        assert_allclose(weight.diagonals(t), np.einsum("tii->it", case.each), atol=1e-8)
        assert weight.deviance(y) == pytest.approx(np.vdot(y, applied) + volume)
        root = weight.colour(np.eye(n))
        for matrix in (root @ root.T, weight.spread(np.eye(n)), weight.sigma, np.linalg.inv(weight.omega)):
            assert_allclose(matrix, case.sigma, atol=1e-8)
        assert_allclose([weight.variances, weight.precisions], [np.diag(case.sigma), np.diag(weight.omega)])
    if pattern != "balanced":
        filled = case.sigma @ applied
        expected = filled @ filled.T + t * case.sigma - case.sigma @ case.each.sum(axis=0) @ case.sigma
        for weight in case.weights:
            c, deviations = moments.expected_correlation(y, weight)
            assert_allclose(t * (c @ np.eye(n)) * np.outer(deviations, deviations), expected, atol=1e-6)
            groups = case.weights[0].groups
            assert_allclose(moments.within(c, groups, 1), (c @ np.eye(n))[np.ix_(*groups.members[1:2] * 2)], atol=1e-12)


def test_independent_errors_give_least_squares_also_with_shared_regressors():
    case = Case("balanced", n=70)
    x, variances = np.repeat(case.system.x[:1], 70, axis=0), np.diag(case.sigma)
    for system in (case.system, replace(case.system, x=x, present=np.ones((70, 3), dtype=bool))):
        basis = orthonormalize(system)
        step = Woodbury(basis, independent_weight(variances, basis.gaps))
        assert_covariance(step.classical(), np.diag(variances[basis.owner]))
        expected = basis.gram() * case.sigma[np.ix_(basis.owner, basis.owner)]
        assert_covariance(LeastSquares(basis, Weight.of_covariance(case.sigma)).classical(), expected)


def test_units_that_only_enter_or_only_leave_need_one_factorisation_each():
    case = Case("nested", n=60, t=80)
    weight = case.weights[1]
    assert [type(part) for part in weight.gaps.parts] == [Nested, Nested]
    assert_allclose(weight.diagonals(80), np.einsum("tii->it", case.each), atol=1e-7)


def test_units_that_enter_and_leave_share_their_factorisations():
    def sizes(parts):
        for part in parts:
            if isinstance(part, Span):
                yield from [len(part.absent), *sizes(part.parts)]
            else:
                yield from [len(part.places)] if isinstance(part, Nested) else part.real.sum(axis=1)

    observed = mask("staggered", 400, 300, np.random.default_rng(0))
    assert sum(size**3 for size in sizes(find_gaps(observed).parts)) < 0.03 * ((~observed).sum(axis=0) ** 3).sum()


@pytest.mark.parametrize("kind", [None, "pooled", "local", "all", "pinned"])
@pytest.mark.parametrize(("pattern", "n", "r"), [("balanced", 18, 2), ("holes", 18, 0), ("both", 60, 2)])
def test_every_step_solves_the_normal_equations(pattern, n, r, kind):
    case = Case(pattern, n, r=r)
    basis, (grouped, dense) = orthonormalize(case.system, case.restrictions(kind)), case.weights
    problem, roots = Problem.of(basis), case.rng.normal(size=(n, 3, 2))
    for ridge in (None, roots @ roots.mT):
        gamma, covariance = case.gls(basis, ridge)
        for step in (Woodbury(basis, grouped, ridge), Joint(basis, grouped, ridge), Joint(basis, dense, ridge)):
            assert_allclose(step.solve(problem), gamma, atol=1e-8)
            assert_covariance(step.classical(), covariance)
            assert_allclose(step.influence(problem.residuals).sum(axis=1), gamma - problem.gamma, atol=1e-8)


@pytest.mark.parametrize("kind", [None, "all"])
def test_conjugate_gradients_reach_the_same_estimate(kind):
    case = Case("holes")
    problem = Problem.of(orthonormalize(case.system, case.restrictions(kind)))
    found = conjugate_gradients(problem, case.weights[0], problem.gamma, 1e-9)
    assert_allclose(found, case.gls(problem.basis)[0], atol=1e-6)


@pytest.mark.parametrize("kind", ["pooled", "local", "all", "pinned"])
def test_restricted_least_squares_is_a_projection(kind):
    case = Case("holes")
    basis = orthonormalize(case.system, case.restrictions(kind))
    free = null_space(basis.on_gamma(basis.restrictions))
    projector, whole = free @ free.T, basis.gram() * case.sigma[np.ix_(basis.owner, basis.owner)]
    step = LeastSquares(basis, Weight.of_covariance(case.sigma))
    assert_covariance(step.classical(), projector @ whole @ projector)
    assert (basis.fixed == (np.abs(basis.to_beta(free)).max(axis=1) < 1e-10)).all()


def test_restrictions_on_a_subset_are_what_the_others_cannot_absorb():
    linear, slots = Case("balanced").restrictions("all"), np.ones((18, 3), dtype=bool)
    slots[0], slots[7, 2] = False, False
    full = np.column_stack([linear.rows.toarray(), linear.target])
    expected = null_space(full[:, :-1][:, ~slots.ravel()].T).T @ full
    kept = linear.within(slots)
    found = np.column_stack([kept.rows.toarray(), kept.target])
    assert len(found) == len(expected) == np.linalg.matrix_rank(np.vstack([found, expected]), tol=1e-9)
    assert (kept.widened(5).involved() == np.pad(kept.involved(), ((0, 0), (0, 2)))).all()


@pytest.mark.parametrize("kind", ["pooled", "local", "all"])
def test_an_iterated_wald_statistic_equals_its_formula(kind, monkeypatch):
    case = Case("holes", n=60)
    basis, hypothesis = orthonormalize(case.system), case.restrictions(kind)
    (gamma, covariance), stretch = case.gls(basis), case.rng.uniform(1, 2, len(basis.owner))
    rows = basis.on_gamma(hypothesis)
    distance = rows @ gamma - hypothesis.target
    expected = distance @ np.linalg.solve(rows * stretch @ covariance @ (rows * stretch).T, distance)
    operator = Transformed(
        basis,
        Woodbury(basis, case.weights[0]).classical(),
        basis.pad(stretch)[:, :, None] * np.eye(basis.live.shape[1]),
    )
    monkeypatch.setattr(wald, "_ITERATE_FROM", 0)
    mean = replace(hypothesis, rows=type(hypothesis.rows)(hypothesis.rows.sum(axis=0)[None]), target=np.zeros(1))
    row = rows.sum(axis=0)
    ratio = (row @ gamma) ** 2 / (row * stretch @ covariance @ (row * stretch))
    assert wald._direct(mean, np.array([row @ gamma]), operator) == pytest.approx(ratio)
    monkeypatch.setattr(wald, "_direct", None)
    assert wald.wald_statistic(hypothesis, basis.to_beta(gamma), operator) == pytest.approx(expected, rel=1e-9)
    with pytest.raises(EstimationError, match="more constraints than"):
        wald.wald_statistic(hypothesis, basis.to_beta(gamma), Factored.of_root(basis, covariance[:, :20]))


def test_factors_from_the_gram_matrix_are_those_of_the_correlation_matrix():
    rng = np.random.default_rng(0)
    residuals = rng.normal(size=(150, 2)) @ rng.normal(size=(2, 30)) + rng.normal(size=(150, 30))
    rooted, _ = moments.sample_correlation(residuals)
    assert isinstance(rooted, moments.Rooted)
    full = rooted @ np.eye(150)
    assert factors.candidate_counts(rooted, 30) == factors.candidate_counts(full, 30) == [2]
    first, second = (factors.factor_model(c, 2).loadings for c in (rooted, full))
    assert_allclose(first @ first.T, second @ second.T, atol=1e-9)


def test_the_rough_covariance_of_a_staggered_panel_gives_a_sum_the_variance_that_em_does():
    case, rng = Case("staggered", n=200, t=100), np.random.default_rng(1)
    errors = rng.normal(1, 0.3, (200, 1)) * rng.normal(size=100) + rng.normal(size=(200, 100))
    problem = Problem.of(orthonormalize(case.system), errors * case.observed)
    variances = (problem.residuals**2).sum(axis=1) / problem.basis.df
    sigma = bridged_by_factors(problem, variances).spread(np.eye(200))
    assert_allclose(np.diag(sigma), variances)
    em = correlation(problem.covariance(tol=1e-2)[0])[0] * np.sqrt(np.outer(variances, variances))
    assert sigma.sum() == pytest.approx(em.sum(), rel=0.05)


def test_groups_keep_linked_equations_together():
    rng = np.random.default_rng(0)
    industry = rng.permutation(1500) // 10
    residuals = rng.normal(size=(150, 100))[industry] + rng.normal(size=(1500, 100))
    pairs = strong_pairs(residuals, 100)
    squares = np.triu(np.corrcoef(residuals), 1) ** 2
    assert set(zip(*np.nonzero(squares > 0.15), strict=True)) <= set(zip(pairs.first, pairs.second, strict=True))
    groups = partition(pairs, 64)
    assert (np.sort(np.concatenate(groups)) == np.arange(1500)).all()
    assert max(map(len, groups)) <= 64
    assert sum(len(set(industry[members])) for members in groups) == 150
