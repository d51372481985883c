"""What was issued is kept and can be reproduced; a wrong file is stopped, and can be accepted or withdrawn."""

import json
import re
import stat
from urllib.parse import unquote

import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.store.home import Home
from tests.automation.test_automation import Daemon
from tests.builders import command, result_table, write_table
from tests.homes import EARLIER, LATER
from tests.pages import words_of
from tests.services import PROJECT, assert_same_results

DATES = ["2020-11-01", "2020-12-01", "2021-01-01"]
FIRST, SECOND, THIRD = (f"a/{date}" for date in DATES)


def simulated(seed):
    return [*portmort.simulate(lives=1500, seed=seed, extract_dates=DATES).extracts.values()]


def send(home, extract, name):
    (path := home / "inbox" / "a" / name).parent.mkdir(parents=True, exist_ok=True)
    extract.to_csv(path, index=False)
    return path


def page(path):
    return words_of(path.read_text("utf-8"))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def is_private(path):
    return not path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)


@pytest.mark.whole_runs
def test_a_restated_summary_says_why_and_the_first_can_be_found_and_reproduced(tmp_path, monkeypatch):
    (home := tmp_path / "portmort").mkdir()
    settings = '[defaults]\nreference_tables = { all = "table.csv" }\n'
    (home / "portmort.toml").write_text(f"{settings}[automation]\nsettle_seconds = 77\n")
    write_table(home / "table.csv")
    files = [send(home, extract, f"{date}.csv") for date, extract in zip(DATES[:2], simulated(0), strict=False)]
    assert command(home, "run").exit_code == 0
    folder, kept = home / "results" / SECOND, home / "superseded" / SECOND / "1"
    (folder / "minutes").mkdir()
    (folder / "minutes" / "note.txt").write_text("mine")
    issued = (folder / "summary.html").read_bytes()

    write_table(home / "table.csv", multiple=1.3)
    (home / "portmort.toml").write_text(f"{settings}discount_rate = 0.03")
    assert command(home, "run").exit_code == 0
    before, after = (
        pd.read_parquet(each / "valuations.parquet").query("headline and group == 'all'")["reserve"].item()
        for each in (kept, folder)
    )
    told = rf"Restated.*reference_tables.*Reserve: from [\d.]+ million to [\d.]+ million \({after / before - 1:.2%}\)"
    assert re.search(told, restated := page(folder / "summary.html")), restated
    assert (
        "discount_rate from 0 to 0.03" in (kept / "reason.txt").read_text(),
        (kept / "summary.html").read_bytes(),
    ) == (True, issued)
    assert f"superseded/{SECOND}/1/summary.html" in unquote((home / "index.html").read_text("utf-8"))

    assert command(home, "run", files[1]).exit_code == 0
    assert (page(folder / "summary.html"), [*kept.parent.iterdir()]) == (restated, [kept])
    assert (folder / "minutes" / "note.txt").read_text() == "mine"

    (line,) = re.findall(
        "^portmort (reproduce .*)", (PROJECT / "docs" / "operations.md").read_text("utf-8"), re.MULTILINE
    )
    monkeypatch.chdir(tmp_path)
    audit = command(home, *line.replace("scheme/2025-06-01", SECOND).split())
    assert (audit.exit_code, audit.output.count(f"{before:,.4f}")) == (0, 2), audit.output
    assert "77" not in (tmp_path / "audit" / "portmort.toml").read_text()


