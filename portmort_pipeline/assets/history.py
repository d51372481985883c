"""What the earlier extracts teach: the reporting delay, and how good the earlier nowcasts were."""

import pandas as pd

from portmort_pipeline.assets.monitoring import delay_analysis
from portmort_pipeline.assets.shared import kept_for_the_run, stored_lives, stored_study
from portmort_pipeline.assets.step import Outcome, step
from portmort_pipeline.dates import to_days
from portmort_pipeline.delays.late_reports import delay_evidence
from portmort_pipeline.delays.learned import LearnedDelay, learn_delay
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.nowcasting.backtest import (
    HEADLINE_DAYS,
    ISSUED,
    fitted_against_ratio,
    score_nowcasts,
    summarise_scores,
)
from portmort_pipeline.report.sections.delays import backtest_chart, delay_chart
from portmort_pipeline.statistics.threads import single_threaded_blas
from portmort_pipeline.store.results import read_table
from portmort_pipeline.store.workbench import Workbench

_DEATH_COLUMNS = ["client_id", "date_of_birth", "gender", "exit_date", "notification_date", "status"]


@step("monitoring", [delay_analysis], ["reporting_delay", "delay_evidence"], chart=delay_chart)
def reporting_history(bench: Workbench) -> Outcome:
    """The share of deaths reported after each delay, learned from the extracts so far or from notification dates."""
    between, study = bench.table("delay_analysis", "late_reports"), stored_study(bench)
    if reason := study.why_unusable(bench.settings):
        raise NotApplicable(reason)
    policies = bench.table("validated_policies", "policies", _DEATH_COLUMNS)
    evidence, source, warnings = delay_evidence(
        policies, bench.key.extract_date, between if len(between) else None, study
    )
    with single_threaded_blas():
        delay = learn_delay(evidence)
    return Outcome(
        tables={"reporting_delay": delay.table(), "delay_evidence": evidence},
        figures={"median_delay_days": delay.days_until(0.5), "mean_delay_days": round(delay.best.mean_delay()[0], 1)},
        facts={"source": source},
        warnings=warnings,
    )


@step("monitoring", [reporting_history], ["backtest", "backtest_summary", "backtest_ratio"], chart=backtest_chart)
def nowcast_backtest(bench: Workbench) -> Outcome:
    """Every earlier nowcast, by each method and OBNR function, against the deaths reported since."""
    (earlier_date, folder), delay = bench.earlier_results(), learned_delay(bench)
    scored, headline, by_function = (read_table(folder, name) for name in ("backtest", "nowcast", "obnr_nowcasts"))
    latest = pd.concat([headline, by_function]).assign(nowcast_date=pd.Timestamp(earlier_date))
    issued = pd.concat([scored[ISSUED], latest[ISSUED]], ignore_index=True).dropna(subset="estimated")
    if issued.empty:
        raise NotApplicable("No earlier extract has a nowcast to score.")
    study, today = stored_study(bench), bench.key.extract_date
    spells = study.dating.spread_lives(stored_lives(bench)).spells
    backtest = score_nowcasts(
        issued,
        to_days(spells["exit_date"][spells["died"]]),
        today,
        delay.best.share if delay else None,
        study.holds_deaths_from,
    )
    summary, decays = summarise_scores(backtest), by_function.groupby("method", sort=False)["decay"].first()
    ratio = fitted_against_ratio(
        bench.table("delay_analysis", "delay_ratio"),
        (today - earlier_date).days,
        decays,
        read_table(folder, "reporting_delay"),
    )
    errors = summary[summary["days"] == HEADLINE_DAYS].set_index("method")["mean_absolute_error"].dropna()
    return Outcome(
        tables={"backtest": backtest, "backtest_summary": summary, "backtest_ratio": ratio},
        figures={f"error_{method}": round(float(error), 4) for method, error in errors.items()},
    )


@kept_for_the_run
def learned_delay(bench: Workbench) -> LearnedDelay | None:
    evidence = bench.table("reporting_history", "delay_evidence")
    with single_threaded_blas():
        return learn_delay(evidence) if len(evidence) else None
