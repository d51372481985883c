"""Dagster's record in the home: at any path, and brought up to date."""

from pathlib import Path

import dagster as dg
import pytest
import yaml

from portmort_pipeline.errors import StoreError
from portmort_pipeline.resources.instance import instance_folder, opened_instance
from portmort_pipeline.store.home import Home
from tests.builders import command

PARTS = dg.DynamicPartitionsDefinition(name="parts")


@dg.asset(partitions_def=PARTS, check_specs=[dg.AssetCheckSpec("sound", asset="first")])
def first():
    yield dg.Output(1)
    yield dg.AssetCheckResult(passed=True)


@dg.asset(partitions_def=PARTS)
def second(context, first):
    context.log.info("a line")


def run_in(instance):
    instance.add_dynamic_partitions("parts", ["a"])
    return dg.materialize(
        [first, second], instance=instance, partition_key="a", resources={"io_manager": dg.mem_io_manager}
    )


@pytest.fixture(autouse=True)
def users_folder(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("HOME", str(folder := tmp_path_factory.mktemp("user")))
    return folder


@pytest.mark.parametrize("name", ["My%20Documents", "100% sure?", "a#b&c=d"])
def test_a_home_may_have_any_path(tmp_path, users_folder, name):
    with opened_instance(Home(tmp_path / name).create()) as instance:
        run_id = run_in(instance).run_id
    with dg.DagsterInstance.from_config(str(instance_folder(Home(tmp_path / name)))) as instance:  # as the UI opens it
        assert instance.get_latest_materialization_event(second.key).run_id == run_id
    assert [path.name for path in tmp_path.iterdir()] == [name]
    stored = (folder := tmp_path if "#" in name else users_folder).rglob("*.db")
    assert not list(folder.rglob("*-wal"))  # every file has been closed
    assert {"runs.db", "index.db", "schedules.db"} <= {path.name for path in stored}


def test_a_home_keeps_its_runs_when_its_path_gains_an_escape(tmp_path):
    with opened_instance(Home(tmp_path / "plain").create()) as instance:
        run_id = run_in(instance).run_id
    with opened_instance(Home((tmp_path / "plain").rename(tmp_path / "My%20Documents"))) as instance:
        assert [run.run_id for run in instance.get_runs()] == [run_id]


@pytest.mark.parametrize("layout", [{}, {"indent": 4}, {"default_flow_style": True}])
def test_the_instance_class_of_the_second_release_is_removed(tmp_path, layout):
    named = {"module": "portmort_pipeline.resources.sqlite_record", "class": "LocalInstance"}
    own = {"retention": {"sensor": {"purge_after_days": 9}}, "telemetry": {"enabled": False}}
    path = Home(tmp_path).create().dagster / "dagster.yaml"
    path.write_text("# mine\n" + yaml.safe_dump(own | {"instance_class": named}, **layout))
    with opened_instance(Home(tmp_path)) as instance:
        assert (type(instance), yaml.safe_load(path.read_text())) == (dg.DagsterInstance, own)
    assert layout or path.read_text().startswith("# mine")


@pytest.mark.whole_runs
def test_an_extract_runs_in_a_home_whose_path_has_an_escape(tmp_path, small_extract):
    small_extract.to_csv(path := tmp_path / "a 2021-01-01.csv", index=False)
    run = command(home := tmp_path / "My%20Documents", "run", path)
    assert (run.exit_code, (home / "results/a/2021-01-01/report.html").exists()) == (0, True), run.output


@pytest.mark.parametrize("own", ["# mine\ntelemetry:\n  enabled: false", "{telemetry: {enabled: false}}", ""])
def test_the_first_releases_dagster_yaml_gains_retention_and_keeps_what_it_had(tmp_path, own):
    (path := Home(tmp_path).create().dagster / "dagster.yaml").write_text(own)
    with opened_instance(Home(tmp_path)) as instance:
        assert instance.get_settings("retention")["sensor"]["purge_after_days"]["skipped"] == 1
    assert (yaml.safe_load(own) or {}).items() <= yaml.safe_load(path.read_text()).items()
    assert ("# mine" in path.read_text()) == ("# mine" in own)


def test_the_users_own_retention_stands_and_a_broken_file_is_explained(tmp_path):
    (path := Home(tmp_path).create().dagster / "dagster.yaml").write_text("retention: {sensor: {purge_after_days: 9}}")
    settings = yaml.safe_load(Path(instance_folder(Home(tmp_path)), "dagster.yaml").read_text())
    assert settings["retention"] == {"sensor": {"purge_after_days": 9}}
    path.write_text("retention: [")
    with pytest.raises(StoreError, match="not valid YAML"):
        instance_folder(Home(tmp_path))