@pytest.mark.whole_runs
def test_wrong_files_are_stopped_and_one_accepted_by_mistake_leaves_no_trace(tmp_path, monkeypatch, webhook):
    home, fresh, right, other = tmp_path / "home", tmp_path / "fresh", simulated(0), simulated(1)
    for each in (home, fresh):
        send(each, right[0], f"{DATES[0]}.csv")
    (home / "portmort.toml").write_text(webhook[0])
    assert command(home, "run").exit_code == 0
    (home / "results" / FIRST / "note.txt").write_text("mine")
    standing, resent = contents(home / "results"), send(home, right[0].head(1000), f"again {DATES[0]}.csv")
    run = command(home, "run")
    assert (run.exit_code, "cut short" in run.output, contents(home / "results")) == (1, True, standing)
    assert f"again {DATES[0]}.csv is blocked" in page(home / "index.html")
    resent.unlink()
    assert (command(home, "run").exit_code, "blocked" in page(home / "index.html")) == (0, False)

    daemon, wrong = Daemon(home, monkeypatch), send(home, other[1], f"{DATES[1]}.csv")
    assert daemon.run_until_idle() == [(SECOND, False)]
    assert [(each["event"], "inbox/a/accept" in each["text"]) for each in webhook[1]] == [("blocked", True)] * 2
    (wrong.parent / "accept").mkdir()
    wrong.rename(wrong.parent / "accept" / wrong.name)
    for each in (home, fresh):
        send(each, right[2], f"{DATES[2]}.csv")
    assert daemon.run_until_idle() == [(SECOND, True), (THIRD, False)]
    assert "The file was accepted, although" in page(home / "results" / SECOND / "summary.html")

    assert command(home, "withdraw", "a", DATES[1]).exit_code == command(fresh, "run").exit_code == 0
    assert_same_results(home, fresh)
    assert (daemon.run_until_idle(), len([*home.glob(f"archive/{SECOND}/*/*.csv")])) == ([], 1)
    assert SECOND not in daemon.instance.get_dynamic_partitions("extracts")
    assert "no extract of 2020-12-01 in use" in command(home, "withdraw", "a", DATES[1]).output


@pytest.mark.whole_runs
def test_a_transfer_is_accepted_and_the_trustees_are_told_who_has_gone(tmp_path):
    first, second, _ = simulated(0)
    send(tmp_path, first, f"{DATES[0]}.csv")
    send(tmp_path, women := second.query("gender == 'F'"), f"{DATES[1]}.csv")
    assert [command(tmp_path, "run", *flags).exit_code for flags in ([], ["--accept"])] == [1, 0]
    gone = ((first["status"] == "alive") & ~first["policy_id"].isin(women["policy_id"])).sum()
    summary = page(tmp_path / "results" / SECOND / "summary.html")
    assert re.search(f"With care.* {gone:,} policies that were in force at the previous extract have gone", summary)
    assert json.loads((tmp_path / "results" / SECOND / "manifest.json").read_text())["accepted"]
    assert len(result_table(tmp_path, SECOND, "policies")) >= len(first)

    first.to_csv(stray := tmp_path / f"b {DATES[2]}.csv", index=False)
    assert "the new portfolio 'b' has the members of 'a'" in command(tmp_path, "run", stray).output
    assert "Has the members of 'a'" in page(tmp_path / "index.html")


@pytest.mark.parametrize("opened", [False, True])
def test_personal_data_is_the_owners_alone_even_in_a_home_that_was_open(home, opened):
    if opened:
        for path in home.rglob("*"):
            path.chmod(0o755 if path.is_dir() else 0o644)
        Home(home).create()
    tables = [
        home / "results" / key / f"{name}.parquet"
        for key in (EARLIER, LATER)
        for name in ("policies", "lives", "rejects")
    ]
    private = [*home.glob("archive/*/*/*/*"), home / "keys" / "scheme.key", home / "work", home / "archive", *tables]
    assert [path for path in private if not is_private(path)] == []
    assert not opened or not is_private(home / "results" / LATER / "summary.html")


@pytest.mark.whole_runs
def test_thirty_lives_run_to_the_end(real_data, tmp_path):
    assert command(tmp_path, "run", real_data / "awkward" / "thirty_lives-2025-06-01.csv").exit_code == 0
    assert result_table(tmp_path, "thirty_lives/2025-06-01", "policies")["status"].count() == 30
