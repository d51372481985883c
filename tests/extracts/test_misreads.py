"""Files that could be misread with no warning are read rightly, or refused."""

import re
import tomllib
from datetime import date, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.checks.records import heaped_birth_dates
from portmort_pipeline.errors import ExtractError
from tests.builders import assert_reconciles, lives_of, validated
from tests.writers import write_workbook

START, DEATH = datetime(2005, 1, 20), datetime(2020, 3, 14)


def sheet(tmp_path, rows, kind="xlsx", **settings):
    return portmort.read_extract(write_workbook(tmp_path / f"2021-01-01.{kind}", {"Data": rows}), **settings)


def text_file(tmp_path, text, **settings):
    (path := tmp_path / "2021-01-01.csv").write_text(text, "utf-8")
    return portmort.read_extract(path, **settings)


def days(column):
    return column.dt.strftime("%Y-%m-%d").fillna("").tolist()


@pytest.mark.parametrize(
    ("name", "settings", "column", "expected"),
    [
        ("error_cell_death_is_alive", {}, "status", ["dead"]),
        ("birth_cell_zero_or_year", {}, "date_of_birth", ["1941-01-24"]),
        ("merged_header_loses_birth_and_sex", {}, "date_of_birth", ["1940-02-03", "1941-04-05"]),
        ("merged_header_loses_birth_and_sex", {}, "gender", ["M", "F"]),
        ("merged_header_loses_birth_and_sex", {}, "amount", ["900.0", "800.0"]),
        ("german_months", {}, "exit_date", ["2020-12-14", "2020-01-14", "2022-01-01"]),
        ("month_only_births", {}, "date_of_birth", ["1940-02-15", "1941-04-15"]),
        ("sas_day_counts", {"date_format": "sas"}, "date_of_birth", ["1940-02-03", "1941-04-05"]),
        ("sas_day_counts", {"date_format": "sas"}, "exit_date", ["2020-03-14", "2022-01-01"]),
        ("oracle_timestamps", {}, "exit_date", ["2020-03-14"]),
        ("utc_midnight_day_early", {}, "exit_date", ["2021-01-01"]),
    ],
)
def test_the_awkward_files(real_data, name, settings, column, expected):
    (path,) = real_data.glob(f"awkward/{name}-*")
    assert portmort.validate(portmort.read_extract(path, **settings)).policies[column].astype(str).tolist() == expected


@pytest.mark.parametrize("name", ["national_id_in_e_notation", "twins_with_distinct_ids"])
def test_the_awkward_files_of_three_people(real_data, name):
    extract = portmort.read_extract(*real_data.glob(f"awkward/{name}-*"))
    spells = portmort.deduplicate(portmort.validate(extract)).spells
    assert (spells["life_id"].nunique(), spells["died"].sum()) == (3, 1)
    assert ("turned into numbers" in " ".join(extract.notes)) == name.startswith("national")


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
@pytest.mark.parametrize("error", ["#VALUE!", "#REF!", "#N/A"])
def test_an_error_as_a_date_of_death_is_a_rejected_death(tmp_path, kind, error):
    rows = [["", "Policy no", "Start date", "DOD"], ["", "A", START, DEATH], ["", "B", START, error], ["", "C", START]]
    result = portmort.validate(sheet(tmp_path, [[], *rows, ["", error, error, error]], kind))
    assert result.rejects.to_numpy().tolist() == [[4, "B", "date_of_death is a spreadsheet's error"]]
    assert result.reconciliation[["records", "deaths"]].to_numpy().tolist() == [[4, 2], [1, 0], [1, 1], [2, 1]]


def test_a_formula_that_was_never_calculated_is_an_error(tmp_path):
    rows = [["Start date", "DOD"], [START, DEATH], [START, "=B2+1"], [START]]
    assert portmort.validate(sheet(tmp_path, rows)).rejects["row"].tolist() == [3]


