"""What Dagster shows of the assets is what they do."""

import shutil
from collections import defaultdict
from typing import get_args

import dagster as dg
import pandas as pd
import pytest

from portmort_pipeline import __version__
from portmort_pipeline.analysis import basis_steps, evaluation
from portmort_pipeline.analysis.graph import STEPS, parameters
from portmort_pipeline.analysis.settings import PortfolioSettings
from portmort_pipeline.assets import as_asset
from portmort_pipeline.definitions import ASSETS
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.models import search
from portmort_pipeline.models.fitting import fitter
from portmort_pipeline.store.work import Work
from tests.builders import command, materialize, result_table
from tests.homes import EARLIER, LATER

PARENTS = {asset.key.to_user_string(): {key.to_user_string() for key in asset.dependency_keys} for asset in ASSETS}
LIVES, FAMILY = "deduplicated_lives", {"obnr_fits", "custom_fits", "chosen_fit"}
DELAY = {LIVES, "delay_estimate", "normal_deaths"}


def test_the_asset_graph():
    assert {
        "raw_extract": set(),
        "validated_policies": {"raw_extract"},
        "deduplicated_lives": {"validated_policies"},
        "stepwise_fits": {LIVES},
        "obnr_fits": {LIVES, "stepwise_fits"},
        "amount_fit": {LIVES, "stepwise_fits"},
        "time_spline_fits": {LIVES, "amount_fit"},
        "age_spline_fits": {LIVES},
        "custom_fits": {LIVES, "amount_fit"},
        "chosen_fit": {LIVES, "time_spline_fits"},
        "model_comparison": FAMILY | {LIVES},
        "nelson_aalen_series": {LIVES},
        "delay_analysis": {"validated_policies", LIVES},
        "reporting_history": {"validated_policies", LIVES, "delay_analysis"},
        "nowcast_backtest": {LIVES, "delay_analysis", "reporting_history"},
        "delay_estimate": {LIVES, "reporting_history", "obnr_fits"},
        "normal_deaths": {LIVES, "delay_estimate"},
        "obnr_adjusted_hazards": DELAY | {"nelson_aalen_series", "nowcast_backtest"},
        "excess_deaths": {"obnr_adjusted_hazards", "normal_deaths", "delay_estimate"},
        "time_levels": DELAY | FAMILY,
        "adjusted_time_level": DELAY | {"time_levels"},
        "mortality_basis": DELAY | FAMILY,
        "scaled_table": DELAY | {"mortality_basis", "obnr_adjusted_hazards"},
        "basis_experience": DELAY | {"validated_policies", "obnr_adjusted_hazards", "scaled_table"},
        "tracing": {"validated_policies", LIVES, "delay_estimate", "obnr_adjusted_hazards", "scaled_table"},
        "report": set(PARENTS) - {"report"},
    } == PARENTS


@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
def test_each_parameter_names_a_step_of_its_type_or_a_setting_or_what_a_run_is_given(step):
    for name, kind in parameters(step.function).items():
        if name in STEPS:
            assert STEPS[name].result_type in (kind, *get_args(kind)), name
        elif name == "settings":
            assert issubclass(PortfolioSettings, kind)
        else:
            assert name in (*PortfolioSettings.model_fields, "received", "previous", "rival")
    assert step.name not in PortfolioSettings.model_fields


@pytest.mark.whole_runs
def test_each_asset_reads_the_inputs_that_it_declares_and_no_others(home, monkeypatch):
    running, read, load = [], defaultdict(set), Work.load
    shutil.rmtree(home / "work" / LATER)
    monkeypatch.setattr(as_asset.progress, "info", lambda name, **_: running.append(name))
    monkeypatch.setattr(as_asset.HomeFolder, "shared", property(lambda _: {}))  # as if each had a process of its own
    monkeypatch.setattr(Work, "load", lambda work, step: read[running[-1]].add(step.name) or load(work, step))
    assert materialize(home, LATER, PARENTS).success
    for name in evaluation.ASSETS:
        assert read[name] == PARENTS[name], name


def watch_fits(monkeypatch):
    """Return a list that gains whether ρ was held fixed in each model that is fitted."""
    fitted, find_maximum = [], fitter.find_maximum

    def watched(experience, *others):
        fitted.append(experience.known_share is not None)
        return find_maximum(experience, *others)

    for module in (fitter, search):
        monkeypatch.setattr(module, "find_maximum", watched)
    return fitted


