"""Suspended pensions, and the list of members to trace."""

import os
from datetime import date

import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.analysis import basis_steps, monitoring_steps, valuation_steps
from portmort_pipeline.analysis.notebook import analyse
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.history.suspensions import endings_between, probabilities_dead
from portmort_pipeline.store.files import is_private
from tests.builders import extracts_of, frame, result_table, validated
from tests.homes import LATER
from tests.pages import only_row

START, STOPPED = "policy_id,commencement_date,", "2020-03-04"


@pytest.mark.parametrize(
    ("header", "living", "suspended", "dead", "settings"),
    [
        ("end_date,status,suspension_date", ",alive,", f",Suspended,{STOPPED}", "2020-01-01,dead,2020-02-02", {}),
        (
            "end_date,status,Date suspended",
            ",A,2019-01-01",
            f",S,{STOPPED}",
            "2020-01-01,D,",
            {"statuses": {"S": "suspended"}},
        ),
        ("end_date,status", ",alive", f"{STOPPED},payment suspended", "2020-01-01,dead", {}),
        ("date_of_death,Suspended from", ",", f",{STOPPED}", "2020-01-01,2020-02-02", {}),
        ("date_of_death,Suspended", ",", f",{STOPPED}", "2020-01-01,", {}),
        ("date_of_death,status,suspension_date", ",alive,", f",suspended,{STOPPED}", "2020-01-01,suspended,", {}),
        ("end_date,status,Suspended?,suspension_date", ",alive,N,", f",alive,Y,{STOPPED}", "2020-01-01,dead,Y,", {}),
        (
            "end_date,status,Pay type,suspension_date",
            ",alive,BACS,",
            f",alive,Suspended,{STOPPED}",
            "2020-01-01,dead,,",
            {},
        ),
    ],
)
def test_a_suspension_is_read_with_its_date_however_the_file_shows_it(header, living, suspended, dead, settings):
    rows = [f"{number},2010-01-01,{each}" for number, each in enumerate([living, suspended, dead])]
    policies = validated("\n".join([START + header, *rows]), **settings).policies
    assert policies["status"].tolist() == ["alive", "alive", "dead"]
    assert policies["suspension_date"].dropna().to_dict() == {1: pd.Timestamp(STOPPED)}
    assert policies["exit_date"][1] == pd.Timestamp("2021-01-01")


def test_a_bare_s_is_asked_about():
    with pytest.raises(ExtractError, match=r"dead, ceased, alive, suspended"):
        validated(START + "end_date,status\n1,2010-01-01,,S\n2,2010-01-01,,A")


def test_an_undated_suspension_is_dated_from_the_extract_that_first_shows_it():
    earlier, found = None, []
    for day, status in (("2020-01-01", "alive"), ("2020-01-21", "suspended"), ("2021-01-01", "suspended")):
        text = f"{START}end_date,status\n1,2010-01-01,,{status}\n2,2010-01-01,,alive"
        earlier = portmort.validate(portmort.read_extract(frame(text), extract_date=day), earlier=earlier)
        found += earlier.policies.get("suspension_date", pd.Series()).dropna().tolist()
    assert found == [pd.Timestamp("2020-01-11")] * 2


def test_endings_are_counted_by_how_long_the_suspension_had_lasted():
    header = START + "end_date,status,suspension_date\n"
    before = "".join(f"{each},2010-01-01,,suspended,2019-12-02\n" for each in "abc")
    after = "a,2010-01-01,2019-11-02,dead,\nb,2010-01-01,,alive,\nc,2010-01-01,,suspended,2019-12-02"
    policies = validated(header + before, "2020-01-01").policies, validated(header + after, "2020-04-10").policies
    table = endings_between(*policies, date(2020, 1, 1), date(2020, 4, 10))
    assert table[["dead", "reinstated", "days_waited", "days_paid"]][:2].to_numpy().tolist() == [
        [1, 1, 80, 30],
        [0] * 4,
    ]
    assert (table["exposure"] * 365.25).tolist() == pytest.approx([50 + 50 + 61, 39, 0, 0])


@pytest.mark.parametrize(
    ("dead", "reinstated", "new", "old"),
    [([0] * 4, [0] * 4, 0.8, 0.8), ([300] * 4, [700] * 4, 0.3, 0.3), ([0, 1000, 1000, 1000], [1000, 0, 0, 0], 0.37, 1)],
)
def test_the_probability_starts_at_the_prior_and_follows_how_suspensions_have_ended(dead, reinstated, new, old):
    """In the last case the living come forward in the first quarter at four a year, which leaves 1/e of the cases."""
    endings = pd.DataFrame({"days_from": [0, 91, 365, 730], "dead": dead, "reinstated": reinstated})
    endings["exposure"] = (endings["dead"] + endings["reinstated"]) / 4
    found = [probabilities_dead(np.array([days]), np.array([80]), endings).item() for days in (0, 400)]
    assert found == pytest.approx([new, old], abs=0.02)