def test_errors_that_cannot_hide_a_death_are_blank_and_counted(tmp_path):
    header, death = ["Policy no", "Start date", "DOD", "Status", "Pension"], ["A", START, DEATH, "dead", "#N/A"]
    extract = sheet(tmp_path, [header, death, ["#REF!", START, "#VALUE!", "alive", 5]])
    assert portmort.validate(extract).policies["status"].tolist() == ["dead", "alive"]
    assert sum("read as blank" in note for note in extract.notes) == 3

    looked_up = sheet(tmp_path, [header[1:3], [START, DEATH], *[[START, "#N/A"]] * 5])
    assert looked_up.records["status"].tolist() == ["dead", *["alive"] * 5]
    assert "5 errors such as #N/A" in looked_up.notes[0]
    with pytest.raises(ExtractError, match="5 values in column 'DOD' are errors"):
        sheet(tmp_path, [header[1:3], [START, DEATH], [START], *[[START, "#N/A"]] * 5])


def test_simulated_errors_lose_no_death_uncounted():
    spoilt, clean = (portmort.simulate(lives=3000, faults=faults).extracts for faults in (["error_cells"], []))
    result = validated(*spoilt.values())
    assert len(result.rejects) > 50
    assert result.reconciliation["deaths"][0] == validated(*clean.values()).reconciliation["deaths"][0]
    assert_reconciles(result.reconciliation)


@pytest.mark.parametrize("write", [str, lambda text: text.replace(".", ","), lambda text: f"{float(text):.0f}"])
def test_rounded_ids_merge_nobody(write):
    (extract,) = portmort.simulate(lives=3000, faults=["rounded_ids"]).extracts.values()
    lives = lives_of(extract.assign(national_id=extract["national_id"].map(write)))
    pd.testing.assert_frame_equal(lives.spells, lives_of(extract.drop(columns="national_id")).spells)


@pytest.mark.parametrize(
    ("first", "second", "lives"),
    [
        ("C1,N1,Jory", "C2,N2,J", 2),
        ("C1,,Jory", "C2,,Jace", 2),
        ("C1,N1,Jory", "C2,,Jace", 2),
        ("C1,,Jory", "C2,,Jory", 1),
        ("C1,,Jory", "C2,,J", 1),
        ("C1,N1,Jory", "C2,N1,Jace", 1),
        (",N1,Jory", ",,Jory", 1),
    ],
)
def test_twins_are_told_apart_by_their_ids(first, second, lives):
    header = "client_id,national_id,forename,surname,postcode,date_of_birth,commencement_date,date_of_death\n"
    rows = "".join(f"{person},Dunt,QQ1 1QQ,1942-05-06,2010-01-20,\n" for person in (first, second))
    assert lives_of(header + rows).spells["life_id"].nunique() == lives


def test_zeros_and_years_are_not_births_but_real_births_of_those_days_are(tmp_path):
    header = ["DOB", "Start date", "DOD"]
    false = [[0, START], [1941, START], [datetime(1905, 4, 28), START], [datetime(1900, 1, 1), START]]
    result = portmort.validate(sheet(tmp_path, [header, [15_000, START], *false]))
    assert (days(result.policies["date_of_birth"]), len(result.rejects)) == (["1941-01-24"], 4)

    births = pd.date_range("1897-01-01", "1912-01-01", freq="5D").to_pydatetime()
    cohort = [[birth, datetime(1975, 1, 1), birth.replace(year=birth.year + 84, day=1)] for birth in births]
    assert portmort.validate(sheet(tmp_path, [header, *cohort])).rejects.empty


