"""The command and the Dagster job, as a user meets them."""

import json

import duckdb
import pandas as pd
import pytest

from portmort_pipeline.store.due import is_stale
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.tables import TABLES
from tests.builders import assert_reconciles, command, failure_message, materialize, result_table, write_table
from tests.homes import EARLIER, LATER, PLANTED, PLANTED_BIRTH


def test_every_table_is_filled_and_has_a_view(finished):
    home, output = finished
    assert "earlier deaths came to light" in output
    with duckdb.connect(home / "portmort.duckdb", read_only=True) as database:
        for name, table in TABLES.items():
            if table.published:
                rows = database.sql(f"FROM {name} WHERE portfolio = 'scheme' AND extract_date = '2021-01-01'").df()
                assert set(table.columns) <= set(rows.columns)
                absent = ("rejects", "shocks", "excess_peaks", "backlogs", "group_delays", "escalation")
                assert rows.empty == (name in absent or name.startswith(("suspen", "population"))), name
    assert_reconciles(result_table(home, LATER, "reconciliation"))
    assert "region==south" in set(result_table(home, LATER, "hazard")["group"])
    assert "Region.=south" in set(result_table(home, LATER, "parameters")["parameter"])
    assert result_table(home, LATER, "models")["best"].sum() == 1


def test_the_first_extract_stores_empty_delay_tables_and_the_reason(finished):
    assert result_table(finished[0], EARLIER, "delay_summary").empty
    notes = result_table(finished[0], EARLIER, "notes").query("asset == 'delay_analysis'")
    assert "no earlier extract" in notes["note"].item()


def test_a_changed_reference_table_makes_the_results_stale(home):
    write_table(home / "table.csv", multiple=2)
    assert is_stale(Home(home), ExtractKey.parse(LATER))


def test_personal_data_goes_no_further_than_the_archive(finished):
    home, output = finished
    texts = {"screen": output}
    for path in home.rglob("*"):
        if path.is_file() and path.relative_to(home).parts[0] not in ("inbox", "archive"):
            texts[path.name] = texts.get(path.name, "") + text_of(path)
    everything = "".join(texts.values()).casefold()
    assert not [value for value in [*PLANTED.values(), "PLANTEDID"] if value.casefold() in everything]
    holders = {name for name, text in texts.items() if PLANTED_BIRTH in text}
    assert holders == {"records.parquet", "policies.parquet", "lives.parquet"}
    # For a year that life was alone in force, and the average age would give its date of birth away.
    alone = pd.read_excel(home / "results" / LATER / "results.xlsx", "hazard").query("in_force == 1")
    assert (len(alone) > 300, alone["average_age"].count()) == (True, 0)


def text_of(path):
    if path.suffix == ".xlsx":
        return "".join(sheet.to_csv() for sheet in pd.read_excel(path, None).values())
    return pd.read_parquet(path).to_csv() if path.suffix == ".parquet" else path.read_text("latin-1")


def test_a_moved_home_has_nothing_to_do_and_its_views_follow_it(home):
    assert "Nothing is new or stale" in command(home, "run").output
    with duckdb.connect(home / "portmort.duckdb", read_only=True) as database:
        assert str(home) in database.sql("SELECT sql FROM duckdb_views() WHERE view_name = 'lives'").fetchall()[0][0]


@pytest.mark.whole_runs
def test_a_correction_keeps_both_versions_and_refreshes_the_later_extract(home):
    path = home / "inbox" / "scheme" / "export 2020-10-01.csv"
    original, corrected = path.read_bytes(), pd.read_csv(path, dtype=str)
    forgotten = corrected.index[(corrected["status"] == "dead") & ~corrected["client_id"].duplicated(keep=False)][:5]
    corrected.loc[forgotten, ["status", "end_date"]] = ["alive", None]
    corrected.to_csv(path, index=False)
    before = result_table(home, LATER, "delay_summary")["type_c"][0]

    with duckdb.connect(home / "portmort.duckdb", read_only=True):  # a user's open database does not stop a run
        assert command(home, "run").exit_code == 0
    assert result_table(home, LATER, "delay_summary")["type_c"][0] == before + 5
    assert [kept.read_bytes() for kept in sorted(home.glob(f"archive/{EARLIER}/*/*.csv"))] == [
        original,
        path.read_bytes(),
    ]


def test_one_asset_can_be_made_again_but_not_from_tables_of_other_settings(home):
    assert materialize(home, LATER, ["nelson_aalen_series"]).success
    (home / "portmort.toml").write_text("[defaults]\nbandwidth = 0.3")
    assert "present file and settings" in failure_message(materialize(home, LATER, ["nelson_aalen_series"]))


