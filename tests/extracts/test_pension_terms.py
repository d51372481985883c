"""The same people have the same reserve, however their pensions are written and whoever else is in the file."""

import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.parts.joining import NotParts
from portmort_pipeline.extracts.reading import currency_of
from tests.builders import (
    EXTRACT_DATE,
    assert_reconciles,
    command,
    frame,
    lives_of,
    result_table,
    validated,
    write_table,
)
from tests.writers import write_workbook

PERSON = "Policy no,DOB,Sex,Start date,DOD"
ROW = "1950-01-01,M,2015-01-01,"


@pytest.fixture(scope="module")
def on_table(tmp_path_factory):
    return {"reference_tables": {"all": write_table(tmp_path_factory.mktemp("table") / "t.csv")}, "discount_rate": 0.03}


@pytest.fixture(scope="module")
def scheme():
    (extract,) = portmort.simulate(lives=1500, seed=3).extracts.values()
    return extract


def read(tmp_path, text, **settings):
    (path := tmp_path / f"{EXTRACT_DATE}.csv").write_text(text, "utf-8")
    return portmort.read_extract(path, **settings)


def with_column(header, *cells):
    return "\n".join([f"{PERSON},Pension,{header}", *(f"P{n},{ROW},100,{cell}" for n, cell in enumerate(cells))])


def untidy(scheme):
    """Paid at three frequencies, in two tranches that rise at different rates, among others who are not in payment."""
    payments = np.array([12, 4, 1])[np.arange(len(scheme)) % 3]
    paid = scheme.assign(
        frequency=pd.Series(payments).map({12: "Monthly", 4: "Q", 1: "annually"}), member_type="Pensioner"
    )
    parts = [paid.assign(amount=scheme["amount"] * share / payments, escalation=rate) for share, rate in TRANCHES]
    living = paid[paid["status"] == "alive"].head(300).assign(escalation="RPI")
    born, started = pd.Timestamp("1998-05-06"), pd.Timestamp("2019-01-01")
    others = [
        own.assign(policy_id=f"{n}" + own["policy_id"], client_id=f"{n}" + own["client_id"])
        for n, own in enumerate(
            [
                living.assign(member_type="Deferred", commencement_date=pd.NaT),
                living.assign(member_type="Active", commencement_date=pd.Timestamp("2030-01-01")),
                living.assign(member_type="Child"),
                living.assign(date_of_birth=born, commencement_date=started, escalation="3%"),
            ]
        )
    ]
    return pd.concat([*parts, *others], ignore_index=True)


TRANCHES = [(0.7, "Level"), (0.3, "5%")]


def net_of_escalation(scheme, on_table):
    """The reserve of the tidy file, from a valuation of each tranche at its own net rate."""
    return sum(
        share * portmort.value(scheme, date=EXTRACT_DATE, **on_table | {"discount_rate": rate}).reserve
        for share, rate in [(0.7, 0.03), (0.3, 1.03 / 1.05 - 1)]
    )


def test_an_extract_and_a_member_file_give_the_reserve_of_the_tidy_file(scheme, on_table):
    file, codes = untidy(scheme), {"frequencies": {"Q": 4}}
    lives = lives_of(file, **codes)
    assert_reconciles(lives.reconciliation)
    assert lives.reconciliation.query("category == 'not studied'")["records"].tolist() == [300] * 4
    assert (len(lives.validated.rejects), len(lives.spells)) == (0, len(lives_of(scheme).spells))

    as_extract = portmort.mortality_basis(lives, **on_table).valuations.query("basis == 'table' and group == 'all'")
    living = file[file["status"] == "alive"].drop(columns=["status", "end_date", "commencement_date"])
    reserves = [portmort.value(each, date=EXTRACT_DATE, **on_table, **codes).reserve for each in (file, living)]
    expected = net_of_escalation(scheme, on_table)
    assert [as_extract["in_force_reserve"].item(), *reserves] == pytest.approx([expected] * 3, rel=2e-4)