@pytest.mark.parametrize(
    ("upper", "lower"),
    [
        ("Date of,,,Sex,Pension", "Birth,Commencement,Death,,"),
        ("DOB,Start date,DOD,Sex,Pension", "dd/mm/yyyy,dd/mm/yyyy,dd/mm/yyyy,M/F,(£ pa),Region"),
        ("Member,Benefit,,Sex,Pension,Spouse", "DOB,Start date,DOD,,,DOB"),
        ("DOB,Benefit,,,", ",Start date,Date of death,Sex,Total pension"),
    ],
)
def test_headers_over_two_rows(tmp_path, upper, lower):
    record = ",".join(["1940-02-03,2005-01-20,2020-03-14,M,900", *["1950-01-01"] * (lower.count(",") - 4)])
    records = text_file(tmp_path, f"Pensioners\n{upper}\n{lower}\n{record}\n").records
    assert records[["row", "gender", "amount", "status"]].to_numpy().tolist() == [[4, "M", 900, "dead"]]
    assert days(records["date_of_birth"]) == ["1940-02-03"]


def test_a_heading_over_several_tranches_is_not_taken_for_the_first(tmp_path):
    text = "Start date,DOD,Pension,\n,,Pre 97,Post 97\n2005-01-20,,100,250\n"
    assert '["Pension Pre 97", "Pension Post 97"]' in text_file(tmp_path, text).notes[-1]
    assert text_file(tmp_path, text, columns={"amount": ["Pre 97", "Post 97"]}).records["amount"].tolist() == [350]


def test_a_row_of_units_is_counted_and_is_no_bad_record(tmp_path):
    result = portmort.validate(text_file(tmp_path, "Start date,DOD,Pension\n,,GBP a year\n2005-01-20,,100\n"))
    assert (result.reconciliation["records"].tolist(), len(result.rejects)) == ([2, 1, 1], 0)


def test_a_column_with_no_header_is_reported_and_its_first_record_kept(tmp_path):
    extract = text_file(tmp_path, "Start,DOD,Sex,\n2005-01-20,,M,North\n")
    assert (len(extract.records), "no header" in extract.notes[0]) == (1, True)


@pytest.mark.parametrize("zone", ["Europe/London", "Europe/Paris", "Asia/Kolkata", "Pacific/Auckland", "America/Lima"])
@pytest.mark.parametrize("form", ["utc", "int96", "text"])
def test_local_midnights_stored_as_utc(tmp_path, zone, form):
    local = pd.DataFrame({"commencement_date": pd.date_range("2001-01-01", periods=24, freq="MS")})
    local["date_of_death"] = local["commencement_date"] + pd.DateOffset(years=10, days=3)
    stored = local.apply(lambda column: column.dt.tz_localize(zone).dt.tz_convert("UTC"))
    if form == "text":
        stored = stored.apply(lambda column: column.dt.strftime("%Y-%m-%dT%H:%M:%S.000Z"))
    path, is_spark = tmp_path / "2021-01-01.parquet", form == "int96"
    pq.write_table(pa.table(stored), path, use_deprecated_int96_timestamps=is_spark, store_schema=not is_spark)
    records = portmort.read_extract(path).records
    assert days(records["commencement_date"]) == days(local["commencement_date"])
    assert days(records["end_date"]) == days(local["date_of_death"])


def test_real_times_of_day_keep_their_dates():
    times = pd.Timestamp("2010-01-01", tz="UTC") + pd.to_timedelta(np.arange(200) * 7, "h")
    for column in (times, times.normalize() + pd.Timedelta("12h"), times.normalize() + pd.Timedelta("23:59:59")):
        policies = validated(pd.DataFrame({"commencement_date": column, "date_of_death": None})).policies
        assert days(policies["entry_date"]) == days(pd.Series(column))


