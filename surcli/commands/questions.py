"""What `--test`, `--test-equal`, `--combine` and `--adjust` ask of a fit."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

from surcli.base.errors import Notice, count, listing, note
from surcli.base.linalg import Index
from surcli.base.options import mention
from surcli.base.options.checks import require
from surcli.base.options.estimation import Postestimation
from surcli.estimation.core.identification import reason_not_identified
from surcli.estimation.core.restrictions import Linear
from surcli.estimation.estimators.fit import Fit
from surcli.inference.effects.combinations import combine, near_zero_denominators
from surcli.inference.effects.mean_long_runs import MeanLongRuns, has_mean_long_run
from surcli.inference.intervals import Inference
from surcli.inference.wald import Test
from surcli.model.hypotheses.coefficients import Coefficients
from surcli.model.hypotheses.functions import AGGREGATES, CoefficientFunction
from surcli.model.hypotheses.linear import parse_hypotheses
from surcli.model.hypotheses.parser import parse_combination, parse_statements


@dataclass(frozen=True)
class Questions:
    known: Coefficients
    asked: Postestimation
    nonlinear: frozenset[str]
    """The tests that are taken at their tangent."""
    linear: list[Linear] | None
    """The hypotheses, where they do not depend on the estimates."""
    families: dict[str, Index]
    """The coefficients of each `--adjust`."""
    about_means: tuple[str, ...]
    """The tests of `mean_long_run()`, which are not among those of `asked`."""

    @classmethod
    def checked(cls, known: Coefficients, asked: Postestimation) -> Questions:
        """Whatever is mistyped is found before the fit."""
        for text in asked.combine:
            parse_combination(text, MeanLongRuns(known.long_runs) if has_mean_long_run(text) else known)
        about_means = tuple(filter(has_mean_long_run, asked.test))
        for text in about_means:
            parse_statements(text, MeanLongRuns(known.long_runs))
        asked = asked.part(Postestimation, test=[text for text in asked.test if text not in about_means])
        nonlinear = {text for text in asked.test if any(part.degree > 1 for part in parse_statements(text, known))}
        ratios = {group for group in asked.test_equal if any(map(known.long_runs.is_ratio, known.split([group])))}
        tests = [text for text in asked.test if text not in nonlinear]
        linear = parse_hypotheses(known, tests, [group for group in asked.test_equal if group not in ratios])
        families = {group: known.family(group, mention("adjust")) for group in asked.adjust}
        members = [place for family in families.values() for place in family.tolist()]
        require(len(set(members)) == len(members), f"A term is in more than one {mention('adjust')}. Name it once.")
        return cls(known, asked, frozenset(nonlinear), None if nonlinear or ratios else linear, families, about_means)

    def _at(self, fit: Fit) -> Coefficients:
        """Named methods test a long run by the delta method, as other programs do."""
        return self.known.linearised_at(
            fit.beta, multiply_out=fit.choices.is_calibrated or fit.options.cov == "bootstrap"
        )

    def hypotheses(self, fit: Fit) -> list[Linear]:
        if self.linear is not None:
            return self.linear
        return parse_hypotheses(self._at(fit), self.asked.test, self.asked.test_equal)

    def tests(self, inference: Inference) -> list[Test]:
        """The F test of a tangent is not exact, and is left out."""
        tests = [
            test for test in inference.tests if not (test.name == "wald_exact" and test.hypothesis in self.nonlinear)
        ]
        return tests + [MeanLongRuns(self.known.long_runs).test(inference, text) for text in self.about_means]

    def _warn_of_added_lags(self, added: tuple[str, ...]) -> list[Notice]:
        """A sum of typed coefficients is no longer the sum over all lags."""
        if all("diff(" in term for term in added):
            return []
        functions = {text: parse_statements(text, self.known) for text in self.asked.test}
        for text in itertools.filterfalse(has_mean_long_run, self.asked.combine):
            functions[text] = [parse_combination(text, self.known).expression]
        notices = []
        for text, expressions in functions.items():
            terms = {part.column for whole in expressions for part, _ in whole.walk(whole.equations())}
            if any(term.startswith("lag(") for term in terms) and terms.isdisjoint(added):
                message = (
                    f"'{text}' names lags, but none of those that the default added: {listing(added, 12)}. Name them "
                    f"too, write long_run() or adjustment(), or fit the typed model with {mention('serial', 'none')}."
                )
                notices.append(Notice("lags_added", message))
        return notices

    def combinations(self, inference: Inference) -> tuple[list[dict[str, Any]], list[Notice]]:
        """Return their rows, and the warnings about what they or the tests divide by."""
        rows: list[dict[str, Any]] = []
        notices = self._warn_of_added_lags(inference.fit.choices.added_lags)
        unshrunk = inference.unshrunk
        for text in self.asked.combine:
            if has_mean_long_run(text):
                rows.append(MeanLongRuns(self.known.long_runs).combine(inference, text))
                notices += MeanLongRuns(self.known.long_runs).near_zero_denominators(inference, text, is_test=False)
                continue
            asked = parse_combination(text, self.known).expression
            # Shrinkage gives each unit's interval, and not the covariance between units that their mean depends on.
            is_aggregate = any(part.operation in AGGREGATES for part, _ in asked.walk(asked.equations()))
            used = unshrunk if is_aggregate else inference
            combination = parse_combination(text, self.known.linearised_at(used.fit.beta))
            new_rows, cautions = combine(used, combination)
            rows += new_rows
            notices += [*cautions, *_warn_of_lost_long_runs(combination.text, [asked], [combination.expression])]
            if "column_mean" not in text:
                notices += [
                    _note_mean_of_coefficients(name, combination.text) for name in self.known.at_means.doubtful(asked)
                ]
            if used is not inference:
                notices.append(
                    note("tests_unshrunk", f"'{combination.text}' uses the estimates before {mention('shrink')}.")
                )
        notices += _unidentified_tests(unshrunk.fit, self.hypotheses(unshrunk.fit))
        for text in self.about_means:
            notices += MeanLongRuns(self.known.long_runs).near_zero_denominators(inference, text, is_test=True)
        tested = self._at(unshrunk.fit)
        for text in (text for text in self.asked.test if text in self.nonlinear):
            parts = tested.statements(text)
            notices += _warn_of_lost_long_runs(text, self.known.statements(text), parts)
            for part in parts:
                notices += near_zero_denominators(unshrunk, part, text)
        return rows, notices


def _unidentified_tests(fit: Fit, hypotheses: list[Linear]) -> list[Notice]:
    """Such a test is still made, since the regressor that was left out is often the base of a set of dummies."""
    notices = []
    for hypothesis in hypotheses:
        if missing_terms := fit.original.basis.identification.of_rows(hypothesis.rows)[1]:
            message = (
                f"What '{hypothesis.text}' tests is not identified, because {reason_not_identified(missing_terms)}. "
                "The test holds only if what was left out has no effect, as is true of a base level."
            )
            notices.append(Notice("not_identified", message))
    return notices


def _note_mean_of_coefficients(name: str, text: str) -> Notice:
    message = (
        f"In '{text}', mean({name}) is the mean of the coefficients of '{name}' over the equations. For the mean of "
        f"the column, as in an elasticity at the mean, write column_mean({name})."
    )
    return note("mean_of_coefficients", message)


def _warn_of_lost_long_runs(
    text: str, asked: list[CoefficientFunction], answered: list[CoefficientFunction]
) -> list[Notice]:
    """Before the fit every equation has a long run, and after it only those that adjust."""

    def reach(functions: list[CoefficientFunction]) -> int:
        return max(len(equations) for whole in functions for _, equations in whole.walk(whole.equations()))

    if not (lost := reach(asked) - reach(answered)):
        return []
    return [Notice("undefined_combination", f"'{text}' leaves out {count(lost, 'equation')} without a long run.")]
