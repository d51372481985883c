import pytest

import portmort_pipeline as portmort
from portmort_pipeline.checks.death_dates import mid_month_deaths, new_year_spike
from portmort_pipeline.checks.records import reject_rate, status_conflicts
from portmort_pipeline.checks.suite import judge
from tests.builders import lives_of, only_extract_as_lives


def failed_checks(lives):
    series = portmort.nelson_aalen(lives, by=[])
    account = lives.reconciliation
    evidence = [
        *reject_rate(account, 0.05),
        *status_conflicts(account),
        *mid_month_deaths(series),
        *new_year_spike(series),
    ]
    verdicts = judge(evidence).set_index("check")
    return verdicts[~verdicts["passed"]]


@pytest.mark.parametrize("lives", [300, 5000, 100_000])
def test_a_clean_portfolio_with_a_new_year_shock_passes(lives):
    simulation = portmort.simulate(lives=lives, shocks=[{"peak": "2019-01-01"}], faults=["exact_copies"])
    assert failed_checks(only_extract_as_lives(simulation)).empty


@pytest.mark.parametrize(
    ("fault", "words"),
    [("mid_month_deaths", "on day 15"), ("new_year_spike", "-01-01, where"), ("status_conflicts", "understated")],
)
def test_each_fault_fails_its_own_check_alone(fault, words):
    failed = failed_checks(only_extract_as_lives(portmort.simulate(lives=10_000, faults=[fault])))
    assert failed["severity"].to_dict() == {fault: "warning"}
    assert words in failed["message"][fault]


def test_many_bad_records_block(small_extract):
    spoilt = small_extract.assign(gender=small_extract["gender"].mask(small_extract.index % 10 == 0))
    failed = failed_checks(lives_of(spoilt))
    assert failed["severity"].to_dict() == {"reject_rate": "error"}
    assert "missing or unknown gender" in failed["message"]["reject_rate"]


def test_a_few_rejects_that_are_all_deaths_warn(small_extract):
    undated = small_extract["end_date"].mask(small_extract.index % 10 == 0)
    assert failed_checks(lives_of(small_extract.assign(end_date=undated)))["severity"].to_dict() == {
        "reject_rate": "warning"
    }
