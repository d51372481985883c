import gzip
import tomllib
from datetime import date

import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt

import portmort_pipeline as portmort
from portmort_pipeline.errors import ExtractError, SettingsError
from tests.builders import command, frame

TEXT = """\
policy_id,date_of_birth,gender,amount,commencement_date,end_date,status,region
00123,1940-03-14,M,1200.50,2015-01-01,2020-04-08,dead,Île
123,1950-02-01,female,300,2016-06-30,,alive,"North, far"
NA,1945-12-31,F,0,2017-02-28,2019-01-01,Ceased,
"""
THREE_COLUMNS = "commencement_date,end_date,status\n"


def read(tmp_path, content, name="scheme-2021-01-01.csv", **settings):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return portmort.read_extract(path, **settings)


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        gzip.compress(TEXT.encode()),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r\n", 2),
        TEXT.rstrip() + "\n\n\n",
        TEXT.replace("end_date", " End Date ").replace(",M,", ", m ,"),
        TEXT.replace("2020-04-08", "2020-04-08 13:45:00"),
        frame(TEXT.replace("\nNA", "\nxx")).replace("xx", "NA").to_csv(sep=";", index=False),
        frame(TEXT.replace("\nNA", "\nxx")).replace("xx", "NA").to_parquet(),
    ],
    ids=range(12),
)
def test_each_form_of_a_file_gives_the_right_values(tmp_path, content):
    extract = read(tmp_path, content, "a [1]'s* 20210101.dat", factors=["Region"])
    records = extract.records
    assert extract.extract_date == date(2021, 1, 1)
    assert records["policy_id"].tolist() == ["00123", "123", "NA"]
    assert records["gender"].tolist() == ["M", "F", "F"]
    assert records["amount"].tolist() == [1200.5, 300, 0]
    assert records["status"].tolist() == ["dead", "alive", "ceased"]
    assert records["region"].tolist() == ["Île", "North, far", "(blank)"]
    assert records["end_date"].tolist() == [pd.Timestamp("2020-04-08"), pd.NaT, pd.Timestamp("2019-01-01")]
    assert records["problem"].isna().all()


def test_typed_parquet_keeps_local_dates_and_whole_ids(tmp_path):
    summer_midnight = pd.to_datetime(["2019-07-01"]).tz_localize("Europe/London")
    typed = {"policy_id": [123.0], "commencement_date": summer_midnight, "date_of_death": [date(2020, 4, 8)]}
    typed |= {"photograph": [b"\xff\xd8"], "tags": [[1, 2]]}
    record = read(tmp_path, pd.DataFrame(typed).to_parquet(), date_format="%d/%m/%Y").records.iloc[0]
    assert (record["policy_id"], record["status"]) == ("123", "dead")
    assert (record["commencement_date"], record["end_date"]) == (pd.Timestamp("2019-07-01"), pd.Timestamp("2020-04-08"))


def test_mappings_from_the_settings(tmp_path):
    records = read(
        tmp_path,
        "Start,Stop,Why,Sex\n01/02/2015,03/04/2020,D,1\n01/02/2015,,,2\n",
        columns={"commencement_date": "start", "end_date": "Stop", "status": "Why", "gender": "Sex"},
        statuses={"d": "dead", "": "alive"},
        genders={"1": "M", "2": "F"},
        date_format="%d/%m/%Y",
    ).records
    assert records["commencement_date"][0] == pd.Timestamp("2015-02-01")
    assert records[["status", "gender"]].to_numpy().tolist() == [["dead", "M"], ["alive", "F"]]


