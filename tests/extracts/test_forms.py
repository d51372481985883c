"""One portfolio, written in any mixture of the forms that administrators use, gives the same lives."""

import csv
import gzip
import io
from datetime import datetime

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from babel.dates import format_date
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import portmort_pipeline as portmort
from tests.builders import assert_reconciles, lives_of
from tests.writers import WORKBOOKS, write_workbook, zipped

HEADERS = {
    "policy_id": ["policy_id", "Policy Number", "POLICYID", "N° contrat"],
    "date_of_birth": ["DOB", "BirthDate", "Date de naissance", "Date of Birth (dd/mm/yyyy)", "Member DOB"],
    "gender": ["Sex", "GENDER", "Sexe"],
    "amount": ["Pension", "Annual pension (£)", "Montant", "Total Pension"],
    "commencement_date": ["EntryDate", "start_date", "Date d'entrée", "Date Pension Commenced"],
    "end_date": ["ExitDate", "End Date", "Date de sortie", "Pension End Date"],
    "status": ["Status", "ExitStatus", "Statut"],
    "surname": ["Surname", "Last Name", "Nom"],
    "forename": ["Forename", "first_name", "Prénom"],
    "postcode": ["Post code", "ZIP", "Code postal"],
}
GENDERS = [("M", "F"), ("male", "Female"), ("H", "F")]
STATUSES = [
    ("dead", "alive", "ceased"),
    ("D", "In force", "Lapsed"),
    ("décédé", "en cours", "résilié"),
    ("DIED", "", "Transferred"),
]
DATES = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%Y%m%d",
    "%d%m%Y",
    "%d-%b-%Y",
    "%d%b%Y",
    "%B %d, %Y",
    "%d/%m/%y",
    "%d-%b-%y",
]
AMOUNTS = [
    "{:.2f}".format,
    "£{:,.2f}".format,
    lambda amount: f"{amount:,.2f} €".replace(",", "\u00a0").replace(".", ","),
    lambda amount: f"{amount:,.2f}".translate(str.maketrans(",.", ".,")),
]


def choice(options):
    return st.sampled_from(options)


@pytest.fixture(scope="module")
def portfolio():
    (extract,) = portmort.simulate(lives=150, names=True, ceasing_rate=0.03, opening_age=(75, 5)).extracts.values()
    extract = extract.assign(policy_id=extract["policy_id"].str[1:], surname=extract["surname"].str.replace("e", "é"))
    extract.loc[extract["client_id"].isin(extract["client_id"][extract["client_id"].duplicated()][:5]), "surname"] = (
        "NULL"
    )
    return extract[list(HEADERS)], lives_of(extract[list(HEADERS)])


def sheet_rows(data, extract, write_date, write_amount):
    columns = data.draw(st.permutations(list(HEADERS)))
    genders, statuses = data.draw(choice(GENDERS)), data.draw(choice(STATUSES))
    no_end = data.draw(choice(["", "9999-12-31", "00/00/0000", "31/12/9999", "N/A"]))
    writers = dict.fromkeys(["date_of_birth", "commencement_date", "end_date"], write_date) | {"amount": write_amount}
    writers["gender"] = dict(zip("MF", genders, strict=True)).get
    writers["status"] = dict(zip(["dead", "alive", "ceased"], statuses, strict=True)).get
    rows = [
        [no_end * (name == "end_date") if pd.isna(row[name]) else writers.get(name, str)(row[name]) for name in columns]
        for row in extract.to_dict("records")
    ]
    rows.insert(0, [data.draw(choice(HEADERS[name])) for name in columns])
    if data.draw(st.booleans()):
        rows.append([{"policy_id": "Total", "amount": write_amount(1e6)}.get(name, "") for name in columns])
    if data.draw(st.booleans()):
        rows = [["", *row[:3], "", *row[3:], ""] for row in rows]
    if data.draw(st.booleans()):
        rows.insert(40, [])
    return (
        data.draw(choice([[], [["Pensioners, at 01/01/2021"], []], [[], ["Scheme", "A"], ["Status", "final"]]])) + rows
    )


def assert_same_lives(path, expected):
    lives = portmort.deduplicate(portmort.validate(portmort.read_extract(path)))
    pd.testing.assert_frame_equal(lives.spells, expected.spells)
    assert lives.policy_lives["policy_id"].equals(expected.policy_lives["policy_id"])
    assert_reconciles(lives.reconciliation)


@pytest.mark.whole_runs
@given(data=st.data())
@settings(max_examples=80, deadline=None, derandomize=True, database=None)
def test_text(portfolio, tmp_path_factory, data):
    date_format = data.draw(choice(DATES)) + data.draw(choice(["", " 00:00", " 1:30:00 PM"]))
    rows = sheet_rows(data, portfolio[0], lambda date: date.strftime(date_format), data.draw(choice(AMOUNTS)))
    text, padding = io.StringIO(), data.draw(choice(["{}", " {}  "]))
    csv.writer(
        text,
        delimiter=data.draw(choice(",;\t|")),
        lineterminator=data.draw(choice(["\n", "\r\n", "\r"])),
        quoting=data.draw(choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    ).writerows([map(padding.format, row) for row in rows])
    content = text.getvalue().encode(data.draw(choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])))
    path = tmp_path_factory.mktemp("text") / "2021-01-01.csv"
    path.write_bytes(gzip.compress(content) if data.draw(st.booleans()) else content)
    assert_same_lives(path, portfolio[1])


