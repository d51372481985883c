"""What a tick reads, writes and says does not grow with the home. The extracts are made up, and none is run."""

import json
import os
import re
import shutil
import time
from datetime import date

import dagster as dg
import pytest

from portmort_pipeline.automation import schedule, sensor
from portmort_pipeline.automation.runs import JOB_NAME
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.resources.failures import BAD_INPUT_TAG
from portmort_pipeline.resources.instance import opened_instance
from portmort_pipeline.store import archive, known_files
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.results import COMPLETE, MANIFEST
from portmort_pipeline.store.settings import Automation
from tests.automation.test_automation import TINY
from tests.pages import words_of

NAMES, DAYS = [f"scheme {number}" for number in range(5)], [date(2021, 1, 1), date(2021, 2, 1)]
NEW_SETTINGS = "[defaults]\nbandwidth = 0.2"


class Daemon:
    """Each tick is a minute after the last, and by a new sensor, as if its process had been restarted."""

    def __init__(self, home, instance, monkeypatch):
        self.home, self.instance, self.now = home, instance, time.time()
        monkeypatch.setattr(sensor, "time", self)

    monotonic = staticmethod(time.monotonic)

    def time(self):
        return self.now

    def evaluate(self, cursor=None):
        self.now += 60
        return sensor.arrival_sensor(self.home).evaluate_tick(dg.build_sensor_context(self.instance, cursor))

    def tick(self):
        return self.evaluate().run_requests


@pytest.fixture(scope="module")
def shared_instance(tmp_path_factory):
    with opened_instance(Home(tmp_path_factory.mktemp("record")).create()) as instance:
        yield instance


@pytest.fixture
def instance(shared_instance):
    shared_instance.run_storage.wipe()
    return shared_instance


@pytest.fixture
def large(tmp_path):
    home = Home(tmp_path).create()
    for key in (ExtractKey(name, day) for name in NAMES for day in DAYS):
        (path := home.inbox / f"{key}.csv").parent.mkdir(exist_ok=True)
        path.write_text(TINY + str(key))
        archive.archive(home, key, archive.Receipt(path, archive.file_hash(path), False))
        (folder := home.results / str(key)).mkdir(parents=True)
        (folder / MANIFEST).write_text(json.dumps(ExtractRun(home, key).manifest(COMPLETE)))
    return home


@pytest.fixture
def daemon(large, instance, monkeypatch):
    """One that has found nothing to do."""
    daemon = Daemon(large, instance, monkeypatch)
    assert daemon.tick() == daemon.tick() == []
    return daemon


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: calls.append(given) or original(*given, **named))
    return calls


def asked(daemon):
    return [each.partition_key for each in daemon.tick()]


def record(daemon, request, status, **tags):
    return daemon.instance.add_run(dg.DagsterRun(JOB_NAME, tags=request.tags | tags, status=status))


def test_an_idle_tick_of_a_new_process_reads_and_writes_nothing_and_drops_an_old_cursor(large, daemon, monkeypatch):
    work = [counted(monkeypatch, *each) for each in [(known_files, "file_hash"), (sensor, "due"), (Home, "write")]]
    readings = counted(monkeypatch, Home, "settings")
    result = daemon.evaluate(json.dumps({"a.csv": {"look": [1, 2, 3], "since": 0}}))
    assert (result.cursor, result.skip_message) == (None, "Nothing is new.")
    assert (work, len(readings)) == ([[], [], []], 1)
    assert len(daemon.instance.get_dynamic_partitions("extracts")) == len(NAMES) * len(DAYS)


@pytest.mark.parametrize(
    "change",
    [
        lambda home, key: (home.inbox / f"{key}.csv").write_text(TINY),
        lambda home, key: (home.results / key / MANIFEST).unlink(),
        lambda home, key: (path := home.results / key / MANIFEST).write_text(
            json.dumps(json.loads(path.read_text()) | {"fingerprint": "another"})
        ),
        lambda home, key: shutil.rmtree(home.archive / key),
        lambda home, key: home.settings_file.write_text('[portfolios."scheme 3"]\nbandwidth = 0.2'),
    ],
    ids=["file overwritten", "results deleted", "manifest edited", "archive deleted", "settings"],
)
def test_the_memory_hides_no_change(large, daemon, change):
    change(large, key := "scheme 3/2021-01-01")
    assert (asked(daemon) or asked(daemon)) == [key]


