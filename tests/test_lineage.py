"""What Dagster shows of the assets is what they do."""

import shutil
from collections import defaultdict

import dagster as dg
import pandas as pd
import pytest

from portmort_pipeline import __version__
from portmort_pipeline.assets import as_asset
from portmort_pipeline.assets.step import STEPS
from portmort_pipeline.definitions import ASSETS
from portmort_pipeline.models.fitting import fitter
from portmort_pipeline.store.outputs import Stored
from tests.builders import materialize, result_table
from tests.homes import EARLIER, LATER

PARENTS = {asset.key.to_user_string(): {key.to_user_string() for key in asset.dependency_keys} for asset in ASSETS}
FITS = {"stepwise_fits", "obnr_fits", "amount_fit", "time_spline_fits", "custom_fits"}
FOR_THE_BASIS = FITS | {"deduplicated_lives", "chosen_fit", "model_comparison", "delay_estimate", "normal_deaths"}


def test_the_asset_graph():
    assert {
        "raw_extract": set(),
        "validated_policies": {"raw_extract"},
        "deduplicated_lives": {"validated_policies"},
        "nelson_aalen_series": {"deduplicated_lives"},
        "delay_analysis": {"validated_policies", "deduplicated_lives"},
        "reporting_history": {"validated_policies", "deduplicated_lives", "delay_analysis"},
        "nowcast_backtest": {"deduplicated_lives", "delay_analysis", "reporting_history"},
        "amount_fit": {"deduplicated_lives"},
        "stepwise_fits": {"deduplicated_lives", "amount_fit", "nelson_aalen_series"},
        "obnr_fits": {"deduplicated_lives", "amount_fit", "stepwise_fits"},
        "time_spline_fits": {"deduplicated_lives", "amount_fit"},
        "custom_fits": {"deduplicated_lives", "amount_fit"},
        "age_spline_fits": {"deduplicated_lives"},
        "chosen_fit": {"deduplicated_lives", "amount_fit", "time_spline_fits"},
        "model_comparison": FITS | {"deduplicated_lives", "chosen_fit"},
        "delay_estimate": {"deduplicated_lives", "reporting_history", "stepwise_fits", "obnr_fits"},
        "normal_deaths": {"deduplicated_lives", "delay_estimate"},
        "time_levels": FOR_THE_BASIS,
        "mortality_basis": FOR_THE_BASIS,
        "scaled_table": {
            "deduplicated_lives",
            "delay_estimate",
            "normal_deaths",
            "mortality_basis",
            "obnr_adjusted_hazards",
        },
        "adjusted_time_level": {"deduplicated_lives", "delay_estimate", "normal_deaths", "time_levels"},
        "obnr_adjusted_hazards": {
            "deduplicated_lives",
            "nelson_aalen_series",
            "delay_estimate",
            "normal_deaths",
            "nowcast_backtest",
        },
        "excess_deaths": {"obnr_adjusted_hazards", "normal_deaths"},
        "report": set(PARENTS) - {"report"},
    } == PARENTS


@pytest.mark.whole_runs
def test_each_asset_reads_the_inputs_that_it_declares_and_no_others(home, monkeypatch):
    running, read = [], defaultdict(set)
    monkeypatch.setattr(as_asset.progress, "info", lambda name, **_: running.append(name))

    def watch(method):
        def watched(stored, *arguments):
            if arguments[:1] != ("cautions",):  # those of all that is upstream are shown beside an asset's figures
                read[running[-1]].add(stored.asset)
            return method(stored, *arguments)

        return watched

    for name in ("table", "value", "derived"):
        monkeypatch.setattr(Stored, name, watch(getattr(Stored, name)))
    assert materialize(home, LATER, PARENTS).success
    for name in set(PARENTS) - {"report"}:  # which takes the files whole
        assert read[name] == PARENTS[name] - set(STEPS[name].marked_by), name


def test_another_process_takes_the_stored_fits_and_gets_the_same_basis(home, finished, monkeypatch):
    find_maximum = fitter.find_maximum

    def only_with_known_share(experience, *others):
        assert experience.known_share is not None, "A model was fitted again"
        return find_maximum(experience, *others)

    monkeypatch.setattr(fitter, "find_maximum", only_with_known_share)
    assert materialize(home, LATER, ["delay_estimate", "time_levels", "mortality_basis"]).success
    for asset, name in [("mortality_basis", "reserves"), ("time_levels", "time_level")]:
        again, first = (
            pd.read_parquet(each / "work" / LATER / asset / f"{name}.parquet") for each in (home, finished[0])
        )
        pd.testing.assert_frame_equal(again, first, check_exact=True)


@pytest.mark.whole_runs
def test_a_selection_of_only_the_released_assets_still_runs(home, finished):
    shutil.rmtree(home / "work" / LATER)
    assert materialize(
        home, LATER, ["raw_extract", "validated_policies", "deduplicated_lives", "stepwise_fits"]
    ).success
    assert materialize(home, LATER, set(PARENTS) - {"delay_estimate", "normal_deaths"}).success
    for name in ("nowcast", "reserves"):
        pd.testing.assert_frame_equal(result_table(home, LATER, name), result_table(finished[0], LATER, name))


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