@pytest.mark.whole_runs
@given(data=st.data())
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
def test_workbooks(portfolio, tmp_path_factory, data):
    epoch = CALENDAR_MAC_1904 if data.draw(st.booleans()) else datetime(1899, 12, 30)
    dates = [
        lambda date: date.to_pydatetime(),
        lambda date: date.to_pydatetime().replace(hour=23, minute=30),
        lambda date: (date - epoch).days + 0.75,
        lambda date: date.strftime("%d/%m/%Y"),
    ]
    rows = sheet_rows(data, portfolio[0], data.draw(choice(dates)), data.draw(choice([float, *AMOUNTS])))
    path = tmp_path_factory.mktemp("workbook") / f"2021-01-01.{data.draw(choice(['xlsx', 'xls']))}"
    assert_same_lives(write_workbook(path, {"Sheet": [], "Members": rows}, epoch=epoch), portfolio[1])


LANGUAGES = ["de", "es", "fr", "it", "nl", "pl", "pt", "sv"]
SAS_EPOCH = datetime(1960, 1, 1)


def further_dates(data, typed):
    """A way to write a date, the settings that it needs, and whether it has a day."""
    language, pattern = data.draw(choice(LANGUAGES)), data.draw(choice(["dd-MMM-yyyy", "d MMMM yyyy", "d. MMM yyyy"]))
    month_only = data.draw(choice(["%Y-%m", "%m/%Y", "%b %Y", "%Y%m", "00/%m/%Y"]))
    ways = [
        (lambda date: format_date(date, pattern, language), {}, True),
        (lambda date: date.strftime("%d-%b-%Y 12.00.00.000000000 AM").upper(), {}, True),
        (lambda date: (date - SAS_EPOCH).days, {"date_format": "sas"}, True),
        (lambda date: date.strftime(month_only), {}, False),
    ]
    return data.draw(choice(ways + [(lambda date: date.to_pydatetime(), {}, True)] * typed))


def further_rows(data, table, write_date, tranches):
    """With headers on one row or two, and errors in the cells where they are harmless."""
    no_end = data.draw(choice(["", "#N/A", "#VALUE!"] if "status" in table else [""]))
    cells = {
        name: [write_date(date) if pd.notna(date) else no_end for date in column] if "date" in name else column
        for name, column in table.drop(columns="amount" if tranches else []).items()
    }
    if tranches:
        part = (table["amount"] / 4).round(2)
        cells |= dict(zip(tranches, [part, (table["amount"] - part).round(2)], strict=True))
    headers = [data.draw(choice(HEADERS.get(name, [name]))) for name in cells]
    top = [headers]
    if data.draw(st.booleans()):  # the first three are merged downwards, and the rest have one heading above them
        top = [[*headers[:3], "Details", *[""] * (len(headers) - 4)], ["", "", "", *headers[3:]]]
    return [["Simulated scheme"], *top, *map(list, zip(*map(list, cells.values()), strict=True))]


@pytest.mark.whole_runs
@given(data=st.data())
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
def test_sheets_files_tranches_and_further_dates(portfolio, tmp_path_factory, data):
    extract, kind, folder = (
        portfolio[0],
        data.draw(choice(["csv", "csv", *WORKBOOKS])),
        tmp_path_factory.mktemp("parts"),
    )
    write_date, reading, has_day = further_dates(data, typed=kind != "csv")
    tranches = data.draw(choice([[], ["Pre 97", "Post 97"]]))
    parts = {"Members": extract}
    if data.draw(st.booleans()):
        names = {"alive": "In payment", "dead": "Deaths", "ceased": "Leavers"}
        unused = data.draw(choice([[], ["status"]]))
        parts = {names[status]: own.drop(columns=unused) for status, own in extract.groupby("status")}
    sheets = {name: further_rows(data, table, write_date, tranches) for name, table in parts.items()}

    if kind != "csv" and data.draw(st.booleans()):
        paths = [write_workbook(folder / f"2021-01-01.{kind}", sheets)]
    else:
        paths = [folder / f"{name} 2021-01-01.{kind}" for name in sheets]
        for path, rows in zip(paths, sheets.values(), strict=True):
            if kind == "csv":
                with path.open("w", newline="", encoding="utf-8") as file:
                    csv.writer(file).writerows(rows)
            else:
                write_workbook(path, {"Sheet1": rows})
    paths = [zipped(folder / "2021-01-01.zip", *paths)] if data.draw(st.booleans()) else paths

    read = portmort.read_extract(paths, **reading, **{"columns": {"amount": tranches}} if tranches else {})
    result = portmort.validate(read)
    assert_reconciles(result.reconciliation)
    if has_day:
        pd.testing.assert_frame_equal(portmort.deduplicate(result).spells, portfolio[1].spells)
    else:
        found, true = (each.policies.set_index("policy_id").sort_index() for each in (result, portfolio[1].validated))
        assert (found["date_of_birth"].dt.day == 15).all()
        assert found[["status", "amount"]].equals(true[["status", "amount"]])
        for name in ("date_of_birth", "entry_date", "exit_date"):
            assert found[name].dt.to_period("M").equals(true[name].dt.to_period("M"))


@pytest.mark.parametrize("zone", ["UTC", "Europe/London", "Australia/Sydney"])
@pytest.mark.parametrize("spark", [True, False])
def test_parquet(portfolio, tmp_path_factory, zone, spark):
    dates = {
        name: column.dt.tz_localize(zone, nonexistent="shift_forward").dt.tz_convert("UTC")
        for name, column in portfolio[0].filter(like="date").items()
    }
    dates["end_date"] = dates["end_date"].fillna(pd.Timestamp("9999-12-31", tz="UTC"))
    path = tmp_path_factory.mktemp("parquet") / "2021-01-01.parquet"
    table = pa.table(portfolio[0].assign(**dates))
    pq.write_table(table, path, use_deprecated_int96_timestamps=spark, store_schema=not spark)
    assert_same_lives(path, portfolio[1])
