"""One extract in several sheets, files or columns."""

import json
import tomllib

import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.errors import ExtractError
from tests.builders import assert_reconciles, command, lives_of, result_table
from tests.writers import write_workbook, zipped

KEY = "scheme/2021-01-01"
TRANCHES = ["Pre 88 GMP", "Pre 97 Excess", "Post 97"]
HEADERS = {
    "policy_id": "Policy Ref",
    "date_of_birth": "Member's Date of Birth",
    "gender": "Sex",
    "commencement_date": "Date Pension Commenced",
    "end_date": "Date of Death",
}


@pytest.fixture(scope="module")
def scheme():
    (extract,) = portmort.simulate(
        lives=1500, start="2015-12-31", policies_per_life=1, ceasing_rate=0
    ).extracts.values()
    return extract.drop(columns="client_id")


def rows_of(table):
    cells = table.astype(object).where(table.notna(), "").to_numpy().tolist()
    return [
        list(table),
        *([each.to_pydatetime() if isinstance(each, pd.Timestamp) else each for each in row] for row in cells),
    ]


def study_workbook(path, scheme):
    first, second = (scheme["amount"] * 0.2).round(2), (scheme["amount"] * 0.3).round(2)
    parts = dict(zip(TRANCHES, [first, second, (scheme["amount"] - first - second).round(2)], strict=True))
    table = scheme[list(HEADERS)].rename(columns=HEADERS).assign(**parts, **{"Spouse's Pension": second, "Age": 70})
    dead, title = scheme["status"] == "dead", [["Simulated scheme: mortality study, 2016 to 2020"], []]
    sheets = {
        "Summary": [["Sex", "Total Pension"], ["M", 1], ["F", 2]],
        "Pensioners": title + rows_of(table[~dead].drop(columns="Date of Death")),
        "Deaths": title + rows_of(table[dead]),
    }
    return write_workbook(path, sheets)


def printed_settings(home, *paths):
    run = command(home, "inspect", *paths, "--portfolio", "scheme")
    assert run.exit_code == 0, run.output
    return run.output[run.output.index("[portfolios") :]


def same_lives(extract, scheme):
    lives = portmort.deduplicate(portmort.validate(extract))
    assert_reconciles(lives.reconciliation)
    pd.testing.assert_frame_equal(lives.spells, lives_of(scheme).spells)
    return True


def split(folder, scheme):
    dead, paths = scheme["status"] == "dead", [folder / f"{name} 2021-01-01.csv" for name in ("in payment", "died")]
    folder.mkdir(parents=True, exist_ok=True)
    scheme[~dead].drop(columns=["end_date", "status"]).to_csv(paths[0], index=False)
    scheme[dead].drop(columns="status").to_csv(paths[1], index=False, sep=";", date_format="%d/%m/%Y")
    return paths


def test_inspect_prints_the_settings_for_two_sheets_and_three_tranches(tmp_path, scheme):
    path = study_workbook(tmp_path / "study 2021-01-01.xlsx", scheme)
    settings = tomllib.loads(printed_settings(tmp_path, path))["portfolios"]["scheme"]
    assert (settings["sheet"], settings["columns"]["amount"]) == (["Pensioners", "Deaths"], TRANCHES)
    assert same_lives(portmort.read_extract(path, **settings), scheme)
    assert "amount" not in portmort.read_extract(path).records


def test_a_total_is_not_added_to_its_own_parts(scheme):
    half = (scheme["amount"] / 2).round(2)
    table = scheme.rename(columns={"amount": "Whole"}).assign(**{"Pre 97": half, "Post 97": scheme["amount"] - half})
    assert 'amount = ["Whole"]' in portmort.read_extract(table, extract_date="2021-01-01").notes[-1]


def test_a_list_of_all_members_beside_a_list_of_deaths(tmp_path, scheme):
    everyone, dead = scheme.drop(columns=["end_date", "status"]), scheme[scheme["status"] == "dead"]
    path = write_workbook(tmp_path / "2021-01-01.xlsx", {"Sheet1": rows_of(everyone), "Sheet2": rows_of(dead)})
    assert same_lives(portmort.read_extract(path), scheme)


def test_a_sheet_whose_name_does_not_say_how_its_records_ended_is_asked_about(tmp_path, scheme):
    dead, table = scheme["status"] == "dead", scheme.drop(columns="status")
    path = write_workbook(tmp_path / "2021-01-01.xlsx", {"A": rows_of(table[~dead]), "Exits": rows_of(table[dead])})
    with pytest.raises(ExtractError, match=r"""in 'Exits'.*statuses = \{ "Exits" = """):
        portmort.read_extract(path)
    assert same_lives(portmort.read_extract(path, statuses={"Exits": "dead"}), scheme)