def test_the_older_of_two_suspended_members_is_likelier_to_be_dead():
    younger, older = probabilities_dead(np.zeros(2), np.array([70, 90]), pd.DataFrame())
    assert (younger < 0.75 < 0.85 < older, (younger + older) / 2) == (True, pytest.approx(0.8, abs=0.001))


def test_suspended_members_whose_deaths_are_never_reported_count_as_dead_everywhere(small_extract):
    """The same lives twice: with every death on file, and with a tenth of them, and some of the living, suspended."""
    rows, random = small_extract.drop_duplicates("client_id"), np.random.default_rng(0)
    hidden = (
        (rows["status"] == "dead")
        & rows["end_date"].between("2016-01-01", "2020-08-31")
        & (random.random(len(rows)) < 0.1)
    )
    wrongly = (
        rows.query("status == 'alive' and commencement_date < '2016'")
        .nsmallest(2000, "date_of_birth")
        .sample(hidden.sum() // 4, random_state=0)
    )
    dates = (
        (rows["end_date"] + pd.Timedelta(days=120))
        .where(hidden)
        .mask(rows.index.isin(wrongly.index), pd.Timestamp("2018-09-01"))
    )
    suspended = rows.assign(
        status=rows["status"].mask(dates.notna(), "suspended"),
        end_date=rows["end_date"].mask(hidden),
        suspension_date=dates,
    )
    analyses = [analyse(validated(each), revaluation_rate=0) for each in (rows, suspended)]
    before, after = (each[monitoring_steps.obnr_adjusted_hazards].unreported.iloc[0] for each in analyses)
    assert after["deaths"] - before["deaths"] == pytest.approx(hidden.sum(), rel=0.1)
    assert after["overpaid"] - before["overpaid"] == pytest.approx(rows["amount"][hidden].sum() * 120 / 365, rel=0.25)
    # Taken as alive, they would add about 6% to it.
    reserves = [
        each[basis_steps.scaled_table].valuations.query("headline and group == 'all'")["reserve"].item()
        for each in analyses
    ]
    assert reserves[1] == pytest.approx(reserves[0], rel=0.015)


def test_the_tracing_probabilities_are_calibrated_and_count_the_suspended_once():
    own = {"policies_per_life": 1, "untraced_share": 0, "suspended_share": 0.6, "wrongly_suspended_rate": 0.002}
    simulation = portmort.simulate(
        "long_tail", lives=20_000, extract_dates=["2024-01-01", "2024-07-01", "2025-01-01"], **own
    )
    *earlier, latest = extracts_of(simulation)
    table = analyse(latest, earlier)[valuation_steps.tracing].tracing
    dead, probabilities = table["client_id"].isin(simulation.deaths["client_id"]), table["probability_dead"]
    assert table["suspended"].sum() == (simulation.extracts[latest.extract_date]["status"] == "suspended").sum()
    for rows in (table["suspended"], ~table["suspended"] & (probabilities > 0.01), probabilities <= 0.01):
        # Three standard errors, of chance and of the nowcast's tenth.
        expected = probabilities[rows].sum()
        assert dead[rows].sum() == pytest.approx(expected, abs=3 * np.hypot(expected**0.5, expected / 10))


def test_the_list_adds_up_to_the_results_and_only_it_has_ids(finished):
    home, folder = finished[0], finished[0] / "results" / LATER
    table, valuation = (
        result_table(home, LATER, "tracing"),
        only_row(home, LATER, "valuations", "headline and group == 'all'"),
    )
    assert (len(table), table["policy_id"].is_unique) == (valuation["lives"], True)
    assert table["probability_dead"].sum() == pytest.approx(only_row(home, LATER, "unreported")["deaths"])
    assert table["reserve"].sum() == pytest.approx(valuation["in_force_reserve"], rel=2e-4)
    assert (table["probability_dead"] * table["reserve"]).is_monotonic_decreasing
    assert pd.read_csv(folder / "tracing.csv")["policy_id"].tolist() == table["policy_id"].tolist()
    assert os.name != "posix" or all(is_private(folder / f"tracing.{kind}") for kind in ("csv", "parquet"))
    for page in (folder / "summary.html", folder / "report.html", home / "index.html"):
        assert table["policy_id"][0] not in page.read_text("utf-8")
