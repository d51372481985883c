"""Short ways into the parts that the notebook functions do not offer, for the benchmarks and the tests."""

from dataclasses import replace

import portmort_pipeline as portmort
from portmort_pipeline.basis.papers.timeline import Timeline
from portmort_pipeline.checks.catalogue import CHECKS
from portmort_pipeline.extracts.lives.spells import Revaluation
from portmort_pipeline.models.experience import observe
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.pension_increases import drift_at_death
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.window import Window
from portmort_pipeline.nowcasting.normal_deaths import find_normal_deaths, fit_baseline
from portmort_pipeline.nowcasting.reported_share import Share
from portmort_pipeline.study.period import find_study


def failed_checks(tables, **parameters):
    """The name of each failed check on these tables. Great Expectations is left out, as it only takes time here."""
    return {name for name, verdict in verdicts(tables, **parameters).items() if not verdict.passed}


def verdicts(tables, **parameters):
    return {
        name: check.judge(tables[check.table], **arguments_of(check, parameters))
        for name, check in CHECKS.items()
        if getattr(check, "table", None) in tables
    }


def arguments_of(check, known):
    return {each.name: known[each.name] for each in check.parameters if each.name in known}


def series_warnings(lives):
    """The failed checks among those of `nelson_aalen_series`."""
    tables = {"hazard": portmort.nelson_aalen(lives, by=()), "lives": lives.spells}
    failed = failed_checks(tables, study=find_study(lives).model_dump())
    return {name for name in failed if CHECKS[name].asset == "nelson_aalen_series"}


def alarms(nowcast, extract_date):
    tables = {"excess_peaks": nowcast.excess_peaks, "reporting_speed": nowcast.reporting_speed}
    return failed_checks(tables, extract_date=extract_date)


def drift_parameters(lives, revaluation_rate=0):
    drift = drift_at_death(observe(replace(lives, revaluation=Revaluation(revaluation_rate)), Window()))
    return {"revaluation_rate": revaluation_rate} | dict(zip(["drift", "drift_std_error"], drift or (), strict=False))


def normal_deaths_of(lives, share=None):
    """With no reporting delay, unless one is given."""
    return find_normal_deaths(fit_baseline(Fitter(Sample(lives, Window()))), share or Share.with_no_delay())


def timeline_of(lives, fit):
    return Timeline(fit._model, normal_deaths_of(lives), 0)