@pytest.mark.whole_runs
def test_the_summary_says_what_the_reserve_holds_and_lacks(scheme, on_table, tmp_path):
    table = on_table["reference_tables"]["all"].as_posix()
    (tmp_path / "portmort.toml").write_text(
        f'[defaults]\nreference_tables = {{ all = "{table}" }}\ndiscount_rate = 0.03\nfrequencies = {{ Q = 4 }}'
    )
    untidy(scheme).assign(**{"Spouse's pension": 10}).to_csv(first := tmp_path / "s 2021-01-01.csv", index=False)
    dead = scheme.query("status == 'alive'").drop_duplicates("client_id").head(4)
    listed = dead[["client_id"]].assign(date_of_death="2021-01-14")
    listed.to_csv(second := tmp_path / "s 2021-02-01.csv", index=False)
    assert [command(tmp_path, "run", file).exit_code for file in (first, second)] == [0, 0]

    before, after = (result_table(tmp_path, f"s/2021-0{n}-01", "valuations").query("basis == 'table'") for n in (1, 2))
    assert before["in_force_reserve"].iloc[-1] == pytest.approx(net_of_escalation(scheme, on_table), rel=2e-4)
    assert (before["lives"].iloc[-1] - after["lives"].iloc[-1], after["escalation"].iloc[-1]) == (
        4,
        pytest.approx(0.015),
    )
    summary = " ".join((tmp_path / "results/s/2021-01-01/summary.html").read_text("utf-8").split())
    for words in ("1.50% a year on average", "deferred member: 300", "no account of the column", "s pension"):
        assert words in summary


def test_like_amounts_that_rise_at_different_rates_are_tranches_and_not_versions():
    rows = "policy_id,client_id,commencement_date,end_date,status,amount,escalation" + "".join(
        f"\nA,1,2010-01-01,,alive,{tranche}" for tranche in ("100,0%", "105,3%")
    )
    assert lives_of(rows).spells["amount"].tolist() == [205]


def test_escalating_cash_flows_agree_with_the_formula(tmp_path):
    table = write_table(tmp_path / "t.csv", lambda age: 0.05 + 0 * age)
    member = frame("date_of_birth,amount,escalation\n1960-01-01,100,0.03")
    valuation = portmort.value(member, date="2025-01-01", reference_tables={"all": table}, discount_rate=0.04)
    decline = 0.05 - np.log(1.03)
    assert valuation.cash_flows["payments"][:30].tolist() == pytest.approx(
        100 * -np.diff(np.exp(-decline * np.arange(31))) / decline
    )
    assert "discounted at 4.00% a year, after each pension has risen at its own rate (3.00% a year" in valuation.finding


@pytest.mark.parametrize(
    ("above", "header", "beneath", "yearly"),
    [
        ("", "Monthly pension", "", 1200),
        ("", "Pension (£ per month)", "", 1200),
        ("", "GrossPensionPM", "", 1200),
        ("", "Half-yearly amount", "", 200),
        ("", "Four weekly payment", "", 1300),
        ("", "Rente trimestrielle", "", 400),
        ("", "Annual pension (£000)", "", 100_000),
        ("", "Pension (pence)", "", 1),
        ("", "Pension", ",,,,,£ p.w.\n", 5200),
        ("", "Pension", ",dd/mm/yyyy,M/F,dd/mm/yyyy,dd/mm/yyyy,per month\n", 1200),
        ("", "Pension", ",,,,,£'000\n", 100_000),
        (",,,,,Quarterly\n", "Pension", "", 400),
        ("All amounts are per month\n\n", "Pension", "", 1200),
        ("Monthly pension extract\n", "Pension", "", 100),
    ],
)
def test_amounts_are_made_yearly_by_their_header(tmp_path, above, header, beneath, yearly):
    extract = read(tmp_path, f"{above}{PERSON},{header}\n{beneath}A,{ROW},100\nB,{ROW},100\n")
    assert extract.records["amount"].tolist() == [yearly] * 2


def test_a_yearly_amount_is_not_multiplied_again(tmp_path):
    text = with_column("Frequency,Monthly pension", "M,8.33").replace(",Pension,", ",Annual pension,")
    assert read(tmp_path, text).records["amount"].tolist() == [100]


def test_a_period_that_may_describe_the_file_is_named_and_not_applied(tmp_path):
    extract = read(tmp_path, with_column("Run", "Monthly", "Monthly"))
    assert extract.records["amount"].tolist() == [100, 100]
    assert extract.decisions.query("topic == 'Not valued'")["decision"].tolist() == ["Run"]


def test_a_blank_frequency_loses_no_death(tmp_path):
    text = with_column("Paid", "Monthly", "Weekly", "", "Lunar") + f"\nD,{ROW}2020-01-01,100,"
    result = portmort.validate(read(tmp_path, text))
    assert result.policies["amount"].fillna(0).tolist() == [1200, 5200, 1300, 0]
    assert result.rejects["reason"].tolist() == ["missing frequency"]


