"""What a release offered keeps working, and the home that it wrote opens whole. The release's own code makes both."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow.parquet as pq
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.report.index import entries
from portmort_pipeline.store.due import due
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import keys_in
from tests.builders import SHORT_DELAY, command, result_table, write_table
from tests.homes import SETTINGS
from tests.services import PROJECT

pytestmark = pytest.mark.processes

RELEASE, SECOND_RELEASE = "affa528", "a26c825"
DATES = ["2020-10-01", "2020-11-01", "2020-12-01"]
FIRST, SECOND, FURTHER = (f"scheme/{date}" for date in DATES)
PER_POLICY = ("policies", "lives", "policy_lives", "digests")
NAMING_COLUMNS = {"models": "model", "parameters": "parameter", "checks": "check", "headline": "question"}


def python_in(folder, code, *arguments):
    """The folder comes first on the path, so its portmort is the one imported."""
    run = subprocess.run([sys.executable, "-c", code, *map(str, arguments)], cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


def offered(folder):
    surface = json.loads(python_in(folder, (PROJECT / "tests" / "surface.py").read_text("utf-8")))
    assert Path(surface["source"]).is_relative_to(folder)
    return set(surface["names"])


def stored_files(home):
    paths = [*home.glob("archive/**/*"), *home.glob("results/**/*")]
    return {path.relative_to(home): path.read_bytes() for path in paths if path.is_file()}


def released_examples(release, language):
    return re.findall(f"```{language}\n(.*?)```", (release / "docs" / "results.md").read_text("utf-8"), re.DOTALL)


def assert_holds_all_of(released, today):
    assert {path.name for path in released.iterdir()} <= {path.name for path in today.iterdir()}
    for path in released.glob("*.parquet"):
        columns = list(pq.read_schema(path))
        assert list(pq.read_schema(today / path.name))[: len(columns)] == columns, path.name
        assert len(pd.read_parquet(today / path.name)) or pd.read_parquet(path).empty, path.name
    for table, column in NAMING_COLUMNS.items():
        before, now = (set(pd.read_parquet(folder / f"{table}.parquet")[column]) for folder in (released, today))
        assert before <= now, table
    before, now = (pd.read_excel(folder / "results.xlsx", None, nrows=0) for folder in (released, today))
    for name, sheet in list(before.items())[1:]:
        assert list(now[name])[: sheet.shape[1]] == list(sheet), name
    before, now = (json.loads((folder / "manifest.json").read_text()) for folder in (released, today))
    assert set(before) <= set(now)


def unpacked(commit, folder):
    packed = subprocess.run(["git", "archive", commit], cwd=PROJECT, capture_output=True)
    assert packed.returncode == 0, f"This test needs commit {commit}. In a shallow clone, `git fetch --unshallow`."
    subprocess.run(["tar", "-x"], cwd=folder, input=packed.stdout, check=True)
    return folder


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return unpacked(RELEASE, tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="module")
def second_release(tmp_path_factory):
    return unpacked(SECOND_RELEASE, tmp_path_factory.mktemp("release"))


def test_every_released_name_is_still_offered(release, second_release):
    assert (offered(release) | offered(second_release)) - offered(PROJECT) == set()


def test_a_home_of_the_second_release_values_members_as_before_and_keeps_what_it_issued(second_release, tmp_path):
    (tmp_path / "portmort.toml").write_text(SETTINGS.partition("[portfolios")[0])
    write_table(tmp_path / "table.csv")
    (extract,) = portmort.simulate(lives=4000, extract_dates=DATES[:1]).extracts.values()
    extract.to_csv(file := tmp_path / f"scheme-{DATES[0]}.csv", index=False)
    python_in(second_release, "from portmort_pipeline.cli.main import app; app()", "run", file, "--home", tmp_path)
    stored = result_table(tmp_path, FIRST, "valuations").query("group == 'all'").set_index("basis")["reserve"]
    for on, reserve in stored.items():
        assert portmort.value(file, home=tmp_path, portfolio="scheme", on=on).reserve == pytest.approx(
            reserve, rel=3e-4
        )
    assert portmort.value(file, home=tmp_path, portfolio="scheme").on == "credibility"
    (entry,) = entries(Home(tmp_path), keys_in(tmp_path / "results"))
    assert entry.figures["reserve"].value == stored["credibility"]

    (folder := tmp_path / "results" / FIRST).joinpath("note.txt").write_text("mine")
    issued = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert command(tmp_path, "run").exit_code == 0
    kept = {path.name: path.read_bytes() for path in (tmp_path / "superseded" / FIRST / "1").iterdir()}
    assert {name for name in issued if issued[name] != kept.get(name)} == {f"{name}.parquet" for name in PER_POLICY}
    assert ("upgraded from 0.2.0" in (folder / "summary.html").read_text("utf-8"), (folder / "note.txt").exists()) == (
        True,
        True,
    )
    assert [
        path for path in (*tmp_path.glob("archive/*/*/*/*"), folder / "lives.parquet") if path.stat().st_mode & 0o77
    ] == []


def test_the_released_notebook_example_runs(release):
    names = {}
    exec(*released_examples(release, "python"), names)
    assert names["fit"].converged
    assert names["nowcast"].deaths["estimated"].notna().all()
    assert names["basis"].reserves["reserve"].gt(0).all()


def test_a_released_home_opens_whole_and_takes_a_further_extract(release, tmp_path):
    (home := tmp_path / "home").mkdir()
    (home / "portmort.toml").write_text(SETTINGS)
    write_table(home / "table.csv")
    files = [tmp_path / f"scheme-{date}.csv" for date in DATES]
    for path, extract in zip(
        files, portmort.simulate(lives=12_000, extract_dates=DATES, **SHORT_DELAY).extracts.values(), strict=True
    ):
        extract.assign(region=extract["client_id"].str[-1].astype(int) % 2).to_csv(path, index=False)
    python_in(release, "from portmort_pipeline.cli.main import app; app()", "run", *files[:2], "--home", home)
    as_released = shutil.copytree(home, tmp_path / "as released")
    assert (
        json.loads((home / "results" / FIRST / "manifest.json").read_text())["package_version"] != portmort.__version__
    )
    assert [str(each.key) for each in due(Home(home), "scheme")] == [FIRST, SECOND]  # stale, and so made again

    run = command(home, "run", files[2])
    assert run.exit_code == 0, run.output
    assert stored_files(as_released).items() <= stored_files(home).items()
    assert_holds_all_of(as_released / "results" / SECOND, home / "results" / FURTHER)
    assert result_table(home, FURTHER, "late_reports")["later_extract"].nunique() == 2
    assert result_table(home, FURTHER, "backtest")["nowcast_date"].nunique() == 2
    assert all(key in (home / "index.html").read_text("utf-8") for key in (FIRST, SECOND, FURTHER))
    with duckdb.connect(home / "portmort.duckdb", read_only=True) as database:
        assert len(database.sql(*released_examples(release, "sql")).fetchall()) == 3
        for path in as_released.glob(f"results/{SECOND}/*.parquet"):
            rows = database.sql(f"FROM {path.stem} WHERE extract_date = '{DATES[1]}'").fetchall()
            assert len(rows) == len(pd.read_parquet(path)), path.name

    # The release was right on this clean portfolio, so making its results again must not move them.
    assert command(home, "run", *files[:2]).exit_code == 0
    assert_holds_all_of(as_released / "results" / SECOND, home / "results" / SECOND)
    assert (home / "superseded" / SECOND / "1/report.html").read_bytes() == (
        as_released / "results" / SECOND / "report.html"
    ).read_bytes()
    for table, column in [("lives", "amount"), ("nowcast", "reported")]:
        before, now = (sorted(result_table(each, SECOND, table)[column]) for each in (as_released, home))
        assert now == pytest.approx(before, rel=1e-6), table
    # It warned that unreported deaths bore on its basis, which now allows for them.
    assert result_table(as_released, SECOND, "notes")["note"].str.contains("amount, has no time spline").any()
    before, now = (result_table(each, SECOND, "reserves") for each in (as_released, home))
    assert before["low"].iloc[-1] < now["reserve"].iloc[-1] < before["reserve"].iloc[-1]
    # The nowcast has other priors than the release's, so each estimate is held to the other's 95% range.
    before, now = (result_table(each, SECOND, "nowcast").set_index(["method", "days"]) for each in (as_released, home))
    for one, other in ((before, now), (now, before)):
        assert one["estimated"].between(other["low"], other["high"]).all()