def test_rows_keep_their_lines_past_blank_ragged_and_multi_line_rows(tmp_path):
    lines = [
        "policy_id,commencement_date,end_date,status,remark",
        'A,2015-01-01,,alive,"two\nlines"',
        "",
        "B,2015-01-01",
        "C,2015-01-01,,alive,x,one too many",
        ",,,,",
        "D,2015-02-30,,alive,",
        "E,2015-01-01,,alive,,",
    ]
    result = portmort.validate(read(tmp_path, "\n".join(lines)))
    assert result.policies[["row", "policy_id"]].to_numpy().tolist() == [[2, "A"], [9, "E"]]
    assert result.rejects["row"].tolist() == [5, 6, 8]
    assert result.reconciliation["records"].tolist() == [7, 2, 1, 2, 2]


def test_date_of_death_stands_in_for_end_date_and_status(tmp_path):
    text = "commencement_date,end_date,date_of_death\n2015-01-01,,2020-01-05\n2015-01-01,,\n"
    records = read(tmp_path, text + "2015-01-01,2018-01-01,2020-01-05\n").records
    assert records["status"].tolist() == ["dead", "alive", "ceased"]
    assert records["end_date"].tolist() == [pd.Timestamp("2020-01-05"), pd.NaT, pd.Timestamp("2018-01-01")]


def test_with_no_date_the_extract_is_dated_after_the_last_credible_death(tmp_path):
    extract = read(tmp_path, THREE_COLUMNS + "2015-01-01,2020-06-17,dead\n2015-01-01,2920-01-01,dead\n", "scheme.csv")
    assert extract.extract_date == date(2020, 6, 18)
    assert "day after the last death" in extract.notes[-1]


def test_unused_and_blank_columns_are_reported(tmp_path):
    notes = " ".join(read(tmp_path, "Joined,gender," + THREE_COLUMNS + "1940-01-01,,2015-01-01,,alive\n").notes)
    assert "not used: Joined" in notes
    assert "not used: gender" in notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (THREE_COLUMNS, "no rows"),
        (gzip.compress(TEXT.encode())[:-20], "cut short"),
        (b"PAR1 and no more", "cut short"),
        (b"PK\x03\x04\x00\x00\xff", "not a whole xlsx"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "not a table"),
        ("began,end_date,status\n2015-01-01,,alive\n", 'commencement_date = "..."'),
        ("status," + THREE_COLUMNS + "dead,2015-01-01,,alive\n", "more than one column"),
        (THREE_COLUMNS + "01/02/2015,,alive\n", "01/02/2015 in column 'commencement_date'.*date_format"),
        (THREE_COLUMNS + "2015-01-01,2016-01-01,T\n2015-01-01,,alive\n", "'T' .1 rows.*statuses"),
        ("gender," + THREE_COLUMNS + "1,2015-01-01,,alive\n", "'1' .1 rows.*genders"),
        (
            "amount," + THREE_COLUMNS + "1.200,2015-01-01,,alive\n950,2015-01-01,,alive\n",
            "1.200 could mean 1200.*decimal_mark",
        ),
        (THREE_COLUMNS + '2015-01-01,,"alive\n2015-01-01,,alive\n2015-01-01,,alive"\n', "line 2 is not closed"),
        ("gender," + THREE_COLUMNS + "H,2015-01-01,,alive\nM,2015-01-01,,alive\n", "'H' .1 rows.*genders"),
        (THREE_COLUMNS + "2015-01-01,2016-01-01,1\n2015-01-01,,0\n", "'1' .1 rows.*statuses"),
        ("Start Date,Entry Date,end_date,status\n2015-01-01,2015-01-01,,alive", "Start Date, Entry Date.*columns ="),
        (THREE_COLUMNS + "13/01/2015,01/14/2016,dead\n", "two orders"),
        (THREE_COLUMNS + "20000,21000,dead\n", 'number of days.*"excel1904"'),
        (
            "DOB," + THREE_COLUMNS + "14/03/12,14/03/15,,alive\n" + "14/03/50,01/01/15,,alive\n",
            "1912 or 2012.*earliest_birth_year",
        ),
        ("amount," + THREE_COLUMNS + "£5,2015-01-01,,alive\n€5,2015-01-01,,alive\n", "mixes currencies"),
        (
            THREE_COLUMNS + "".join(f"2015-{n:02}-{n:02},,alive\n{n + 12}/01/2015,,alive\n" for n in range(1, 13)),
            "swapped day and month",
        ),
        (
            THREE_COLUMNS + "".join(f"01/{n % 12 + 1:02}/2015,,alive\n" for n in range(200)) + "01/13/2015,,alive",
            "do not settle",
        ),
        ("Dear actuary\nThe extract will follow\n", "not a table"),
        ("%PDF-1.7\na,b\n", "not a table"),
        ('{"commencement_date": 1, "status": 2}', "not a table"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        ("x," * 2000 + THREE_COLUMNS + "1", "1,000 columns"),
        ("remark," + THREE_COLUMNS + "x" * 20_000 + ",2015-01-01,,alive", "10,000 characters"),
        (gzip.compress(b"x" * 40_000_000, 1), "10,000 characters"),
        (gzip.compress(THREE_COLUMNS.encode() + b"\n" * 21_000_000, 1), "20,000,000 rows"),
    ],
    ids=range(30),
)
def test_an_unreadable_file_is_refused_with_its_name_and_the_cause(tmp_path, content, message):
    with pytest.raises(ExtractError, match=f"scheme-2021-01-01.csv: .*{message}"):
        read(tmp_path, content)