@pytest.mark.parametrize("content", [None, "", "[1]", '{"idle": 3, "a.csv": []}'])
def test_a_lost_memory_is_made_again_and_the_tick_says_little(large, daemon, content):
    for path in (paths := list(large.work.glob(".memory/*"))):
        path.unlink() if content is None else path.write_text(content)
    assert paths
    assert daemon.evaluate().skip_message == "Waiting for scheme 0, scheme 1, scheme 2 (and 2 more)."
    assert daemon.evaluate().skip_message == "Nothing is new."


def test_ticks_with_no_time_or_room_each_get_further(large, daemon, monkeypatch):
    shutil.rmtree(large.work)
    large.settings_file.write_text(NEW_SETTINGS)
    (large.results / "scheme 0/2021-01-01" / MANIFEST).write_text("damaged, and so examined at every turn")
    monkeypatch.setattr(sensor, "_SECONDS_FOR_A_SCAN", 0)
    hashed, found = counted(monkeypatch, known_files, "file_hash"), set()
    for _ in range(1 + len(NAMES) * (len(DAYS) + 1)):
        before = len(hashed)
        found |= {*asked(daemon)}
        assert len(hashed) - before <= 1
    assert sorted(found) == (wanted := [f"{name}/2021-01-01" for name in NAMES[1:]])

    monkeypatch.setattr(sensor, "_SECONDS_FOR_A_SCAN", 60)
    monkeypatch.setattr(sensor, "_MOST_REQUESTS", 2)
    first, second = asked(daemon), asked(daemon)
    assert (len(first), sorted(first + second)) == (2, wanted)


def test_a_damaged_receipt_holds_up_only_its_own_portfolio(large, daemon):
    next(large.archive.glob("scheme 0/*/*/.receipt.json")).write_text("")
    large.settings_file.write_text(NEW_SETTINGS)
    assert asked(daemon) == [f"{name}/2021-01-01" for name in NAMES[1:]]


def test_a_hopeless_file_costs_nothing_until_its_run_is_deleted(large, daemon, monkeypatch):
    (large.inbox / "scheme 1/2021-03-01.csv").write_text(TINY.replace("alive", "T"))
    (request,) = daemon.tick() or daemon.tick()
    run = record(daemon, request, dg.DagsterRunStatus.FAILURE, **{BAD_INPUT_TAG: "true"})
    assert daemon.tick() == []
    examined = counted(monkeypatch, sensor, "due")
    assert daemon.tick() == examined == []
    daemon.instance.delete_run(run.run_id)
    assert asked(daemon) == [request.partition_key]


def test_a_file_that_could_not_be_opened_is_tried_again_though_it_has_not_changed(large, daemon, monkeypatch):
    def refuse(path):
        raise ExtractError("It is open.")

    (large.inbox / "scheme 1/2021-03-01.csv").write_text(TINY)
    with monkeypatch.context() as locked:
        locked.setattr(known_files, "file_hash", refuse)
        assert daemon.tick() == daemon.tick() == []
        assert "2021-03-01.csv has failed.</b> It is open." in large.index.read_text("utf-8")
    daemon.now += 600
    assert asked(daemon) == ["scheme 1/2021-03-01"]


def test_an_inbox_that_is_a_link_is_watched(tmp_path, instance, monkeypatch):
    (tmp_path / "share/march").mkdir(parents=True)
    (tmp_path / "home").mkdir()
    (tmp_path / "home/inbox").symlink_to(tmp_path / "share")
    for name in "ab":
        (tmp_path / f"share/march/{name} 2021-03-01.csv").write_text(TINY)
    daemon = Daemon(Home(tmp_path / "home"), instance, monkeypatch)
    assert (asked(daemon) or asked(daemon)) == ["a/2021-03-01", "b/2021-03-01"]


