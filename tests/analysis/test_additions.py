"""Questions that several parts ask have one answer, and each kind of addition needs one place."""

import re
import runpy
from collections import defaultdict
from itertools import pairwise
from typing import Annotated

import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from benchmarks.internals import alarms
from portmort_pipeline import findings
from portmort_pipeline.analysis import evaluation, extract_steps, graph
from portmort_pipeline.analysis.notebook import analyse
from portmort_pipeline.analysis.ranking import rank
from portmort_pipeline.checks import catalogue, series
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.terms.spec import CalendarTerm, ModelSpec
from portmort_pipeline.models.window import Window
from portmort_pipeline.report import sections
from portmort_pipeline.report.results import Results
from portmort_pipeline.statistics.poisson import season_columns
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.wording import Money
from tests.builders import GAUSSIAN_DELAY, answer_to, command, lives_of, only_extract_as_lives, result_table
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
    assert f"from {start} to {end}" in answer_to(tmp_path, key, "a shock")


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
    exec(f"class Spec(ModelSpec):\n    {examples('architecture.md', 'python')[-1]}", names)
    days = pd.date_range("2014-01-01", "2021-01-01")
    years = days.year + (days.day_of_year - 1) / 365.25
    level = pd.Series(np.exp(0.2 * np.cos(4 * np.pi * years)), days)
    lives = only_extract_as_lives(portmort.simulate(lives=20_000, daily_level=level, delay="none"))
    model = Fitter(Sample(lives, Window())).fit("mine", names["Spec"](half_yearly=True, season=True))
    found = model.parameter_table.set_index("parameter").loc[["HalfYearlyCosine", "HalfYearlySine"]]
    assert (np.abs(found["estimate"] - [0.2, 0]) < 4 * found["std_error"]).all()
    assert (found["std_error"] < 0.03).all()


def test_the_manuals_new_check_and_section_are_picked_up(finished, monkeypatch):
    *_, check_code, section_code, _ = examples("architecture.md", "python")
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


def test_the_manuals_new_step_and_finding_are_evaluated_and_ranked(small_extract, monkeypatch):
    monkeypatch.setattr(graph, "STEPS", steps := dict(graph.STEPS))
    monkeypatch.setattr(evaluation, "STEPS", steps)
    exec("\n".join(examples("architecture.md", "python")[:2]), names := vars(extract_steps) | vars(findings))
    aged = small_extract.assign(
        date_of_birth=small_extract["date_of_birth"].mask(small_extract.index < 1000, "1914-01-01")
    )
    analysis, step = analyse(lives_of(aged)), steps["very_old_lives"]
    (finding,) = analysis.findings(step, {})
    ranking = rank([(step.name, finding)], lambda _: pd.DataFrame(), Money())
    assert (step.parents, analysis[names["very_old_lives"]].findings) == (["deduplicated_lives"], (finding,))
    assert 300 < finding.facts["lives"] < 1000
    assert ranking.reliability.query("status == 'marked'")["figure"].tolist() == ["reserve", "credibility"]


def test_the_manuals_diagram_implies_the_graph():
    parents = defaultdict(set)
    for line in examples("architecture.md", "mermaid")[0].splitlines():
        for before, after in pairwise(re.findall(r"\w+", each) for each in line.split("-->")):
            for name in after:
                parents[name] |= {*before}

    def ancestors(name, of):
        return {each for parent in of(name) for each in (parent, *ancestors(parent, of))}

    for name in evaluation.ASSETS:
        assert ancestors(name, parents.__getitem__) == ancestors(name, lambda each: evaluation.ASSETS[each].parents), (
            name
        )
    assert ancestors("report", parents.__getitem__) == set(evaluation.ASSETS)