@pytest.mark.whole_runs
def test_a_window_that_ends_early_still_gets_the_nowcast(home):
    before = result_table(home, LATER, "nowcast")
    (home / "portmort.toml").write_text("[defaults]\nend = 2020-01-01")
    run = command(home, "run", home / "inbox" / "scheme" / "export 2021-01-01.csv")
    assert f"Out of date: {EARLIER}" in run.output
    pd.testing.assert_frame_equal(result_table(home, LATER, "nowcast"), before)
    assert result_table(home, LATER, "residuals").query("dimension == 'month'")["cell"].max() == "2019-12"


def test_results_in_a_newer_format_are_refused(home):
    path = home / "results" / LATER / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 2}))
    run = command(home, "run")
    assert (run.exit_code, "Upgrade portmort" in run.output) == (2, True)


@pytest.mark.whole_runs
def test_three_columns_give_the_series_the_delays_and_a_nowcast(extracts, tmp_path):
    files = [tmp_path / f"scheme_{extract_date}.parquet" for extract_date in extracts]
    for path, extract in zip(files, extracts.values(), strict=True):
        extract[["commencement_date", "end_date", "status"]].to_parquet(path)
    run = command(tmp_path, "run", *reversed(files))
    assert run.exit_code == 0, run.output
    assert "No age term" in run.output
    assert result_table(tmp_path, LATER, "hazard")["hazard"].max() > 0
    assert result_table(tmp_path, LATER, "delay_summary")["type_c"][0] > 0
    nowcast = result_table(tmp_path, LATER, "nowcast")
    assert (nowcast["estimated"] > nowcast["reported"]).tolist() == [True] * 6


@pytest.mark.whole_runs
def test_a_blocked_extract_gives_its_rejects_and_cannot_be_fitted(small_extract, tmp_path):
    small_extract.assign(amount=-small_extract["amount"]).to_csv(path := tmp_path / "bad.csv", index=False)
    run = command(tmp_path, "run", path, "--portfolio", "scheme", "--extract-date", "2021-01-01")
    assert (run.exit_code, "negative amount" in run.output) == (1, True)
    stored = {path.stem for path in (tmp_path / "results" / LATER).iterdir()}
    assert stored == {
        "manifest",
        "summary",
        "report",
        "results",
        "headline",
        "reading",
        "frequent_values",
        "rejects",
        "policies",
        "digests",
        "extract_history",
        "reconciliation",
        "checks",
        "findings",
        "notes",
    }
    listed = pd.read_excel(tmp_path / "results" / LATER / "results.xlsx", "rejects")
    assert (list(listed), len(listed)) == (["row", "reason"], len(small_extract))
    assert "is blocked" in failure_message(materialize(tmp_path, LATER, ["deduplicated_lives"]))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("1930-01-01,2016-01-01,,alive", "There are no deaths"),
        ("1930-01-01,2016-01-01,2016-01-01,dead", "No life was observed"),
        ("1930-01-01,2016-01-01,2020-12-01,dead\n1940-01-01,2016-01-01,,alive", "Note (fit_converged)"),
    ],
)
@pytest.mark.whole_runs
def test_too_little_data_is_said_and_the_run_goes_on(tmp_path, rows, words):
    (path := tmp_path / "scheme 2021-01-01.csv").write_text(f"date_of_birth,commencement_date,end_date,status\n{rows}")
    run = command(tmp_path, "run", path)
    assert (run.exit_code, words in run.output) == (0, True), run.output
    assert result_table(tmp_path, LATER, "nowcast").empty
    assert not result_table(tmp_path, LATER, "models")["best"].any()


@pytest.mark.whole_runs
def test_an_unreadable_file_does_not_hold_up_a_good_one(tmp_path):
    (inbox := tmp_path / "inbox").mkdir()
    (inbox / "a 2021-01-01.csv").write_text("")
    (inbox / "c.csv").write_text("commencement_date,end_date,status\n2016-01-01,2020-02-28,dead")
    (inbox / "b 29 Feb 2020.csv").write_text(
        "commencement_date,end_date,status\n2016-01-01,2020-02-28,dead\n2016-01-01,,alive"
    )
    run = command(tmp_path, "run")
    assert (run.exit_code, "the file is empty" in run.output) == (2, True)
    assert "c.csv: its name has no date" in run.output
    assert [*tmp_path.glob("results/*/*")] == [tmp_path / "results/b/2020-02-29"]
