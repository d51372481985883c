"""The figures made for the answers: where mortality stands, and the currency."""

import pytest
from scipy.stats import chi2

import portmort_pipeline as portmort
from portmort_pipeline.extracts.reading import currency_of, with_currency
from tests.builders import extracts_of, frame, nowcast_of, result_table
from tests.homes import LATER
from tests.pages import only_row


@pytest.mark.parametrize("multiplier", [1, 2])
def test_only_a_real_rise_is_called_beyond_chance(multiplier):
    shocks = [{"peak": "2022-11-15", "multiplier": multiplier, "width_days": 30}] * (multiplier > 1)
    simulation = portmort.simulate(
        lives=15_000, extract_dates=["2022-12-01", "2023-01-01"], median_delay_days=7, shocks=shocks
    )
    row = nowcast_of(extracts_of(simulation)).standing.iloc[0]
    assert (row["beyond_chance"], row["low"] > 1) == (multiplier > 1, multiplier > 1)
    # Chance in the deaths on file is a floor to the range, whatever else is known.
    low, high = chi2.ppf([0.025, 0.975], [2 * row["reported"], 2 * row["reported"] + 2]) / 2
    assert 1 <= (row["high"] - row["low"]) * row["normal"] / (high - low) < 2


def test_the_standing_is_that_of_the_last_thirteen_weeks(finished):
    weeks, row = result_table(finished[0], LATER, "excess").tail(13), only_row(finished[0], LATER, "standing")
    totals = weeks[["reported", "estimated", "baseline"]].sum().tolist()
    assert [row["reported"], row["estimated"], row["normal"]] == pytest.approx(totals)
    assert (row["start"], row["ratio"]) == (weeks["week_start"].iloc[0], pytest.approx(totals[1] / totals[2]))


def decisions_on(header, amount):
    text = f"commencement_date,end_date,status,{header}\n2010-01-01,,alive,{amount}\n"
    return portmort.read_extract(frame(text), extract_date="2021-01-01", columns={"amount": header}).decisions


@pytest.mark.parametrize(
    ("header", "amount", "currency"),
    [
        ("amount", "£12", "£"),
        ("amount", "12 EUR", "€"),
        ("Pension (£)", "12", "£"),
        ("amount_chf", "12", "CHF"),
        ("Pension (£)", "€12", "€"),
        ("Pension in European scheme", "12", ""),
    ],
)
def test_the_currency_is_found_in_the_cells_or_the_header(header, amount, currency):
    assert currency_of(decisions_on(header, amount)) == currency


@pytest.mark.parametrize(("amount", "warned"), [("12", False), ("£12", False), ("€12", True)])
def test_a_currency_that_is_set_overrules_the_file_but_not_in_silence(amount, warned):
    decisions, cautions = with_currency(decisions_on("amount", amount), "GBP")
    assert (currency_of(decisions), bool(cautions)) == ("GBP", warned)
