"""Deaths and money against the valuation basis, and the reserve's movement on it."""

import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.analysis import valuation_steps
from portmort_pipeline.analysis.notebook import analyse
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.monitoring.settings import MonitoringSettings
from portmort_pipeline.options import parse_options
from tests.builders import hermite_hazard, lives_of, result_table, validated, write_table
from tests.homes import EARLIER, LATER
from tests.pages import only_row

DATES = "2023-10-01", "2024-01-01"
BASIS = {"since": "2022-02-15", "percentage": {"M": 95, "F": 60}}


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    return {"all": write_table(tmp_path_factory.mktemp("tables") / "table.csv")}


@pytest.fixture(scope="module")
def fund():
    own = {"start": "2019-12-31", "policies_per_life": 1, "median_delay_days": 30, "notification_dates": False}
    return portmort.simulate(lives=6000, extract_dates=DATES, **own)


def monitored(extracts, **settings):
    *earlier, latest = extracts
    return analyse(latest, earlier, **dict(parse_options(MonitoringSettings, settings)))[
        valuation_steps.basis_experience
    ]


def lines(made):
    return made.reserve_movement.set_index("cause")["change"]


def test_expected_deaths_and_profit_are_plain_sums_over_the_members(tables):
    simulation = portmort.simulate(
        lives=8000,
        start="2019-12-31",
        extract_dates=DATES[1:],
        policies_per_life=1,
        delay="none",
        notification_dates=True,
    )
    (rows,) = simulation.extracts.values()
    made = portmort.monitor(
        lives_of(rows, DATES[1]), reference_tables=tables, valuation_basis=BASIS, discount_rate=0.03, revaluation_rate=0
    )

    ages, expected, released = np.arange(40, 120, 0.05), np.zeros(4), np.zeros(3)
    multiples, exits = np.where(rows["gender"] == "M", 0.95, 0.6), rows["end_date"].fillna(pd.Timestamp(DATES[1]))
    alive = [np.exp(-0.05 * np.cumsum(each * hermite_hazard(ages) + np.log(1.03))) for each in (0.95, 0.6)]
    factors = [0.05 * (np.cumsum(each[::-1])[::-1] - each / 2) / each for each in alive]
    for day in pd.date_range("2023-01-01", "2023-12-31"):
        age, amount = (day - rows["date_of_birth"]).dt.days / 365.25, rows["amount"]
        reserve = amount * np.where(multiples == 0.95, *(np.interp(age, ages, each) for each in factors))
        hazard = multiples * hermite_hazard(age) / 365 * ((rows["commencement_date"] <= day) & (day < exits))
        expected += np.array([np.ones(len(rows)), amount, reserve, reserve**2]) @ hazard
        released += np.array([np.ones(len(rows)), amount, reserve]) @ ((exits == day) & (rows["status"] == "dead"))

    to_date = made.experience.query("period == 'year_to_date'")
    (profit,) = made.mortality_profit.query("period == 'year_to_date'").to_dict("records")
    assert to_date["reported"].tolist() == pytest.approx(released[:2])
    assert [*to_date["expected"], profit["expected_release"]] == pytest.approx(expected[:3], rel=0.003)
    assert profit["profit"] == pytest.approx(released[2] - expected[2], abs=0.01 * expected[2])
    assert profit["chance"] == pytest.approx(1.96 * expected[3] ** 0.5, rel=0.005)
    quarters = made.experience.query("period == 'quarter' and weighting == 'lives'")
    assert quarters["start"].dt.strftime("%Y-%m-%d").tolist()[:2] == ["2022-02-15", "2022-04-01"]
    whole = made.experience.query("period == 'since_basis'").iloc[0]
    assert quarters[["estimated", "expected"]].sum().tolist() == pytest.approx(
        whole[["estimated", "expected"]].tolist()
    )


def test_the_estimate_allows_for_the_unreported_and_keeps_what_was_first_issued(finished, extracts):
    then, now = (result_table(finished[0], key, "experience").query("weighting == 'lives'") for key in (EARLIER, LATER))
    quarters, whole = now.query("period == 'quarter'"), now.iloc[-1]
    for key, row in ((EARLIER, then.iloc[-1]), (LATER, whole)):
        unreported = only_row(finished[0], key, "unreported")["deaths"]
        assert row["estimated"] - row["reported"] == pytest.approx(unreported, rel=0.01)
    assert quarters["first_estimated"].tolist() == [
        *then.query("period == 'quarter'")["estimated"][-19:],
        quarters["estimated"].iloc[-1],
    ]
    assert quarters["first_issued"].map(str).tolist()[-2:] == ["2020-10-01", "2021-01-01"]
    assert quarters["first_estimated"].iloc[-2] != quarters["estimated"].iloc[-2]


