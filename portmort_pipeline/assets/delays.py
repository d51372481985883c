"""The delay in reporting deaths: what the previous extract lacked, what all of them teach, and the delay in use."""

from dataclasses import replace

import numpy as np
import pandas as pd

from portmort_pipeline.assets.inputs import carried_forward, fitter_of, learned_delay_of, study_of
from portmort_pipeline.assets.step import Outcome, step
from portmort_pipeline.checks.amounts import frozen_amounts
from portmort_pipeline.checks.check import Verdict
from portmort_pipeline.delays.comparison import compare_policies
from portmort_pipeline.delays.delay import estimate_delay
from portmort_pipeline.delays.late_reports import delay_evidence, last_three_years
from portmort_pipeline.delays.learned import learn_delay
from portmort_pipeline.delays.report_counts import whole_and_groups
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.monitoring.baseline import fit_baseline
from portmort_pipeline.monitoring.pension_increases import drift_at_death
from portmort_pipeline.report.sections.delays import delay_chart, delay_in_use_chart, ogive_chart
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.outputs import Stored
from portmort_pipeline.store.results import read_table

_COMPARED_COLUMNS = ["policy_id", "entry_date", "exit_date", "status", "date_of_birth", "gender", "amount", "client_id"]
_DEATH_COLUMNS = ["client_id", "date_of_birth", "gender", "exit_date", "notification_date", "status", "amount"]
_COMPARISONS = ["summary", "ogive", "ratio", "daily"]


@step(
    "monitoring",
    [
        *(f"delay_{name}" for name in _COMPARISONS),
        "late_reports",
        "group_late_reports",
        "extract_changes",
    ],
    ogive_chart,
)
def delay_analysis(run: ExtractRun, validated_policies: Stored, deduplicated_lives: Stored) -> Outcome:
    """Deaths reported late, reversed, redated or vanished since the previous extract.

    It also reads that extract's results, which Dagster's lineage cannot show.
    """
    outcome = _for_frozen_amounts(run, deduplicated_lives)
    if run.earlier is None:
        return replace(outcome, skipped="There is no earlier extract of this portfolio to compare with.")
    (earlier_date, folder), today = run.earlier_results(), run.key.extract_date
    earlier = read_table(folder, "policies", _COMPARED_COLUMNS)
    factors = validated_policies.value(tuple[str, ...])
    later = validated_policies.table("policies", [*_COMPARED_COLUMNS, *factors])
    rejects = pd.concat([read_table(folder, "rejects"), validated_policies.table("rejects")])
    study, history = study_of(deduplicated_lives), validated_policies.table("extract_history")
    comparison = compare_policies(
        earlier, earlier_date, later, today, rejects, study, run.settings.bandwidth, factors, history
    )

    running = {
        "late_reports": comparison.late_reports,
        "group_late_reports": comparison.group_late_reports,
    }
    tables = {name: carried_forward(folder, name, latest) for name, latest in running.items()}
    tables["extract_changes"] = comparison.changes
    counts = {name: int(comparison.summary[name].iloc[0]) for name in ("type_a", "type_c")}
    return replace(
        outcome,
        tables=tables | {f"delay_{name}": getattr(comparison, name) for name in _COMPARISONS},
        figures={"earlier_extract": str(earlier_date), **counts},
        notes=comparison.notes,
    )


def _for_frozen_amounts(run: ExtractRun, deduplicated_lives: Stored) -> Outcome:
    """With what this extract alone says of pension increases, or the reason that the check cannot be made."""
    try:
        fitter = fitter_of(run, deduplicated_lives)
        if fitter.why_no_amounts:
            return Outcome(verdicts={frozen_amounts.name: Verdict.untested("it needs the pensions of the dead")})
    except NotApplicable:
        return Outcome(verdicts={frozen_amounts.name: Verdict.untested("there is no study of the deaths")})
    parameters = {"revaluation_rate": fitter.lives.revaluation.rate}
    if drift := drift_at_death(fitter.experience):
        parameters |= {"drift": drift[0], "drift_std_error": drift[1]}
    return Outcome(check_parameters=parameters)


@step("monitoring", ["reporting_delay", "backlogs", "group_delays", "delay_evidence"], delay_chart)
def reporting_history(
    run: ExtractRun, validated_policies: Stored, deduplicated_lives: Stored, delay_analysis: Stored
) -> Outcome:
    """The share of deaths reported after each delay, learned from the extracts so far or from notification dates."""
    study, factors = study_of(deduplicated_lives), validated_policies.value(tuple[str, ...])
    between = last_three_years([delay_analysis.table(name) for name in ("late_reports", "group_late_reports")])
    if reason := study.why_unusable(run.settings):
        return Outcome(skipped=reason)
    policies = validated_policies.table("policies", [*_DEATH_COLUMNS, *factors])
    try:
        evidence, source, warnings = delay_evidence(
            policies, run.key.extract_date, between if len(between) else None, study, factors
        )
        delay = learn_delay(evidence, source)
    except NotApplicable as why:  # as on every first extract, so its check is untested and does not fail
        return Outcome(skipped=str(why))
    return Outcome(
        tables=delay.tables() | {"delay_evidence": whole_and_groups(evidence)[0]},
        value=delay,
        figures={"median_delay_days": delay.days_until(0.5), "mean_delay_days": round(delay.usual.mean_delay()[0], 1)},
        warnings=warnings,
    )


@step("monitoring", ["delay_in_use"], delay_in_use_chart, made_on_demand=True)
def delay_estimate(
    run: ExtractRun, deduplicated_lives: Stored, reporting_history: Stored, stepwise_fits: Stored, obnr_fits: Stored
) -> Outcome:
    """The one delay behind the normal deaths, the nowcast and the basis: learned if possible, or else fitted."""
    fitter = fitter_of(run, deduplicated_lives, stepwise_fits, obnr_fits)
    baseline = fit_baseline(fitter)
    delay = estimate_delay(baseline, study_of(deduplicated_lives), fitter, learned_delay_of(reporting_history))
    year = pd.DataFrame({"days": np.arange(1, 366), "reported_share": delay.share.by_day(365)[0][::-1]})
    return Outcome(
        tables={"delay_in_use": year},
        value=(baseline, delay),
        figures={"median_delay_days": round(delay.days_until(0.5), 1), "unsettled_days": round(delay.unsettled_days)},
        notes=[delay.describe()],
    )
