import pandas as pd
import pytest

import portmort_pipeline as portmort
from tests.builders import lives_of, validated

PERSON = {
    "date_of_birth": "1940-03-14",
    "gender": "M",
    "postcode": "QQ1 1QQ",
    "forename": "Émile",
    "surname": "O'Phillips",
}
COVER = {"commencement_date": "2015-01-01", "date_of_death": None}


def count_lives(*changes, **settings):
    policies = pd.DataFrame(
        [{"policy_id": f"P{number}"} | COVER | PERSON | each for number, each in enumerate(changes)]
    )
    return portmort.deduplicate(validated(policies), **settings).spells["life_id"].nunique()


@pytest.mark.parametrize(
    ("changes", "lives"),
    [
        ({"surname": "o filips jr", "forename": "Dr. E", "postcode": "qq11qq"}, 1),
        ({"surname": "Mr OPHILIPS"}, 1),
        ({"forename": "Paul"}, 2),
        ({"gender": "F"}, 2),
        ({"date_of_birth": "1940-03-15"}, 2),
        ({"postcode": "QQ1 2QQ"}, 2),
    ],
)
def test_what_the_name_key_overlooks_and_what_it_does_not(changes, lives):
    assert count_lives({}, changes) == lives


@pytest.mark.parametrize(
    ("shared", "lives"),
    [
        ({"surname": "NA"}, 1),
        ({"surname": "Null"}, 1),
        ({"surname": "王"}, 1),
        ({"surname": "Unknown"}, 2),
        ({"postcode": None}, 2),
    ],
)
def test_blanks_never_match_and_odd_names_do(shared, lives):
    assert count_lives(shared, shared) == lives


def test_keys_can_be_chosen():
    twins = {"forename": "John"}, {"forename": "James"}
    assert count_lives(*twins) == 1
    assert count_lives(*twins, match_keys=[["date_of_birth", "surname", "forename"]]) == 2
    with pytest.raises(portmort.PortmortError, match="would merge strangers"):
        count_lives(*twins, match_keys=[["date_of_birth", "gender"]])


def test_a_placeholder_fuses_nobody():
    strangers = [{"client_id": "AB123", "postcode": f"Q{number}"} for number in range(30)]
    assert count_lives(*strangers) == 30
    assert count_lives(*strangers, most_policies=30) == 1
    assert count_lives(*[each | {"client_id": "0000"} for each in strangers[:2]]) == 2
    assert (
        count_lives(*[each | {"date_of_birth": f"19{40 + n // 2}-01-01"} for n, each in enumerate(strangers[:12])])
        == 12
    )
    assert count_lives(*[{}] * 30) == 30


def test_simulated_names_are_matched_precisely_and_every_merge_is_accounted_for():
    (extract,) = portmort.simulate(lives=20_000, names=True).extracts.values()
    lives = lives_of(extract.drop(columns="client_id"))
    audit = lives.policy_lives.merge(extract, on="policy_id")
    merged, true, right = (
        (audit.groupby(key).size() ** 2 - audit.groupby(key).size()).sum()
        for key in ("life_id", "client_id", ["life_id", "client_id"])
    )
    assert right / merged > 0.999
    assert right / true > 0.75
    assert len(audit) == len(extract)
    assert lives.merges["merges"].tolist() == [0, round(len(audit) - (1 / audit["policies"]).sum())]
    assert audit.groupby("life_id")["amount"].sum().tolist() == pytest.approx(lives.spells["amount"].tolist())