@pytest.mark.parametrize(
    ("text", "setting"),
    [
        (with_column("Payment frequency", "M", "Q"), "frequencies"),
        (with_column("Freq", "1", "12"), "frequencies"),
        (with_column("Frequency", "Monthly", "", "", ""), 'frequencies = { ""'),
        (with_column("Frequency", "Quarterly").replace(",Pension,", ",Monthly pension,"), 'frequency = ""'),
        (with_column("Member type", "P", "D"), "member_types"),
        (with_column("Category", "P", "D"), "member_types"),
        (with_column("Status", "Active", "Deferred"), "member_types"),
        (with_column("Escalation", "3%", "RPI"), "escalations"),
        (with_column("Escalation", "1", "0"), "escalations"),
        (with_column("Escalation", "1.03", "1"), "escalations"),
        (with_column("Increase code", "2", "3"), "escalations"),
        (with_column("Deceased", "1", "2"), "statuses"),
    ],
)
def test_an_unclear_code_is_asked_about(tmp_path, text, setting):
    with pytest.raises(ExtractError, match=setting):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("header", "cells", "settings", "kept"),
    [
        ("Member type", ["Spouse", "Deferred pensioner", "Orphan", "Ill-health", ""], {}, [0, 3, 4]),
        ("member_type", ["P", "D"], {"member_types": {"P": "pensioner", "D": "deferred"}}, [0]),
        ("member_type", ["Widow", "Preserved"], {"factors": ["member_type"]}, [0]),
        ("Member status", ["Pensioner", "Active", "Deferred"], {}, [0]),
        ("Status", ["Active", "Deferred"], {"member_types": {"Active": "pensioner"}}, [0]),
        ("Status", ["Active", "In payment"], {}, [0, 1]),
        ("Group", ["Retired", "Deferred", "Dependant"], {}, [0, 2]),
        ("Retirement", ["Normal", "Deferred", "Early"], {}, [0, 1, 2]),
        ("Benefit type", ["Retirement", "Deferred"], {}, [0]),
        ("Deferred?", ["N", "Y"], {}, [0]),
        ("In payment", ["Yes", "No"], {}, [0]),
        ("Death reported", ["", "Y"], {}, [0]),
        ("Deceased?", ["N", "yes", ""], {}, [0, 2]),
        ("Is alive", ["TRUE", "FALSE"], {}, [0]),
        ("Pensioner status", ["Member", "Deceased"], {}, [0]),
        ("Date death notified", ["", "2020-05-01"], {}, [0]),
        ("Spouse deceased", ["N", "Y"], {}, [0, 1]),
    ],
)
def test_who_is_in_payment(tmp_path, header, cells, settings, kept):
    result = portmort.validate(read(tmp_path, with_column(header, *cells), **settings))
    assert result.policies["policy_id"].tolist() == [f"P{n}" for n in kept]
    assert_reconciles(result.reconciliation)


@pytest.mark.parametrize(
    ("adults", "settings", "kept"), [(1950, {}, 3), (1972, {}, 3), (1990, {}, 5), (1950, {"children_under": 0}, 5)]
)
def test_the_young_are_children_among_pensioners_and_not_among_workers(adults, settings, kept):
    rows = "".join(f"\n{year}-01-01,2020-01-01,,alive" for year in (*[adults] * 3, 1999, 2004))
    assert len(validated(f"DOB,Start date,end_date,status{rows}", **settings).policies) == kept


@pytest.mark.parametrize("row", ["2015-01-01,,", "1950-01-01,2020-01-01,", "1950-01-01,,2020-01-01"])
def test_a_file_with_nobody_in_payment_has_no_reserve(on_table, row):
    valuation = portmort.value(frame(f"DOB,DOD,End date,Pension\n{row},100"), date=EXTRACT_DATE, **on_table)
    assert (valuation.reserve, valuation.remarks["valued"].tolist()) == (0, [False])


def test_a_death_with_no_date_ends_the_members_other_rows():
    rows = "".join(f"\n{each},1950-01-01,2015-01-01,,{dead}" for each, dead in zip("AAB", "NYN", strict=True))
    assert validated(f"Member no,DOB,Start date,DOD,Deceased{rows}").policies["client_id"].tolist() == ["B"]


def test_a_sheet_of_deferred_members_is_counted_and_left_out(tmp_path):
    sheets = {
        "Pensioners": [PERSON.split(","), f"A,{ROW}".split(",")],
        "Deferreds": [["Policy no", "DOB", "Sex"], ["B", "1970-03-04", "F"]],
    }
    result = portmort.validate(portmort.read_extract(write_workbook(tmp_path / "2021-01-01.xlsx", sheets)))
    assert result.reconciliation["stage"].tolist()[1:] == ["not studied: deferred member", "valid policies"]


@pytest.mark.parametrize("cells", [["3%", "0.5 %", "nil"], ["3", "0.5", "0"], ["0.03", "0.005", ""]])
def test_forms_of_escalation(tmp_path, cells):
    records = read(tmp_path, with_column("Pension increase rate", *cells)).records
    assert records["escalation_rate"].tolist() == [0.03, 0.005, 0]


