"""Mortality in calendar time: as reported, and as it normally is."""

from portmort_pipeline.assets.inputs import lives_of, study_of
from portmort_pipeline.assets.step import Outcome, step
from portmort_pipeline.cautions import Figure
from portmort_pipeline.delays.delay import Delay
from portmort_pipeline.monitoring.baseline import Baseline
from portmort_pipeline.monitoring.hazard_series import all_lives, hazard_series
from portmort_pipeline.report.sections.nowcast import normal_deaths_chart
from portmort_pipeline.report.sections.series import hazard_chart
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.outputs import Stored


@step("monitoring", ["hazard"], hazard_chart, gives=frozenset({Figure.HAZARD}))
def nelson_aalen_series(run: ExtractRun, deduplicated_lives: Stored) -> Outcome:
    """The daily hazard in calendar time with its 95% band, for all lives and by gender and factor."""
    study = study_of(deduplicated_lives)
    series = hazard_series(lives_of(deduplicated_lives), study.dating, run.settings.bandwidth)
    everyone = all_lives(series)
    return Outcome(
        tables={"hazard": series},
        figures={"in_force": int(everyone["in_force"].iloc[-1]), "days": len(everyone)},
        check_parameters={"study": study.model_dump(mode="json"), "study_start": study.dates(run.settings)[0]},
    )


@step("monitoring", ["shocks", "normal_weeks"], normal_deaths_chart, made_on_demand=True)
def normal_deaths(run: ExtractRun, deduplicated_lives: Stored, delay_estimate: Stored) -> Outcome:
    """The deaths to expect from age, gender, trend and season, and the shocks that stand above them."""
    baseline, delay = delay_estimate.value(tuple[Baseline, Delay])
    normal = delay.normal_deaths(baseline, study_of(deduplicated_lives))
    return Outcome(
        tables={"shocks": normal.shock_table(), "normal_weeks": normal.week_table()},
        value=normal,
        figures={"shocks": len(normal.shocks), "seasonal_amplitude": round(normal.pattern.season[0], 3)},
    )