def test_each_line_of_the_movement_is_a_valuation_of_some_members(finished, extracts):
    home, (before, after) = finished[0], (each.query("status == 'alive'") for each in extracts.values())

    def value(rows, date):
        return portmort.value(rows, home=home, portfolio="scheme", date=date, on="table").reserve

    steps, opening, closing = (
        result_table(home, LATER, "reserve_movement"),
        *(only_row(home, key, "valuation_basis") for key in (EARLIER, LATER)),
    )
    change, latest = steps.set_index("cause")["change"], extracts[max(extracts)]
    assert "basis" not in change
    assert steps["reserve"].iloc[[0, -1]].tolist() == pytest.approx([opening["reserve"], closing["reserve"]], rel=1e-12)
    assert change[1:].tolist() == pytest.approx(np.diff(steps["reserve"]), abs=1e-6)
    assert closing["in_force_reserve"] == pytest.approx(value(after, "2021-01-01"), rel=2e-4)
    assert change["interest_and_payments"] == pytest.approx(
        value(before, "2021-01-01") - value(before, "2020-10-01"), rel=0.01
    )
    assert change["new_lives"] == pytest.approx(
        value(after[~after["policy_id"].isin(before["policy_id"])], "2021-01-01"), rel=0.01
    )
    late = latest.query("status == 'dead' and end_date < '2020-10-01'")["policy_id"]
    earlier_part = closing["unreported_reserve"] + change["late_reports"] - opening["unreported_reserve"]
    quarter = result_table(home, LATER, "mortality_profit").query("period == 'quarter'").iloc[-1]
    recent = value(
        latest.query("status == 'dead' and end_date >= '2020-10-01'").assign(status="alive", end_date=pd.NaT),
        "2020-11-15",
    )
    assert quarter["released"] - recent - earlier_part == pytest.approx(
        value(before[before["policy_id"].isin(late)], "2020-10-01"), rel=0.03
    )
    assert change[["expected_deaths", "mortality_profit"]].tolist() == pytest.approx(
        [-quarter["expected_release"], -quarter["profit"]]
    )
    assert abs(change["corrections"]) < 1e-4 * opening["reserve"]
    assert result_table(home, EARLIER, "reserve_movement").empty


def test_a_change_of_basis_an_increase_and_a_correction_each_have_their_own_line(fund, tables):
    before, after = (each.set_index(each["policy_id"].to_numpy()) for each in fund.extracts.values())
    after.loc[after["status"] == "alive", "amount"] *= 1.04
    mended = after.index[after["status"] == "alive"].intersection(before.index)[:40]
    after.loc[mended, "date_of_birth"] -= pd.DateOffset(years=5)
    bases = [{"since": "2022-01-01"}, {"since": DATES[0], "percentage": 80}]
    change = lines(
        monitored(
            [validated(before, DATES[0]), validated(after, DATES[1])], reference_tables=tables, valuation_basis=bases
        )
    )

    def value(rows, percentage):
        living = rows[rows["status"] == "alive"]
        return portmort.value(living, date=DATES[0], reference_tables=tables, prior_percentage=percentage).reserve

    opening, aged = value(before, 80), after.loc[mended].assign(amount=before["amount"])
    assert change["basis"] == pytest.approx(opening - value(before, 100), rel=0.01)
    assert change["increases"] == pytest.approx(0.04 * opening, rel=0.02)
    assert change["corrections"] == pytest.approx(value(aged, 80) - value(before.loc[mended], 80), rel=0.03)


def test_with_no_tables_and_no_pensions_for_the_dead_the_movement_is_on_the_headline(fund):
    before, after = (
        each.assign(amount=each["amount"].where(each["status"] == "alive")) for each in fund.extracts.values()
    )
    made = monitored([validated(before, DATES[0]), validated(after, DATES[1])], discount_rate=0.04)
    change, pension = lines(made), before["amount"].sum()
    assert (made.experience.empty, "basis" in change) == (True, True)
    assert abs(change["corrections"]) < 0.01 * abs(change["expected_deaths"])
    opening = made.reserve_movement["reserve"][1]
    assert change[["interest_and_payments", "expected_deaths"]].sum() == pytest.approx(
        (np.log(1.04) * opening - pension) / 4, rel=0.05
    )


def test_an_exported_basis_can_serve_as_the_tables(finished, extracts):
    folder, latest = finished[0] / "results" / LATER, extracts[max(extracts)]
    exported = {gender: folder / f"basis_credibility_{gender}.xml" for gender in "MF"}
    made = monitored([validated(latest)], reference_tables=exported, valuation_basis={"since": "2021-01-01"})
    fitted = only_row(finished[0], LATER, "valuations", "headline and group == 'all'")
    assert made.valuation_basis["in_force_reserve"].item() == pytest.approx(fitted["in_force_reserve"], rel=0.002)
    assert made.experience.empty


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        ({"since": "2024-01-01", "percentage": 0.95}, "so that 95% is 95"),
        ({"since": "2024-01-01", "percentage": {"M": 95}}, "one each for M and F"),
        ({"percentage": 95}, "valuation_basis.since"),
        ({"since": "2024-01-01", "percent": 95}, "'percentage'"),
        ([{"since": "2024-01-01"}] * 2, "two have the same 'since'"),
    ],
)
def test_a_basis_that_is_badly_stated_is_refused_with_the_remedy(tables, basis, message):
    with pytest.raises(SettingsError, match=message):
        parse_options(MonitoringSettings, {"reference_tables": tables, "valuation_basis": basis})
    with pytest.raises(SettingsError, match="Set reference_tables"):
        parse_options(MonitoringSettings, {"valuation_basis": BASIS})
