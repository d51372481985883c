"""A home that has run two extracts, which many tests look at or copy."""

import os
import shutil

import pandas as pd
import pytest
from filelock import FileLock

import portmort_pipeline as portmort
from tests.builders import command, write_table

EARLIER, LATER = "scheme/2020-10-01", "scheme/2021-01-01"
PLANTED = {"surname": "Plantedsurname", "forename": "Plantedforename", "postcode": "ZZ9 9PL"}
HOSTILE_LEVEL = '</script><a href="x">$north$'
PLANTED_BIRTH = "1933-03-27"
SETTINGS = """
[defaults]
reference_tables = { all = "table.csv" }

[portfolios.scheme.models.mine]
factors = ["region"]
obnr = "gaussian"
"""


@pytest.fixture(scope="session")
def extracts():
    simulation = portmort.simulate(lives=12_000, extract_dates=["2020-10-01", "2021-01-01"], median_delay_days=40)
    return simulation.extracts


@pytest.fixture(scope="session")
def finished(extracts, tmp_path_factory):
    """A home, at an awkward path, that has run two extracts with personal data in them."""
    # The test processes share one run of it, and each takes a copy, as reading Dagster's record changes its files.
    base = tmp_path_factory.getbasetemp()
    shared = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "it's [a] home"
    output = shared.with_name("output.txt")
    with FileLock(shared.with_name("home.lock")):
        if not output.exists():
            output.write_text(run_two_extracts(shared, extracts), "utf-8")
    return shutil.copytree(shared, tmp_path_factory.mktemp("pipeline") / shared.name), output.read_text("utf-8")


def run_two_extracts(home, extracts):
    (inbox := home / "inbox" / "scheme").mkdir(parents=True)
    (home / "portmort.toml").write_text(SETTINGS)
    write_table(home / "table.csv")
    for extract_date, extract in reversed(extracts.items()):
        region = extract["client_id"].str[-1].astype(int).mod(2).map({0: HOSTILE_LEVEL, 1: "=south"})
        extract = extract.assign(**PLANTED, national_id="PLANTEDID" + extract["client_id"], region=region)
        extract.loc[extract["client_id"] == "C00000001", ["date_of_birth", "commencement_date"]] = pd.to_datetime(
            [PLANTED_BIRTH, "2014-01-01"]
        )
        extract.to_csv(inbox / f"export {extract_date}.csv", index=False)
    (inbox / "~$export 2021-02-01.csv").write_text("a spreadsheet's lock file")
    run = command(home, "run")
    assert run.exit_code == 0, run.output
    return run.output


@pytest.fixture
def home(finished, tmp_path):
    """A copy of the finished home, to change."""
    return shutil.copytree(finished[0], tmp_path / "moved")
