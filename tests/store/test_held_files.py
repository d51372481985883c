"""A file that is open on Windows holds up only its own folder, and loses nothing."""

import errno
import os
import shutil
from dataclasses import dataclass
from datetime import date
from typing import Annotated

import duckdb
import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.analysis.graph import Step
from portmort_pipeline.errors import FileHeld
from portmort_pipeline.findings import Result
from portmort_pipeline.report.housekeeping import CaughtUp, catch_up
from portmort_pipeline.report.publish import refresh_overviews
from portmort_pipeline.resources.failures import explained
from portmort_pipeline.store.archive import Receipt, archive, file_hash, versions
from portmort_pipeline.store.due import is_stale
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.publishing import publishing
from portmort_pipeline.store.results import BLOCKED, COMPLETE
from portmort_pipeline.store.work import Record, Work
from tests.automation.test_automation import Daemon
from tests.builders import command, result_table, write_table
from tests.windows import ACCESS_DENIED, LOCK_VIOLATION, SHARING_VIOLATION, Windows, refusal

JANUARY, FEBRUARY = ExtractKey("a", date(2021, 1, 1)), ExtractKey("a", date(2021, 2, 1))


@pytest.fixture
def windows(monkeypatch):
    return Windows(monkeypatch)


@pytest.fixture
def store(tmp_path, windows):
    """A home in which January has results that say "old"."""
    receive(home := Home(tmp_path / "home").create(), "old")
    publish(home, "old")
    return home


def receive(home, text, key=JANUARY):
    (path := home.root / "extract.csv").write_text(text)
    archive(home, key, Receipt(path, file_hash(path), False))


@dataclass(frozen=True)
class Made(Result):
    table: Annotated[pd.DataFrame, "notes"]


def report() -> Made: ...


def publish(home, text, key=JANUARY, status=COMPLETE, **tables):
    run, made = ExtractRun(home, key), Made(pd.DataFrame({"asset": ["report"], "level": ["info"], "note": [text]}))
    Work(home, key, run.inputs_version).save(Step(report, "results", (), dict, False), made, Record(run.inputs_version))
    with publishing(run, ["report"], status) as draft:
        (draft.folder / "results.xlsx").write_text(text)
        for name, table in tables.items():
            table.to_parquet(draft.folder / f"{name}.parquet")


def workbook(home, key=JANUARY):
    return home.results / str(key) / "results.xlsx"


def contents(home):
    return {path.name: path.read_bytes() for path in workbook(home).parent.iterdir()}


def correct_while_open(home, windows, text="new", **options):
    windows.hold(workbook(home))
    receive(home, text)
    with pytest.raises(FileHeld) as error:
        publish(home, text, **options)
    return str(error.value)


def notes_in_the_database(home):
    with duckdb.connect(home.database, read_only=True) as database:
        return [note for (note,) in database.sql("SELECT note FROM notes").fetchall()]


def test_every_change_outlasts_a_scanner_that_holds_each_file_for_a_moment(store, windows):
    def refuse_twice(source, target):
        if (tries := attempts.get((source, target), 0)) < 2 and "home" in source.parts:
            attempts[source, target] = tries + 1
            raise refusal(source, (ACCESS_DENIED, SHARING_VIOLATION)[tries])

    attempts, windows.before_rename = {}, refuse_twice
    receive(store, "new")
    publish(store, "new")
    refresh_overviews(store)
    assert (workbook(store).read_text(), notes_in_the_database(store)) == ("new", ["new"])
    assert (len(versions(store, JANUARY)), "results/a/2021-01-01" in store.index.read_text("utf-8")) == (2, True)
    assert {"0002", "report", "2021-01-01", "index.html", "portmort.duckdb"} <= {each.name for _, each in attempts}
    assert [*store.root.glob("**/.replaced/*/*"), *store.work.glob(".scratch/*")] == []


