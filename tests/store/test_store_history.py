"""Whatever is sent, corrected, withdrawn or set, nothing issued is lost, and the home is as a fresh one would be.

The runs here stop after validation, and leave out Dagster and Great Expectations. benchmarks/wrong_files.py drives the
same machine through the whole job.
"""

import hashlib
import json
import shutil
import tempfile
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule, run_state_machine_as_test

import portmort_pipeline as portmort
from portmort_pipeline.analysis.evaluation import ASSETS
from portmort_pipeline.assets import performing
from portmort_pipeline.assets.performing import Source
from portmort_pipeline.cli import execution, running, withdrawing
from portmort_pipeline.cli.process import RunFailure
from portmort_pipeline.report import publish
from portmort_pipeline.report.alerting import report_outcome
from portmort_pipeline.report.results import Results
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.publishing import destination, publishing
from tests.builders import command

DATES = ["2020-09-01", "2020-10-01", "2020-11-01", "2020-12-01"]
WRONG = ["another scheme", "half", "the first again", "mistyped year"]


@cache
def content(date, kind):
    """A `kind` that is a number is that correction of the right file."""
    seed, day = int(kind == "another scheme"), DATES[0] if kind == "the first again" else date
    extract = simulated(seed)[pd.Timestamp(day).date()]
    if isinstance(kind, int):
        extract = extract.assign(surname=extract["surname"].mask(extract.index < kind, "Corrected"))
    return extract[:: 1 + (kind == "half")].to_csv(index=False).encode()


@cache
def simulated(seed):
    return portmort.simulate(lives=2000, seed=seed, names=True, extract_dates=DATES).extracts


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def current(home):
    manifests = {path.parent: json.loads(path.read_text()) for path in sorted(home.glob("results/*/*/manifest.json"))}
    return {folder: each for folder, each in manifests.items() if each["status"] == "complete"}