def test_sparks_end_of_time_is_no_date(tmp_path):
    table = pa.table({"commencement_date": [START] * 2, "date_of_death": [datetime(9999, 12, 31), DEATH]})
    pq.write_table(table, path := tmp_path / "2021-01-01.parquet", use_deprecated_int96_timestamps=True)
    assert portmort.validate(portmort.read_extract(path)).policies["status"].tolist() == ["alive", "dead"]


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("14. März 2020", "2020-03-14"),
        ("14-Mrz-20", "2020-03-14"),
        ("14 de diciembre de 2019", "2019-12-14"),
        ("14 mrt. 2020", "2020-03-14"),
        ("14-GIU-2020", "2020-06-14"),
        ("14 października 2020", "2020-10-14"),
        ("14-AOU-20", "2020-08-14"),
        ("14-MAR-20 01.30.00.000000 PM +01:00", "2020-03-14"),
        ("2020-03-14-13.30.00.000000", "2020-03-14"),
        ("03/2020", "2020-03-15"),
        ("Mar-20", "2020-03-15"),
        ("202003", "2020-03-15"),
        ("00/03/2020", "2020-03-15"),
        ("03/XX/2020", "2020-03-15"),
        ("20200300", "2020-03-15"),
        ("2020. márc. 14.", "2020-03-14"),
        ("2020. 03. 14.", "2020-03-14"),
        ('"Saturday, March 14, 2020"', "2020-03-14"),
    ],
)
def test_further_forms_of_a_date(written, expected):
    assert days(validated(f"commencement_date,date_of_death\n2005-01-20,{written}").policies["exit_date"]) == [expected]


def test_births_with_no_day_are_not_called_made_up(small_extract):
    lives = lives_of(small_extract.assign(date_of_birth=small_extract["date_of_birth"].dt.strftime("%Y-%m")))
    assert heaped_birth_dates.judge(lives.spells).message == "Not tested: births are known only to the month."


def test_a_date_with_no_day_stays_within_its_policy_and_the_extract():
    rows = "commencement_date,date_of_death\n2020-03-20,2020-03\n2020-03,2020-03\n2020-03,2020-03-09\n2005-01,2020-12"
    lives = lives_of(rows, date(2020, 12, 10))
    assert lives.spells["died"].tolist() == [True] * 4
    assert sorted(lives.spells["exit_date"].dt.month) == [3, 3, 3, 12]


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize(
    "write",
    [
        lambda column: (column - pd.Timestamp("1960-01-01")).dt.days.astype("Int64"),
        lambda column: column.dt.year if column.name == "date_of_birth" else column,
        lambda column: column.dt.strftime("%y%m%d") if column.name == "commencement_date" else column,
        lambda column: column if column.name == "date_of_birth" else column.dt.strftime("%y%m%d"),
        lambda column: column.dt.strftime({"date_of_birth": "%Y", "end_date": "%m/%y"}.get(column.name, "%F")),
    ],
)
def test_every_format_that_a_refusal_offers_reads_the_file(tmp_path, small_extract, kind, write):
    extract = small_extract.head(200).drop(columns=["client_id", "amount"])
    dates = ["date_of_birth", "commencement_date", "end_date"]
    path, written = tmp_path / f"2021-01-01.{kind}", extract.assign(**{name: write(extract[name]) for name in dates})
    written.to_csv(path, index=False) if kind == "csv" else written.to_excel(path, index=False)
    with pytest.raises(ExtractError) as refusal:
        portmort.read_extract(path)
    offers = re.findall(r'date_format = (?:"\w+"|\{.*?\})', str(refusal.value))
    readings = [portmort.read_extract(path, **tomllib.loads(offer)).records for offer in offers]
    assert all(records["problem"].notna().mean() < 0.1 for records in readings)
    assert any(
        days(records["commencement_date"]) == days(extract["commencement_date"])
        and (records["date_of_birth"].dt.year == extract["date_of_birth"].dt.year).all()
        for records in readings
    )


def test_sas_counts_pasted_into_a_workbook_are_not_taken_for_excels(tmp_path):
    assert days(sheet(tmp_path, [["Start date", "DOD"], [START, 43_904]]).records["end_date"]) == ["2020-03-14"]
    with pytest.raises(ExtractError, match='"sas"'):
        sheet(tmp_path, [["Start date", "DOD"], [16_456, 21_988], [16_821]])
