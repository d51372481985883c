"""The sensor, the schedule and the webhook, driven tick by tick."""

import json
import shutil
import subprocess
import sys
import time
from datetime import UTC, datetime

import dagster as dg
import psutil
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.automation import sensor
from portmort_pipeline.automation.runs import JOB_NAME, run_tags
from portmort_pipeline.cli import running
from portmort_pipeline.definitions import build_definitions
from portmort_pipeline.report.publish import refresh_overviews
from portmort_pipeline.resources.instance import instance_folder
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from tests.builders import command
from tests.homes import EARLIER, LATER
from tests.services import assert_same_results, free_port

TINY = "commencement_date,end_date,status\n2016-01-01,,alive\n"


class Daemon:
    """Each tick is a minute after the last."""

    def __init__(self, home, monkeypatch):
        self.definitions, self.cursor, self.now = build_definitions(home), None, time.time()
        self.instance = dg.DagsterInstance.from_config(str(instance_folder(Home(home).create())))
        monkeypatch.setattr(sensor, "time", self)

    monotonic = staticmethod(time.monotonic)

    def time(self):
        return self.now

    def tick(self):
        self.now += 60
        context = dg.build_sensor_context(self.instance, self.cursor, definitions=self.definitions)
        result = self.definitions.resolve_sensor_def("extract_arrived").evaluate_tick(context)
        self.cursor = result.cursor
        for request in result.dynamic_partitions_requests:
            self.instance.add_dynamic_partitions("extracts", request.partition_keys)
        return result.run_requests

    def run_until_idle(self):
        """The key of each run, and whether it succeeded."""
        job, runs = self.definitions.resolve_job_def(JOB_NAME), []
        while requests := self.tick() or self.tick():
            for each in requests:
                result = job.execute_in_process(
                    each.run_config, self.instance, each.partition_key, False, tags=each.tags
                )
                runs.append((each.partition_key, result.success))
            assert len(runs) < 20
        return runs


@pytest.mark.whole_runs
def test_a_file_runs_once_it_has_stopped_growing_and_the_same_bytes_never_again(tmp_path, monkeypatch):
    daemon = Daemon(tmp_path, monkeypatch)
    (folder := tmp_path / "inbox" / "a").mkdir()
    for name in ("~$2021-02-01.xlsx", ".~lock.2021-02-01.csv#", "2021-02-01.csv.part", "2021-02-01.TMP"):
        (folder / name).write_text(TINY)
    for rows in range(1, 4):
        (folder / "2021-01-01.csv").write_text(TINY + "2017-01-01,,alive\n" * rows)
        assert daemon.tick() == []
    assert daemon.run_until_idle() == [("a/2021-01-01", True)]
    shutil.copy(folder / "2021-01-01.csv", folder / "copy of 2021-01-01.csv")
    shutil.copy(folder / "2021-01-01.csv", folder / "latest.csv")
    shutil.rmtree(tmp_path / "work")
    assert daemon.run_until_idle() == []


@pytest.mark.whole_runs
def test_bad_files_fail_once_hold_up_nothing_and_are_told_to_the_webhook(tmp_path, monkeypatch, webhook):
    (tmp_path / "portmort.toml").write_text(webhook[0])
    daemon = Daemon(tmp_path, monkeypatch)
    (folder := tmp_path / "inbox" / "a").mkdir()
    (folder / "2020-11-01.csv").write_text(TINY.replace("alive", "T"))
    (folder / "2020-12-01.csv").write_text(TINY.replace("2016", "2030"))
    (folder / "2021-01-01.csv").write_text(TINY)
    (folder / "notes.txt").write_text("Dear actuary")
    assert [success for _, success in daemon.run_until_idle()][:3] == [False, False, True]
    assert [message["event"] for message in webhook[1]] == ["failed", "failed", "blocked"]
    assert "notes.txt: " in webhook[1][0]["text"]
    assert "'T' (1 rows)" in webhook[1][1]["text"]
    assert sorted(daemon.instance.get_dynamic_partitions("extracts")) == ["a/2020-12-01", "a/2021-01-01"]

    (tmp_path / "portmort.toml").write_text(webhook[0] + '[defaults]\nstatuses = { T = "alive" }')
    # New settings might have mended the blocked extract too, so it is tried again in its turn.
    assert daemon.run_until_idle()[:3] == [("a/2020-11-01", True), ("a/2020-12-01", False), ("a/2021-01-01", True)]
    assert len(webhook[1]) == 3


@pytest.mark.whole_runs
def test_an_older_extract_that_comes_late_refreshes_the_later_one(finished, home, monkeypatch):
    for area in ("results", "archive", "work"):
        shutil.rmtree(home / area / EARLIER)
    late = (home / "inbox/scheme/export 2020-10-01.csv").rename(home / "late.csv")
    daemon = Daemon(home, monkeypatch)
    assert daemon.run_until_idle() == [(LATER, True)]
    late.rename(home / "inbox/scheme/export 2020-10-01.csv")
    assert daemon.run_until_idle() == [(EARLIER, True), (LATER, True)]
    assert_same_results(home, finished[0])


def test_the_sensor_the_schedule_and_the_command_agree_on_what_is_due(home, monkeypatch):
    def commanded():
        asked = []
        monkeypatch.setattr(
            running, "run_arrivals", lambda _, due, __: asked.extend(str(each.key) for own in due for each in own) or 0
        )
        assert command(home, "run").exit_code == 0
        return asked

    daemon = Daemon(home, monkeypatch)
    assert commanded() == daemon.tick() == daemon.tick() == []
    (home / "portmort.toml").write_text("[defaults]\nbandwidth = 0.2")
    with dg.build_schedule_context(daemon.instance, repository_def=daemon.definitions.get_repository_def()) as context:
        scheduled = daemon.definitions.resolve_schedule_def("monthly_refresh").evaluate_tick(context).run_requests
    assert commanded() == [each.partition_key for each in scheduled] == [EARLIER, LATER]
    assert [each.partition_key for each in daemon.tick()] == [EARLIER]  # it starts one at a time


