"""The same people, laid out in other rows, give the same reserve, actual against expected and nowcast."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import portmort_pipeline as portmort
from tests.builders import assert_reconciles, validated, write_table

DATES = ["2020-10-01", "2021-01-01"]


def number_of(extract, seed):
    """A uniform number that follows each policy from one extract to the next."""
    return pd.util.hash_array((extract["policy_id"] + f" {seed}").to_numpy(object)) / 2**64


def merged(extract, share, seed):
    """The policies that a life bought together become one."""
    chosen = number_of(extract.assign(policy_id=extract["client_id"]), seed) < share
    together = extract[chosen].groupby(["client_id", "commencement_date"])
    one = together.head(1).assign(amount=together["amount"].transform("sum"))
    return pd.concat([extract[~chosen], one], ignore_index=True)


def reissued(extract, share, seed):
    day = extract["commencement_date"] + pd.to_timedelta((1 + 1500 * number_of(extract, seed + 1)).astype(int), "D")
    chosen = (number_of(extract, seed) < share) & (day < "2019-01-01") & ~(day >= extract["end_date"])
    old = extract.assign(end_date=day, status="ceased")[chosen]
    new = extract.assign(commencement_date=day, policy_id=extract["policy_id"] + "R")[chosen]
    return pd.concat([extract[~chosen], old, new], ignore_index=True)


def being_processed(extract, share, seed):
    recent = extract[(extract["status"] == "dead") & (extract["end_date"] > "2020-03-01")].sort_values("policy_id")
    waiting = extract.index.isin(recent.index[recent["client_id"].duplicated() & (number_of(recent, seed) < share)])
    return extract.assign(status=extract["status"].mask(waiting, "alive"), end_date=extract["end_date"].mask(waiting))


def in_tranches(extract, share, seed):
    chosen, first = number_of(extract, seed) < share, (extract["amount"] * number_of(extract, seed + 1)).round(2)
    parts = [
        extract.assign(amount=amount.round(2), part=n) for n, amount in enumerate([first, extract["amount"] - first])
    ]
    return pd.concat([extract[~chosen], *(part[chosen] for part in parts)], ignore_index=True)


def with_versions(extract, share, seed):
    earlier = extract.assign(amount=(extract["amount"] / 1.05).round(2))[number_of(extract, seed) < share]
    return pd.concat([extract, earlier], ignore_index=True)


def results(extracts, table):
    earlier, later = map(validated, extracts, DATES)
    lives = portmort.deduplicate(later)
    assert_reconciles(lives.reconciliation)
    basis = portmort.mortality_basis(lives, basis_model="amount", reference_tables={"all": table})
    nowcast = portmort.nowcast(lives, earlier=[earlier])
    assert basis.reserves["pension"].iloc[-1] == pytest.approx(lives.reconciliation["pension"].iloc[-1])
    return basis.reserves, basis.actual_expected, nowcast.deaths, nowcast.unreported


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    simulation = portmort.simulate(lives=3000, start="2017-12-31", extract_dates=DATES, second_policy_share=0.3)
    extracts, table = list(simulation.extracts.values()), write_table(tmp_path_factory.mktemp("table") / "table.csv")
    return extracts, table, results(extracts, table)


@pytest.mark.whole_runs
@settings(max_examples=6, deadline=None, derandomize=True)
@example(shares=[0.5, 0.15, 1, 1], repeated=in_tranches, seed=0)
@example(shares=[0, 1, 0.5, 0.2], repeated=with_versions, seed=0)
@given(
    shares=st.lists(st.just(0) | st.floats(0.05, 1), min_size=4, max_size=4),
    repeated=st.sampled_from([in_tranches, with_versions]),
    seed=st.integers(0, 10_000),
)
def test_no_result_moves_with_the_layout(plain, shares, repeated, seed):
    extracts, table, expected = plain
    for step, (layout, share) in enumerate(zip([merged, reissued, being_processed, repeated], shares, strict=True)):
        extracts = [layout(extract, share, seed + 2 * step) for extract in extracts]
    shuffled = [extract.sample(frac=1, random_state=np.random.default_rng(seed)) for extract in extracts]
    for found, right in zip(results(shuffled, table), expected, strict=True):
        pd.testing.assert_frame_equal(found, right, rtol=1e-6)
