import gzip
from datetime import date

import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.errors import ExtractError, SettingsError
from tests.builders import frame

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
    notes = " ".join(read(tmp_path, "DOB,gender," + THREE_COLUMNS + "1940-01-01,,2015-01-01,,alive\n").notes)
    assert "not used: DOB" in notes
    assert "not used: gender" in notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (THREE_COLUMNS, "no rows"),
        (gzip.compress(TEXT.encode())[:-20], "cut short"),
        (b"PAR1 and no more", "cut short"),
        (b"PK\x03\x04\x00\x00\xff", "not CSV"),
        (TEXT.encode().replace(b"North", b"N\xe9rth"), "line 3 is not in the text encoding"),
        ("start,end_date,status\n2015-01-01,,alive\n", 'commencement_date = "..."'),
        ("status," + THREE_COLUMNS + "dead,2015-01-01,,alive\n", "more than one column"),
        (THREE_COLUMNS + "01/02/2015,,alive\n", "99/99/9999.*date_format"),
        (THREE_COLUMNS + "2015-01-01,2016-01-01,D\n2015-01-01,,alive\n", "'D' .1 rows.*statuses"),
        ("gender," + THREE_COLUMNS + "1,2015-01-01,,alive\n", "'1' .1 rows.*genders"),
        ("amount," + THREE_COLUMNS + "1.200,2015-01-01,,alive\n950,2015-01-01,,alive\n", "could mean 1234"),
        (THREE_COLUMNS + '2015-01-01,,"alive\n2015-01-01,,alive\n2015-01-01,,alive"\n', "line 2 is not closed"),
    ],
    ids=range(13),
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
        ({"date_format": "%d/%m/%y"}, "century"),
        ({"date_format": "%d/%m/%Y%Q"}, "not a format"),
    ],
)
def test_bad_reading_settings(tmp_path, settings, message):
    with pytest.raises(SettingsError, match=message):
        read(tmp_path, TEXT, **settings)
