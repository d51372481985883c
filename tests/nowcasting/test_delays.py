import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from tests.builders import GAUSSIAN_DELAY, frame, validated
from tests.oracle import RHO

EARLIER = """policy_id,client_id,commencement_date,end_date,status
last year,1,2015-01-01,2019-12-31,dead
prompt,2,2015-01-01,2020-01-01,dead
prompt,2,2016-01-01,2020-01-01,dead
reversed,3,2015-01-01,2020-02-01,dead
redated,4,2015-01-01,2020-03-01,dead
vanished,5,2015-01-01,2020-04-01,dead
spoilt,6,2015-01-01,2019-05-01,dead
late,7,2015-01-01,,alive
very late,8,2015-01-01,,alive
in conflict,8,2015-01-01,,alive
new death,9,2015-01-01,,alive"""
LATER = """policy_id,client_id,commencement_date,end_date,status
last year,1,2015-01-01,2019-12-31,dead
prompt,2,2015-01-01,2020-01-01,dead
reversed,3,2015-01-01,,alive
redated,4,2015-01-01,2020-03-02,dead
spoilt,6,,2019-05-01,dead
late,7,2015-01-01,2020-05-22,dead
very late,8,2015-01-01,2019-06-02,dead
in conflict,8,2015-01-01,,alive
new death,9,2015-01-01,2020-06-01,dead"""


def compare(earlier, later):
    return portmort.compare_extracts(validated(earlier, "2020-06-01"), validated(later, "2020-09-01"))


def test_each_kind_of_change_is_counted_once():
    comparison = compare(EARLIER, LATER)
    assert comparison.summary.iloc[0].to_dict() == {
        "earlier_extract": pd.Timestamp("2020-06-01"),
        "type_a": 4,
        "type_c": 2,
        "ratio": 0.5,
        "median_days": (10 + 365) / 2,
        "longest_days": 365,
        "reversed": 1,
        "redated": 1,
        "vanished": 1,
    }
    assert comparison.ogive.to_numpy().tolist() == [[10, 1, 0.5], [365, 1, 1]]


def test_renumbered_policies_are_compared_by_counts():
    later = frame(EARLIER).assign(policy_id=lambda table: "new " + table["policy_id"])
    comparison = compare(EARLIER, later)
    assert comparison.summary[["type_c", "vanished"]].iloc[0].tolist() == [0, 0]
    assert "by their count" in comparison.notes[0]


def test_a_bandwidth_too_small_is_refused():
    with pytest.raises(portmort.PortmortError, match="bandwidth"):
        portmort.compare_extracts(validated(EARLIER, "2020-06-01"), validated(LATER, "2020-09-01"), bandwidth=0)


def test_extracts_in_the_wrong_order_are_refused():
    with pytest.raises(portmort.PortmortError, match="older first"):
        portmort.compare_extracts(validated(LATER, "2020-09-01"), validated(EARLIER, "2020-06-01"))


@pytest.mark.parametrize("dropped", [[], ["policy_id", "client_id", "date_of_birth", "gender", "amount"]])
def test_late_deaths_and_their_ratio_match_the_simulated_truth(dropped):
    simulation = portmort.simulate("fra", extract_dates=["2020-06-01", "2020-09-01"], **GAUSSIAN_DELAY)
    comparison = compare(*(extract.drop(columns=dropped) for extract in simulation.extracts.values()))

    deaths = simulation.deaths[simulation.deaths["date_of_death"] < "2020-06-01"]
    late = deaths[deaths["notification_date"].between("2020-06-01", "2020-08-31")]
    assert comparison.summary["type_c"][0] == len(late)
    assert comparison.summary["median_days"][0] == (pd.Timestamp("2020-06-01") - late["date_of_death"]).dt.days.median()

    ratio = comparison.ratio[comparison.ratio["years_before"] < 1]
    truth = RHO["gaussian"](ratio["years_before"], 1.32332) / RHO["gaussian"](ratio["years_before"] + 0.25, 1.32332)
    assert np.abs(ratio["ratio"] - truth).max() < 0.08
