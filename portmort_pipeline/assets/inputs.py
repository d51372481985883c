"""Rebuild the domain's objects from the outputs that a step is given."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from portmort_pipeline.delays.delay import Delay
from portmort_pipeline.delays.late_reports import last_three_years
from portmort_pipeline.delays.learned import LearnedDelay
from portmort_pipeline.extracts.lives.spells import Lives, Revaluation
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.fitting.saved_solution import SavedSolution
from portmort_pipeline.models.terms.spec import ModelSpec
from portmort_pipeline.monitoring.baseline import Baseline
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.outputs import Stored
from portmort_pipeline.store.results import read_table
from portmort_pipeline.store.tables import TABLES
from portmort_pipeline.study.period import Study


@dataclass(frozen=True)
class StudiedLives:
    """The value of `deduplicated_lives`."""

    factors: tuple[str, ...]
    study: Study
    revaluation: Revaluation


def study_of(deduplicated_lives: Stored) -> Study:
    return deduplicated_lives.value(StudiedLives).study


def lives_of(deduplicated_lives: Stored) -> Lives:
    def read() -> Lives:
        spells, payments, escalation = (deduplicated_lives.table(name) for name in ("lives", "payments", "escalation"))
        studied, extract_date = deduplicated_lives.value(StudiedLives), deduplicated_lives.key.extract_date
        return Lives(
            spells,
            extract_date,
            studied.factors,
            payments=payments,
            escalation=escalation,
            revaluation=studied.revaluation,
        )

    return deduplicated_lives.derived("lives", read)


def fitter_of(run: ExtractRun, deduplicated_lives: Stored, *fits: Stored) -> Fitter:
    """It knows the solutions that these `fits` stored, and no others. Only the cutting of the spells is shared."""
    fitter = deduplicated_lives.derived(
        "fitter", lambda: Fitter.of_study(lives_of(deduplicated_lives), study_of(deduplicated_lives), run.settings)
    )
    fitter.start_from(
        solution for each in fits if not each.status().skipped for solution in each.value(list[SavedSolution])
    )
    return fitter


def chosen_of(chosen_fit: Stored, fitter: Fitter) -> ModelSpec:
    """The fitter is told its solution."""
    spec, solutions = chosen_fit.value(tuple[ModelSpec, list[SavedSolution]])
    fitter.know(solutions)
    return spec


def delay_of(delay_estimate: Stored) -> Delay:
    return delay_estimate.value(tuple[Baseline, Delay])[1]


def learned_delay_of(reporting_history: Stored) -> LearnedDelay | None:
    return None if reporting_history.status().skipped else reporting_history.value(LearnedDelay)


def carried_forward(earlier: Path, name: str, latest: pd.DataFrame) -> pd.DataFrame:
    """A running table of the previous extract's results, with the latest rows. The first release kept only some."""
    kept = [read_table(earlier, name)] if (earlier / f"{name}.parquet").exists() else []
    table = last_three_years([*kept, latest])
    return table.reindex(columns=list(TABLES[name].columns)) if len(table) else table