def test_the_sensor_gives_up_on_runs_that_succeed_and_leave_the_results_stale(home, monkeypatch):
    daemon, started = Daemon(home, monkeypatch), []
    (home / "portmort.toml").write_text("[defaults]\nbandwidth = 0.2")
    while (requests := daemon.tick() or daemon.tick()) and len(started) < 10:
        job, tags = daemon.definitions.resolve_job_def(JOB_NAME), requests[0].tags
        daemon.instance.create_run_for_job(job, tags=tags, status=dg.DagsterRunStatus.SUCCESS)
        started.append(requests[0].partition_key)
    assert started == [EARLIER] * 3 + [LATER] * 3


@pytest.mark.parametrize("end", ["killed", "launched from the UI", "marked by the code server", "its number reused"])
def test_a_run_whose_process_died_is_failed_and_told_once_and_holds_up_nothing(tmp_path, monkeypatch, webhook, end):
    (tmp_path / "portmort.toml").write_text(webhook[0])
    daemon, key = Daemon(tmp_path, monkeypatch), ExtractKey.parse("a/2021-01-01")
    (tmp_path / "inbox" / "a 2021-01-01.csv").write_text(TINY)
    job = daemon.definitions.resolve_job_def(JOB_NAME)
    tags = run_tags(key) if end == "killed" else {"dagster/partition": str(key)}
    run = daemon.instance.create_run_for_job(job, tags=tags)
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as process:
        daemon.instance.report_dagster_event(dg.DagsterEvent("PIPELINE_START", JOB_NAME, pid=process.pid), run.run_id)
        assert daemon.tick() == daemon.tick() == webhook[1] == []
        if end == "its number reused":
            monkeypatch.setattr(psutil.Process, "create_time", lambda _: time.time() + 3600)
            assert len(daemon.tick()) == 1
        process.kill()
    if end == "marked by the code server":
        daemon.instance.report_run_failed(run)
    assert len(daemon.tick()) == len(daemon.tick()) == 1
    assert daemon.instance.get_run_by_id(run.run_id).is_failure
    assert [(message["event"], "cut off" in message["text"]) for message in webhook[1]] == [("failed", True)]


def test_the_schedule_refreshes_the_latest_and_the_stale_and_reports_the_overdue(home, webhook):
    def tick(day):
        definitions = build_definitions(home)
        with dg.DagsterInstance.from_config(str(home / "dagster")) as instance:
            when, repository = datetime.fromisoformat(day).replace(tzinfo=UTC), definitions.get_repository_def()
            schedule = definitions.resolve_schedule_def("monthly_refresh")
            with dg.build_schedule_context(instance, when, repository_def=repository) as context:
                before = (home / "index.html").read_bytes()
                requests = schedule.evaluate_tick(context).run_requests
            assert ((home / "index.html").read_bytes(), webhook[1]) == (before, [])  # so a preview does nothing
            job, first = definitions.resolve_job_def(JOB_NAME), [dg.AssetKey("raw_extract")]
            for each in requests:
                job.execute_in_process(None, instance, each.partition_key, asset_selection=first, tags=each.tags)
        refresh_overviews(Home(home))
        return schedule.cron_schedule, schedule.execution_timezone, [each.partition_key for each in requests]

    settings = home / "portmort.toml"
    settings.write_text(settings.read_text() + webhook[0] + 'cron = "30 7 2 * *"\ntime_zone = "Europe/Paris"')
    assert tick("2021-04-02") == ("30 7 2 * *", "Europe/Paris", [LATER])
    assert webhook[1] == []  # its extracts are quarterly
    settings.write_text(webhook[0] + "[defaults]\nbandwidth = 0.2")
    assert tick("2021-05-02")[2] == [EARLIER, LATER]
    assert [(message["event"], message["portfolio"]) for message in webhook[1]] == [("overdue", "scheme")]
    assert "overdue" in (home / "index.html").read_text()


@pytest.mark.whole_runs
def test_a_shock_is_told_once_and_a_dead_webhook_fails_no_run(tmp_path, webhook):
    shock = {"peak": "2020-10-25", "multiplier": 4}
    (extract,) = portmort.simulate(lives=6000, shocks=[shock]).extracts.values()
    extract.to_csv(path := tmp_path / "a 2021-01-01.csv", index=False)
    for setting in (f'[automation]\nwebhook = "http://127.0.0.1:{free_port()}"', webhook[0], webhook[0]):
        (tmp_path / "portmort.toml").write_text(setting)
        assert command(tmp_path, "run", path).exit_code == 0
    assert [message["event"] for message in webhook[1]] == ["shock"]
    assert "secret" not in json.dumps(json.loads((tmp_path / "results/a/2021-01-01/manifest.json").read_text()))


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ('cron = "monthly"', "minute, hour"),
        ('time_zone = "Paris"', "no time zone"),
        ('webhook = "x"', "https://"),
        ('cronn = ""', "mean 'cron'"),
    ],
)
def test_bad_settings_for_automation(tmp_path, setting, words):
    (tmp_path / "portmort.toml").write_text(f"[automation]\n{setting}")
    run = command(tmp_path, "run")
    assert (run.exit_code, words in run.output) == (2, True), run.output
