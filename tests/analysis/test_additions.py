"""Questions that several parts ask have one answer, and each kind of addition needs one place."""

import runpy
from typing import Annotated

import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from benchmarks.internals import alarms
from portmort_pipeline.checks import catalogue, series
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.terms.spec import CalendarTerm, ModelSpec
from portmort_pipeline.models.window import Window
from portmort_pipeline.report import sections
from portmort_pipeline.report.results import Results
from portmort_pipeline.statistics.poisson import season_columns
from portmort_pipeline.store.keys import ExtractKey
from tests.builders import GAUSSIAN_DELAY, command, only_extract_as_lives, result_table
from tests.test_docs import examples


@pytest.mark.whole_runs
def test_a_shock_hidden_by_slow_reporting_is_in_every_list_and_raises_the_alarm(tmp_path):
    dates, key = ["2020-03-18", "2020-06-18"], "scheme/2020-06-18"
    for date, extract in portmort.simulate(
        "fra", lives=100_000, extract_dates=dates, shocks=[{"peak": "2020-04-08"}]
    ).extracts.items():
        extract.to_csv(tmp_path / f"scheme-{date}.csv", index=False)
    assert command(tmp_path, "run", *tmp_path.glob("*.csv")).exit_code == 0
    shocks, peaks = (result_table(tmp_path, key, name)[["start", "end"]] for name in ("shocks", "excess_peaks"))
    pd.testing.assert_frame_equal(shocks, peaks)
    ((start, end),) = shocks.to_numpy()
    weeks = result_table(tmp_path, key, "excess").query("in_shock")
    assert (weeks["week_start"].min(), weeks["week_end"].max()) == (start, end)
    assert str(start) < "2020-04-08" < str(end)
    assert f"from {start} to {end}" in result_table(tmp_path, key, "checks").query("not passed")["message"].item()
    assert f"from {start} to {end}" in result_table(tmp_path, key, "headline")["answer"][2]


def test_a_shock_that_one_extract_finds_only_beside_the_delay_is_listed_too():
    lives = only_extract_as_lives(portmort.simulate("fra", shocks=[{"peak": "2020-04-08"}], **GAUSSIAN_DELAY))
    nowcast = portmort.nowcast(lives)
    ((start, end),) = nowcast.excess_peaks[["start", "end"]].to_numpy()
    assert start < np.datetime64("2020-04-08") < end
    assert alarms(nowcast, lives.extract_date) == {"mortality_shock"}


def test_the_manuals_new_term_is_fitted():
    names = {
        "Annotated": Annotated,
        "CalendarTerm": CalendarTerm,
        "ModelSpec": ModelSpec,
        "season_columns": season_columns,
    }
    exec(f"class Spec(ModelSpec):\n    {examples('architecture.md', 'python')[0]}", names)
    days = pd.date_range("2014-01-01", "2021-01-01")
    years = days.year + (days.day_of_year - 1) / 365.25
    level = pd.Series(np.exp(0.2 * np.cos(4 * np.pi * years)), days)
    lives = only_extract_as_lives(portmort.simulate(lives=20_000, daily_level=level, delay="none"))
    model = Fitter(Sample(lives, Window())).fit("mine", names["Spec"](half_yearly=True, season=True))
    found = model.parameter_table.set_index("parameter").loc[["HalfYearlyCosine", "HalfYearlySine"]]
    assert (np.abs(found["estimate"] - [0.2, 0]) < 4 * found["std_error"]).all()
    assert (found["std_error"] < 0.03).all()


def test_the_manuals_new_check_and_section_are_picked_up(finished, monkeypatch):
    _, check_code, section_code = examples("architecture.md", "python")
    for module, code, name in ((series, check_code, "few_entrants"), (sections.levels, section_code, "entrants")):
        exec(code, names := dict(vars(module)))
        monkeypatch.setattr(module, name, names[name], raising=False)
    results = Results.in_folder(ExtractKey.parse(key := "scheme/2021-01-01"), finished[0] / "results" / key)
    check = runpy.run_path(catalogue.__file__)["CHECKS"]["few_entrants"]
    assert (
        check.judge(results["hazard"], most=0).observed
        == results.rows("hazard", group="all")["entrants"].tail(30).sum()
        > 0
    )
    assert [check.judge(results["hazard"], most=most).passed for most in (0, 1000)] == [False, True]
    (chart,) = runpy.run_path(sections.__file__)["SECTIONS"]["New lives"].blocks(results)
    assert chart.drawn()
