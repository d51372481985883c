"""The daemon, the UI and an installed copy, as real processes."""

import json
import os
import shutil
import subprocess
import sys

import dagster as dg
import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.resources.instance import instance_folder, opened_instance
from portmort_pipeline.store.home import Home
from tests.builders import command
from tests.homes import SETTINGS
from tests.services import BIN, PROJECT, assert_same_results, free_port, is_listening, running, wait_until

pytestmark = pytest.mark.processes


def test_six_extracts_dropped_at_once_end_as_in_order_and_show_in_the_ui(tmp_path, page):
    home, in_order, port = tmp_path / "home", tmp_path / "in order", free_port()
    months = list(pd.date_range("2020-07-01", periods=6, freq="MS"))
    extracts = portmort.simulate(lives=3000, extract_dates=months, faults=["mid_month_deaths"]).extracts
    with running(BIN / "portmort", "ui", "--home", home, "--port", port) as server:
        wait_until(lambda: is_listening(port), server=server)
        assert "--port" in command(home, "ui", "--port", port).output
        for date, extract in reversed(extracts.items()):
            extract.to_csv(home / "inbox" / f"scheme {date}.csv", index=False)
        for date in extracts:
            assert command(in_order, "run", home / "inbox" / f"scheme {date}.csv").exit_code == 0
        with dg.DagsterInstance.from_config(str(home / "dagster")) as instance:
            wait_until(lambda: sum(run.is_success for run in instance.get_runs()) >= 6, 900, server)
            assert len(instance.get_runs()) == 6
        assert (home / "results/scheme/2020-12-01/report.html").exists()
        assert_same_results(home, in_order)

        page.goto(f"http://127.0.0.1:{port}/assets/report?view=lineage&lineageScope=upstream&lineageDepth=20")
        for asset in ("raw_extract", "obnr_fits", "time_levels", "excess_deaths"):  # longer names are cut short
            page.get_by_text(asset, exact=True).first.wait_for(state="attached", timeout=90_000)
        page.screenshot(path=tmp_path / "lineage.png")
        page.goto(f"http://127.0.0.1:{port}/assets/nelson_aalen_series?view=checks&checkDetail=mid_month_deaths")
        page.get_by_text("deaths on day 15 of the month").first.wait_for(timeout=90_000)
        page.screenshot(path=tmp_path / "checks.png")
        server.terminate()
        assert server.wait(90) == 0


def test_the_schedule_fires_and_refreshes_what_a_change_of_settings_made_stale(home):
    def bandwidths():
        return [
            json.loads(path.read_text())["settings"]["bandwidth"] for path in home.glob("results/*/*/manifest.json")
        ]

    settings = SETTINGS.replace("[defaults]", "[defaults]\nbandwidth = 0.2")
    (home / "portmort.toml").write_text(f'{settings}[automation]\ncron = "* * * * *"\ntime_zone = "Europe/Paris"\n')
    with (home / "portmort.toml").open("a") as file:
        file.write("settle_seconds = 3600\n")  # so that the sensor waits for the inbox, and leaves it to the schedule
    with running(BIN / "portmort", "ui", "--home", home, "--port", free_port()) as server:
        wait_until(lambda: bandwidths() == [0.2, 0.2], 600, server)
    with opened_instance(Home(home)) as instance:
        assert len(instance.get_runs(dg.RunsFilter(tags={"dagster/schedule_name": "monthly_refresh"}))) >= 2
    assert "the next extract is overdue" in (home / "index.html").read_text("utf-8")


def test_under_dagster_dev_a_dropped_file_ends_as_a_report(tmp_path, small_extract):
    home, port = Home(tmp_path).create(), free_port()
    environment = os.environ | {"PORTMORT_HOME": str(home.root), "DAGSTER_HOME": str(instance_folder(home))}
    environment["PATH"] = f"{BIN}{os.pathsep}{environment['PATH']}"
    with running(
        BIN / "dagster", "dev", "-w", "workspace.yaml", "-h", "127.0.0.1", "-p", port, env=environment, cwd=PROJECT
    ) as server:
        wait_until(lambda: is_listening(port), server=server)
        small_extract.to_csv(home.inbox / "scheme 2021-01-01.csv", index=False)
        wait_until(home.index.exists, server=server)
    assert "Where does mortality stand" in (home.results / "scheme/2021-01-01/report.html").read_text("utf-8")


def test_a_wheel_runs_the_demo_elsewhere_and_an_install_from_git_is_the_same(tmp_path):
    def run(*arguments):
        return subprocess.run(
            [*map(str, arguments)], cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", PROJECT)
    # A repository of the tree as it stands, since the checkout may have changes that are not committed.
    shutil.copytree(PROJECT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "__pycache__", "portmort"))
    git = ["git", "-C", "source", "-c", "user.name=portmort", "-c", "user.email=portmort@example.com"]
    for step in (["init"], ["add", "."], ["commit", "--message", "Everything"]):
        run(*git, *step)
    run(sys.executable, "-m", "venv", "fresh")
    install = [tmp_path / "fresh/bin/pip", "install", "--quiet", "--constraint", PROJECT / "constraints.txt"]
    installed = {}
    for name, source in {"wheel": next(tmp_path.glob("*.whl")), "git": f"git+{tmp_path.as_uri()}/source"}.items():
        run(*install, source)
        if name == "wheel":
            output = run(tmp_path / "fresh/bin/portmort", "demo", "--home", name)
            assert output.count("Simulated truth") == len(list(tmp_path.glob(f"{name}/results/*/*/report.html"))) >= 4
            assert "Warning (mortality_shock)" in output
        installed[name] = {
            path: path.read_bytes()
            for path in tmp_path.glob("fresh/lib/*/*/portmort_pipeline/**/*.*")
            if path.parent.name != "__pycache__"
        }
        run(install[0], "uninstall", "--quiet", "--yes", "portmort")
    assert installed["git"] == installed["wheel"] != {}