@pytest.mark.parametrize("winerror", [SHARING_VIOLATION, LOCK_VIOLATION, ACCESS_DENIED])
def test_an_open_workbook_is_named_and_the_earlier_results_stand(store, windows, winerror):
    windows.winerror = winerror
    if winerror == ACCESS_DENIED:  # which does not show that the file is open, so Excel's mark must
        workbook(store).with_name("~$results.xlsx").touch()
    before = contents(store)
    assert f"{workbook(store)} is open in another program, such as Excel. Close it." in correct_while_open(
        store, windows
    )
    assert (contents(store), 3 < sum(windows.pauses) < 6) == (before, True)


def test_kept_results_are_published_once_the_file_is_closed(store, windows):
    refresh_overviews(store)
    correct_while_open(store, windows)
    refresh_overviews(store)
    windows.pauses.clear()
    assert (list(catch_up(store.create(), wait=False).held), windows.pauses) == ([JANUARY], [])
    assert "waits to be run" in store.index.read_text("utf-8")
    windows.close_all()
    assert catch_up(store) == CaughtUp([JANUARY])
    assert (workbook(store).read_text(), notes_in_the_database(store)) == ("new", ["new"])
    assert (is_stale(store, JANUARY), "waits to be run" in store.index.read_text("utf-8")) == (False, False)
    assert (catch_up(store), list(store.work.glob(".ready/*/*"))) == (CaughtUp(), [])


def test_an_open_table_does_not_hold_the_work_folder(store, windows):
    windows.hold(table := workbook(store).with_name("notes.parquet"))
    with pytest.raises(FileHeld, match="kept ready") as error:
        publish(store, "again")
    assert str(error.value).startswith(f"{table} is open")


def test_results_are_kept_when_it_is_a_new_file_that_is_held(store, windows):
    before = contents(store)
    with pytest.raises(FileHeld, match="kept ready"), publishing(ExtractRun(store, JANUARY), [], COMPLETE) as draft:
        (new := draft.folder / "results.xlsx").write_text("new")
        windows.before_rename = lambda source, _: source == draft.folder and windows.hold(new)
    assert contents(store) == before
    assert (catch_up(store).published, workbook(store).read_text()) == ([JANUARY], "new")


@pytest.mark.parametrize("change", ["newer results", "newer results and a kill", "file", "settings", "a file lost"])
def test_kept_results_that_are_overtaken_or_damaged_are_dropped(store, windows, tmp_path, change):
    correct_while_open(store, windows)
    windows.close_all()
    kept = shutil.copytree(store.work / ".ready", tmp_path / "kept")
    if change.startswith("newer"):
        publish(store, "newer")
    if change == "newer results and a kill":
        shutil.copytree(kept, store.work / ".ready", dirs_exist_ok=True)
    elif change == "file":
        receive(store, "old")
    elif change == "settings":
        store.settings_file.write_text("[defaults]\nbandwidth = 0.3")
    elif change == "a file lost":
        (store.work / ".ready" / str(JANUARY) / "notes.parquet").unlink()
    before = contents(store)
    assert (catch_up(store), contents(store), list(store.work.glob(".ready/*/*"))) == (CaughtUp(), before, [])


def test_an_extract_built_on_superseded_results_goes_stale(store, windows):
    correct_while_open(store, windows)
    receive(store, "later", FEBRUARY)
    publish(store, "later", FEBRUARY)
    assert not is_stale(store, FEBRUARY)
    windows.close_all()
    assert (catch_up(store).published, is_stale(store, FEBRUARY)) == ([JANUARY], True)


def test_a_half_deleted_folder_is_never_put_back(store, monkeypatch):
    def all_but_the_workbook(path, unlink=os.unlink, **options):
        if os.fspath(path).endswith("results.xlsx"):
            raise refusal(path, SHARING_VIOLATION)
        unlink(path, **options)

    aside = store.results / ".replaced" / "a"
    with monkeypatch.context() as patch:
        patch.setattr(os, "unlink", all_but_the_workbook)
        publish(store, "new")
    assert (workbook(store).read_text(), [path.name for path in aside.glob("*/*")]) == ("new", ["results.xlsx"])
    shutil.rmtree(workbook(store).parent)
    store.create()
    assert (workbook(store).parent.exists(), list(aside.iterdir())) == (False, [])