def test_a_first_line_of_data_is_not_repeated_in_the_error(tmp_path):
    with pytest.raises(ExtractError, match="looks like data") as refusal:
        read(tmp_path, "Plantedname,1940-03-14,2015-01-01,alive\n" * 2)
    assert "Plantedname" not in str(refusal.value)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"columns": {"date_of_brith": "x"}}, "Did you mean 'date_of_birth'"),
        ({"factors": ["postcode"]}, "personal data"),
        ({"factors": ["Last Name"]}, "personal data"),
        ({"date_format": "%d/%m"}, "needs a month and a year"),
        ({"date_format": "%d/%m/%Y%Q"}, "not a format"),
    ],
)
def test_bad_reading_settings(tmp_path, settings, message):
    with pytest.raises(SettingsError, match=message):
        read(tmp_path, TEXT, **settings)


@pytest.mark.parametrize(
    ("rows", "settings", "dates"),
    [
        ("01/02/1950,03/04/2015,13/05/2020,D", {}, ["1950-02-01", "2015-04-03", "2020-05-13"]),
        ("01/02/1950,03/04/2015,05/13/2020,D", {}, ["1950-01-02", "2015-03-04", "2020-05-13"]),
        ("14-Mar-21,14MAR95,1 déc. 20,D", {}, ["1921-03-14", "1995-03-14", "2020-12-01"]),
        ("14/03/50,31/03/15,14/03/45,A", {"date_format": "%d/%m/%y"}, ["1950-03-14", "2015-03-31", "2045-03-14"]),
        (
            "14/03/12,14/03/15,,A",
            {"date_format": "%d/%m/%y", "earliest_birth_year": 1900},
            ["1912-03-14", "2015-03-14", None],
        ),
        ("1950-01-02,2015-03-04,1900-01-01,A", {}, ["1950-01-02", "2015-03-04", None]),
        ("18265,42067.5,43964,D", {}, ["1950-01-02", "2015-03-04", "2020-05-13"]),
        ("16803,40605,0,A", {"date_format": "excel1904"}, ["1950-01-02", "2015-03-04", None]),
        (
            "01/02/1950,03/14/2015,NULL,A",
            {"date_format": {"date_of_birth": "%d/%m/%Y"}},
            ["1950-02-01", "2015-03-14", None],
        ),
    ],
)
def test_dates_are_settled_by_the_rest_of_the_file_or_by_a_setting(tmp_path, rows, settings, dates):
    record = read(tmp_path, f"DOB,{THREE_COLUMNS}{rows}", **settings).records.iloc[0]
    assert record[["date_of_birth", "commencement_date", "end_date"]].tolist() == list(pd.to_datetime(dates))
    assert pd.isna(record["problem"])