def test_a_sheet_of_deaths_is_never_passed_over_or_taken_as_alive(tmp_path, scheme):
    living, dead = (scheme[scheme["status"] == status] for status in ("alive", "dead"))
    for columns, missing in [(["gender", "end_date"], "commencement_date"), (list(scheme)[:5], "date_of_death")]:
        path = write_workbook(tmp_path / "2021-01-01.xlsx", {"A": rows_of(living), "Deaths": rows_of(dead[columns])})
        with pytest.raises(ExtractError, match=f"in 'Deaths', it has no column for {missing}"):
            portmort.read_extract(path)
        assert "Sheets not read: Deaths" in portmort.read_extract(path, sheet="A").notes[0]


def test_listed_deaths_whose_policies_are_nowhere_are_rejected_as_deaths(tmp_path, scheme):
    living, dead = (scheme[scheme["status"] == status] for status in ("alive", "dead"))
    sheets = {"A": rows_of(living), "Deaths": rows_of(dead[["policy_id", "end_date"]])}
    result = portmort.validate(portmort.read_extract(write_workbook(tmp_path / "2021-01-01.xlsx", sheets)))
    rejected = result.reconciliation.query("category == 'rejected'")
    assert rejected[["records", "deaths"]].to_numpy().tolist() == [[len(dead), len(dead)]]


def test_a_reject_names_its_sheet(tmp_path, scheme):
    living, dead = (scheme[scheme["status"] == status].head(3) for status in ("alive", "dead"))
    dead = dead.assign(end_date=dead["end_date"].shift())
    path = write_workbook(tmp_path / "2021-01-01.xlsx", {"Living": rows_of(living), "Deaths": rows_of(dead)})
    assert portmort.validate(portmort.read_extract(path)).rejects.loc[0, ["row", "read_from"]].tolist() == [2, "Deaths"]


def test_files_are_one_extract_only_if_they_divide_the_living_from_the_dead(tmp_path, scheme):
    paths = split(tmp_path, scheme)
    settings = tomllib.loads(printed_settings(tmp_path, *paths))["portfolios"]["scheme"]
    assert same_lives(portmort.read_extract(paths, **settings), scheme)
    assert same_lives(portmort.read_extract(zipped(tmp_path / "2021-01-01.zip", *paths)), scheme)

    scheme.to_csv(whole := tmp_path / "whole 2021-01-01.csv", index=False)
    for other in paths:
        with pytest.raises(ExtractError, match="Give only the right one"):
            portmort.read_extract([whole, other])
    assert "are both" in command(tmp_path, "run", whole, paths[1], "--portfolio", "scheme").output


@pytest.mark.whole_runs
def test_the_study_runs_with_the_printed_settings(tmp_path, scheme):
    path = study_workbook(tmp_path / "scheme 2021-01-01.xlsx", scheme)
    (tmp_path / "portmort.toml").write_text(printed_settings(tmp_path, path), "utf-8")
    assert command(tmp_path, "run", path).exit_code == 0
    assert result_table(tmp_path, KEY, "lives")["died"].sum() == (scheme["status"] == "dead").sum()
    in_force = scheme["amount"][scheme["status"] == "alive"].sum()
    assert result_table(tmp_path, KEY, "reserves")["pension"].iloc[-1] == pytest.approx(in_force)


@pytest.mark.whole_runs
def test_files_of_one_date_join_up_as_they_arrive_and_a_correction_replaces_only_its_own(tmp_path, scheme):
    def deaths():
        run = command(tmp_path, "run")
        assert run.exit_code == 0, run.output
        lives = result_table(tmp_path, KEY, "lives")
        assert (~lives["died"]).sum() == (scheme["status"] == "alive").sum()
        return lives["died"].sum()

    living, dead = split(tmp_path / "inbox" / "scheme", scheme)
    held_back = living.rename(tmp_path / living.name)
    alone = command(tmp_path, "run")
    assert (alone.exit_code, "no column for status" in alone.output, "put both" in alone.output) == (2, True, True)
    held_back.rename(living)
    assert deaths() == (count := (scheme["status"] == "dead").sum())

    dead.write_text("".join(dead.read_text().splitlines(keepends=True)[:-1]))
    assert deaths() == count - 1
    manifest = json.loads((tmp_path / "results" / KEY / "manifest.json").read_text())
    assert manifest["companion_files"] == [f"archive/{KEY}/0002/{living.name}"]
    assert "Nothing is new" in command(tmp_path, "run").output


@pytest.mark.whole_runs
def test_files_of_one_date_that_arrive_together_are_run_once(tmp_path, scheme):
    split(tmp_path / "inbox" / "scheme", scheme)
    run = command(tmp_path, "run")
    assert (run.exit_code, run.output.count("scheme, extract of")) == (0, 1), run.output
    assert len(result_table(tmp_path, KEY, "lives")) == len(lives_of(scheme).spells)
