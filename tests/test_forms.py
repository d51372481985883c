"""One portfolio, written in any mixture of the forms that administrators use, gives the same lives."""

import csv
import gzip
import io
from datetime import datetime

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import portmort_pipeline as portmort
from tests.builders import assert_reconciles, lives_of

HEADERS = {
    "policy_id": ["policy_id", "Policy Number", "POLICYID", "N° contrat"],
    "date_of_birth": ["DOB", "BirthDate", "Date de naissance", "Date of Birth (dd/mm/yyyy)"],
    "gender": ["Sex", "GENDER", "Sexe"],
    "amount": ["Pension", "Annual pension (£)", "Montant"],
    "commencement_date": ["EntryDate", "start_date", "Date d'entrée"],
    "end_date": ["ExitDate", "End Date", "Date de sortie"],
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


@given(data=st.data())
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
def test_workbooks(portfolio, tmp_path_factory, data):
    workbook, epoch = openpyxl.Workbook(), datetime(1899, 12, 30)
    if data.draw(st.booleans()):
        workbook.epoch = epoch = CALENDAR_MAC_1904
    dates = [
        lambda date: date.to_pydatetime(),
        lambda date: date.to_pydatetime().replace(hour=23, minute=30),
        lambda date: (date - epoch).days + 0.75,
        lambda date: date.strftime("%d/%m/%Y"),
    ]
    sheet = workbook.create_sheet("Members")
    for row in sheet_rows(data, portfolio[0], data.draw(choice(dates)), data.draw(choice([float, *AMOUNTS]))):
        sheet.append([cell if cell != "" else None for cell in row])
    workbook.save(path := tmp_path_factory.mktemp("workbook") / "2021-01-01.xlsx")
    assert_same_lives(path, portfolio[1])