def test_a_marker_is_no_death_and_a_death_is_never_taken_for_a_total(tmp_path):
    text = (
        "Policy,Start Date,Date of death,Pension\nA,2015-01-01,9999-12-31,5\nTotal,2015-01-01,2016-01-01,5\nTotal,,,10"
    )
    result = portmort.validate(read(tmp_path, text))
    assert result.policies["status"].tolist() == ["alive", "dead"]
    assert result.reconciliation["records"].tolist() == [3, 1, 2]


def test_a_workbook_with_two_likely_sheets_needs_a_choice(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes on the data"])
    for name in ("Men", "Women"):
        sheet = workbook.create_sheet(name)
        for row in ([], ["Policy No", "Start Date", "Date of death"], [len(name), date(2015, 1, 1)]):
            sheet.append(row)
    workbook.save(path := tmp_path / "2021-01-01.xlsx")
    with pytest.raises(ExtractError, match=r"Men, Women.*sheet = "):
        portmort.read_extract(path)
    for choice in ("women", 3):
        assert portmort.read_extract(path, sheet=choice).records[["row", "policy_id"]].to_numpy().tolist() == [[3, "5"]]

    sheet["XFD1048576"] = "stray"
    workbook.save(path)
    with pytest.raises(ExtractError, match="stray cell"):
        portmort.read_extract(path, sheet="Women")


def test_inspect_prints_settings_that_read_the_file_and_stores_nothing(tmp_path):
    path, home = tmp_path / "my scheme 2021-01-01.txt", tmp_path / "home"
    path.write_text("Title\nSexe;Date d'entrée;Date de décès;Rente\nH;14.03.2015;;1 200,5\nF;31.02.2015;;5\n", "cp1252")
    run = command(home, "inspect", path)
    assert (run.exit_code, home.exists()) == (0, False)
    for words in ("CP1252", "semicolons", "'Rente' is amount", "day first", "decimal comma", "possible date (line 4)"):
        assert words in run.output
    settings = tomllib.loads(run.output[run.output.index("[portfolios") :])["portfolios"]["my scheme"]
    assert portmort.read_extract(path, **settings).records.equals(portmort.read_extract(path).records)


def test_a_small_workbook_that_repeats_a_long_string_is_refused(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "2021-01-01.xlsx") as workbook:
        sheet, text = workbook.add_worksheet(), "x" * 32_000
        for row in range(2000):
            sheet.write_row(row, 0, [text] * 30)
    with pytest.raises(ExtractError, match="long text that is repeated"):
        portmort.read_extract(path)


def test_hidden_rows_of_an_old_workbook_are_read_and_counted(tmp_path):
    workbook = xlwt.Workbook()
    sheet = workbook.add_sheet("Members")
    for number, row in enumerate([["Start date", "DOD"], *[["2015-01-01", "2020-01-01"]] * 5]):
        for place, cell in enumerate(row):
            sheet.write(number, place, cell)
        sheet.row(number).hidden = number in (2, 3)
    workbook.save(path := tmp_path / "2021-01-01.xls")
    extract = portmort.read_extract(path)
    assert (len(extract.records), "has 2 hidden rows" in extract.notes[0]) == (5, True)


def test_a_sheet_that_is_a_chart_counts_in_the_numbering(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "2021-01-01.xlsx") as workbook:
        (chart := workbook.add_chart({"type": "line"})).add_series({"values": "=Data!$A$1:$A$2"})
        workbook.add_chartsheet().set_chart(chart)
        (sheet := workbook.add_worksheet("Data")).write_row(0, 0, ["Start date", "DOD"])
        sheet.write(1, 0, "2015-01-01")
    assert len(portmort.read_extract(path, sheet=2).records) == 1
