"""Old runs leave Dagster's record. The lineage stays, and so does the sensor's verdict on each input."""

import shutil
import time
from pathlib import Path

import dagster as dg
import pytest

from portmort_pipeline.analysis.evaluation import ASSETS as STEPS
from portmort_pipeline.assets.as_asset import EXTRACTS
from portmort_pipeline.automation import pruning
from portmort_pipeline.automation.runs import INPUTS_TAG, JOB_NAME, next_attempt, request
from portmort_pipeline.definitions import ASSETS
from portmort_pipeline.resources.failures import BAD_INPUT_TAG
from portmort_pipeline.resources.instance import opened_instance
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import Arrival
from portmort_pipeline.store.keys import ExtractKey
from tests.automation.test_cluster import services  # noqa: F401
from tests.builders import command
from tests.homes import EARLIER, LATER

KEY, OTHER = ExtractKey.parse(EARLIER), ExtractKey.parse(LATER)
CHECK = next(dg.AssetCheckKey(dg.AssetKey(step.name), check.name) for step in STEPS.values() for check in step.checks)
SUCCESS, FAILURE = dg.DagsterRunStatus.SUCCESS, dg.DagsterRunStatus.FAILURE


class Record:
    def __init__(self, home, instance, monkeypatch):
        self.home, self.instance, self.days = home, instance, 0
        monkeypatch.setattr(pruning, "time", self)

    monotonic = staticmethod(time.monotonic)

    def time(self):
        return time.time() + self.days * 24 * 3600

    def prune(self, after_days=8, seconds=600):
        """The runs that are left, oldest first."""
        self.days += after_days
        pruning.prune_runs(self.instance, self.home, seconds)
        return [run.run_id for run in reversed(self.instance.get_runs())]

    def add(self, status=SUCCESS, inputs=None, file=None, key=KEY, bad=False):
        """As the sensor would ask for it if there are `inputs`, and else as the schedule would."""
        tags = {BAD_INPUT_TAG: "true"} if bad else {}
        if inputs:
            tags |= {INPUTS_TAG: inputs, "dagster/run_key": f"{inputs}-{next_attempt(self.instance, key, inputs)}"}
        asked = request(Arrival(key, file and Path(file)), "", **tags)
        run = dg.DagsterRun(JOB_NAME, run_config=asked.run_config, tags=asked.tags, status=status)
        return self.instance.add_run(run).run_id

    def execute(self, key=KEY, materializes=True, checks=True):
        """A real run of a stand-in for one of the assets."""
        spec = dg.AssetCheckSpec(CHECK.name, asset=CHECK.asset_key, partitions_def=EXTRACTS)

        @dg.asset(key=CHECK.asset_key, partitions_def=EXTRACTS, check_specs=[spec], output_required=False)
        def stand_in():
            if materializes:
                yield dg.MaterializeResult(check_results=[dg.AssetCheckResult(passed=True)] * checks)
            if not (materializes and checks):
                raise dg.Failure()

        job = dg.Definitions([stand_in], jobs=[dg.define_asset_job(JOB_NAME)]).resolve_job_def(JOB_NAME)
        self.instance.add_dynamic_partitions("extracts", [str(key)])
        quiet = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
        return job.execute_in_process(quiet, self.instance, str(key), raise_on_error=False).run_id


@pytest.fixture
def record(request, tmp_path, monkeypatch):
    home = Home(tmp_path).create()
    if getattr(request, "param", None) == "postgres":
        home.settings_file.write_text(request.getfixturevalue("services"))
    with opened_instance(home) as instance:
        yield Record(home, instance, monkeypatch)


def lineage(instance, assets, checks):
    """What the UI asks for."""
    latest = [
        instance.fetch_materializations(dg.AssetRecordsFilter(asset, asset_partitions=[key]), 1).records
        for asset in assets
        for key in (EARLIER, LATER)
    ]
    assert all(latest)
    return latest, sorted(instance.event_log_storage.get_asset_check_partition_info(checks), key=str)