def test_the_command_reads_only_the_files_that_have_changed(large, daemon, monkeypatch):
    monkeypatch.setattr(known_files, "time", daemon)
    (changed := large.inbox / "scheme 2/2021-02-01.csv").write_text(TINY)
    hashed = counted(monkeypatch, known_files, "file_hash")
    assert known_files.new_files(large) == known_files.new_files(large) == [("scheme 2", changed)]
    assert hashed == [(changed,)]


def test_a_schedule_short_of_time_or_room_leaves_out_no_portfolio(large, daemon, monkeypatch):
    def scheduled():
        with dg.build_schedule_context(daemon.instance) as context:
            result = schedule.monthly_schedule(large, Automation()).evaluate_tick(context)
        return [each.partition_key for each in result.run_requests]

    earliest, latest = ([f"{name}/{day}" for name in NAMES] for day in DAYS)
    large.settings_file.write_text(NEW_SETTINGS)
    monkeypatch.setattr(schedule, "_MOST_FURTHER_RUNS", 2)
    assert scheduled() == sorted(earliest + latest[:2])
    monkeypatch.setattr(schedule, "_SECONDS_TO_FIND_STALE", 0)
    assert scheduled() == latest


def test_a_typo_in_one_portfolios_settings_stops_only_that_one_and_is_shown_and_told(large, daemon, webhook):
    large.settings_file.write_text(
        f'{NEW_SETTINGS}\n[portfolios."scheme 0"]\nbandwith = 1\n[portfolios.gone]\n{webhook[0]}'
    )
    assert asked(daemon) == asked(daemon) == [f"{name}/2021-01-01" for name in NAMES[1:]]
    assert [(each["portfolio"], "'bandwidth'" in each["text"]) for each in webhook[1]] == [("scheme 0", True)]
    index = words_of(large.index.read_text("utf-8"))
    assert re.search("no extracts: gone.*scheme 0 .*Its settings have a fault.*Did you mean 'bandwidth'", index)

    large.settings_file.write_text("[defaults")
    with pytest.raises(dg.Failure):
        daemon.tick()
    assert "Nothing is being run" in large.index.read_text("utf-8")
    large.settings_file.write_text("")
    assert (daemon.tick(), "have a fault" in large.index.read_text("utf-8")) == ([], False)


@pytest.mark.parametrize(
    ("name", "text", "reason"),
    [
        ("notes.txt", "Dear actuary", "Its name has no date"),
        ("2021-02-01 notes.txt", "%PDF-1.7", "It is not a table"),
        ("2021-02-01 notes.txt", "Dear Ann, here it is.\nYours, Bob", "It has no column for"),
    ],
)
def test_a_stray_file_gets_no_run_and_its_alarm_goes_with_it(large, daemon, name, text, reason):
    (stray := large.inbox / "scheme 1" / name).write_text(text)
    assert daemon.tick() == daemon.tick() == []
    assert f"notes.txt has failed.</b> {reason}" in large.index.read_text("utf-8")
    stray.unlink()
    assert (daemon.tick(), "notes.txt" in large.index.read_text("utf-8")) == ([], False)


def test_an_earlier_version_is_run_again_only_if_it_is_sent_again(large, daemon, tmp_path_factory):
    first, key = large.inbox / "scheme 1/2021-02-01.csv", ExtractKey("scheme 1", DAYS[1])
    (second := first.with_name("corrected 2021-02-01.csv")).write_text(TINY)
    assert known_files.new_files(large) == [("scheme 1", second)]
    archive.archive(large, key, archive.Receipt(second, archive.file_hash(second)))

    (old := first.with_name("old")).mkdir()
    first = first.rename(old / first.name)
    copied = shutil.copytree(large.root, tmp_path_factory.mktemp("copy") / "home", copy_function=shutil.copy)
    assert known_files.new_files(large) == known_files.new_files(Home(copied)) == []
    for path in (second, first):  # as when a whole folder is fetched again
        path.write_bytes(path.read_bytes())
    assert known_files.new_files(large) == []
    os.utime(first, (1e9, 1e9))
    assert known_files.new_files(large) == [("scheme 1", first)]
