"""Validation and deduplication."""

import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from tests.builders import assert_reconciles, lives_of, validated

HEADER = "policy_id,date_of_birth,gender,amount,commencement_date,end_date,status\n"
GOOD = "A,1940-01-01,M,100,2015-01-01,2020-01-01,dead\n"


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("B,1940-02-30,M,100,2015-01-01,,alive", "date_of_birth is not a possible date"),
        ("B,,M,100,2015-01-01,,alive", "missing date_of_birth"),
        ("B,1940-01-01,M,100,,,alive", "missing commencement_date"),
        ("B,1940-01-01,M,100,2015-01-01,2020-13-01,alive", "end_date is not a possible date"),
        ("B,1940-01-01,M,100,2015-01-01,,dead", "dead or ceased, with no end_date"),
        ("B,1940-01-01,M,100,2015-01-01,,ceased", "dead or ceased, with no end_date"),
        ("B,1940-01-01,M,100,2015-01-01,2014-12-31,dead", "end_date before commencement_date"),
        ("B,2016-01-01,M,100,2015-01-01,,alive", "date_of_birth after commencement_date"),
        ("B,1840-01-01,M,100,2015-01-01,,alive", "date_of_birth gives an age above 125"),
        ("B,1940-01-01,M,100,2015-01-01,2021-01-02,dead", "death after the extract date"),
        ("B,1940-01-01,M,100,2021-01-02,,alive", "commencement_date after the extract date"),
        ("B,1940-01-01,X,100,2015-01-01,,alive", "missing or unknown gender"),
        ("B,1940-01-01,M,-1,2015-01-01,,alive", "negative amount"),
        ("B,1940-01-01,M,inf,2015-01-01,,alive", "amount is not a number"),
        ("B,1940-01-01,M,100,2015-01-01,,alvie", "missing or unknown status"),
        (GOOD, "exact copy of an earlier row"),
    ],
)
def test_each_bad_record_is_rejected_with_its_line_and_reason(tmp_path, row, reason):
    path = tmp_path / "2021-01-01.csv"
    path.write_text(HEADER + GOOD + row)
    result = portmort.validate(portmort.read_extract(path))
    assert result.rejects.to_numpy().tolist() == [[3, row[0], reason]]
    assert result.policies["row"].tolist() == [2]
    assert_reconciles(result.reconciliation)


def test_equal_rows_with_no_id_are_different_people():
    lives = lives_of("commencement_date,end_date,status\n" + "2015-01-01,,alive\n" * 3)
    assert lives.spells["life_id"].nunique() == 3
    assert "understated" in lives.notes[0]


def one_life(*policies):
    """The spells of one person who holds these 'start,end,status' policies."""
    rows = [f"P{number},C,{policy}" for number, policy in enumerate(policies)]
    lives = lives_of("\n".join(["policy_id,client_id,commencement_date,end_date,status", *rows]))
    assert_reconciles(lives.reconciliation)
    return [(f"{s.entry_date:%Y-%m-%d}", f"{s.exit_date:%Y-%m-%d}", s.died) for s in lives.spells.itertuples()]


@pytest.mark.parametrize(
    ("policies", "spells"),
    [
        pytest.param(["2015-01-01,5009-05-06,alive"], [("2015-01-01", "2021-01-01", False)], id="ends after extract"),
        pytest.param(["2015-01-01,2021-01-01,dead"], [("2015-01-01", "2021-01-01", False)], id="dies on extract date"),
        pytest.param(["2015-01-01,2015-01-01,dead"], [], id="no length"),
        pytest.param(
            ["2015-01-01,2016-01-01,ceased", "2016-01-01,2016-01-01,dead"],
            [("2015-01-01", "2016-01-01", True)],
            id="no length, but touching",
        ),
        pytest.param(
            ["2010-01-01,2018-01-01,ceased", "2011-01-01,2012-01-01,ceased", "2013-01-01,,alive"],
            [("2010-01-01", "2021-01-01", False)],
            id="nested",
        ),
        pytest.param(
            ["2010-01-01,2012-01-01,ceased", "2012-01-02,2019-01-01,dead"],
            [("2010-01-01", "2012-01-01", False), ("2012-01-02", "2019-01-01", True)],
            id="gap",
        ),
        pytest.param(
            ["2010-01-01,2019-01-01,dead", "2010-01-01,2019-06-01,ceased", "2019-08-01,2019-09-01,ceased"],
            [("2010-01-01", "2019-01-01", True)],
            id="nothing runs past the death",
        ),
        pytest.param(
            ["2010-01-01,2019-02-01,dead", "2010-01-01,2019-01-01,dead"],
            [("2010-01-01", "2019-01-01", True)],
            id="deaths 31 days apart",
        ),
        pytest.param(["2010-01-01,2019-02-02,dead", "2010-01-01,2019-01-01,dead"], [], id="deaths 32 days apart"),
        pytest.param(["2010-01-01,2019-01-01,dead", "2010-01-01,,alive"], [], id="dead and in force"),
    ],
)
def test_spells_of_one_life(policies, spells):
    assert one_life(*policies) == spells


def test_keys_match_transitively_and_blanks_never_match():
    lives = lives_of(
        """policy_id,client_id,national_id,date_of_birth,gender,amount,region,commencement_date,end_date,status
        1,C1,,1940-01-01,M,100,a,2015-01-01,,alive
        2,C1,AB 12,1940-01-01,M,200,b,2015-01-01,,alive
        3,,ab12,1940-01-01,M,4,a,2015-01-01,,alive
        3,,ab12,1940-01-01,M,5,a,2016-01-01,,alive
        4,,,1940-01-01,M,10,a,2015-01-01,,alive
        5,,,1940-01-01,M,20,a,2015-01-01,,alive
        6,C1,,1940-01-01,F,30,a,2015-01-01,,alive
        7,C1,,1941-01-01,M,40,a,2015-01-01,,alive""",
        factors=["region"],
    )
    found = lives.spells.sort_values("amount")[["amount", "region"]].to_numpy().tolist()
    assert found == [[10, "a"], [20, "a"], [30, "a"], [40, "a"], [305, "b"]]


def test_a_dirty_extract_reconciles_and_does_not_depend_on_row_order():
    faults = ["bad_records", "exact_copies", "status_conflicts"]
    (extract,) = portmort.simulate(lives=5000, faults=faults).extracts.values()
    extract["region"] = (extract["amount"] // 7 % 3).astype(str)
    lives, shuffled = (lives_of(rows, factors=["region"]) for rows in (extract, extract.sample(frac=1, random_state=1)))
    pd.testing.assert_frame_equal(lives.spells, shuffled.spells, check_exact=True)
    assert_reconciles(lives.reconciliation)
    assert lives.reconciliation.iloc[0, 1:3].tolist() == [len(extract), (extract["status"] == "dead").sum()]
    assert lives.reconciliation.iloc[-1, 1:3].tolist() == [len(lives.spells), lives.spells["died"].sum()]


def test_simulated_policies_merge_back_into_their_lives(small_extract):
    observed = small_extract[small_extract["end_date"] != small_extract["commencement_date"]]
    amounts = observed.groupby("client_id")["amount"].sum()
    np.testing.assert_allclose(np.sort(lives_of(small_extract).spells["amount"]), np.sort(amounts))
    assert validated(small_extract).rejects.empty