class History(RuleBasedStateMachine):
    """The first extract is never wholly withdrawn, so that a wrong file always has a right one to disagree with."""

    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.home, self.right, self.issued, self.notes = self.folder / "home", {}, set(), set()
        (self.home / "inbox" / "scheme").mkdir(parents=True)
        (self.home / "portmort.toml").touch()
        self.sent = 0
        self.send_right(DATES[0], 0, "inbox")

    def send(self, date, data, way):
        self.sent += 1
        name = f"{date}.csv" if way == "overwritten" else f"file {'x' * self.sent} {date}.csv"
        (path := (self.folder if way == "named" else self.home / "inbox" / "scheme") / name).write_bytes(data)
        status = command(self.home, "run", *[path, "--portfolio", "scheme"] * (way == "named")).exit_code
        self.run("run")
        return status

    def run(self, *arguments):
        self.issued |= {(folder / "summary.html").read_bytes() for folder in current(self.home)}
        assert (done := command(self.home, *arguments)).exit_code in (0, 1), done.output

    def versions(self, date):
        receipts = sorted(self.home.glob(f"archive/scheme/{date}/*/.receipt.json"))
        return [int(path.parent.name) for path in receipts if not path.with_name(".withdrawn").exists()]

    def hash_of(self, date, version):
        return json.loads((self.home / f"archive/scheme/{date}/{version:04}/.receipt.json").read_text())["sha256"]

    @rule(
        date=st.sampled_from(DATES),
        correction=st.integers(0, 2),
        way=st.sampled_from(["named", "inbox", "overwritten"]),
    )
    def send_right(self, date, correction, way):
        data = content(date, correction)
        assert self.send(date, data, way) == 0
        self.right.setdefault(date, {})[self.versions(date)[-1]] = sha256(data)

    @rule(
        date=st.sampled_from(DATES), kind=st.sampled_from(WRONG), way=st.sampled_from(["named", "inbox", "overwritten"])
    )
    def send_wrong(self, date, kind, way):
        if (date, kind) != (DATES[0], "the first again"):
            data = content(date, kind)
            date = date.replace("2020", "2220") if kind == "mistyped year" else date
            is_known = sha256(data) in [self.hash_of(date, each) for each in self.versions(date)[-1:]]
            assert self.send(date, data, way) == (0 if is_known and way != "named" else 1)

    @rule(date=st.sampled_from(DATES), choice=st.integers(0, 5))
    def withdraw_a_version(self, date, choice):
        if versions := self.versions(date):
            version = versions[choice % len(versions)]
            if date != DATES[0] or self.right[date].keys() - {version}:
                self.run("withdraw", "scheme", date, "--version", version)
                self.right.get(date, {}).pop(version, None)

    @rule(date=st.sampled_from(DATES[1:]))
    def withdraw_an_extract(self, date):
        if self.versions(date):
            self.run("withdraw", "scheme", date)
            self.right.pop(date, None)

    @rule(rate=st.sampled_from([0, 0.02, 0.04]))
    def change_the_settings(self, rate):
        (self.home / "portmort.toml").write_text(f"[defaults]\ndiscount_rate = {rate}")
        self.run("run")

    @rule(choice=st.integers(0, 3))
    def save_a_note(self, choice):
        folders = list(current(self.home))
        self.notes.add(name := f"note {len(self.notes)}.txt")
        (folders[choice % len(folders)] / name).write_text("mine")

    @precondition(lambda self: self.sent > 2)
    @rule()
    def rerun_for_nothing(self):
        before, last = sorted(self.home.glob("superseded/*/*/*")), max(current(self.home).items())[1]
        if self.versions(date := last["extract_date"])[-1] == max(self.right[date]):
            self.run("run", self.home / last["input_file"], "--portfolio", "scheme")
            assert sorted(self.home.glob("superseded/*/*/*")) == before

    @invariant()
    def nothing_issued_or_saved_is_lost(self):
        kept = [*self.home.glob("results/*/*/*"), *self.home.glob("superseded/*/*/*/*")]
        assert self.issued <= {path.read_bytes() for path in kept if path.name == "summary.html"}
        assert self.notes <= {path.name for path in kept}

    @invariant()
    def the_latest_right_file_of_each_date_is_in_use(self):
        wanted = {date: own[max(own)] for date, own in self.right.items() if own}
        assert {each["extract_date"]: each["input_sha256"] for each in current(self.home).values()} == wanted

    def teardown(self):
        (fresh := self.folder / "fresh").mkdir()
        shutil.copy(self.home / "portmort.toml", fresh)
        files = [self.home / each["input_file"] for each in current(self.home).values()]
        assert command(fresh, "run", *files, "--portfolio", "scheme").exit_code == 0
        for (ours, own), (theirs, other) in zip(current(self.home).items(), current(fresh).items(), strict=True):
            assert (own["fingerprint"], own["earlier_extract"]) == (other["fingerprint"], other["earlier_extract"])
            # Digests are under a key made from the first file to arrive, which may since have been corrected.
            for name in {path.name for path in theirs.glob("*.parquet")} - {"digests.parquet"}:
                one, two = (
                    pd.read_parquet(each / name).drop(columns="seconds", errors="ignore") for each in (ours, theirs)
                )
                pd.testing.assert_frame_equal(one, two, check_exact=True, obj=name)
        shutil.rmtree(self.folder)


def run_histories(count, steps):
    choices = {"derandomize": True, "database": None, "deadline": None, "suppress_health_check": list(HealthCheck)}
    options = settings(max_examples=count, stateful_step_count=steps, phases=[Phase.generate], **choices)
    run_state_machine_as_test(History, settings=options)


def validate_and_publish(home, arrival):
    source = Source(path=arrival.path and str(arrival.path), others=[*map(str, arrival.others)])
    records = {
        name: performing.perform(ASSETS[name], ExtractRun(home, arrival.key), given, {}).record
        for name, given in (("raw_extract", source), ("validated_policies", None))
    }
    run, blocked = ExtractRun(home, arrival.key), records["validated_policies"].blocked
    with publishing(run, list(records), status := "blocked" if blocked else "complete") as draft:
        (draft.folder / "summary.html").write_text(f"{run.inputs_version} {blocked}")
        publish.write_findings(records, Results.in_folder(run.key, draft.folder), draft.folder)
    report_outcome(run, folder := destination(run, status))
    return RunFailure("blocked", folder) if blocked else None


@pytest.mark.whole_runs
def test_any_history_keeps_what_was_issued_and_ends_as_a_fresh_home(monkeypatch):
    def judged(table, checks):
        return [check.judge(table, **arguments) for check, arguments in checks]

    monkeypatch.setattr(execution, "execute", validate_and_publish)
    monkeypatch.setattr(performing, "through_great_expectations", judged)
    for module, name in ((running, "print_results"), (withdrawing, "print_results"), (publish, "refresh_overviews")):
        monkeypatch.setattr(module, name, lambda *_: None)
    run_histories(count=6, steps=14)