@pytest.mark.filterwarnings("ignore::dagster.PreviewWarning")
@pytest.mark.parametrize(
    "record",
    [pytest.param("sqlite", marks=pytest.mark.whole_runs), pytest.param("postgres", marks=pytest.mark.cluster)],
    indirect=True,
)
def test_a_run_goes_with_all_that_it_stored_once_it_is_old_and_holds_no_latest_result(record):
    instance = record.instance
    replaced, other, checked = record.execute(), record.execute(OTHER), record.execute()
    materialized, failed = record.execute(checks=False), record.execute(materializes=False)
    under_way, latest = record.add(dg.DagsterRunStatus.STARTED), record.add()
    assert record.prune(after_days=6) == [replaced, other, checked, materialized, failed, under_way, latest]

    before = lineage(instance, [CHECK.asset_key], [CHECK])[0]
    assert record.prune(after_days=2) == [other, checked, materialized, under_way, latest]
    assert lineage(instance, [CHECK.asset_key], [CHECK])[0] == before
    results = instance.event_log_storage.get_asset_check_execution_history(CHECK, 10)
    # Dagster has no public way to delete a check's verdicts, so those of a deleted run stay.
    assert {each.run_id for each in results} == {replaced, other, checked, materialized, failed}
    assert [path for run in (replaced, failed) for path in record.home.dagster.rglob(f"{run}*")] == []
    assert len(instance.fetch_materializations(CHECK.asset_key, 10).records) == 3
    started = instance.fetch_run_status_changes(dg.DagsterEventType.RUN_START, 10).records
    assert {each.run_id for each in started} == {other, checked, materialized}


def test_what_was_given_up_stays_given_up(record):
    record.add(FAILURE, "under old settings", "bad.csv", bad=True)
    hopeless = [record.add(FAILURE, name, name, bad=True) for name in ("bad.csv", "worse.csv")]
    unlucky = [record.add(FAILURE, "unlucky") for _ in range(3)]
    monthly = [record.add() for _ in range(2)]
    record.add(key=OTHER)
    in_vain = [record.add(SUCCESS, "in vain", key=OTHER) for _ in range(3)]
    assert record.prune() == [*hopeless, *unlucky, monthly[-1], *in_vain]
    assert [next_attempt(record.instance, KEY, name) for name in ("bad.csv", "worse.csv", "unlucky")] == [None] * 3
    assert next_attempt(record.instance, OTHER, "in vain") is None


def test_a_later_attempt_never_takes_the_key_of_a_run_on_record(record):
    record.add(SUCCESS, "same"), record.add()
    second = record.add(SUCCESS, "same")
    assert record.prune() == [second]
    assert next_attempt(record.instance, KEY, "same") == 3


def test_with_no_time_it_goes_on_at_the_next_call_and_once_through_it_rests(record):
    kept = [[record.add(key=key) for _ in range(2)][-1] for key in (KEY, OTHER)]
    assert len(record.prune(seconds=0)) == 3
    assert record.prune(0, seconds=0) == record.prune(0, seconds=0) == kept
    latest = record.add()
    assert record.prune(0) == [*kept, latest]
    assert record.prune(1) == [kept[1], latest]


@pytest.mark.whole_runs
def test_the_lineage_of_real_runs_is_whole_afterwards(home, monkeypatch):
    shutil.rmtree(home / "results" / LATER)
    assert command(home, "run").exit_code == 0
    assets, checks = [each.key for each in ASSETS], [key for each in ASSETS for key in each.check_keys]
    with opened_instance(Home(home)) as instance:
        record, before = Record(Home(home), instance, monkeypatch), lineage(instance, assets, checks)
        earlier, _, again = record.prune(after_days=0)
        assert record.prune() == [earlier, again]
        assert lineage(instance, assets, checks) == before
        assert len(before[1]) == 2 * len(checks)
        assert all(len(instance.event_log_storage.get_asset_check_execution_history(key, 9)) == 3 for key in checks)
    assert {path.stem for path in home.glob("dagster/history/runs/*.db")} == {"index", earlier, again}