def test_an_open_index_and_database_are_renewed_once_closed(store, windows, caplog):
    shutil.rmtree(workbook(store).parent)
    refresh_overviews(store)
    publish(store, "new")
    for path in (store.index, store.database):
        windows.hold(path)
    refresh_overviews(store)
    assert [f"{path} is open" in caplog.text for path in (store.index, store.database)] == [True, True]
    windows.pauses.clear()
    catch_up(store, wait=False)
    assert (windows.pauses, notes_in_the_database(store)) == ([], [])
    windows.close_all()
    catch_up(store)
    assert (notes_in_the_database(store), "results/a/2021-01-01" in store.index.read_text("utf-8")) == (["new"], True)


def test_the_alert_of_kept_results_is_sent_when_they_are_published(store, windows, webhook):
    store.settings_file.write_text(webhook[0])
    check = {"check": "reject_rate", "passed": False, "severity": "error", "message": "Too many.", "tested": True}
    correct_while_open(store, windows, "old", status=BLOCKED, checks=pd.DataFrame([check]).assign(observed=1.0))
    windows.close_all()
    catch_up(store)
    assert [(each["event"], each["text"].endswith("Too many.")) for each in webhook[1]] == [("blocked", True)]


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (refusal("policies.parquet", SHARING_VIOLATION), "policies.parquet is open in another program"),
        (FileNotFoundError(errno.ENOENT, "No such file or directory", "C:" + "\\folder" * 40), "too long"),
    ],
)
def test_free_space_is_not_blamed(store, error, words):
    with pytest.raises(Exception, match=words) as failure, explained(store, JANUARY, "report"):
        raise error
    assert "free space" not in str(failure.value)


@pytest.mark.parametrize("name", ["values.csv", "values.xlsx"])
def test_values_are_not_written_over_an_open_file(tmp_path, windows, name):
    write_table(tmp_path / "table.csv")
    (tmp_path / "portmort.toml").write_text('[defaults]\nreference_tables = { all = "table.csv" }')
    (members := tmp_path / "members.csv").write_text("date_of_birth,gender,amount\n1950-01-31,M,1000\n")
    (out := tmp_path / name).write_text("earlier")
    windows.hold(out)
    run = command(tmp_path, "value", members, "--out", out)
    assert (run.exit_code, f"{out} is open in another program" in run.output, out.read_text()) == (2, True, "earlier")


@pytest.mark.whole_runs
def test_the_sensor_publishes_kept_results_and_does_not_make_them_again(store, windows, monkeypatch):
    correct_while_open(store, windows)
    daemon = Daemon(store.root, monkeypatch)
    assert (daemon.tick() + daemon.tick(), workbook(store).read_text()) == ([], "old")
    windows.close_all()
    assert (daemon.tick(), workbook(store).read_text()) == ([], "new")


@pytest.mark.whole_runs
def test_a_correction_run_with_its_workbook_open_is_published_by_the_next_command(tmp_path, windows):
    (extract,) = portmort.simulate(lives=1500, extract_dates=["2021-01-01"]).extracts.values()
    home, path = Home(tmp_path / "home"), tmp_path / "a-2021-01-01.csv"
    extract.to_csv(path, index=False)
    assert command(home.root, "run", path).exit_code == 0
    before = contents(home)
    windows.hold(workbook(home))
    extract[10:].to_csv(path, index=False)
    runs = [command(home.root, "run", path), command(home.root, "run")]
    for run in runs:
        assert (run.exit_code, f"{workbook(home)} is open" in run.output, "free space" in run.output) == (
            1,
            True,
            False,
        )
    assert contents(home) == before
    windows.close_all()
    runs.append(command(home.root, "run"))
    assert (runs[-1].exit_code, "summary.html" in runs[-1].output) == (0, True)
    assert ["raw_extract" in run.output for run in runs] == [True, False, False]
    assert len(result_table(home.root, str(JANUARY), "policies")) == len(extract) - 10
