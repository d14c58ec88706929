"""`sur simulate`: plan a Monte Carlo study and run it."""

from __future__ import annotations

from surcli.base.errors import Notice
from surcli.base.options.arguments import SimulateArguments
from surcli.base.options.estimation import Options
from surcli.commands.prepare import runtime_of
from surcli.commands.simulation.plan import Study, plan_study
from surcli.commands.simulation.runner import Outcomes, run_study


def simulate(given: SimulateArguments) -> tuple[Study, Outcomes, list[Notice]]:
    study = plan_study(given, given.given(Options))
    return study, *run_study(study, runtime_of(given), given.checkpoint, given.scheduler)