def test_another_process_takes_the_stored_fits_and_gets_the_same_basis(home, finished, monkeypatch):
    assets, fitted = ["delay_estimate", "time_levels", "mortality_basis"], watch_fits(monkeypatch)
    for asset in assets:
        shutil.rmtree(home / "work" / LATER / asset)
    assert materialize(home, LATER, assets).success
    assert set(fitted) == {True}
    for asset, name in [("mortality_basis", "reserves"), ("time_levels", "time_level")]:
        again, first = (
            pd.read_parquet(each / "work" / LATER / asset / f"{name}.parquet") for each in (home, finished[0])
        )
        pd.testing.assert_frame_equal(again, first, check_exact=True)


@pytest.mark.whole_runs
def test_a_new_discount_rate_refits_none_of_the_family_and_gives_what_a_fresh_run_does(home, finished, monkeypatch):
    fitted, settings = watch_fits(monkeypatch), home / "portmort.toml"
    settings.write_text(settings.read_text().replace("[defaults]", "[defaults]\ndiscount_rate = 0.04"))
    assert command(home, "run").exit_code == 0
    assert set(fitted) == {True}  # the papers' basis is struck again
    reused = {name: result_table(home, LATER, name) for name in ("valuations", "factor_search", "nowcast", "checks")}
    assert reused["valuations"]["reserve"].max() < 0.8 * result_table(finished[0], LATER, "valuations")["reserve"].max()
    shutil.rmtree(home / "work" / LATER)
    assert materialize(home, LATER, PARENTS).success
    for name, table in reused.items():
        pd.testing.assert_frame_equal(table, result_table(home, LATER, name))


@pytest.mark.parametrize("change", ["a damaged table", "a setting of its own", "nothing"])
def test_a_stored_result_is_reused_only_if_nothing_that_it_rests_on_has_changed(home, change):
    if change == "a damaged table":
        (home / "work" / LATER / "nelson_aalen_series" / "hazard.parquet").write_text("damaged")
    elif change == "a setting of its own":
        settings = home / "portmort.toml"
        settings.write_text(settings.read_text().replace("[defaults]", "[defaults]\nbandwidth = 1"))
    run = materialize(home, LATER, ["raw_extract", "validated_policies", LIVES, "nelson_aalen_series"])
    (made,) = run.asset_materializations_for_node("nelson_aalen_series")
    assert ("reused" in made.metadata) == (change == "nothing")


def test_versions_follow_the_inputs(home):
    def versions(key):
        (event,) = materialize(home, key, ["raw_extract"]).get_asset_materialization_events()
        return [event.materialization.tags[f"dagster/{kind}_version"] for kind in ("code", "data")]

    first, again, other = versions(LATER), versions(LATER), versions(EARLIER)
    (home / "portmort.toml").write_text("[defaults]\nbandwidth = 0.3")
    assert first == again
    assert first[0] == __version__
    assert len({first[1], other[1], versions(LATER)[1]}) == 3


def test_each_check_shows_its_observed_value(finished):
    stored = result_table(finished[0], LATER, "checks").query("tested").set_index("check")["observed"]
    with dg.DagsterInstance.from_config(str(finished[0] / "dagster")) as instance:
        events = instance.all_logs(instance.get_runs()[0].run_id, of_type=dg.DagsterEventType.ASSET_CHECK_EVALUATION)
    results = [event.dagster_event.event_specific_data for event in events]
    shown = {each.check_name: each.metadata["observed_value"].value for each in results}  # and none that is untested
    assert shown == stored.to_dict()
    assert shown["gender_gap"] == pytest.approx(0.68, abs=0.1)  # as simulated, at the ages of most deaths


@pytest.mark.whole_runs
def test_a_step_that_does_not_apply_leaves_an_earlier_steps_table(home, monkeypatch):
    def refuse(*_):
        raise NotApplicable("No model would do.")

    shutil.rmtree(home / "work" / LATER / "mortality_basis")
    monkeypatch.setattr(basis_steps, "strike_basis", refuse)
    assert materialize(home, LATER, ["mortality_basis", "scaled_table", "report"]).success
    assert (result_table(home, LATER, "basis").empty, result_table(home, LATER, "factor_search").empty) == (True, False)