@pytest.mark.parametrize("cell", ["1 250,50 zł", "Kč 1250.50", "R1,250.50", "₩1,250.50", "1.250,50 kr.", "NZ$1250.5"])
def test_any_currencys_sign_is_dropped(tmp_path, cell):
    assert read(tmp_path, f'{PERSON},Pension\nA,{ROW},"{cell}"').records["amount"].tolist() == [1250.5]


def test_a_member_file_has_an_extracts_safeguards(on_table):
    rows = """policy_id,client_id,date_of_birth,commencement_date,date_of_death,amount
        A,1,1940-02-03,2005-01-01,,100
        A,1,1940-02-03,2010-01-01,2015-06-01,110
        B,2,1941-02-03,2005-01-01,,200
        B,2,1941-02-03,2010-01-01,,210
        C,3,1942-02-03,2005-01-01,2020-12-01,300
        D,3,1942-02-03,2005-01-01,,400
        E,4,1960-02-03,2025-01-01,,500
        F,5,1943-02-03,2005-01-01,2021-06-01,600"""
    members = portmort.value(frame(rows), date=EXTRACT_DATE, **on_table).members
    assert members["amount"][members["reserve"].notna()].tolist() == [210, 600]
    assert members["note"][[0, 2, 5]].tolist() == [
        "its holder is dead on another row",
        "an earlier version of a policy",
        "its holder is dead on another row",
    ]


def test_births_on_a_systems_zero_are_not_valued_and_other_heaps_are_questioned(scheme, on_table):
    living = scheme.query("status == 'alive'").filter(["policy_id", "date_of_birth", "gender", "amount"])
    unknown = np.arange(len(living)) % 4 == 0
    zero, other = (
        portmort.value(
            living.assign(date_of_birth=living["date_of_birth"].mask(unknown, day)), date=EXTRACT_DATE, **on_table
        )
        for day in ("1970-01-01", "1950-07-01")
    )
    assert zero.members["reserve"].isna().tolist() == unknown.tolist()
    assert "were rejected, against a limit" in " ".join(zero.cautions)
    assert "were born on 1950-07-01" in " ".join(other.cautions)


@pytest.mark.parametrize("id_name", ["policy_id", "client_id"])
def test_a_list_of_deaths_gives_the_lives_of_the_full_extract(scheme, id_name):
    dying = scheme["client_id"].isin(scheme.query("status == 'alive'")["client_id"].head(12))
    dying &= scheme["status"] == "alive"
    full = scheme.assign(
        status=scheme["status"].mask(dying, "dead"), end_date=scheme["end_date"].mask(dying, "2021-01-20")
    )
    listed = pd.DataFrame({id_name: [*scheme[id_name][dying].unique(), "stranger"], "Date of death": "20/01/2021"})
    extract = portmort.read_extract(listed, extract_date="2021-02-01")
    result = portmort.validate(extract, earlier=validated(scheme))
    pd.testing.assert_frame_equal(portmort.deduplicate(result).spells, lives_of(full, "2021-02-01").spells)
    assert result.rejects["reason"].tolist() == ["listed as dead, but matches no one policyholder"]
    assert_reconciles(result.reconciliation)
    with pytest.raises(ExtractError, match="no opening position"):
        portmort.validate(extract)


def test_a_sheet_of_ids_and_dates_ends_the_members_pension_and_not_the_spouses(tmp_path):
    header = ["Member no", "DOB", "Start date"]
    sheets = {
        "Pensioners": [header, ["007", "1940-02-03", "2005-01-01"], ["007", "1944-02-03", "2020-03-15"]],
        "Deaths": [["Member no", "Date of death"], [7, "2020-03-14"]],
    }
    result = portmort.validate(portmort.read_extract(write_workbook(tmp_path / "2021-01-01.xlsx", sheets)))
    assert result.policies.sort_values("date_of_birth")["status"].tolist() == ["dead", "alive"]
    assert_reconciles(result.reconciliation)


def test_a_second_list_of_one_date_corrects_the_first(tmp_path):
    for name in "ab":
        (tmp_path / f"{name} 2021-01-01.csv").write_text(f"Policy no,Date of death\n{name},2020-03-14")
    with pytest.raises(NotParts):
        portmort.read_extract(list(tmp_path.iterdir()))


def test_a_dollar_in_the_header_is_the_currency(tmp_path):
    assert currency_of(read(tmp_path, f"{PERSON},Pension ($)\nA,{ROW},100").decisions) == "$"


def test_a_centenarian_with_no_commencement_is_not_taken_for_a_child(on_table):
    members = frame("DOB,Start date,Pension\n14/03/50,14/03/15,1\n25/07/20,,1")
    with pytest.raises(ExtractError, match="earliest_birth_year = 1920"):
        portmort.value(members, date=EXTRACT_DATE, **on_table)
